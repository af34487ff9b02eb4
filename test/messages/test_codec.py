import contextlib
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beam_tracking_ros.core import radio, records, topics
from beam_tracking_ros.core.display import Diagnostics, Level, Marker, Markers, Shape, Status
from beam_tracking_ros.core.errors import InputError
from beam_tracking_ros.core.pose import Pose
from beam_tracking_ros.messages.codec import decode, encode
from beam_tracking_ros.messages.common import TYPES, message_type, to_header

T = 1_547_131_046_353_776_123
V, POSE = np.array([1.0, -2.0, 3.0]), Pose.from_degrees((1, 2, 3), (10, 20, 30))
PIXELS = np.arange(12, dtype=np.uint8).reshape(3, 4)
SAMPLES = {
    topics.IMU: records.ImuSample(T, V, -V, POSE.orientation, np.eye(3), "imu", 2 * np.eye(3)),
    topics.IMU_RAW: records.ImuSample(T, V, -V),
    topics.IMU_MAG: records.MagSample(T, V, "imu"),
    topics.RADAR_POLAR: records.PolarImage(T, PIXELS, "radar"),
    topics.RADAR_COMPRESSED: records.PolarImage(T, PIXELS, "radar"),
    topics.RADAR_POINTS: records.RadarPoints(
        T, np.ones((3, 2)), V, "radar", V, -V, 2 * V, {"snr": V}
    ),
    topics.FILTERED: records.Odometry(T, POSE, V, -V, np.eye(6), None, "map", "base_link"),
    topics.GNSS: records.GnssFix(T, 51.7, -1.2, 60.0, np.eye(3), False, "gps"),
    topics.INITIAL_POSE: records.PoseGuess(T, POSE, np.eye(6), "map"),
    topics.TF: records.Transforms(T, (records.Transform(T, POSE, "map", "odom"),)),
    topics.PATHS: radio.RadioPaths(T, (radio.RadioPath(2, 30.0, 0.1), radio.RadioPath(0))),
    topics.PILOTS: radio.Pilots(T, (radio.Pilot(7, 0.5),)),
    topics.PROBES: radio.Probes(T, ()),
    topics.COMMAND: radio.BeamCommand(T, (radio.Beam(1, 2, 3, 0.1, 0.2, 0.3, 1),), "base_link"),
    topics.WEIGHTS: radio.ElementValues(T, np.array([[1j, 0.5, -1], [2, 3j, 4]])),
    topics.DIRECTION: radio.Direction(T, V, "base_link"),
    topics.CLOCK: T,
    topics.DIAGNOSTICS: Diagnostics(
        T, (Status("a", Level.WARN, "b", {"n": 3, "is": True, "s": "Text"}, {"key": "Why"}),)
    ),
}


