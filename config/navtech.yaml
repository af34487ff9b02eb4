# A radar behind Navtech's own ROS 2 driver, which needs no change:
#   ros2 launch beam_tracking_ros vehicle.launch.xml params:=navtech.yaml \
#       radar_topic:=/radar_data/b_scan_image
# Give the mounting on /tf_static, from base_link to the driver's frame, b_scan_image. In the
# driver's own file, keep azimuth_offset at 0 and raise end_bin to the radar's Range In Bins.
# For its cloud instead, use radar_points_topic:=/radar_data/point_cloud and the frame point_cloud.
/**/radar_odometry:
  ros__parameters:
    sensor:
      model: navtech  # A scan is stamped at the end of its turn, and a cloud's y points right.
      # Set this to the Bin Size that the driver logs as it starts, divided by 10,000.
      # Left at 0 it is guessed from the number of bins, with a warning. A cloud does not need it.
      range_resolution_m: 0.0
