"""Scans and clouds as Navtech's ROS 2 driver publishes them."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import radar_scenes as scenes
from support.bags import write_ros2

from beam_tracking_ros.core import topics
from beam_tracking_ros.core.records import PolarImage, RadarPoints
from beam_tracking_ros.odometry.params import OdometryParams
from beam_tracking_ros.odometry.radar_odometry import RadarOdometry
from beam_tracking_ros.recordings.recording import Entry
from beam_tracking_ros.report.odometry_steps import poses_of

CONFIG = Path(__file__).parents[2] / "config/navtech.yaml"
TURN = scenes.steady(8.0, 0.2)
INDICES = range(12)
TO_2026_NS = 250_000_000 * 10**9
BIN_M = 0.0596


def b_scan(index, frame="b_scan_image"):
    """With no metadata, and stamped as the turn ends."""
    scan = scenes.scan(scenes.town(), TURN, index, bins=3360, bin_m=BIN_M)
    return PolarImage(scan.stamp_ns + TO_2026_NS + 125_000_000, scan.pixels[:, 11:].copy(), frame)


def cloud(index, frame="point_cloud"):
    """Each bin above the threshold, at its clockwise azimuth taken as counter-clockwise."""
    scan = b_scan(index)
    rows, bins = np.nonzero(scan.pixels > 70)
    places = bins * BIN_M * np.exp(1j * np.radians(0.9 * rows))
    points = np.column_stack((places.real, places.imag))
    return RadarPoints(scan.stamp_ns, points, scan.pixels[rows, bins].astype(float), frame)


def run(cli, tmp_path, name, topic, records, *flags):
    messages = [(name, Entry(topic, record, record.stamp_ns)) for record in records]
    bag = write_ros2(tmp_path / "bag", messages)
    status, printed = cli("run", bag, "--out", tmp_path / "out", *flags)
    assert status == 0, printed
    times_s, x, y, *_, qz, qw = np.loadtxt(tmp_path / "out/odometry.tum").T
    middles_s = [(scenes.stamp_of(index) + TO_2026_NS) / 1e9 for index in INDICES]
    assert times_s == pytest.approx(middles_s, abs=0.001)
    poses = np.column_stack((x, y, 2 * np.arctan2(qz, qw)))
    np.testing.assert_allclose(poses, scenes.truth_of(TURN, INDICES), atol=0.4)
    return printed


@pytest.mark.parametrize(
    ("name", "frame", "flags"),
    [
        ("/radar_data/b_scan_image", "radar", ()),
        ("/renamed", "b_scan_image", ()),
        ("/renamed", "radar", ("--params", CONFIG)),
    ],
)
def test_b_scans_are_placed_mid_turn_and_the_guessed_bin_is_named(
    cli, tmp_path, name, frame, flags
):
    scans = [b_scan(index, frame) for index in INDICES]
    printed = run(cli, tmp_path, name, topics.RADAR_POLAR, scans, *flags)
    assert "a range bin is taken as 0.0596 m, a guess" in printed


def test_the_drivers_cloud_is_not_mirrored(cli, tmp_path):
    run(cli, tmp_path, "/radar_data/point_cloud", topics.RADAR_POINTS, map(cloud, INDICES))


@pytest.mark.parametrize(
    ("frame", "values"), [("radar", {}), ("point_cloud", {"sensor.cloud_y": "left"})]
)
def test_a_mirrored_cloud_is_seen_against_the_gyroscope_and_the_suggestion_cures_it(frame, values):
    def drive(values):
        odometry, records = RadarOdometry(OdometryParams.build(values)), []
        for scan in (cloud(index, frame) for index in INDICES):
            for before_ms in range(240, -1, -10):
                odometry.add_gyro(scan.stamp_ns - before_ms * 10**6, 0.2)
            records.append(odometry.update(scan))
        return poses_of(records)[-1], odometry.health

    (_, _, yaw), health = drive(values)
    assert yaw < 0 and "mirrored" in health.problems["gyro disagrees"]
    suggested = {
        key.removeprefix("suggested "): json.loads(text.partition("#")[0])
        for key, text in health.values.items()
        if key.startswith("suggested ")
    }
    (_, _, yaw), health = drive({**values, **suggested})
    assert yaw == pytest.approx(0.55, abs=0.02) and not health.problems
