"""The stage under what users' drivers, clocks and robots do to it."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.imu_scenes import T0, level, scene, tumbling

from beam_tracking_ros.core import topics
from beam_tracking_ros.core.pose import Pose
from beam_tracking_ros.core.records import Odometry, Transform, Transforms
from beam_tracking_ros.messages.motion import from_imu, to_imu
from beam_tracking_ros.pipeline import Pipeline
from beam_tracking_ros.recordings.recording import Entry
from beam_tracking_ros.site.site import Site
from beam_tracking_ros.stages.attitude import AttitudeStage, AttitudeStageParams
from beam_tracking_ros.studies.system.attitude.scores import errors_deg

S = 10**9
UNKNOWN_YAW = pytest.approx(np.pi**2 / 3)
MOUNTINGS = [(180.0, 0.0, 0.0), (90.0, 0.0, 90.0)]


def feed(entries, **values):
    stage = AttitudeStage(AttitudeStageParams(**values), Site())
    pipeline = Pipeline([stage])
    return [record for entry in entries for _, record in pipeline.feed(entry)], stage.health


def errors_of(samples, motion):
    rows = np.searchsorted(motion.stamps_ns, [sample.stamp_ns for sample in samples])
    return errors_deg(orientations(samples), motion.truth.as_quat()[rows])


def orientations(samples):
    return np.array([sample.orientation for sample in samples])


def changed(entries, topic, change):
    return [e._replace(record=change(e.record)) if e.topic is topic else e for e in entries]


def shifted(entries, by_ns, stamps=True):
    return [
        Entry(topic, record._replace(stamp_ns=record.stamp_ns + stamps * by_ns), arrival + by_ns)
        for topic, record, arrival in entries
    ]


def static(**frames):
    poses = {frame: Pose.from_degrees((0, 0, 0), rpy) for frame, rpy in frames.items()}
    edges = tuple(Transform(T0, pose, "base_link", frame) for frame, pose in poses.items())
    return [Entry(topics.TF_STATIC, Transforms(T0, edges), T0)]


def mounted(motion, rpy_deg):
    mount = Rotation.from_euler("xyz", rpy_deg, degrees=True)
    gyro, accel, field = (mount.inv().apply(rows) for rows in motion[2:])
    return motion._replace(truth=motion.truth * mount, gyro=gyro, accel=accel, field=field)


@pytest.fixture(scope="module")
def motion():
    return scene(10, tumbling)


@pytest.fixture(scope="module")
def clean(motion):
    return orientations(feed(motion.entries())[0])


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


def test_a_looping_bag_starts_again_and_says_so(motion, clean):
    samples, health = feed(motion.entries() + shifted(motion.entries(), 10 * S, stamps=False))
    assert "time jumped back" in health.problems
    assert len(samples) == 2 * len(clean)
    assert errors_of(samples[-100:], motion)[:, 0].max() < 1.5


def test_a_jump_forward_is_not_integrated_and_widens_the_covariance():
    entries = scene(10, lambda t: (0, 0, 20 * t)).entries(mag_every=0)
    samples, health = feed(entries[:800] + shifted(entries[800:], 100 * S))
    before, after = samples[799:801]
    assert errors_deg(orientations([before]), orientations([after]))[0, 0] < 0.1
    assert after.orientation_covariance[0, 0] > 100 * before.orientation_covariance[0, 0]
    assert health.counts["IMU gaps"] == 1


def test_an_imu_that_was_turned_over_in_a_gap_is_found_again():
    moved = scene(10, lambda t: (170 * (t > 4), 0, 90 * (t > 4)))
    entries = [entry for entry in moved.entries() if not 3 * S < entry.arrival_ns - T0 < 6 * S]
    assert errors_of(feed(entries)[0], moved)[-1, 0] < 1.5


def test_zero_stamps_take_the_time_of_arrival(motion):
    entries = [e._replace(record=e.record._replace(stamp_ns=0)) for e in motion.entries()]
    samples, health = feed(entries)
    assert errors_of(samples, motion)[-1, 0] < 1.5
    assert "imu/data_raw has zero stamps" in health.problems["imu/data_raw zero stamps"]


@pytest.mark.parametrize("apart_ns", [0, -1000, 2000])
def test_doubled_samples_give_no_spike_and_stamps_that_rise(motion, clean, apart_ns):
    entries = motion.entries()
    pairs = zip(entries, shifted(entries, apart_ns), strict=True)
    samples, _ = feed([entry for pair in pairs for entry in pair])
    assert np.diff([sample.stamp_ns for sample in samples]).min() > 0
    on_time = [sample for sample in samples if sample.stamp_ns % 10**7 == 0]
    assert errors_deg(orientations(on_time), clean)[:, 0].max() < 0.5


def test_one_stamp_in_the_future_is_survived(motion):
    entries = motion.entries(mag_every=0)
    entries[300] = shifted(entries[300:301], 3600 * S)[0]._replace(
        arrival_ns=entries[300].arrival_ns
    )
    samples, health = feed(entries)
    assert "in the future" in health.problems["imu/data_raw stray stamps"]
    assert errors_of(samples[-1:], motion)[0, 2] < 1.5


def test_stamps_that_are_all_in_the_future_are_named_and_used(motion):
    entries = [
        e._replace(arrival_ns=e.arrival_ns - 5 * S) for e in shifted(motion.entries(), 9 * S)
    ]
    samples, health = feed(entries)
    assert "5.0 s in the future" in health.problems["imu/data_raw future stamps"]
    assert errors_deg(orientations(samples[-1:]), motion.truth.as_quat()[-1:])[0, 0] < 1.5


def test_readings_that_no_imu_sample_reaches_do_not_pile_up(motion):
    entries = [entry for entry in motion.entries(mag_every=1) if entry.topic is topics.IMU_MAG]
    samples, health = feed(entries + shifted(entries, 10 * S) + shifted(motion.entries(), 20 * S))
    assert "untimely magnetic field" in health.problems
    assert errors_deg(orientations(samples[-1:]), motion.truth.as_quat()[-1:])[0, 0] < 1.5


@pytest.mark.parametrize("pace", [0, 10])
def test_a_slow_or_absent_clock_changes_nothing(motion, clean, pace):
    entries = [
        e._replace(arrival_ns=pace and T0 + (e.arrival_ns - T0) // pace) for e in motion.entries()
    ]
    assert (orientations(feed(entries)[0]) == clean).all()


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


@pytest.mark.parametrize("offset_s", [-1000, -25, 1000])
def test_a_magnetometer_on_another_clock_is_named_and_never_misleads(motion, offset_s):
    def move(reading):
        return reading._replace(stamp_ns=reading.stamp_ns + offset_s * S)

    samples, health = feed(changed(motion.entries(), topics.IMU_MAG, move)[1:])
    assert len(samples) == 1000
    assert any("mag" in key for key in health.problems)
    is_unreferenced = samples[-1].orientation_covariance[2, 2] == UNKNOWN_YAW
    assert is_unreferenced or errors_of(samples, motion)[-1, 1] < 2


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


@pytest.mark.parametrize("rpy_deg", MOUNTINGS)
def test_a_mounting_parameter_gives_the_output_in_the_base_frame(motion, clean, rpy_deg):
    samples, health = feed(mounted(motion, rpy_deg).entries("imu"), mounting_rpy_deg=rpy_deg)
    assert errors_deg(orientations(samples), clean)[:, 0].max() < 0.05
    assert samples[-1].frame_id == "base_link"
    assert samples[-1].linear_acceleration == pytest.approx(motion.accel[-1])
    assert not health.problems


@pytest.mark.parametrize("rpy_deg", MOUNTINGS)
def test_with_tf_static_the_message_is_the_imus_and_the_transform_the_bases(motion, rpy_deg):
    sensor = mounted(motion, rpy_deg)
    (*_, sample, tf), health = feed(static(imu=rpy_deg) + sensor.entries("imu"), publish_tf=True)
    assert errors_of([sample], sensor)[0, 0] < 1.5
    (edge,) = tf.transforms
    assert (edge.frame_id, edge.child_frame_id) == ("odom", "base_link")
    assert errors_of([sample._replace(orientation=edge.pose.orientation)], motion)[0, 0] < 1.5
    assert not health.problems


def test_a_magnetometer_may_have_axes_of_its_own(motion, clean):
    entries = motion._replace(field=mounted(motion, (0, 180, 90)).field).entries("imu")
    entries = changed(entries, topics.IMU_MAG, lambda reading: reading._replace(frame_id="compass"))
    samples, _ = feed(static(imu=(0, 0, 0), compass=(0, 180, 90)) + entries[1:])
    assert errors_of(samples, motion)[-1, 0] < 1.5


def test_a_frame_that_tf_static_lacks_is_named(motion):
    message = feed(motion.entries("imu")[:10])[1].problems["no transform to imu"]
    assert "'base_link' to 'imu'" in message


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


def test_a_new_declination_takes_effect_while_running():
    still, stage = scene(6, level), AttitudeStage(AttitudeStageParams(), Site())
    for index, entry in enumerate(still.entries()):
        if index == 450:
            stage.retune(AttitudeStageParams(declination_deg=20.0))
        stage.receive(*entry)
    assert errors_of([stage.latest], still)[0, 1] == pytest.approx(20, abs=1)
