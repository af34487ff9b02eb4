"""The attitude stage's output, from the sensors that it is given."""

import numpy as np
import pytest
from support.attitude_runs import (
    UNKNOWN_YAW,
    errors_of,
    feed,
    orientations,
    static,
)
from support.imu_scenes import level, scene

from beam_tracking_ros.site.site import Site
from beam_tracking_ros.stages.attitude import AttitudeStage, AttitudeStageParams


def test_the_output_keeps_the_stamp_frame_readings_and_covariances(motion):
    given = {
        "angular_velocity_covariance": 1e-6 * np.eye(3),
        "linear_acceleration_covariance": np.eye(3),
    }
    samples, health = feed(static(imu=(0, 0, 0)) + motion.entries("imu", **given))
    assert [sample.stamp_ns for sample in samples] == motion.stamps_ns.tolist()
    assert samples[-1].frame_id == "imu"
    assert (samples[-1].linear_acceleration == motion.accel[-1]).all()
    assert (samples[-1].angular_velocity == motion.gyro[-1]).all()
    assert all(getattr(samples[-1], name) is value for name, value in given.items())
    assert errors_of(samples, motion)[-1, 0] < 1.5
    assert not health.problems


def test_warming_up_leaves_no_trace(motion, clean):
    stage = AttitudeStage(AttitudeStageParams(), Site())
    stage.warm_up()
    assert not stage.health.counts
    samples = [sample for entry in motion.entries() for _, sample in stage.receive(*entry)]
    assert (orientations(samples) == clean).all()


def test_with_no_magnetometer_it_is_six_axis_at_the_full_rate(motion):
    samples, health = feed(motion.entries(mag_every=0))
    assert len(samples) == 1000
    assert samples[-1].orientation_covariance[2, 2] == UNKNOWN_YAW
    assert errors_of(samples, motion)[-1, 2] < 1
    assert not health.problems


def test_a_magnetometer_at_one_hertz_gives_the_heading_at_the_full_rate(motion):
    samples, _ = feed(motion.entries(mag_every=100))
    assert len(samples) == 1000
    assert errors_of(samples, motion)[-1, 1] < 3


def test_a_new_declination_takes_effect_while_running():
    still, stage = scene(6, level), AttitudeStage(AttitudeStageParams(), Site())
    for index, entry in enumerate(still.entries()):
        if index == 450:
            stage.retune(AttitudeStageParams(declination_deg=20.0))
        stage.receive(*entry)
    assert errors_of([stage.latest], still)[0, 1] == pytest.approx(20, abs=1)
