# With EventArray, the fields of dvs_msgs under another name.
uint16 x
uint16 y
builtin_interfaces/Time ts
bool polarity
