<?xml version="1.0"?>
<package format="2">
  <name>asapd_ros</name>
  <version>0.0.0</version>
  <description>Starts asapd and its bridge from roslaunch. There is nothing to build.</description>
  <maintainer email="asapd@example.invalid">asapd</maintainer>
  <license>The same as asapd's</license>
  <exec_depend>rospy</exec_depend>
  <exec_depend>sensor_msgs</exec_depend>
</package>
