"""Publishes a camera on ROS topics. All but ros1.py and ros2.py is the same for both versions."""