def cloud(table, height=1, padding=0):
    codes = {"i1": 1, "u1": 2, "i2": 3, "u2": 4, "i4": 5, "u4": 6, "f4": 7, "f8": 8}
    fields = [
        message_type("sensor_msgs/PointField")(name, offset, codes[kind.str[1:]], 1)
        for name, (kind, offset) in table.dtype.fields.items()
    ]
    rows = np.pad(table.view(np.uint8).reshape(height, -1), ((0, 0), (0, padding)))
    is_big = any(kind.str[0] == ">" for kind, _ in table.dtype.fields.values())
    size = (height, len(table) // height)
    message = message_type("sensor_msgs/PointCloud2")(
        to_header(T, "/old"),
        *size,
        fields,
        is_big,
        table.itemsize,
        rows.shape[1],
        rows.ravel(),
        True,
    )
    return bytes(TYPES.serialize_cdr(message, topics.PATHS.message))


@pytest.mark.parametrize("topic", SAMPLES, ids=lambda topic: topic.name)
def test_a_record_survives_its_message(topic):
    np.testing.assert_equal(decode(topic, encode(topic, SAMPLES[topic])), SAMPLES[topic])


@pytest.mark.parametrize("topic", SAMPLES, ids=lambda topic: topic.name)
def test_rclpy_reads_what_is_written_and_writes_what_is_read(topic, rclpy_round_trip):
    data = rclpy_round_trip(topic, encode(topic, SAMPLES[topic]))[1]
    np.testing.assert_equal(decode(topic, data), SAMPLES[topic])


def test_rclpy_reads_the_markers(rclpy_round_trip):
    line = Marker("path", "map", Shape.LINE_STRIP, np.eye(3), (1, 0, 0, 1), 0.5)
    label = Marker("name", "map", Shape.TEXT, V[None], (1, 1, 1, 1), 2, "north")
    data = encode(topics.SITE_MARKERS, Markers(T, (line, label)))
    line, label = rclpy_round_trip(topics.SITE_MARKERS, data)[0].markers
    assert (line.type, len(line.points), line.scale.x) == (line.LINE_STRIP, 3, 0.5)
    assert (label.type, label.text, label.pose.position.y) == (label.TEXT_VIEW_FACING, "north", -2)


@pytest.fixture
def rclpy_round_trip():
    serialization = pytest.importorskip("rclpy.serialization")
    from beam_tracking_ros.nodes.ports import ros_type

    def round_trip(topic, data):
        message = serialization.deserialize_message(data, ros_type(topic))
        return message, serialization.serialize_message(message)

    return round_trip


@given(
    st.permutations(["range", "Station", "azimuth", "other"]),
    st.lists(st.sampled_from(["u1", "i2", "u4", "f4", "f8"]), min_size=4, max_size=4),
    st.sampled_from("<>"),
    st.integers(0, 5),
)
def test_a_table_is_read_by_name_in_any_order_and_type(names, kinds, order, padding):
    table = np.zeros(2, [(name, order + kind) for name, kind in zip(names, kinds, strict=True)])
    table["Station"], table["range"], table["azimuth"] = (1, 2), (30, 40), (3, 0)
    paths = decode(topics.PATHS, cloud(table, height=2, padding=padding))
    assert [row[:3] for row in paths.rows] == [(1, 30, 3), (2, 40, 0)]
    assert math.isnan(paths.rows[0].elevation) and paths.frame_id == "old"


def test_pilots_may_give_decibels_or_iq_alone():
    in_db = np.array([(4, -10)], [("beam_index", "i2"), ("power_db", "f4")])
    in_iq = np.array([(4, 3, 4)], [("beam_index", "i2"), ("i", "f4"), ("q", "f4")])
    assert decode(topics.PILOTS, cloud(in_db)).rows[0].power == pytest.approx(0.1)
    assert decode(topics.PILOTS, cloud(in_iq)).rows[0].power == 25


def test_a_missing_field_is_named():
    with pytest.raises(InputError, match="no field 'station', only range"):
        decode(topics.PATHS, cloud(np.ones(1, [("range", "f4")])))


def test_a_zero_covariance_is_unknown_and_minus_one_is_absent():
    absent = np.diag([-1.0, 0, 0])
    sent = records.ImuSample(T, V, V, POSE.orientation, absent, "", np.zeros((3, 3)), absent)
    sample = decode(topics.IMU, encode(topics.IMU, sent))
    assert sample.orientation is None and sample.angular_velocity_covariance is None
    assert np.array_equal(sample.angular_velocity, V)
    assert np.isnan(sample.linear_acceleration).all()


@given(st.sampled_from(list(SAMPLES)), st.data())
def test_a_damaged_message_gives_a_record_or_an_input_error(topic, draw):
    data = bytearray(encode(topic, SAMPLES[topic]))
    data[draw.draw(st.integers(0, len(data) - 1))] = draw.draw(st.integers(0, 255))
    with contextlib.suppress(InputError):
        record = decode(topic, bytes(data[: draw.draw(st.sampled_from([len(data), 7, -3]))]))
        assert isinstance(record, topic.record)
