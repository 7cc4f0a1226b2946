<package format="3">
  <name>event_camera_msgs</name>
  <version>0.0.0</version>
  <description>The fields of EventPacket, for tests on machines that have no ROS 2.</description>
  <maintainer email="nobody@example.org">asapd</maintainer>
  <license>as asapd</license>
  <member_of_group>rosidl_interface_packages</member_of_group>
  <export><build_type>ament_cmake</build_type></export>
</package>
