"""Odometry and GNSS that measure a point away from the IMU."""

import numpy as np
from support.imu_scenes import scene

from beam_tracking_ros import AttitudeFilter, GnssFix, ImuSample, Odometry, Pose
from beam_tracking_ros.site.site import Origin
from beam_tracking_ros.studies.system.attitude.scores import errors_deg

ORIGIN = Origin(60.0, 10.0, 0.0)
EAST = np.array([1.0, 0.0, 0.0])
ARM = np.array([3.0, 0.0, 0.0])


def swinging(t):
    """At rest for 2 s, and then turning to and fro on the spot."""
    return 0, 0, 60 * (1 - np.cos(0.7 * np.maximum(t - 2, 0)))


def tilt_errors_deg(attitude, motion, measure):
    """From 10 s on. `measure` is called with every tenth row."""
    orientations = []
    for row, stamp_ns in enumerate(motion.stamps_ns.tolist()):
        if row % 10 == 0:
            measure(row, stamp_ns)
        sample = ImuSample(stamp_ns, motion.gyro[row], motion.accel[row])
        orientations.append(attitude.add_imu(sample).orientation)
    return errors_deg(np.array(orientations), motion.truth.as_quat())[motion.during(10), 2]


def test_a_base_that_circles_the_imu_does_not_disturb_the_tilt():
    attitude, motion = AttitudeFilter(), scene(30, swinging)
    attitude.mount(Pose.planar(*-ARM[:2]), Pose.planar())

    def measure(row, stamp_ns):
        rate = motion.gyro[row]
        attitude.add_odometry(Odometry(stamp_ns, Pose.planar(), np.cross(rate, ARM), rate))

    assert tilt_errors_deg(attitude, motion, measure).max() < 0.3
    assert attitude.health.values["aided by odometry"]
    assert attitude.health.values["velocity residual (sigma)"] < 1
    assert not attitude.health.counts["odometry that disagrees with the IMU"]


def test_an_antenna_that_circles_a_moving_imu_does_not_disturb_the_tilt():
    attitude, motion = AttitudeFilter(), scene(30, swinging)
    phase = 0.45 * np.maximum(motion.times_s - 2, 0)
    position = np.outer(8 * (1 - np.cos(phase)), EAST)
    acceleration = np.outer(8 * 0.45**2 * np.cos(phase) * (phase > 0), EAST)
    motion = motion._replace(accel=motion.accel + motion.truth.inv().apply(acceleration))
    places = ORIGIN.to_earth(position + motion.truth.apply(ARM))
    base_from_imu = Pose.planar(1.0)
    attitude.mount(base_from_imu, base_from_imu)

    def measure(row, stamp_ns):
        fix = GnssFix(stamp_ns, *places[row], 1e-4 * np.eye(3))
        attitude.add_gnss(fix, base_from_imu.apply(ARM))

    assert tilt_errors_deg(attitude, motion, measure).mean() < 0.25
    assert attitude.health.values["aided by GNSS"]
