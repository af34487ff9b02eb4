"""The attitude stage under unusable readings and wrong units."""

import numpy as np
import pytest
from support.attitude_runs import (
    S,
    changed,
    errors_of,
    feed,
    orientations,
)
from support.imu_scenes import T0, level, scene

from beam_tracking_ros.core import topics
from beam_tracking_ros.messages.motion import from_imu, to_imu


@pytest.mark.parametrize(
    ("topic", "field", "value", "problem"),
    [
        (topics.IMU_RAW, "linear_acceleration", np.zeros(3), "unusable acceleration"),
        (topics.IMU_RAW, "linear_acceleration", np.full(3, np.nan), "unusable acceleration"),
        (
            topics.IMU_RAW,
            "linear_acceleration_covariance",
            1e308 * np.eye(3),
            "unusable acceleration",
        ),
        (topics.IMU_RAW, "angular_velocity", np.full(3, np.inf), "unusable angular velocity"),
        (
            topics.IMU_RAW,
            "angular_velocity_covariance",
            1e308 * np.eye(3),
            "unusable angular velocity",
        ),
        (topics.IMU_MAG, "field", np.full(3, np.nan), "unusable magnetic field"),
        (topics.IMU_MAG, "field", np.zeros(3), "unusable magnetic field"),
    ],
)
def test_unusable_readings_are_skipped_and_named(motion, topic, field, value, problem):
    def spoil(record):
        return record._replace(**{field: value}) if record.stamp_ns % (S // 5) == 0 else record

    samples, health = feed(changed(motion.entries(), topic, spoil))
    assert list(health.problems) == [problem]
    assert errors_of(samples, motion)[500:, 0].max() < 2.5
    assert np.isfinite([sample.orientation_covariance for sample in samples]).all()


def test_zero_covariance_is_unknown_and_minus_one_is_absent(motion, clean):
    def through_message(sample, absent=False):
        message = to_imu(sample)
        if absent and sample.stamp_ns > T0:
            message.linear_acceleration.x = 50.0
            message.linear_acceleration_covariance = np.r_[-1.0, np.zeros(8)]
        return from_imu(message)

    samples, _ = feed(changed(motion.entries(), topics.IMU_RAW, through_message))
    assert (orientations(samples) == clean).all()
    entries = changed(motion.entries(), topics.IMU_RAW, lambda s: through_message(s, True))
    samples, health = feed(entries)
    assert "unusable acceleration" in health.problems
    assert errors_of(samples, motion)[-1, 2] < 5


def test_removed_gravity_is_named_and_the_tilt_marked_unknown(motion):
    noise = np.random.default_rng(1).normal(0, 0.05, motion.accel.shape)
    samples, health = feed(motion._replace(accel=noise).entries())
    assert "gravity removed" in health.problems
    assert samples[-1].orientation_covariance[0, 0] >= 1


@pytest.mark.parametrize("scale", [1e4, 1e6, 1e9])
def test_the_unit_of_the_field_does_not_matter(motion, clean, scale):
    samples, _ = feed(motion._replace(field=motion.field * scale).entries())
    np.testing.assert_allclose(orientations(samples), clean, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "factor", "parameter", "unit"),
    [("accel", 1 / 9.80665, "accel_unit", "g"), ("gyro", 180 / np.pi, "gyro_unit", "deg/s")],
)
def test_a_wrong_unit_is_named_converted_and_suggested(
    motion, clean, name, factor, parameter, unit
):
    entries = motion._replace(**{name: getattr(motion, name) * factor}).entries()
    samples, health = feed(entries)
    [message] = [text for text in health.problems.values() if "converted" in text]
    assert f"set {parameter} to {unit}" in message
    assert health.values[f"suggested {parameter}"].startswith(f'"{unit}"')
    assert samples[-1].linear_acceleration == pytest.approx(motion.accel[-1])
    assert samples[-1].angular_velocity == pytest.approx(motion.gyro[-1])
    assert errors_of(samples, motion)[-1, 0] < 2

    samples, health = feed(entries, **{parameter: unit})
    np.testing.assert_allclose(orientations(samples), clean, atol=1e-9)
    assert not health.problems


def test_accelerations_in_g_are_right_from_the_first_sample(motion, clean):
    samples, _ = feed(motion._replace(accel=motion.accel / 9.80665).entries())
    np.testing.assert_allclose(orientations(samples), clean, atol=1e-9)


def test_a_first_sample_that_only_looks_like_g_changes_no_unit(motion):
    accel = np.vstack([motion.accel[:1] / 10, motion.accel[1:]])
    samples, health = feed(motion._replace(accel=accel).entries())
    assert (samples[1].linear_acceleration == accel[1]).all()
    assert not health.problems


def test_removed_gravity_with_a_steady_push_is_not_taken_for_g(motion):
    accel = np.outer(motion.times_s < 1, (1.0, 0, 0)) + 0.01 * motion.accel
    samples, health = feed(motion._replace(accel=accel).entries())
    assert "gravity removed" in health.problems and "acceleration in g" not in health.problems
    assert (samples[-1].linear_acceleration == accel[-1]).all()


def test_degrees_a_second_are_recognised_on_level_ground_too():
    turning = scene(7, lambda t: (0, 0, 20 * t), bias=(0, 0, 0))
    samples, health = feed(turning._replace(gyro=np.degrees(turning.gyro)).entries(mag_every=0))
    assert list(health.problems) == ["angular velocity in degrees"]
    assert samples[-1].angular_velocity == pytest.approx(turning.gyro[-1])


def test_a_gyroscope_that_fails_after_reading_rightly_is_named_and_not_converted():
    still = scene(13, level)
    still.gyro[still.during(5)] = (3.0, 0.0, 0.0)
    samples, health = feed(still.entries(mag_every=0))
    assert "implausible angular velocity" in health.problems
    assert "suggested gyro_unit" not in health.values
    assert samples[-1].orientation_covariance[0, 0] >= 1


def test_a_mirrored_gyroscope_is_not_taken_for_degrees(motion):
    health = feed(motion._replace(gyro=-motion.gyro).entries(mag_every=0))[1]
    assert health.problems and "suggested gyro_unit" not in health.values
