"""Readings of a mounted sensor, transformed into the base frame."""

import numpy as np
import pytest

from beam_tracking_ros.core.pose import Pose
from beam_tracking_ros.core.records import ImuSample, Odometry
from beam_tracking_ros.stages.mounted import imu_in_base, is_upright, odometry_in_base

FACING_LEFT = Pose.planar(2.0, 0.5, np.pi / 2)


def test_a_sensor_that_circles_a_base_turning_on_the_spot_gives_no_velocity():
    ahead = Pose.planar(2.0)
    odometry = Odometry(0, ahead, np.array([0.0, 1.0, 0.0]), np.array([0.0, 0.0, 0.5]))
    assert odometry_in_base(odometry, ahead).linear_velocity == pytest.approx([0, 0, 0])


def test_the_twist_and_pose_of_any_mounting_become_those_of_the_base():
    mount = Pose.from_degrees((1.5, -0.4, 0.8), (170, 20, 60))
    velocity, rate, step_s = np.array([5.0, 0.3, -0.1]), np.array([0.1, -0.2, 0.6]), 1e-6
    moved = Pose.from_degrees(velocity * step_s, np.degrees(rate * step_s))
    own_velocity = (mount.inverse() @ moved @ mount).position / step_s
    base = Pose.planar(10.0, 20.0, 1.0)
    found = odometry_in_base(
        Odometry(0, base @ mount, own_velocity, mount.rotation.T @ rate), mount
    )
    assert found.linear_velocity == pytest.approx(velocity, abs=1e-4)
    assert found.angular_velocity == pytest.approx(rate)
    assert np.concatenate(found.pose) == pytest.approx(np.concatenate(base))


def test_variances_follow_their_axes_into_the_base():
    y_z_x = Pose.from_degrees((0, 0, 0), (90, 0, 90))  # Its x, y and z lie along these of the base.
    still, variances = np.zeros(3), np.array([1.0, 2.0, 3.0])
    odometry = Odometry(0, y_z_x, still, still, None, np.diag([*variances, *10 * variances]))
    found = odometry_in_base(odometry, y_z_x).twist_covariance
    assert found.diagonal() == pytest.approx([3, 1, 2, 30, 10, 20])
    sample = ImuSample(0, still, still, None, None, "imu", np.diag(variances), np.diag(variances))
    found = imu_in_base(sample, y_z_x, "base_link")
    assert found.angular_velocity_covariance.diagonal() == pytest.approx([3, 1, 2])
    assert found.linear_acceleration_covariance.diagonal() == pytest.approx([3, 1, 2])


def test_an_imu_that_faces_left_gives_the_readings_and_heading_of_the_base():
    along_x, heading = np.array([1.0, 0.0, 0.0]), Pose.planar(yaw=0.3)
    sample = ImuSample(0, along_x, 2 * along_x, (heading @ FACING_LEFT).orientation)
    found = imu_in_base(sample, FACING_LEFT, "base_link")
    assert found.angular_velocity == pytest.approx([0, 1, 0])
    assert found.linear_acceleration == pytest.approx([0, 2, 0])
    assert found.orientation == pytest.approx(heading.orientation)


@pytest.mark.parametrize(
    ("rpy_deg", "expected"), [((0, 40, 170), True), ((50, 0, 0), False), ((0, 50, 0), False)]
)
def test_upright_is_within_45_degrees_of_level(rpy_deg, expected):
    assert is_upright(Pose.from_degrees((0, 0, 0), rpy_deg).orientation) == expected
