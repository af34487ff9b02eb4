# Every parameter of version 0.1, at its default. Never edit this file.
/**/attitude:
  ros__parameters:
    accel_bias_sigma: 0.05
    accel_unit: m/s2
    base_frame: base_link
    declination_deg: 0.0
    gyro_bias_sigma: 0.005
    gyro_bias_walk: 2.0e-05
    gyro_noise: 0.0002
    gyro_scale_sigma: 0.003
    gyro_turn_noise: 0.005
    gyro_unit: rad/s
    hard_iron: [0.0, 0.0, 0.0]
    hard_iron_sigma: 0.15
    latency_s: 0.0
    local_field_sigma: 0.015
    local_field_time_s: 10.0
    mag_disturbance: 0.1
    mag_noise: 0.02
    mag_recovery_s: 60.0
    map_frame: map
    max_gap_s: 0.5
    motion_time_s: 1.0
    mounting_xyz: [0.0, 0.0, 0.0]
    odom_frame: odom
    odometry_sigma: 0.1
    publish_tf: false
    soft_iron: [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]
    use_mag: true
    use_odometry: true
/**/beam_steering:
  ros__parameters:
    antenna_xyz: [0.0, 0.0, 0.0]
    array.columns: 16
    array.element_exponent: 1.0
    array.phase_bits: 0
    array.rows: 16
    array.sidelobe_db: 30.0
    array.spacing: 0.5
    array.taper: uniform
    at_station: ''
    attitude_sigma_deg: 1.0
    base_frame: base_link
    calibration: ''
    coast_after_s: 0.75
    codebook.file: ''
    codebook.oversampling: 2
    codebook.wide_in_elevation: false
    codebook.wide_levels: 0
    handover_db: 2.0
    heartbeat_hz: 5.0
    lead_s: 0.0
    lost_after_s: 3.0
    map_frame: map
    max_probes: 24
    monopulse.ratio_variance: 5.0e-06
    monopulse.wander_deg: 1.0
    mounting_sigma_deg: 2.0
    odom_frame: odom
    panels.field_of_view_deg: 140.0
    panels.roll_deg: [0.0]
    panels.tilt_deg: [0.0]
    panels.yaw_deg: [0.0, 90.0, 180.0, 270.0]
    particle.acceleration: 2.0
    particle.count: 1000
    position_sigma_m: 0.3
    resteer_loss_db: 0.5
    slot_rate_hz: 20.0
    spebt.retrain_angle_deg: 7.5
    spebt.retrain_gain: 0.25
    spebt.retrain_sigma: 0.2
    spebt.wander_deg: 1.0
    tracker: auto
/**/link_simulator:
  ros__parameters:
    antenna_xyz: [0.0, 0.0, 0.0]
    array.columns: 16
    array.element_exponent: 1.0
    array.phase_bits: 0
    array.rows: 16
    array.sidelobe_db: 30.0
    array.spacing: 0.5
    array.taper: uniform
    at_station: ''
    base_frame: base_link
    blockers.all_paths: false
    blockers.duration_s: 2.0
    blockers.loss_db: 25.0
    blockers.per_minute: 0.0
    channel.carrier_ghz: 60.0
    channel.max_length_m: 300.0
    channel.max_penetrations: 0
    channel.max_reflections: 1
    channel.penetration_loss_db: 20.0
    channel.reflection_loss_db: 7.0
    codebook.file: ''
    codebook.oversampling: 2
    codebook.wide_in_elevation: false
    codebook.wide_levels: 0
    follow: index
    iq: false
    least_snr_db: 0.0
    map_frame: map
    mounting_error_deg: [0.0, 0.0, 0.0]
    noise_power: 1.0e-09
    odom_frame: odom
    panels.field_of_view_deg: 140.0
    panels.roll_deg: [0.0]
    panels.tilt_deg: [0.0]
    panels.yaw_deg: [0.0, 90.0, 180.0, 270.0]
    pilot_gain_db: 10.0
    publish_paths: false
    publish_pilots: true
    publish_snapshot: true
    seed: 0
    slot_rate_hz: 20.0
    snr_db: 20.0
/**/position_ekf:
  ros__parameters:
    acceleration_sigma: 1.0
    angle_sigma_deg: 1.0
    antenna_xyz: [0.0, 0.0, 0.0]
    base_frame: base_link
    gate_sigmas: 4.0
    gnss_sigma_m: 2.0
    gnss_xyz: [0.0, 0.0, 0.0]
    history_s: 2.5
    jitter_sigma_m: 0.0
    magnetic_sigma_deg: 10.0
    map_frame: map
    moves_forward: true
    multipath.fan_sigmas: 2.5
    multipath.max_penetrations: 2
    multipath.max_reflections: 3
    odom_frame: odom
    odom_source: auto
    publish_tf: true
    radar.scale_sigma: 0.01
    radar.scale_wander: 0.018
    radar.slip_sigma_deg: 1.5
    radar.step_sigma_m: 0.055
    radar.turn_scale_sigma: 0.02
    radar.turn_sigma_deg: 0.07
    radar.wander_length_m: 15.0
    radar.yaw_bias_sigma_deg: 0.015
    radar.yaw_wander_deg: 0.02
    range_sigma_m: 0.1
    start_sigma_deg: 1.0
    start_sigma_m: 0.3
    start_speed_sigma: 10.0
    tilt_sigma_deg: 1.0
    turn_acceleration_sigma_deg: 8.0
    unknown_clock: false
    wheels.scale_sigma: 0.02
    wheels.scale_wander: 0.005
    wheels.slip_sigma_deg: 1.5
    wheels.step_sigma_m: 0.03
    wheels.turn_scale_sigma: 0.1
    wheels.turn_sigma_deg: 0.2
    wheels.wander_length_m: 15.0
    wheels.yaw_bias_sigma_deg: 0.05
    wheels.yaw_wander_deg: 0.02
/**/radar_odometry:
  ros__parameters: {base_frame: base_link, filter.max_range_m: 150.0, filter.min_intensity: 60, filter.min_range_m: 2.5,
    filter.peaks: true, filter.strongest: 60, keyframes.count: 8, keyframes.spacing_m: 3.0, map_frame: map,
    motion.acceleration: 0.6, motion.max_speed: 40.0, motion.use_gyro: true, motion.yaw_acceleration: 0.06,
    odom_frame: odom, preset: default, publish_tf: true, registration.cost: distribution, registration.loss: cauchy,
    registration.loss_scale_m: 0.15, registration.normal_gate_deg: 30.0, registration.rounds: 2, registration.undistort: true,
    sensor.azimuths: auto, sensor.clockwise: true, sensor.doppler_s: 0.049, sensor.metadata: auto, sensor.model: auto,
    sensor.range_offset_m: 0.0, sensor.range_resolution_m: 0.0, sensor.sweep_s: 0.0, surface.radius_m: 1.5,
    surface.resampling: 1.0, surface.spread_deg: 2.0}
