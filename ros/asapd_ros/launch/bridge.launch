<launch>
  <arg name="asapd" default="asapd" doc="the command, if it is not on the PATH"/>
  <arg name="source" default="" doc="starts a daemon too, as for asapd run"/>
  <arg name="camera" default="default" doc="the daemon's name"/>
  <arg name="namespace" default="asap" doc="of the node and its topics"/>
  <arg name="name" default="asap_bridge" doc="of the node"/>
  <arg name="flags" default="" doc="more flags for the bridge"/>

  <group ns="$(arg namespace)">
    <env name="ASAPD" value="$(arg asapd)"/>
    <node if="$(eval source != '')" pkg="asapd_ros" type="daemon" name="$(arg name)_daemon"
          args="&quot;$(arg source)&quot; --camera $(arg camera)" output="screen"/>
    <node pkg="asapd_ros" type="bridge" name="$(arg name)"
          args="--stamps ros --camera $(arg camera) $(arg flags)" output="screen"/>
  </group>
</launch>
