"""The attitude stage with odometry to correct its tilt."""

import numpy as np
import pytest
from support.attitude_runs import (
    MOUNTINGS,
    S,
    changed,
    errors_of,
    feed,
    mounted,
    static,
)
from support.imu_scenes import T0, level, scene

from beam_tracking_ros.core import topics
from beam_tracking_ros.core.pose import Pose
from beam_tracking_ros.core.records import Odometry
from beam_tracking_ros.recordings.recording import Entry


def braking(delay_s=0.0, rpy_deg=(0, 0, 0), **fields):
    """A level car that brakes from 20 m/s at 0.3 g from 5 s on, with odometry at 10 Hz."""
    car = scene(10, level)
    car.accel[car.times_s > 5, 0] -= 3.0
    sensor, entries = mounted(car, rpy_deg), []
    for time_s, stamp_ns in zip(car.times_s[::10], car.stamps_ns[::10].tolist(), strict=True):
        velocity = np.array([20 - 3 * max(time_s - 5, 0), 0, 0])
        state = Odometry(stamp_ns, Pose.planar(), velocity, np.zeros(3), **fields)
        entries.append(Entry(topics.WHEEL_ODOMETRY, state, stamp_ns + round(delay_s * S)))
    return sensor, sorted(sensor.entries("imu", 0) + entries, key=lambda entry: entry.arrival_ns)


@pytest.mark.parametrize("delay_s", [0.0, 0.4])
@pytest.mark.parametrize("rpy_deg", [(0, 0, 0), *MOUNTINGS])
def test_odometry_takes_braking_out_of_the_tilt_even_when_late(delay_s, rpy_deg):
    sensor, entries = braking(delay_s, rpy_deg)
    samples, health = feed(static(imu=rpy_deg) + entries)
    assert errors_of(samples, sensor)[300:, 2].max() < 1
    assert health.values["aided by odometry"]
    assert not health.problems


def test_a_start_under_braking_is_levelled_only_with_odometry():
    sensor, entries = braking()
    entries = [entry for entry in entries if entry.arrival_ns > T0 + 5 * S]
    assert errors_of(feed(entries)[0], sensor)[-1, 2] < 1
    assert errors_of(feed(entries, use_odometry=False)[0], sensor)[-1, 2] > 10


def test_odometry_of_another_frame_is_turned_into_the_bases():
    sensor, entries = braking(child_frame_id="radar")
    entries = changed(
        entries, topics.WHEEL_ODOMETRY, lambda s: s._replace(linear_velocity=-s.linear_velocity)
    )
    samples, _ = feed(static(imu=(0, 0, 0), radar=(0, 0, 180)) + entries)
    assert errors_of(samples, sensor)[300:, 2].max() < 1


def test_odometry_that_is_too_old_is_counted():
    health = feed(braking(delay_s=3.0)[1])[1]
    assert health.counts["untimely odometry"] > 50
    assert not health.values["aided by odometry"]


def test_odometry_that_does_not_know_its_velocity_is_left_out():
    health = feed(braking(twist_covariance=1e308 * np.eye(6))[1])[1]
    assert health.counts["odometry without a velocity"] == 100


def test_odometry_is_not_applied_to_an_overturned_imu_of_unknown_mounting():
    health = feed(braking(rpy_deg=(180, 0, 0))[1])[1]
    assert "mounting_rpy_deg" in health.problems["IMU not upright"]
    assert not health.values["aided by odometry"]
