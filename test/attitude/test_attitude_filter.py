import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support.imu_scenes import T0, UP, level, scene, tumbling

from beam_tracking_ros.attitude.filter import AttitudeFilter
from beam_tracking_ros.core import topics
from beam_tracking_ros.core.errors import InputError
from beam_tracking_ros.core.records import ImuSample, MagSample
from beam_tracking_ros.studies.papers.handset.qi_attitude import qi_attitude
from beam_tracking_ros.studies.system.attitude.scores import errors_deg

TOTAL, HEADING, TILT = range(3)


@pytest.fixture(scope="module")
def tumble():
    return scene(120, tumbling)


@given(st.tuples(*[st.floats(-180, 180)] * 3))
def test_the_first_sample_gives_the_orientation_in_enu(rpy_deg):
    errors = scene(0.02, lambda t: rpy_deg).run()[2]
    assert errors[0, TILT] < 0.6
    assert errors[0, HEADING] < 3


def test_a_left_turn_gives_positive_yaw():
    out = scene(3, lambda t: (0, 0, 30 * t)).run(use_mag=False)[0]
    assert Rotation.from_quat(out.orientation[-1]).as_rotvec(degrees=True)[2] == pytest.approx(
        90, abs=1.5
    )


def test_uneven_steps_are_integrated_as_they_come():
    whole = scene(10, lambda t: (0, 0, 40 * t), bias=(0, 0, 0))
    kept = np.r_[True, np.random.default_rng(0).random(999) < 0.3]
    assert whole._make(column[kept] for column in whole).run(use_mag=False)[2].max() < 0.6


def test_rest_is_named_and_takes_the_bias_out_of_the_rate():
    out, health, errors = scene(60, level).run(use_mag=False)
    assert health.values["at rest"]
    assert np.abs(out.angular_velocity[-1000:].mean(axis=0)).max() < 2e-4
    assert np.ptp(errors[1000:, HEADING]) < 0.3
    assert not health.problems


def test_a_slow_steady_turn_is_not_taken_for_bias():
    _, health, errors = scene(60, lambda t: (0, 0, np.maximum(t - 10, 0))).run(use_mag=False)
    assert not health.values["at rest"]
    assert errors[-1, HEADING] < 3


def test_the_bias_is_learnt_in_motion_too(tumble):
    out, health, errors = tumble.run()
    bias = (tumble.gyro - out.angular_velocity)[-2000:].mean(axis=0)
    assert bias == pytest.approx([0.003, -0.004, 0.005], abs=6e-4)
    assert errors[tumble.during(30), TOTAL].max() < 1
    assert not health.problems


def test_shaking_at_half_a_g_hardly_moves_the_tilt():
    still = scene(40, level)
    shake = 5 * np.cos(2 * np.pi * still.times_s) * still.during(10)
    errors = still._replace(accel=still.accel + np.outer(shake, (1, 0, 0))).run()[2]
    assert errors[still.during(5), TILT].max() < 1


def test_without_a_magnetometer_yaw_starts_at_zero_and_is_marked_unknown():
    out, health, errors = scene(5).run(use_mag=False)
    assert errors[0, HEADING] == pytest.approx(50, abs=0.1)
    assert out.orientation_covariance[:, 2, 2] == pytest.approx(np.pi**2 / 3)
    assert out.orientation_covariance[-1, 0, 0] < np.radians(2) ** 2
    assert not health.values["heading referenced"]


def test_an_easterly_declination_turns_the_heading_clockwise():
    out = scene(5, level).run(declination_deg=10.0)[0]
    assert Rotation.from_quat(out.orientation[-1]).as_rotvec(degrees=True)[2] == pytest.approx(
        -10, abs=0.5
    )


def test_a_passing_disturbance_is_named_and_moves_neither_heading_nor_tilt(tumble):
    clean, errors = tumble.run()[2], tumble.with_field(40, 70, room=(15, 0, 5)).run()[2]
    assert errors[tumble.during(30), HEADING].max() < 2
    assert np.abs(errors - clean)[:, TILT].max() < 0.1
    assert tumble.with_field(110, room=(15, 0, 5)).run()[1].values["magnetic disturbance"]


def test_a_start_beside_steel_is_soon_forgotten(tumble):
    _, health, errors = tumble.with_field(0, 4, room=(25, 0, 10)).run()
    assert errors[300, HEADING] > 30
    assert errors[tumble.during(40), HEADING].max() < 2
    assert health.counts["magnetic field learnt anew"] >= 1


