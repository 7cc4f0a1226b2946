"""A camera whose ROS driver is running: subscriber -> backlog -> translator -> pipe -> device.

All before the pipe is in a helper process, since ROS's libraries hold the GIL and may block.
"""
