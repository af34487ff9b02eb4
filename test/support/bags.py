"""Bags as other people's tools write them."""

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from beam_tracking_ros.core import topics
from beam_tracking_ros.core.pose import Pose
from beam_tracking_ros.core.records import ImuSample, MagSample, Odometry
from beam_tracking_ros.messages.codec import encode
from beam_tracking_ros.messages.common import TYPES, register_radar_scan
from beam_tracking_ros.recordings.recording import Entry

T0 = 1_700_000_000 * 10**9


def imu_entries(count, step_ns=10_000_000, first_ns=T0, rate=0.2, **fields):
    """A level IMU that turns at `rate`, with a little noise so that it does not compress away."""
    noise = np.random.default_rng(0).normal(0, 1e-3, (count, 2, 3))
    stamps = range(first_ns, first_ns + count * step_ns, step_ns)
    samples = (
        ImuSample(stamp, gyro + np.array([0, 0, rate]), force + np.array([0, 0, 9.81]))
        for stamp, (gyro, force) in zip(stamps, noise, strict=True)
    )
    return [Entry(topics.IMU_RAW, s._replace(**fields), s.stamp_ns) for s in samples]


def mag_entries(count, step_ns=20_000_000, scale=1e-6):
    """A level magnetometer that faces north."""
    field, stamps = scale * np.array([20.0, 0, -40.0]), range(T0, T0 + count * step_ns, step_ns)
    return [Entry(topics.IMU_MAG, MagSample(stamp, field), stamp) for stamp in stamps]


def wheel_entries(count, step_ns=50_000_000, first_ns=T0, topic=topics.WHEEL_ODOMETRY):
    """Straight ahead at 2 m/s."""
    speed, frames = np.array([2.0, 0, 0]), {"frame_id": "odom", "child_frame_id": "base_link"}
    states = (
        Odometry(
            first_ns + k * step_ns, Pose.planar(2e-9 * k * step_ns), speed, 0 * speed, **frames
        )
        for k in range(count)
    )
    return [Entry(topic, state, state.stamp_ns) for state in states]


def changed(entries, **fields):
    return [entry._replace(record=entry.record._replace(**fields)) for entry in entries]


def restamped(entries, stamp_of):
    return [changed([entry], stamp_ns=stamp_of(entry.record.stamp_ns))[0] for entry in entries]


def named(entries, name=None):
    return [(name or "/" + entry.topic.name.lstrip("/"), entry) for entry in entries]


def write_ros2(path, messages, storage="MCAP", compression="NONE"):
    """`messages` pairs a topic's name with an entry."""
    writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage])
    writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    return _write(writer, messages, TYPES, lambda data, _: data)


def write_ros1(path, messages, compression=None):
    writer, types = rosbag1.Writer(path), get_typestore(Stores.ROS1_NOETIC)
    register_radar_scan(types)
    if compression:
        writer.set_compression(rosbag1.Writer.CompressionFormat[compression])
    writer.chunk_threshold = 2**16
    return _write(writer, messages, types, TYPES.cdr_to_ros1)


def _write(writer, messages, types, convert):
    connections = {}
    with writer:
        for name, (topic, record, arrival_ns) in sorted(messages, key=lambda m: m[1].arrival_ns):
            if name not in connections:
                connections[name] = writer.add_connection(name, topic.message, typestore=types)
            writer.write(
                connections[name], arrival_ns, convert(encode(topic, record), topic.message)
            )
    return writer.path
