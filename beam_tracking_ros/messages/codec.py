"""Records to and from serialised messages.

The nodes take and publish serialised messages too, so one codec serves DDS and bags. That also
spares building rclpy's message objects, and lets an image be a view of the received bytes.
"""

import struct
from collections.abc import Callable
from functools import cache, partial
from typing import Any

from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from ..core import display, radio, records, topics
from ..core.errors import InputError
from ..core.topics import Topic
from . import clouds, images, motion, packed, tables
from .common import TYPES, from_clock, register_radar_scan, to_clock
from .display import from_diagnostics, to_diagnostics

_Convert = Callable[[Any], Any]

_TABLES = (radio.RadioPaths, radio.BeamCommand, radio.Probes, radio.Pilots, radio.LinkQualities)
_BY_RECORD: dict[type, tuple[_Convert, _Convert]] = {
    records.ImuSample: (motion.from_imu, motion.to_imu),
    records.MagSample: (motion.from_magnetic_field, motion.to_magnetic_field),
    records.Odometry: (motion.from_odometry, motion.to_odometry),
    records.GnssFix: (motion.from_fix, motion.to_fix),
    records.PoseGuess: (motion.from_pose_guess, motion.to_pose_guess),
    records.Transforms: (motion.from_tf, motion.to_tf),
    records.PolarImage: (images.from_polar, images.to_polar),
    records.RadarPoints: (clouds.from_points, clouds.to_points),
    radio.Direction: (motion.from_direction, motion.to_direction),
    radio.ElementValues: (images.from_elements, images.to_elements),
    display.Diagnostics: (from_diagnostics, to_diagnostics),
    int: (from_clock, to_clock),
    **{kind: (partial(tables.from_table, kind), tables.to_table) for kind in _TABLES},
}
_PACKERS: dict[type, _Convert] = {
    records.ImuSample: packed.pack_imu,
    records.Odometry: packed.pack_odometry,
    records.Transforms: packed.pack_transforms,
    display.Markers: packed.pack_markers,
    **dict.fromkeys(_TABLES, packed.pack_table),
}


def encode(topic: Topic, record: Any) -> bytes:
    """A record as its topic's message, in CDR."""
    if pack := _PACKERS.get(topic.record):
        return pack(record)
    return bytes(TYPES.serialize_cdr(_converters(topic)[1](record), topic.message))


def decode(topic: Topic, data: bytes, *, ros1: bool = False) -> Any:
    """The record in a serialised message of a topic other than a marker one."""
    if topic.record is records.ImuSample and not ros1 and (sample := packed.unpack_imu(data)):
        return sample
    try:
        if ros1:
            message = _ros1_types().deserialize_ros1(data, topic.message)
        else:
            message = TYPES.deserialize_cdr(data, topic.message)
    except (SerdeError, struct.error, AssertionError, IndexError, ValueError):
        raise InputError(f"{len(data)} bytes are not a whole {topic.message}") from None
    return _converters(topic)[0](message)


@cache
def _converters(topic: Topic) -> tuple[_Convert, _Convert]:
    if topic == topics.RADAR_COMPRESSED:
        return images.from_compressed, images.to_compressed
    if topic.message == topics.RADAR_SCAN.message:
        return clouds.from_scan, clouds.to_scan
    return _BY_RECORD[topic.record]


@cache
def _ros1_types() -> Typestore:
    store = get_typestore(Stores.ROS1_NOETIC)
    if topics.TF.message not in store.types:
        definition = "geometry_msgs/TransformStamped[] transforms"
        store.register(get_types_from_msg(definition, topics.TF.message))
    register_radar_scan(store)
    return store
