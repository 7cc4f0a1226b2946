"""The layouts of ROS messages."""
