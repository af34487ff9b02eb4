<launch>
  <!-- The four nodes on a vehicle, robot or drone. Every input is optional. -->
  <arg name="site" default="" description="The site file, with the stations; else the parameter file's."/>
  <arg name="params" default="$(find-pkg-share beam_tracking_ros)/config/defaults.yaml"
       description="A parameter file; the package's config folder has examples."/>
  <arg name="namespace" default="" description="The vehicle's name, where there are several."/>
  <arg name="frame_prefix" default="$(eval '&quot;$(var namespace)/&quot;.lstrip(&quot;/&quot;)')"
       description="Put before odom and base_link; the namespace by default."/>
  <arg name="use_sim_time" default="" description="Follow /clock, as under ros2 bag play; false unless the parameter file says so."/>
  <arg name="composed" default="false" description="Run the four nodes in one process, for less load and memory."/>
  <arg name="rviz" default="false" description="Start RViz."/>

  <arg name="attitude" default="true" description="Run the attitude node."/>
  <arg name="radar_odometry" default="true" description="Run the radar odometry node."/>
  <arg name="position_ekf" default="true" description="Run the position filter."/>
  <arg name="beam_steering" default="true" description="Run the beam steering node."/>
  <arg name="rotator" default="false" description="Point a Hamlib rotator along the beam."/>
  <arg name="rotator_host" default="" description="Where rotctld runs; else the parameter file's, or 127.0.0.1."/>
  <arg name="rotator_port" default="" description="The port of rotctld; else the parameter file's, or 4533."/>

  <arg name="imu_topic" default="imu/data_raw" description="sensor_msgs/Imu"/>
  <arg name="mag_topic" default="imu/mag" description="sensor_msgs/MagneticField"/>
  <arg name="radar_topic" default="radar/polar" description="sensor_msgs/Image, a polar scan"/>
  <arg name="radar_compressed_topic" default="$(var radar_topic)/compressed"
       description="sensor_msgs/CompressedImage, a polar scan as PNG"/>
  <arg name="radar_points_topic" default="radar/points" description="sensor_msgs/PointCloud2"/>
  <arg name="radar_points_topics" default=""
       description="Several radars' sensor_msgs/PointCloud2, as [/front/points,/rear/points]"/>
  <arg name="radar_scan_topics" default=""
       description="Several radars' radar_msgs/RadarScan, as [/front/scan,/rear/scan]"/>
  <arg name="gnss_topic" default="gnss/fix" description="sensor_msgs/NavSatFix"/>
  <arg name="wheel_topic" default="wheel/odometry" description="nav_msgs/Odometry"/>

  <group>
    <push-ros-namespace namespace="$(var namespace)"/>

    <!-- The parameter file wins over these frames. A node takes `override.NAME` over any NAME,
         unless it is empty, so an argument wins when it is given, and only then. -->
    <set_parameter name="odom_frame" value="$(var frame_prefix)odom"/>
    <set_parameter name="base_frame" value="$(var frame_prefix)base_link"/>
    <set_parameters_from_file filename="$(var params)"/>
    <set_parameter name="override.use_sim_time" value="$(var use_sim_time)" if="$(eval 'bool(&quot;$(var use_sim_time)&quot;)')"/>

    <set_remap from="imu/data_raw" to="$(var imu_topic)"/>
    <set_remap from="imu/mag" to="$(var mag_topic)"/>
    <set_remap from="radar/polar" to="$(var radar_topic)"/>
    <set_remap from="radar/polar/compressed" to="$(var radar_compressed_topic)"/>
    <set_remap from="radar/points" to="$(var radar_points_topic)"/>
    <set_remap from="gnss/fix" to="$(var gnss_topic)"/>
    <set_remap from="wheel/odometry" to="$(var wheel_topic)"/>
    <!-- In a namespace, each vehicle has a pose estimate of its own. -->
    <set_remap from="/initialpose" to="initialpose"/>

    <!-- A node that dies is started again, and the others carry on meanwhile. -->
    <group unless="$(var composed)">
      <node pkg="beam_tracking_ros" exec="attitude" if="$(var attitude)" respawn="true" respawn_delay="1.0">
        <param name="override.site" value="$(var site)" type="str"/>
      </node>
      <node pkg="beam_tracking_ros" exec="radar_odometry" if="$(var radar_odometry)" respawn="true" respawn_delay="1.0">
        <param name="override.site" value="$(var site)" type="str"/>
        <param name="override.points_topics" value="$(var radar_points_topics)" type="str"/>
        <param name="override.scan_topics" value="$(var radar_scan_topics)" type="str"/>
      </node>
      <node pkg="beam_tracking_ros" exec="position_ekf" if="$(var position_ekf)" respawn="true" respawn_delay="1.0">
        <param name="override.site" value="$(var site)" type="str"/>
      </node>
      <node pkg="beam_tracking_ros" exec="beam_steering" if="$(var beam_steering)" respawn="true" respawn_delay="1.0">
        <param name="override.site" value="$(var site)" type="str"/>
      </node>
    </group>
    <node pkg="beam_tracking_ros" exec="composed" if="$(var composed)" respawn="true" respawn_delay="1.0"
          args="attitude=$(var attitude) radar_odometry=$(var radar_odometry) position_ekf=$(var position_ekf) beam_steering=$(var beam_steering)">
      <param name="override.site" value="$(var site)" type="str"/>
      <param name="override.points_topics" value="$(var radar_points_topics)" type="str"/>
      <param name="override.scan_topics" value="$(var radar_scan_topics)" type="str"/>
    </node>
    <node pkg="beam_tracking_ros" exec="rotator" if="$(var rotator)" respawn="true" respawn_delay="1.0">
      <param name="override.host" value="$(var rotator_host)" type="str"/>
      <param name="override.port" value="$(var rotator_port)" type="str"/>
    </node>

    <!-- RViz knows nothing of overrides. -->
    <set_parameter name="use_sim_time" value="$(var use_sim_time)" if="$(eval 'bool(&quot;$(var use_sim_time)&quot;)')"/>
    <node pkg="rviz2" exec="rviz2" if="$(var rviz)"
          args="-d $(find-pkg-share beam_tracking_ros)/config/beam_tracking.rviz"/>
  </group>
</launch>
