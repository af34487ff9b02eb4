"""The most frequent and the largest messages, straight to and from little-endian CDR.

The bytes and records are those of `motion.py` and `display.py`, in a fraction of the time: these
messages are mostly doubles, for which no message objects need be built.
"""

import math
import struct
from functools import lru_cache
from typing import Any

import numpy as np

from ..core import rotations
from ..core.display import Marker, Markers, Shape
from ..core.records import ImuSample, Odometry, Transforms
from ..core.types import NS_PER_S, Array
from .common import TYPES
from .display import to_markers
from .tables import cloud_of, rows_of

_LITTLE_ENDIAN = b"\x00\x01\x00\x00"
_START = struct.Struct("<4siI")  # The encoding, and the stamp.
_HEADER = struct.Struct("<4siII")  # The same, and the length of the frame's name.
_DOUBLE = np.dtype("<f8")
_IMU = struct.Struct("<37d")
_ORIENTATION, _ORIENTATION_COVARIANCE = slice(0, 4), slice(4, 13)
_RATE, _RATE_COVARIANCE = slice(13, 16), slice(16, 25)
_FORCE, _FORCE_COVARIANCE = slice(25, 28), slice(28, 37)
_POSE_BYTES = slice(-8 * 85, -8 * 78)  # Two covariances and the twist follow it.

# Stands in for a marker's points. No name or text can hold these bytes, as they are not UTF-8.
_STAND_IN = struct.pack("<3d", -1.797e308, -1.796e308, -1.795e308)
_COUNT = struct.Struct("<I")

_NO_TURN = np.array((0.0, 0.0, 0.0, 1.0))
_ABSENT = np.diag([-1.0, 0.0, 0.0])
_UNKNOWN_3, _UNKNOWN_6 = np.zeros(9), np.zeros(36)


def pack_imu(sample: ImuSample) -> bytes:
    stamp_ns, rate, force, orientation, covariance, frame, rate_covariance, force_covariance = (
        sample
    )
    if orientation is None:
        orientation, covariance = _NO_TURN, _ABSENT
    doubles = (
        orientation,
        _UNKNOWN_3 if covariance is None else covariance,
        rate,
        _unless_absent(rate, rate_covariance),
        force,
        _unless_absent(force, force_covariance),
    )
    return _packed(stamp_ns, _names(frame), doubles)


def pack_odometry(state: Odometry) -> bytes:
    doubles = (
        *state.pose,
        _UNKNOWN_6 if state.pose_covariance is None else state.pose_covariance,
        state.linear_velocity,
        state.angular_velocity,
        _UNKNOWN_6 if state.twist_covariance is None else state.twist_covariance,
    )
    return _packed(state.stamp_ns, _names(state.frame_id, state.child_frame_id), doubles)


def pack_transforms(record: Transforms) -> bytes:
    data = _LITTLE_ENDIAN + struct.pack("<I", len(record.transforms))
    for edge in record.transforms:
        data += struct.pack("<iI", *divmod(int(edge.stamp_ns), NS_PER_S))
        data += _strings(edge.frame_id, edge.child_frame_id)
        data += bytes(-(len(data) - len(_LITTLE_ENDIAN)) % 8)
        data += struct.pack("<7d", *edge.pose.position.tolist(), *edge.pose.orientation.tolist())
    return data


def pack_table(record: Any) -> bytes:
    rows = rows_of(record)
    start = _START.pack(_LITTLE_ENDIAN, *divmod(int(record.stamp_ns), NS_PER_S))
    return start + _table_layout(record.frame_id, rows.dtype, len(rows)) + rows.tobytes() + b"\0"


def pack_markers(record: Markers) -> bytes:
    """The library lays it out with one point a marker, and the real points take that place."""
    outlines, long = [], []
    for marker in record.markers:
        points = np.asarray(marker.points, _DOUBLE).tobytes()
        if len(marker.points) > 1 and marker.shape is not Shape.TEXT:
            long.append((_COUNT.pack(len(marker.points)), points))
            points = _STAND_IN
        outlines.append((*marker[:3], points, *marker[4:]))
    heads, tail = _markers_layout(tuple(outlines))
    parts: list[bytes] = []
    for (before, padding), (count, points) in zip(heads, long, strict=True):
        parts += before, count, padding, points
    return b"".join([*parts, tail])


