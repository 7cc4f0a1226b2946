"""iniVation's AEDAT files, and libcaer's packets."""
