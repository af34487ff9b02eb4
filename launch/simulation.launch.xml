<launch>
  <!-- The demo's drive through the four nodes, with the link simulator in place of a radio. -->
  <arg name="params" default="$(find-pkg-share beam_tracking_ros)/config/simulation.yaml"
       description="A parameter file for all the nodes."/>
  <arg name="site" default="" description="The site file of another input; else the parameter file's, or the demo's."/>
  <arg name="input" default="" description="A bag from beam-tracking simulate, in place of the demo."/>
  <arg name="rate" default="1.0" description="Times real time; 0 is as fast as the nodes keep up."/>
  <arg name="loop" default="true" description="Start again at the end."/>
  <arg name="namespace" default="" description="The vehicle's name."/>
  <arg name="rviz" default="false" description="Start RViz."/>

  <group>
    <set_parameter name="site" value="$(find-pkg-share beam_tracking_ros)/config/demo_site.yaml"/>

    <node pkg="beam_tracking_ros" exec="link_simulator" namespace="/$(var namespace)">
      <param from="$(var params)"/>
      <param name="override.site" value="$(var site)" type="str"/>
      <param name="override.use_sim_time" value="true"/>
    </node>

    <include file="$(find-pkg-share beam_tracking_ros)/launch/replay.launch.xml">
      <arg name="input" value="$(var input)"/>
      <arg name="wait_for" value="attitude,radar_odometry,position_ekf,beam_steering,link_simulator"/>
    </include>
  </group>
</launch>
