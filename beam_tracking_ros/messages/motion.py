"""IMU, GNSS, odometry and TF messages."""

import math
from typing import Any

import numpy as np

from ..core.pose import Pose
from ..core.radio import Direction
from ..core.records import GnssFix, ImuSample, MagSample, Odometry, PoseGuess, Transform, Transforms
from ..core.types import Array
from .common import (
    Quaternion,
    Vector3,
    frame_of,
    from_covariance,
    from_pose,
    from_quaternion,
    from_vector,
    is_absent,
    message_type,
    stamp_of,
    to_covariance,
    to_header,
    to_pose,
)

_Imu = message_type("sensor_msgs/Imu")
_Odometry = message_type("nav_msgs/Odometry")
_PoseWithCovariance = message_type("geometry_msgs/PoseWithCovariance")
_TwistWithCovariance = message_type("geometry_msgs/TwistWithCovariance")
_Twist = message_type("geometry_msgs/Twist")

_ABSENT = np.diag([-1.0, 0.0, 0.0]).ravel()
_UNKNOWN, _NO_FIX, _FIX, _GPS = -2, -1, 0, 1
_COVARIANCE_UNKNOWN, _COVARIANCE_KNOWN = 0, 3


def _measured(vector: Any, covariance: Array) -> Array:
    return np.full(3, math.nan) if is_absent(covariance) else from_vector(vector)


def _unless_absent(vector: Array, covariance: Array | None) -> Array:
    return _ABSENT if math.isnan(vector[0]) else to_covariance(covariance, 3)


def from_imu(message: Any) -> ImuSample:
    has_orientation = not is_absent(message.orientation_covariance)
    return ImuSample(
        stamp_of(message),
        _measured(message.angular_velocity, message.angular_velocity_covariance),
        _measured(message.linear_acceleration, message.linear_acceleration_covariance),
        from_quaternion(message.orientation) if has_orientation else None,
        from_covariance(message.orientation_covariance),
        frame_of(message),
        from_covariance(message.angular_velocity_covariance),
        from_covariance(message.linear_acceleration_covariance),
    )


def to_imu(sample: ImuSample) -> Any:
    if sample.orientation is None:
        orientation, covariance = Quaternion(0.0, 0.0, 0.0, 1.0), _ABSENT
    else:
        orientation = Quaternion(*sample.orientation.tolist())
        covariance = to_covariance(sample.orientation_covariance, 3)
    return _Imu(
        to_header(sample.stamp_ns, sample.frame_id),
        orientation,
        covariance,
        Vector3(*sample.angular_velocity.tolist()),
        _unless_absent(sample.angular_velocity, sample.angular_velocity_covariance),
        Vector3(*sample.linear_acceleration.tolist()),
        _unless_absent(sample.linear_acceleration, sample.linear_acceleration_covariance),
    )


def from_magnetic_field(message: Any) -> MagSample:
    field = _measured(message.magnetic_field, message.magnetic_field_covariance)
    return MagSample(stamp_of(message), field, frame_of(message))


def to_magnetic_field(sample: MagSample) -> Any:
    return message_type("sensor_msgs/MagneticField")(
        to_header(sample.stamp_ns, sample.frame_id), Vector3(*sample.field.tolist()), np.zeros(9)
    )


def from_odometry(message: Any) -> Odometry:
    pose, twist = message.pose, message.twist
    placed = from_pose(pose.pose.position, pose.pose.orientation)
    return Odometry(
        stamp_of(message),
        Pose(_measured(pose.pose.position, pose.covariance), placed.orientation),
        _measured(twist.twist.linear, twist.covariance),
        _measured(twist.twist.angular, twist.covariance),
        from_covariance(pose.covariance),
        from_covariance(twist.covariance),
        frame_of(message),
        message.child_frame_id.lstrip("/"),
    )


def to_odometry(state: Odometry) -> Any:
    twist = _Twist(
        Vector3(*state.linear_velocity.tolist()), Vector3(*state.angular_velocity.tolist())
    )
    return _Odometry(
        to_header(state.stamp_ns, state.frame_id),
        state.child_frame_id,
        _PoseWithCovariance(to_pose(state.pose), to_covariance(state.pose_covariance, 6)),
        _TwistWithCovariance(twist, to_covariance(state.twist_covariance, 6)),
    )


def from_fix(message: Any) -> GnssFix:
    return GnssFix(
        stamp_of(message),
        message.latitude,
        message.longitude,
        message.altitude,
        from_covariance(message.position_covariance),
        message.status.status >= _FIX or message.status.status == _UNKNOWN,
        frame_of(message),
        message.status.status != _UNKNOWN,
    )


def to_fix(fix: GnssFix) -> Any:
    status = (_FIX if fix.status_known else _UNKNOWN) if fix.has_fix else _NO_FIX
    return message_type("sensor_msgs/NavSatFix")(
        to_header(fix.stamp_ns, fix.frame_id),
        message_type("sensor_msgs/NavSatStatus")(status, _GPS),
        float(fix.latitude),
        float(fix.longitude),
        float(fix.altitude),
        to_covariance(fix.covariance, 3),
        _COVARIANCE_UNKNOWN if fix.covariance is None else _COVARIANCE_KNOWN,
    )


def from_pose_guess(message: Any) -> PoseGuess:
    pose = from_pose(message.pose.pose.position, message.pose.pose.orientation)
    covariance = from_covariance(message.pose.covariance)
    return PoseGuess(stamp_of(message), pose, covariance, frame_of(message))


def to_pose_guess(guess: PoseGuess) -> Any:
    return message_type("geometry_msgs/PoseWithCovarianceStamped")(
        to_header(guess.stamp_ns, guess.frame_id),
        _PoseWithCovariance(to_pose(guess.pose), to_covariance(guess.covariance, 6)),
    )


def from_direction(message: Any) -> Direction:
    return Direction(stamp_of(message), from_vector(message.vector), frame_of(message))


def to_direction(direction: Direction) -> Any:
    return message_type("geometry_msgs/Vector3Stamped")(
        to_header(direction.stamp_ns, direction.frame_id), Vector3(*direction.vector.tolist())
    )


def from_tf(message: Any) -> Transforms:
    edges = tuple(
        Transform(
            stamp_of(edge),
            from_pose(edge.transform.translation, edge.transform.rotation),
            frame_of(edge),
            edge.child_frame_id.lstrip("/"),
        )
        for edge in message.transforms
    )
    return Transforms(edges[0].stamp_ns if edges else 0, edges)


def to_tf(record: Transforms) -> Any:
    return message_type("tf2_msgs/TFMessage")(
        [
            message_type("geometry_msgs/TransformStamped")(
                to_header(edge.stamp_ns, edge.frame_id),
                edge.child_frame_id,
                message_type("geometry_msgs/Transform")(
                    Vector3(*edge.pose.position.tolist()),
                    Quaternion(*edge.pose.orientation.tolist()),
                ),
            )
            for edge in record.transforms
        ]
    )
