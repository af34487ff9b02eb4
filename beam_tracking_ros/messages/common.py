"""The message types, and the parts that many messages share."""

import math
from typing import Any

import numpy as np
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from ..core import rotations
from ..core.pose import Pose
from ..core.types import NS_PER_S, Array


def register_radar_scan(store: Typestore) -> None:
    """`radar_msgs` is not among ROS's common interfaces, and a bag need not define its types."""
    names = ("range", "azimuth", "elevation", "doppler_velocity", "amplitude")
    definitions = {
        "RadarReturn": "\n".join(f"float32 {name}" for name in names),
        "RadarScan": "std_msgs/Header header\nradar_msgs/RadarReturn[] returns",
    }
    for name, definition in definitions.items():
        store.register(get_types_from_msg(definition, f"radar_msgs/msg/{name}"))


# Each type that is used has the same layout from Humble on.
TYPES = get_typestore(Stores.ROS2_JAZZY)
register_radar_scan(TYPES)


def message_type(name: str) -> Any:
    """The class of `package/Type`."""
    return TYPES.types[name.replace("/", "/msg/")]


Time = message_type("builtin_interfaces/Time")
Vector3 = message_type("geometry_msgs/Vector3")
Point = message_type("geometry_msgs/Point")
Quaternion = message_type("geometry_msgs/Quaternion")
_Header = message_type("std_msgs/Header")
_Pose = message_type("geometry_msgs/Pose")


def to_time(stamp_ns: int) -> Any:
    return Time(*divmod(int(stamp_ns), NS_PER_S))


def to_clock(now_ns: int) -> Any:
    return message_type("rosgraph_msgs/Clock")(to_time(now_ns))


def from_clock(message: Any) -> int:
    return message.clock.sec * NS_PER_S + message.clock.nanosec


def to_header(stamp_ns: int, frame_id: str) -> Any:
    return _Header(to_time(stamp_ns), frame_id)


def stamp_of(message: Any) -> int:
    return message.header.stamp.sec * NS_PER_S + message.header.stamp.nanosec


def frame_of(message: Any) -> str:
    """Without the leading slash of ROS 1, which tf2 forbids."""
    return message.header.frame_id.lstrip("/")


def from_vector(vector: Any) -> Array:
    return np.array((vector.x, vector.y, vector.z))


def from_quaternion(q: Any) -> Array | None:
    """Of unit length; None if it was left at zero or is not finite."""
    return rotations.as_unit(np.array((q.x, q.y, q.z, q.w)))


def from_pose(position: Any, orientation: Any) -> Pose:
    rotation = from_quaternion(orientation)
    return Pose(from_vector(position), Pose.planar().orientation if rotation is None else rotation)


def to_pose(pose: Pose) -> Any:
    return _Pose(Point(*pose.position.tolist()), Quaternion(*pose.orientation.tolist()))


def is_absent(covariance: Array) -> bool:
    """Whether the covariance marks its field as not measured (REP-145)."""
    return bool(covariance[0] == -1)


def from_covariance(flat: Array) -> Array | None:
    """A square matrix; None if it is all zero, which means unknown, or marked absent."""
    if is_absent(flat) or not np.count_nonzero(flat):
        return None
    return np.array(flat).reshape(math.isqrt(len(flat)), -1)


def to_covariance(matrix: Array | None, size: int) -> Array:
    return np.zeros(size * size) if matrix is None else np.ravel(matrix)
