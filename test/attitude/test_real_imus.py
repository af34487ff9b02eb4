from itertools import islice

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from beam_tracking_ros.core import topics
from beam_tracking_ros.pipeline import Pipeline
from beam_tracking_ros.recordings.imu import broad, tyrex
from beam_tracking_ros.recordings.opening import open_recording
from beam_tracking_ros.site.site import Site
from beam_tracking_ros.stages.attitude import AttitudeStage, AttitudeStageParams
from beam_tracking_ros.studies.system.attitude import trials
from beam_tracking_ros.studies.system.attitude.scores import errors_deg


def run_bag(path, names=None, **values):
    """The IMU's own messages, the stage's, and the stage's health."""
    stage = AttitudeStage(AttitudeStageParams(**values), Site())
    pipeline, entries = Pipeline([stage]), list(open_recording(path, names).read())
    samples = [sample for entry in entries for _, sample in pipeline.feed(entry)]
    return [e.record for e in entries if e.topic is topics.IMU_RAW], samples, stage.health


def column(samples, name):
    return np.array([getattr(sample, name) for sample in samples])


def lean_of_gravity_deg(samples):
    turns = Rotation.from_quat(column(samples, "orientation"))
    east, north, up = turns.apply(column(samples, "linear_acceleration")).mean(axis=0)
    return np.degrees(np.arctan2(np.hypot(east, north), up))


def test_broad_is_within_its_targets(data):
    read = map(broad.read_trial, broad.trial_files(data / "imu/broad"))
    total, _, inclination = np.mean([trials.score(t, trials.in_batch(t)) for t in read], axis=0)
    assert total <= 1.7
    assert inclination <= 0.66


@pytest.mark.parametrize("name", ["Guillaume_Nexus5_Dist_Texting", "Jakob_Nexus5_NoDist_Swinging"])
def test_a_phone_does_better_than_with_vqf(data, name):
    trial = trials.aligned(tyrex.read_trial(data / "imu/tyrex" / name))
    orientations = trials.through_stage(trial)
    np.testing.assert_array_equal(orientations, trials.in_batch(trial))
    assert trials.score(trial, orientations)[0] < 6.8


def test_a_huskys_sideways_imu_agrees_with_its_own_filter(data):
    raw, samples, health = run_bag(data / "bags/husky.bag", {"imu/data_raw": "/imu/data"})
    tilt = errors_deg(column(samples, "orientation"), column(raw, "orientation"))[:, 2]
    assert np.median(tilt) < 1.5
    assert set(health.problems) == {"no transform to imu_link", "IMU not upright"}


def test_an_upside_down_phidgets_is_level_once_its_mounting_is_given(data):
    path = data / "bags/phidgets_imu_upside_down.bag"
    _, samples, health = run_bag(path, mounting_rpy_deg=(180.0, 0.0, 0.0))
    tilt = Rotation.from_quat(column(samples, "orientation")).as_euler("xyz", degrees=True)[:, :2]
    assert np.abs(tilt[500:]).max() < 4
    assert set(health.problems) == {"unusable magnetic field", "magnetometer uncalibrated"}
    assert health.values["heading referenced"]


def test_a_good_imu_in_the_hand_raises_no_problem(data):
    raw, samples, health = run_bag(data / "bags/ti_radar.bag")
    assert len(samples) == len(raw)
    assert lean_of_gravity_deg(samples[-500:]) < 0.5
    assert not health.problems


def kitti_tilt_errors_deg(data, into_body):
    """Against the recording's own INS, with GNSS and no odometry, from the tenth second on."""
    stage, errors = AttitudeStage(AttitudeStageParams(), Site()), []
    recording = open_recording(data / "field/kitti42.bag", {"wheel/odometry": "none"})
    ins = {}
    for topic, record, arrival_ns in recording.read():
        if topic is topics.IMU_RAW:
            ins[record.stamp_ns] = record.orientation
            if into_body:
                roll_pitch = Rotation.from_quat(record.orientation).as_euler("xyz")[:2]
                rate, force = Rotation.from_euler("xy", roll_pitch).inv().apply(record[1:3])
                record = record._replace(angular_velocity=rate, linear_acceleration=force)
            record = record._replace(orientation=None)
        for _, out in stage.receive(topic, record, arrival_ns):
            errors.append(errors_deg(out.orientation[None], ins[out.stamp_ns][None])[0, 2])
    assert not stage.health.problems
    return errors[100:]


def test_gnss_holds_the_tilt_of_a_car_on_a_motorway(data):
    # The converter wrote KITTI's levelled readings, by which the car never tilts. That alone is
    # 1.7° from the INS at the median. Turned back into the car's axes, they are a real IMU's.
    assert np.median(kitti_tilt_errors_deg(data, into_body=False)) < 2
    assert max(kitti_tilt_errors_deg(data, into_body=True)) < 0.6


def test_a_healthy_cars_imu_and_gnss_raise_no_problem(data):
    stage, sources = AttitudeStage(AttitudeStageParams(), Site()), set()
    for entry in islice(open_recording(data / "vehicles/rtk_car-70/bag").read(), 15_000):
        stage.receive(*entry)
        sources.add(stage.health.values.get("aided by GNSS"))
    assert True in sources
    assert not stage.health.problems


def test_an_auvs_implausible_gyroscope_is_named_and_gravity_takes_over(data):
    raw, samples, health = run_bag(data / "bags/auv_mcap")
    assert {"imu/data_raw zero stamps", "implausible angular velocity"} <= set(health.problems)
    tilt = errors_deg(column(samples, "orientation"), column(raw, "orientation"))[:, 2]
    assert np.median(tilt[40:]) < 3
    assert samples[-1].orientation_covariance[0, 0] >= 1
