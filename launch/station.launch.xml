<launch>
  <!-- The other end of the link: a station's array follows a vehicle or drone. -->
  <arg name="site" default="" description="The site file; else the parameter file's."/>
  <arg name="station" description="This station's name in the site file."/>
  <arg name="pose_topic" default="/odometry/filtered" description="The vehicle's nav_msgs/Odometry in map."/>
  <arg name="params" default="$(find-pkg-share beam_tracking_ros)/config/station.yaml"
       description="A parameter file."/>
  <arg name="namespace" default="station" description="Keeps this end's beam topics apart from the vehicle's."/>
  <arg name="use_sim_time" default="" description="Follow /clock, as under ros2 bag play; false unless the parameter file says so."/>
  <arg name="rviz" default="false" description="Start RViz."/>
  <arg name="rotator" default="false" description="Point a Hamlib rotator along the beam."/>
  <arg name="rotator_host" default="" description="Where rotctld runs; else the parameter file's, or 127.0.0.1."/>
  <arg name="rotator_port" default="" description="The port of rotctld; else the parameter file's, or 4533."/>

  <group>
    <push-ros-namespace namespace="$(var namespace)"/>

    <node pkg="beam_tracking_ros" exec="beam_steering" respawn="true" respawn_delay="1.0">
      <param from="$(var params)"/>
      <param name="override.site" value="$(var site)" type="str"/>
      <param name="override.at_station" value="$(var station)" type="str"/>
      <param name="override.use_sim_time" value="$(var use_sim_time)" type="str"/>
      <remap from="odometry/filtered" to="$(var pose_topic)"/>
    </node>

    <node pkg="beam_tracking_ros" exec="rotator" if="$(var rotator)" respawn="true" respawn_delay="1.0">
      <param name="antenna_frame" value="$(var station)/antenna" type="str"/>
      <param from="$(var params)"/>
      <param name="override.base_frame" value="$(var station)" type="str"/>
      <param name="override.host" value="$(var rotator_host)" type="str"/>
      <param name="override.port" value="$(var rotator_port)" type="str"/>
      <param name="override.use_sim_time" value="$(var use_sim_time)" type="str"/>
    </node>

    <node pkg="rviz2" exec="rviz2" if="$(var rviz)"
          args="-d $(find-pkg-share beam_tracking_ros)/config/beam_tracking.rviz"/>
  </group>
</launch>
