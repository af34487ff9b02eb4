# What version 0.1 offered. Never edit this file.
calls:
  AttitudeFilter: [params, health]
  AttitudeFilter.reset: []
  AttitudeFilter.retune: [params]
  AttitudeFilter.mount: [base_from_imu, base_from_mag]
  AttitudeFilter.add_imu: [sample]
  AttitudeFilter.add_mag: [sample]
  AttitudeFilter.add_odometry: [odometry]
  AttitudeFilter.add_batch: [stamps_ns, gyro, accel, mag_stamps_ns, field]
  AttitudeParams: []
  RadarOdometry: [params, health]
  RadarOdometry.reset: []
  RadarOdometry.retune: [params]
  RadarOdometry.add_gyro: [stamp_ns, yaw_rate]
  RadarOdometry.update: [scan, base_from_radar]
  OdometryParams: []
  PositionFilter: [params, site, health]
  PositionFilter.reset: []
  PositionFilter.retune: [params]
  PositionFilter.add_imu: [sample]
  PositionFilter.add_radar_odometry: [record]
  PositionFilter.add_wheel_odometry: [record]
  PositionFilter.add_gnss: [fix, lever]
  PositionFilter.add_paths: [record, lever, name]
  PositionFilter.estimate: [stamp_ns]
  PositionParams: []
  BeamSteering: [params, site, codebook, health, frame_id, calibration]
  BeamSteering.reset: []
  BeamSteering.retune: [params]
  BeamSteering.take_pose: [pose]
  BeamSteering.take_pilots: [pilots]
  BeamSteering.idle: [now_ns]
  SteeringParams: []
  AntennaArray: [params]
  AntennaArray.response: [direction]
  AntennaArray.steer: [direction, wider_y, wider_z]
  AntennaArray.gains: [weights, directions]
  load_codebook: [params, array]
  read_site: [path]
  Site: [stations, origin, start, mesh, buildings]
  Station: [name, map_from_station]
  open_recording: [path, topic_names]
  InputError: []
  Health: []
  Pose: [position, orientation]
  Pose.inverse: []
  Pose.apply: [points]
  GnssFix: [stamp_ns, latitude, longitude, altitude, covariance, has_fix, frame_id]
  ImuSample: [stamp_ns, angular_velocity, linear_acceleration, orientation, orientation_covariance, frame_id,
    angular_velocity_covariance, linear_acceleration_covariance]
  MagSample: [stamp_ns, field, frame_id]
  Odometry: [stamp_ns, pose, linear_velocity, angular_velocity, pose_covariance, twist_covariance, frame_id,
    child_frame_id]
  PolarImage: [stamp_ns, pixels, frame_id]
  RadarPoints: [stamp_ns, points, intensity, frame_id]
  BeamState: []
  Pilot: [beam_index, power, station, panel, i, q]
  Pilots: [stamp_ns, rows, frame_id]
  RadioPath: [station, range, azimuth, elevation, mobile_azimuth, mobile_elevation, range_sigma, angle_sigma]
  RadioPaths: [stamp_ns, rows, frame_id]
flags:
  calibrate: [--array, --out, --params, --scenario, --site, --topic]
  calibrate-magnetometer: [--out, --topic]
  convert: [--topic]
  demo: [--duration, --out, --params, --rate]
  replay: [--out, --params, --preset, --rate, --simulate-radio, --site, --topic]
  run: [--out, --params, --preset, --save-map, --simulate-radio, --site, --topic]
  simulate: [--duration, --gnss, --imu, --no-gnss, --no-imu, --no-paths, --no-radar, --no-wheels, --paths,
    --radar, --seed, --wheels]
  study: [--data, --out, --runs, --seed]
launch:
  replay.launch.xml: [input, topics, rate, start, loop, wait_for, site, namespace, rviz]
  simulation.launch.xml: [params, site, input, rate, loop, namespace, rviz]
  station.launch.xml: [site, station, pose_topic, params, namespace, use_sim_time, rviz]
  vehicle.launch.xml: [site, params, namespace, frame_prefix, use_sim_time, rviz, attitude, radar_odometry,
    position_ekf, beam_steering, imu_topic, mag_topic, radar_topic, radar_compressed_topic, radar_points_topic,
    gnss_topic, wheel_topic]
topics: {imu/data_raw: sensor_msgs/msg/Imu, imu/mag: sensor_msgs/msg/MagneticField, imu/data: sensor_msgs/msg/Imu,
  radar/polar: sensor_msgs/msg/Image, radar/polar/compressed: sensor_msgs/msg/CompressedImage, radar/points: sensor_msgs/msg/PointCloud2,
  radar/odometry: nav_msgs/msg/Odometry, gnss/fix: sensor_msgs/msg/NavSatFix, wheel/odometry: nav_msgs/msg/Odometry,
  /initialpose: geometry_msgs/msg/PoseWithCovarianceStamped, odometry/filtered: nav_msgs/msg/Odometry,
  ground_truth: nav_msgs/msg/Odometry, radio/paths: sensor_msgs/msg/PointCloud2, radio/pilots: sensor_msgs/msg/PointCloud2,
  radio/snapshot: sensor_msgs/msg/Image, radio/link: sensor_msgs/msg/PointCloud2, beam/direction: geometry_msgs/msg/Vector3Stamped,
  beam/command: sensor_msgs/msg/PointCloud2, beam/weights: sensor_msgs/msg/Image, beam/probes: sensor_msgs/msg/PointCloud2,
  beam/bearings: sensor_msgs/msg/PointCloud2, /tf: tf2_msgs/msg/TFMessage, /tf_static: tf2_msgs/msg/TFMessage,
  /clock: rosgraph_msgs/msg/Clock, /diagnostics: diagnostic_msgs/msg/DiagnosticArray, radar/markers: visualization_msgs/msg/MarkerArray,
  position/markers: visualization_msgs/msg/MarkerArray, site/markers: visualization_msgs/msg/MarkerArray,
  beam/markers: visualization_msgs/msg/MarkerArray, ground_truth/markers: visualization_msgs/msg/MarkerArray}
