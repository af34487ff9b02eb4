"""The real Oxford scans, as each converter in the wild bags them, run with no flags."""

import numpy as np
import pytest
from support.bags import write_ros1, write_ros2

from beam_tracking_ros.core import topics
from beam_tracking_ros.core.pose import Pose
from beam_tracking_ros.core.records import ImuSample
from beam_tracking_ros.recordings.opening import open_recording
from beam_tracking_ros.recordings.recording import Entry
from beam_tracking_ros.recordings.routes import read_oxford_route
from beam_tracking_ros.report.drift import score_odometry
from beam_tracking_ros.report.odometry_steps import poses_of


def stripped(scan):
    yield "/Navtech/Polar", topics.RADAR_POLAR, scan._replace(pixels=scan.pixels[:, 11:].copy())


def whole(scan):
    early = scan._replace(stamp_ns=int(scan.pixels[0, :8].view("<i8")[0]) * 1000)
    yield "/robotcar/radar/polar", topics.RADAR_POLAR, early
    yield "/robotcar/radar/cart", topics.RADAR_POLAR, early._replace(pixels=scan.pixels[:, :400])


def compressed(scan):
    yield "/radar/polar/compressed", topics.RADAR_COMPRESSED, scan


@pytest.mark.parametrize(
    ("convert", "write"), [(stripped, write_ros1), (whole, write_ros1), (compressed, write_ros2)]
)
def test_an_oxford_bag_gives_mid_scan_poses_within_9_cm_a_step(data, cli, tmp_path, convert, write):
    folder = data / "radar/oxford"
    scans = [e.record for e in open_recording(folder).read() if e.topic == topics.RADAR_POLAR]
    messages = [
        (name, Entry(topic, record, record.stamp_ns))
        for scan in scans
        for name, topic, record in convert(scan)
    ]
    status, printed = cli(
        "run", write(tmp_path / "oxford.bag", messages), "--out", tmp_path / "out"
    )
    assert status == 0, printed
    times_s, x, y, *_, qz, qw = np.loadtxt(tmp_path / "out/odometry.tum").T
    route = read_oxford_route(folder / "gt/radar_odometry.csv")
    nearest = np.abs(times_s[:, None] - route.stamps_ns / 1e9).argmin(axis=1)
    assert times_s == pytest.approx(route.stamps_ns[nearest] / 1e9, abs=0.002)
    assert len(times_s) == 11
    poses = np.column_stack((x, y, 2 * np.arctan2(qz, qw)))
    assert score_odometry(route.poses[nearest], poses)["rpe_m"] <= 0.09


@pytest.fixture(scope="module")
def drive(data):
    records = {}
    for entry in open_recording(data / "radar/oxford").read():
        records.setdefault(entry.topic, []).append(entry.record)
    return records


def bagged(messages):
    return [(name, Entry(topic, record, record.stamp_ns)) for name, topic, record in messages]


@pytest.mark.parametrize(("child", "side"), [("/navtech", -1), ("", 1)])
def test_the_truth_of_cfears_converter_is_turned_to_ros_axes_and_mulrans_is_not(
    drive, tmp_path, child, side
):
    truth = drive[topics.TRUTH]
    messages = [message for scan in drive[topics.RADAR_POLAR][:1] for message in stripped(scan)]
    for state, (x, y, yaw) in zip(truth, poses_of(truth), strict=True):
        written = state._replace(pose=Pose.planar(x, side * y, side * yaw), child_frame_id=child)
        messages.append(("/gt", topics.TRUTH, written))
    entries = open_recording(write_ros1(tmp_path / "a.bag", bagged(messages))).read()
    read = [entry.record for entry in entries if entry.topic == topics.TRUTH]
    assert np.abs(poses_of(truth)[-1, 1:]).min() > 0.01
    np.testing.assert_allclose(poses_of(read), poses_of(truth), atol=1e-9)


def robotcar_messages(drive, prefix):
    """What both versions of radar-robotcar-dataset-ros write."""
    for scan in drive[topics.RADAR_POLAR]:
        for name, topic, record in whole(scan._replace(frame_id="CTS350-X")):
            yield name.replace("/robotcar", prefix), topic, record
        yield f"{prefix}/mono/left", topics.RADAR_POLAR, scan._replace(pixels=scan.pixels[:, :400])
    for fix in drive[topics.GNSS]:
        yield f"{prefix}/ins/gps", topics.GNSS, fix._replace(covariance=None, frame_id="SPAN-CPT")


def run_whole(cli, bag, out):
    status, printed = cli("run", bag, "--out", out)
    assert status == 0 and "no transform" not in printed, printed
    travelled_m = np.linalg.norm(np.ptp(np.loadtxt(out / "odometry.tum")[:, 1:3], axis=0))
    assert travelled_m == pytest.approx(19.3, abs=0.4)
    return open_recording(bag)


def test_a_whole_ros_1_bag_of_the_robotcar_player_runs_with_no_flags(drive, cli, tmp_path):
    messages = list(robotcar_messages(drive, "oxford"))
    east = Pose.from_degrees((0, 0, 0), (0, 0, 90)).orientation
    for fix in drive[topics.GNSS]:
        above_sea = fix._replace(altitude=65.0, covariance=None, frame_id="SPAN-CPT")
        sample = ImuSample(fix.stamp_ns, np.zeros(3), np.zeros(3), east, None, "SPAN-CPT")
        messages += [("oxford/gps/gps", topics.GNSS, above_sea)]
        messages += [("oxford/ins/imu", topics.IMU, sample)]
    recording = run_whole(cli, write_ros1(tmp_path / "a.bag", bagged(messages)), tmp_path / "out")
    last = {entry.topic: entry.record for entry in recording.read()}
    assert last[topics.GNSS].altitude == 112.0
    assert np.abs(last[topics.IMU].orientation) == pytest.approx((0, 0, 0, 1))
    assert np.isnan(last[topics.IMU].angular_velocity).all()


def test_the_ins_odometry_of_its_ros_2_bag_is_not_taken_for_wheels(drive, cli, tmp_path):
    messages = list(robotcar_messages(drive, "/robotcar"))
    messages += [("/robotcar/ins/odom", topics.WHEEL_ODOMETRY, s) for s in drive[topics.TRUTH]]
    recording = run_whole(cli, write_ros2(tmp_path / "bag", bagged(messages)), tmp_path / "out")
    assert set(recording.counts) == {topics.RADAR_POLAR, topics.GNSS, topics.TF_STATIC}
    assert "/robotcar/ins/odom" in recording.health.values["skipped"]