def stamp_and_pose(odometry: bytes) -> tuple[int, bytes]:
    """The stamp and the pose's seven doubles, from what `pack_odometry` gave."""
    _, seconds, nanoseconds = _START.unpack_from(odometry)
    return seconds * NS_PER_S + nanoseconds, odometry[_POSE_BYTES]


def unpack_imu(data: bytes) -> ImuSample | None:
    """None for anything unusual, which the general decoder then reads or refuses."""
    if len(data) < _HEADER.size:
        return None
    encoding, seconds, nanoseconds, length = _HEADER.unpack_from(data)
    end = _HEADER.size + length
    start = end + -(end - len(_LITTLE_ENDIAN)) % 8
    if encoding != _LITTLE_ENDIAN or not length or len(data) != start + _IMU.size:
        return None
    name = bytes(data[_HEADER.size : end])
    numbers = _IMU.unpack_from(data, start)
    is_absent = -1 in (numbers[_RATE_COVARIANCE.start], numbers[_FORCE_COVARIANCE.start])
    if is_absent or not name.isascii() or name[-1]:
        return None
    values = np.frombuffer(bytearray(data), _DOUBLE, -1, start)
    has_orientation = numbers[_ORIENTATION_COVARIANCE.start] != -1
    orientation = rotations.as_unit(values[_ORIENTATION]) if has_orientation else None
    return ImuSample(
        seconds * NS_PER_S + nanoseconds,
        values[_RATE],
        values[_FORCE],
        orientation,
        _covariance(numbers, values, _ORIENTATION_COVARIANCE),
        name[:-1].decode().lstrip("/"),
        _covariance(numbers, values, _RATE_COVARIANCE),
        _covariance(numbers, values, _FORCE_COVARIANCE),
    )


def _covariance(numbers: tuple[float, ...], values: Array, part: slice) -> Array | None:
    is_known = numbers[part.start] != -1 and any(numbers[part])
    return values[part].reshape(3, 3) if is_known else None


def _unless_absent(vector: Array, covariance: Array | None) -> Array:
    if math.isnan(vector[0]):
        return _ABSENT
    return _UNKNOWN_3 if covariance is None else covariance


def _packed(stamp_ns: int, names: bytes, doubles: tuple[Array, ...]) -> bytes:
    data = _START.pack(_LITTLE_ENDIAN, *divmod(int(stamp_ns), NS_PER_S)) + names
    for part in doubles:
        data += (part if part.dtype is _DOUBLE else part.astype(_DOUBLE)).tobytes()
    return data


@lru_cache(maxsize=16)
def _markers_layout(outlines: tuple[Any, ...]) -> tuple[list[tuple[bytes, bytes]], bytes]:
    """The bytes before and after each stand-in's count, and those after the last stand-in.

    An outline is a marker whose points are bytes.
    """
    markers = (
        each._replace(points=np.frombuffer(each.points, _DOUBLE).reshape(-1, 3))
        for each in map(Marker._make, outlines)
    )
    message = to_markers(Markers(0, tuple(markers)))
    data = bytes(TYPES.serialize_cdr(message, message.__msgtype__, little_endian=True))
    *heads, tail = data.split(_STAND_IN)
    return [head.rpartition(_COUNT.pack(1))[::2] for head in heads], tail


@lru_cache(maxsize=256)
def _table_layout(frame: str, layout: np.dtype[Any], count: int) -> bytes:
    """All of a cloud between its stamp and its data."""
    message = cloud_of(0, frame, np.zeros(count, layout))
    data = bytes(TYPES.serialize_cdr(message, message.__msgtype__, little_endian=True))
    return data[_START.size : -count * layout.itemsize - 1]


@lru_cache(maxsize=64)
def _names(*frames: str) -> bytes:
    """The strings after a message's first stamp, padded for a double to follow."""
    packed = _strings(*frames)
    return packed + bytes(-len(packed) % 8)


@lru_cache(maxsize=64)
def _strings(*strings: str) -> bytes:
    """Each is aligned to four bytes."""
    packed = b""
    for string in strings:
        text = string.encode() + b"\0"
        packed += bytes(-len(packed) % 4) + struct.pack("<I", len(text)) + text
    return packed