@pytest.mark.parametrize("push", [-8, -5, 5, 8])
def test_a_jolt_at_the_start_does_not_leave_the_heading_reversed(push):
    still = scene(20, level)
    still.accel[:10, 1] += push
    assert still.run()[2][-1, HEADING] < 3


def test_a_field_that_stays_changed_is_followed_after_the_recovery_time(tumble):
    errors = tumble.with_field(50, room=(20, 0, 0)).run(mag_recovery_s=30.0)[2]
    assert errors[tumble.during(50, 75), HEADING].max() < 3
    assert errors[tumble.during(95), HEADING] == pytest.approx(45, abs=3)


@pytest.mark.parametrize("strength", [20, 300])
def test_attaching_and_removing_a_magnet_keeps_the_heading(tumble, strength):
    errors = tumble.with_field(30, 80, iron=(strength, -strength / 2, 0)).run()[2]
    assert errors[tumble.during(25), HEADING].max() < 2


@pytest.mark.parametrize("iron", [(4, -3, 2), (25, -20, 10)])
def test_hard_iron_is_learnt_in_motion_and_named(tumble, iron):
    _, health, errors = tumble.with_field(0, iron=iron).run()
    assert errors[tumble.during(60), HEADING].max() < 2
    assert "calibrate-magnetometer" in health.problems["magnetometer uncalibrated"]


def test_a_magnetometer_that_lags_is_timed(tumble):
    late = tumble._replace(field=np.vstack([tumble.field[:3], tumble.field[:-3]]))
    assert late.run()[1].values["magnetometer delay (ms)"] == pytest.approx(30, abs=8)


def test_latency_is_predicted_away():
    turning = scene(2, lambda t: (0, 0, 100 * t), bias=(0, 0, 0))
    assert turning.run(use_mag=False, latency_s=0.02)[2][-1, HEADING] == pytest.approx(2, abs=0.1)


def test_the_covariance_is_symmetric_and_positive(tumble):
    covariance = tumble.with_field(40, 70, iron=(30, 0, 0)).run()[0].orientation_covariance
    np.testing.assert_allclose(covariance, covariance.transpose(0, 2, 1), atol=1e-12)
    assert np.linalg.eigvalsh(covariance).min() > 0


def test_the_batch_call_gives_what_single_calls_give_and_looks_no_further_ahead(tumble):
    attitude, samples = AttitudeFilter(), []
    for topic, record, _ in (
        scene(8, tumbling)
        ._replace(accel=tumble.accel, gyro=tumble.gyro, field=tumble.field)
        .entries(mag_every=1)
    ):
        if topic is topics.IMU_MAG:
            attitude.add_mag(record)
        else:
            samples.append(attitude.add_imu(record))
    out = tumble.run()[0]
    for name, rows in out._replace(angular_velocity=tumble.gyro)._asdict().items():
        np.testing.assert_array_equal([getattr(sample, name) for sample in samples], rows[:800])


def test_a_batch_of_the_wrong_shape_is_refused():
    with pytest.raises(InputError, match=r"accel must have the shape \(2, 3\)"):
        AttitudeFilter().add_batch([1, 2], np.zeros((2, 3)), np.zeros((3, 2)))


_WILD = st.tuples(*[st.floats() | st.floats(-20, 20)] * 3).map(np.array)


@given(st.lists(st.tuples(st.integers(-(10**8), 10**9), _WILD, _WILD, _WILD), max_size=40))
def test_no_readings_can_make_the_orientation_other_than_a_rotation(rows):
    attitude, stamp_ns = AttitudeFilter(), T0
    attitude.add_imu(ImuSample(stamp_ns, np.zeros(3), UP))
    for step_ns, gyro, accel, field in rows:
        stamp_ns += step_ns
        attitude.add_mag(MagSample(stamp_ns, field))
        if sample := attitude.add_imu(ImuSample(stamp_ns, gyro, accel)):
            assert np.linalg.norm(sample.orientation) == pytest.approx(1)
            assert np.isfinite(sample.orientation_covariance).all()


def test_the_papers_ekf_follows_a_clean_tumble():
    clean = scene(20, tumbling, bias=(0, 0, 0))
    orientations = qi_attitude(clean.times_s, clean.gyro, clean.accel, clean.field)
    assert errors_deg(orientations, clean.truth.as_quat())[100:, TOTAL].max() < 1
