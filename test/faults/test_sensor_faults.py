import numpy as np
import pytest
from support import radar_scenes as scenes
from support.bags import T0, changed, imu_entries, mag_entries, wheel_entries
from support.drives import drive
from support.sensor_faults import FAULTS

from beam_tracking_ros.core import rotations, topics
from beam_tracking_ros.core.pose import Pose
from beam_tracking_ros.core.records import GnssFix, Transform, Transforms
from beam_tracking_ros.core.topics import FILTERED, IMU, RADAR_ODOMETRY
from beam_tracking_ros.recordings.recording import Entry

SECOND = 10**9


def test_zero_nan_and_huge_readings_leave_the_state_finite(play):
    imu, wheels = imu_entries(200), wheel_entries(40)
    imu[50:52] = changed(imu[50:52], linear_acceleration=np.zeros(3))
    imu[70:72] = changed(imu[70:72], angular_velocity=np.full(3, np.nan))
    imu[90:92] = changed(imu[90:92], angular_velocity_covariance=1e308 * np.eye(3))
    wheels[10:12] = changed(wheels[10:12], twist_covariance=1e308 * np.eye(6))
    wheels[20:21] = changed(wheels[20:21], pose=Pose.planar(np.nan))
    result = play(imu + wheels)
    for state in result.heard[FILTERED]:
        assert np.isfinite([*state.pose.position, *state.pose_covariance.ravel()]).all()
    assert rotations.yaw_of(result.heard[IMU][-1].orientation) == pytest.approx(0.4, abs=0.05)
    assert "acceleration is absent, zero" in result.said


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"linear_acceleration": np.array([0.01, 0.0, 0.02])}, "already removed"),
        ({"linear_acceleration": np.array([0.0, 0.0, 1.0])}, "seems to be in g"),
        ({"angular_velocity": np.array([0.0, 0.0, 170.0])}, "deg/s"),
    ],
)
def test_removed_gravity_and_wrong_units_are_named(play, fields, named):
    assert named in play(imu_entries(140, step_ns=SECOND // 20, **fields)).said


def test_the_magnetic_fields_scale_does_not_matter(play):
    for scale in (1e-6, 1e-2, 1.0):
        result = play(imu_entries(100, rate=0.0) + mag_entries(50, scale=scale))
        assert rotations.yaw_of(result.heard[IMU][-1].orientation) == pytest.approx(
            np.pi / 2, abs=0.02
        )


def test_an_upside_down_imu_is_placed_by_tf_static(play):
    edge = Transform(T0, Pose.from_degrees((0, 0, 0), (180, 0, 0)), "base_link", "flipped")
    upended = {"linear_acceleration": np.array([0, 0, -9.81]), "frame_id": "flipped"}
    imu = imu_entries(200, rate=-0.2, **upended)
    mounting = Entry(topics.TF_STATIC, Transforms(T0, (edge,)), T0 - 1)
    result = play([mounting, *imu, *wheel_entries(2)])
    pose = result.heard[FILTERED][-1].pose
    assert pose.rotation[2, 2] > 0.999
    assert pose.yaw == pytest.approx(0.4, abs=0.05)
    assert "flipped" not in result.said


def test_a_zero_covariance_is_unknown_and_minus_one_is_absent(play):
    wheels = wheel_entries(40)
    unknown = play(changed(wheels, pose_covariance=np.zeros((6, 6)))).heard[FILTERED][-1]
    assert unknown.pose_covariance[0, 0] > 1e-4
    absent = changed(wheels, pose=Pose.planar(99.0), pose_covariance=-np.eye(6))
    assert play(absent).heard[FILTERED][-1].pose.position[0] == pytest.approx(3.9, abs=0.2)


def test_gnss_with_no_fix_is_ignored_and_counted(play):
    fixes = [GnssFix(T0 + k * SECOND // 2, 51.0 + k, 0.0, 0.0, has_fix=False) for k in range(4)]
    result = play(wheel_entries(40) + [Entry(topics.GNSS, fix, fix.stamp_ns) for fix in fixes])
    assert result.heard[FILTERED][-1].pose.position == pytest.approx([3.9, 0, 0], abs=0.05)
    values = result.statuses["position_ekf"].values
    assert [count for key, count in values.items() if "a fix" in key] == [4]


def test_a_frame_missing_from_tf_static_is_named_with_what_is_assumed(play):
    said = play(imu_entries(20, frame_id="nowhere")).said
    assert "from 'base_link' to 'nowhere'; assuming" in said


def scans(indices, change=lambda pixels: pixels):
    made = (scenes.scan(scenes.town(), scenes.steady(6.0), index) for index in indices)
    made = (scan._replace(pixels=change(scan.pixels), frame_id="base_link") for scan in made)
    return [Entry(topics.RADAR_POLAR, scan, scan.stamp_ns) for scan in made]


def test_dropped_scans_are_counted_and_bridged_on_real_time_steps(play):
    result = play(scans([0, 1, 2, 3, 6, 7]))
    assert result.heard[RADAR_ODOMETRY][-1].pose.position[0] == pytest.approx(10.5, abs=0.3)
    assert "dropped" in result.said


@pytest.mark.parametrize(
    "change",
    [
        lambda pixels: np.where(np.arange(pixels.shape[1]) < 11, 0, pixels).astype(np.uint8),
        lambda pixels: pixels[:, 11:].T,
        lambda pixels: np.delete(pixels, np.s_[100:200:3], axis=0),
    ],
    ids=["zeroed metadata", "rotated", "uneven azimuths"],
)
def test_the_layout_of_a_scan_is_detected(play, change):
    pose = play(scans(range(5), change)).heard[RADAR_ODOMETRY][-1].pose
    assert pose.position == pytest.approx([6.0, 0, 0], abs=0.3)


def test_a_spoilt_input_is_named_within_ten_seconds_of_driving(play):
    turned = FAULTS["IMU turned"][0](drive(seed=1, duration_s=8.0))
    result = play([entry for stream in turned.streams.values() for entry in stream])
    assert "the IMU is turned by 90° from its stated mounting" in result.said
    assert "imu.rotation_rpy_deg" in result.statuses["position_ekf"].summary
