"""Loading ROS, and the layouts of its messages."""
