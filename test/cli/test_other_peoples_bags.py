"""Each real bag gives the best that its content allows, and its problems are named twice."""

import html

import numpy as np
import pytest
from support import results
from support.bags import T0, named, wheel_entries, write_ros2

from beam_tracking_ros.core import topics
from beam_tracking_ros.core.records import GnssFix
from beam_tracking_ros.recordings.recording import Entry


@pytest.mark.parametrize(
    ("bag", "outputs", "problems"),
    [
        ("husky.bag", {"attitude": 11_000, "pose": 11_000}, ["'gps'", "on its side"]),
        ("phidgets_imu_upside_down.bag", {"attitude": 13_000}, ["magnetic field"]),
        ("auv_mcap", {"attitude": 150, "pose": 100}, ["zero stamps", "gyro_unit", "GNSS"]),
    ],
)
def test_a_real_bag_gives_what_it_can(data, cli, tmp_path, bag, outputs, problems):
    status, said = cli("run", data / "bags" / bag, "--out", tmp_path)
    assert status == 0
    for name, rows in outputs.items():
        poses = results.tum(tmp_path, name)
        assert len(poses) >= rows and np.isfinite(poses).all()
        assert (np.diff(poses[:, 0]) >= 0).all()
    report = html.unescape((tmp_path / "report.html").read_text("utf-8"))
    for problem in problems:
        assert problem in said and problem in report


def test_a_bag_with_nothing_usable_lists_its_topics_and_what_is_needed(data, cli, tmp_path):
    status, said = cli("run", data / "bags/custom_types_sqlite", "--out", tmp_path / "out")
    assert status == 2 and not (tmp_path / "out").exists()
    assert "/gps (custom_interfaces/msg/GPSmsg)" in said and "sensor_msgs/msg/Imu" in said


def fixes(count):
    """North at 5 m/s."""
    made = [GnssFix(T0 + k * 10**9, 51 + 4.494e-5 * k, 0.5, 20.0) for k in range(count)]
    return [Entry(topics.GNSS, fix, fix.stamp_ns) for fix in made]


@pytest.mark.parametrize(("entries", "end"), [(wheel_entries(51), (5, 0)), (fixes(21), (0, 100))])
def test_odometry_alone_or_gnss_alone_gives_a_pose(cli, tmp_path, entries, end):
    bag = write_ros2(tmp_path / "bag", named(entries, "/any/name"))
    assert cli("run", bag, "--out", tmp_path / "out")[0] == 0
    assert results.tum(tmp_path / "out", "pose")[-1, 1:3] == pytest.approx(end, rel=0.03, abs=0.1)
