"""Doppler radars' messages, as their drivers write them."""

import numpy as np
import pytest
from support.bags import T0, write_ros1, write_ros2

from beam_tracking_ros import InputError, RadarPoints, open_recording
from beam_tracking_ros.core import topics
from beam_tracking_ros.messages.clouds import from_points, to_points
from beam_tracking_ros.messages.tables import cloud_of
from beam_tracking_ros.recordings.bags.roles import parse_topic_names
from beam_tracking_ros.recordings.recording import Entry

CLOUD = RadarPoints(T0, np.array([[3.0, 4.0]]), np.ones(1), "a", np.ones(1), np.array([-5.0]))


def decoded(**fields):
    fields = {"x": 3.0, "y": 4.0, **fields}
    table = np.array([tuple(fields.values())], [(name, "<f4") for name in fields])
    return from_points(cloud_of(CLOUD.stamp_ns, CLOUD.frame_id, table))


@pytest.mark.parametrize(
    "fields",
    [
        {"intensity": 9, "velocity": -5},  # TI
        {"v": -5, "r": 5, "RCS": 9},  # Continental ARS548
        {"vx": -7, "vy": -1, "vx_comp": 0, "vy_comp": 0, "rcs": 9},  # Continental ARS408
        {"radial_speed": -5, "power": 1, "rcs": 9, "snr": 2},  # smartmicro
        {"Doppler": -5, "Range": 5, "Power": 9},  # Oculii
        {"v_r_compensated": 0, "v_r": -5, "rcs": 9},
    ],
)
def test_each_drivers_raw_doppler_and_strength_are_found_and_survive_a_replay(fields):
    for cloud in (decoded(**fields), from_points(to_points(decoded(**fields)))):
        assert cloud.doppler == pytest.approx([-5])
        assert (cloud.intensity if cloud.rcs is None else cloud.rcs) == [9]


@pytest.mark.parametrize(
    "fields", [{"v_r_compensated": 1}, {"vx_comp": 1, "vy_comp": 1}, {"vx": 1, "vy": 1}]
)
def test_a_velocity_over_the_ground_is_never_taken_for_doppler(fields):
    cloud = from_points(to_points(decoded(**fields)))
    assert cloud.doppler is None and set(cloud.other_fields) == set(fields)


def message(name, cloud, topic=topics.RADAR_POINTS):
    return name, Entry(topic, cloud, cloud.stamp_ns)


@pytest.mark.parametrize("write", [write_ros1, write_ros2])
def test_a_radar_scan_is_read_as_a_cloud(tmp_path, write):
    bag = write(tmp_path / "a.bag", [message("/scan", CLOUD, topics.RADAR_SCAN)])
    ((topic, cloud, _),) = open_recording(bag).read()
    assert (topic, cloud.frame_id) == (topics.RADAR_POINTS, "a")
    assert np.r_[cloud.points[0], cloud.z, cloud.doppler] == pytest.approx([3, 4, 1, -5])


def test_every_doppler_radar_of_a_bag_is_read_once_unless_some_are_chosen(tmp_path):
    empty = RadarPoints(T0 - 1, np.empty((0, 2)), frame_id="b")
    messages = [
        message("/front/radar/points", CLOUD),
        message("/front/radar/scan", CLOUD, topics.RADAR_SCAN),
        message("/front/objects", CLOUD._replace(doppler=None)),
        message("/rear/radar/points", empty),
        message("/rear/radar/points", CLOUD._replace(frame_id="b")),
        message("/side", CLOUD._replace(frame_id="c"), topics.RADAR_SCAN),
        message("/lidar", CLOUD._replace(frame_id="d")),
    ]
    bag = write_ros2(tmp_path / "bag", messages)

    def frames(*pairs):
        recording = open_recording(bag, parse_topic_names(pairs))
        found = sorted(entry.record.frame_id for entry in recording.read())
        assert recording.counts == {topics.RADAR_POINTS: len(found)}
        return "".join(found)

    assert frames() == "abbc"
    assert frames("radar=/side") == "c"
    assert frames("radar=/side,/front/radar/points") == "ac"
    assert frames("points=/side", "points=/rear/radar/points") == "bbc"
    with pytest.raises(InputError, match="no messages on /roof"):
        frames("radar=/side,/roof")
