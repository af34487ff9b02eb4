<launch>
  <!-- A bag or a dataset folder through the four nodes. It takes vehicle.launch.xml's
       arguments too. -->
  <arg name="input" description="A ROS 1 or ROS 2 bag, or a dataset folder."/>
  <arg name="topics" default="" description="ROLE=NAME pairs separated by commas, where a bag is ambiguous."/>
  <arg name="rate" default="1.0" description="Times real time; 0 is as fast as the nodes keep up."/>
  <arg name="start" default="0.0" description="Seconds to skip."/>
  <arg name="loop" default="false" description="Start again at the end."/>
  <arg name="wait_for" default="attitude,radar_odometry,position_ekf,beam_steering"
       description="The nodes that must be ready first; leave out any that you switch off."/>
  <arg name="site" default="" description="The site file, with the stations; else the parameter file's."/>
  <arg name="namespace" default="" description="The vehicle's name, where there are several."/>
  <arg name="rviz" default="false" description="Start RViz."/>

  <include file="$(find-pkg-share beam_tracking_ros)/launch/vehicle.launch.xml">
    <arg name="use_sim_time" value="true"/>
    <!-- The recording's own frames have no prefix. -->
    <arg name="frame_prefix" value=""/>
  </include>

  <node pkg="beam_tracking_ros" exec="player" namespace="/$(var namespace)" output="screen">
    <param name="input" value="$(var input)" type="str"/>
    <param name="topics" value="$(var topics)" type="str"/>
    <param name="rate" value="$(var rate)"/>
    <param name="start_s" value="$(var start)"/>
    <param name="loop" value="$(var loop)"/>
    <param name="wait_for" value="$(var wait_for)" type="str"/>
  </node>
</launch>
