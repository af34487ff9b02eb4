"""The ways in which drivers spoil a drive. Each gives the drive and words that must be said."""

import numpy as np
from scipy.spatial.transform import Rotation

from beam_tracking_ros.core.pose import Pose

from .position_runs import ORIGIN

ENU_TO_NED = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
ALL, NO_ODOMETRY, NO_COMPASS = (
    ("imu", "mag", "wheels", "gnss"),
    ("imu", "gnss"),
    ("imu", "wheels", "gnss"),
)


def _about_z(degrees):
    return Rotation.from_euler("z", degrees, degrees=True)


def _clockwise(true):
    return Rotation.from_euler("z", -2 * true.as_euler("xyz")[:, 2:]) * true


def _left_handed(drive):
    return drive.with_imu_axes((-1, 1, -1), (1, -1, 1))


def _wheels(drive, pose=lambda pose: pose, linear=1.0, angular=1.0):
    return drive.spoilt(
        "wheels",
        lambda record: record._replace(
            pose=pose(record.pose),
            linear_velocity=np.multiply(linear, record.linear_velocity),
            angular_velocity=angular * record.angular_velocity,
        ),
    )


def _no_pose(_):
    return Pose.planar()


def _mirrored_fix(fix):
    return fix._replace(latitude=2 * ORIGIN.latitude - fix.latitude)


FAULTS = {
    "orientation never set": (
        lambda d: d.only(*NO_COMPASS).with_orientation(lambda true: Rotation.identity()),
        "orientation is stuck",
    ),
    "heading from north": (
        lambda d: (
            d.only(*NO_ODOMETRY).without_start().with_orientation(lambda true: _about_z(-90) * true)
        ),
        "counts from north",
    ),
    "heading from north, against the start": (
        lambda d: d.only(*NO_COMPASS).with_orientation(lambda true: _about_z(-90) * true),
        "counts from north",
    ),
    "heading clockwise": (
        lambda d: d.only(*NO_ODOMETRY).without_start().with_orientation(_clockwise),
        "runs clockwise",
    ),
    "orientation in NED": (
        lambda d: d.only(*NO_COMPASS).with_orientation(lambda true: ENU_TO_NED * true),
        "NED",
    ),
    "left-handed IMU": (lambda d: _left_handed(d.only(*NO_COMPASS)), "left-handed"),
    "left-handed IMU, no odometry": (lambda d: _left_handed(d.only(*NO_ODOMETRY)), "left-handed"),
    "IMU upside down": (lambda d: d.only(*NO_ODOMETRY).with_imu_axes((1, -1, -1)), "upside down"),
    "IMU upside down and backwards": (
        lambda d: d.only(*NO_COMPASS).with_imu_axes((-1, 1, -1)),
        "turned by 180°",
    ),
    "IMU in a camera's axes": (
        lambda d: d.only(*NO_ODOMETRY).with_imu_axes([[0, -1, 0], [0, 0, -1], [1, 0, 0]]),
        "on its side",
    ),
    "IMU turned": (
        lambda d: d.only(*NO_COMPASS).with_imu_axes(_about_z(-90).as_matrix()),
        "by 90°",
    ),
    "IMU turned, no odometry or start": (
        lambda d: d.only(*NO_ODOMETRY).without_start().with_imu_axes(_about_z(90).as_matrix()),
        "by -90°",
    ),
    "IMU turned by half a right angle": (
        lambda d: d.only(*NO_COMPASS).with_imu_axes(_about_z(45).as_matrix()),
        "turned by about -4",
    ),
    "rates of the wrong sign": (
        lambda d: d.only(*NO_COMPASS).with_imu_axes((-1, -1, -1), (1, 1, 1)),
        "wrong sign",
    ),
    "an AHRS in degrees and g": (
        lambda d: (
            d.only(*NO_COMPASS)
            .with_orientation(lambda true: true)
            .with_imu_axes([57.296] * 3, [0.10197] * 3)
        ),
        "deg/s",
    ),
    "IMU frozen": (
        lambda d: d.only(*NO_COMPASS).with_orientation(lambda true: true, 0).stuck("imu", 6, 25),
        "repeats one reading",
    ),
    "odometry with a compass heading": (
        lambda d: _wheels(
            d.without_start(), lambda p: Pose.planar(*p.position[:2], np.pi / 2 - p.yaw)
        ),
        "disagrees with its own motion",
    ),
    "odometry mirrored": (
        lambda d: _wheels(
            d, lambda p: Pose.planar(p.position[0], -p.position[1], -p.yaw), (1, -1, 1), -1
        ),
        "wheel odometry",
    ),
    "odometry backwards": (
        lambda d: _wheels(d, _no_pose, -1.0),
        "wheel odometry is turned by 180°",
    ),
    "odometry in km/h": (lambda d: _wheels(d, _no_pose, 3.6), "km/h"),
    "odometry's turns in degrees": (lambda d: _wheels(d, _no_pose, 1.0, 57.296), "degrees"),
    "odometry late": (lambda d: d.late("wheels", 0.8), "wheel odometry is stamped about"),
    "odometry frozen": (
        lambda d: _wheels(d, _no_pose).spoilt(
            "wheels",
            lambda r: r._replace(linear_velocity=np.zeros(3), angular_velocity=np.zeros(3)),
            12,
            22,
        ),
        None,
    ),
    "GNSS frozen": (lambda d: d.stuck("gnss", 15, 30), "repeats one fix"),
    "GNSS a second late": (lambda d: d.late("gnss", 1.0), "GNSS is stamped about"),
    "GNSS mirrored": (lambda d: d.spoilt("gnss", _mirrored_fix), "GNSS is mirrored"),
}
