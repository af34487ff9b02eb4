"""Quaternion algebra for the per-sample paths, callable from Python and from other kernels.

Quaternions are xyzw, as in ROS and in `scipy.spatial.transform`, which serves for whole arrays.
The first few functions give tuples, which a kernel need not allocate. The others give arrays.
"""

import math
from typing import TypeVar

import numpy as np
from numba.extending import register_jitable

from .types import Array, kernel, subkernel
from .vectors import X_AXIS, Y_AXIS, Vector, cross

Quaternion = tuple[float, float, float, float]

IDENTITY = (0.0, 0.0, 0.0, 1.0)

# A quaternion from outside is normalised if its length lies between this and its inverse. That
# rejects one that was left at zero, and accepts one that a driver has rounded or scaled.
_MIN_LENGTH = 1e-6

_Angle = TypeVar("_Angle", float, Array)


@subkernel
def quaternion(values: Array) -> Quaternion:
    return values[0], values[1], values[2], values[3]


@register_jitable
def product(a: Quaternion | Array, b: Quaternion | Array) -> Quaternion:
    """The Hamilton product: the rotation `b`, then `a`."""
    return (
        a[3] * b[0] + a[0] * b[3] + a[1] * b[2] - a[2] * b[1],
        a[3] * b[1] - a[0] * b[2] + a[1] * b[3] + a[2] * b[0],
        a[3] * b[2] + a[0] * b[1] - a[1] * b[0] + a[2] * b[3],
        a[3] * b[3] - a[0] * b[0] - a[1] * b[1] - a[2] * b[2],
    )


@register_jitable
def rotated(q: Quaternion | Array, vector: Vector | Array) -> Vector:
    """Apply the rotation to one vector."""
    tx = 2 * (q[1] * vector[2] - q[2] * vector[1])
    ty = 2 * (q[2] * vector[0] - q[0] * vector[2])
    tz = 2 * (q[0] * vector[1] - q[1] * vector[0])
    return (
        vector[0] + q[3] * tx + q[1] * tz - q[2] * ty,
        vector[1] + q[3] * ty + q[2] * tx - q[0] * tz,
        vector[2] + q[3] * tz + q[0] * ty - q[1] * tx,
    )


@register_jitable(error_model="numpy")
def exponential(vector: Vector | Array) -> Quaternion:
    """The quaternion of a rotation vector."""
    angle = math.sqrt(vector[0] ** 2 + vector[1] ** 2 + vector[2] ** 2)
    scale = 0.5 if angle < 1e-9 else math.sin(angle / 2) / angle
    return vector[0] * scale, vector[1] * scale, vector[2] * scale, math.cos(angle / 2)


@register_jitable(error_model="numpy")
def normalised(q: Quaternion | Array) -> Quaternion:
    """The nearest unit quaternion."""
    scale = 1 / math.sqrt(q[0] ** 2 + q[1] ** 2 + q[2] ** 2 + q[3] ** 2)
    return q[0] * scale, q[1] * scale, q[2] * scale, q[3] * scale


@subkernel
def axes_of(q: Quaternion) -> tuple[Vector, Vector, Vector]:
    """The rotated x, y and z axes, which are the columns of the rotation's matrix."""
    x, y = rotated(q, X_AXIS), rotated(q, Y_AXIS)
    return x, y, cross(x, y)


@register_jitable
def wrap(angle_rad: _Angle) -> _Angle:
    """Wrap to [-π, π)."""
    return (angle_rad + math.pi) % (2 * math.pi) - math.pi


@register_jitable
def is_valid_length(length: float) -> bool:
    """Whether a quaternion of this length can be normalised. NaN and infinity cannot."""
    return _MIN_LENGTH < length < 1 / _MIN_LENGTH


def is_valid(q: Array) -> bool:
    """Whether a quaternion from outside can be normalised."""
    return is_valid_length(math.hypot(*q.tolist()))


def as_unit(q: Array) -> Array | None:
    """A quaternion from outside at unit length, or None if it is not valid."""
    length = math.hypot(*q.tolist())
    if not is_valid_length(length):
        return None
    return q if abs(length - 1) < 1e-12 else q / length  # A unit one keeps its exact values.


@kernel
def multiply(a: Array, b: Array) -> Array:
    """The Hamilton product: the rotation `b`, then `a`."""
    return np.array(product(a, b))


@kernel
def conjugate(q: Array) -> Array:
    """The inverse rotation."""
    return np.array((-q[0], -q[1], -q[2], q[3]))


@kernel
def rotate(q: Array, vector: Array) -> Array:
    """Apply the rotation to one vector."""
    return np.array(rotated(q, vector))


@kernel
def to_matrix(q: Array) -> Array:
    """The 3×3 matrix of a unit quaternion."""
    x, y, z, w = q[0], q[1], q[2], q[3]
    return np.array(
        (
            (1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)),
            (2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)),
            (2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)),
        )
    )


@kernel
def from_rotation_vector(vector: Array) -> Array:
    """The exponential map."""
    return np.array(exponential(vector))


@kernel
def to_rotation_vector(q: Array) -> Array:
    """The logarithm, by the shorter way round."""
    sine = math.sqrt(q[0] ** 2 + q[1] ** 2 + q[2] ** 2)
    scale = math.copysign(2.0 if sine < 1e-9 else 2 * math.atan2(sine, abs(q[3])) / sine, q[3])
    return np.array((q[0] * scale, q[1] * scale, q[2] * scale))


@kernel
def from_euler(roll: float, pitch: float, yaw: float) -> Array:
    """Roll, pitch and yaw about the fixed x, y and z axes, in that order (REP-103)."""
    sr, cr = math.sin(roll / 2), math.cos(roll / 2)
    sp, cp = math.sin(pitch / 2), math.cos(pitch / 2)
    sy, cy = math.sin(yaw / 2), math.cos(yaw / 2)
    x, y = sr * cp * cy - cr * sp * sy, cr * sp * cy + sr * cp * sy
    return np.array((x, y, cr * cp * sy - sr * sp * cy, cr * cp * cy + sr * sp * sy))


@register_jitable
def yaw_of(q: Array) -> float:
    """The heading of the rotated x axis."""
    return math.atan2(2 * (q[3] * q[2] + q[0] * q[1]), 1 - 2 * (q[1] ** 2 + q[2] ** 2))


@register_jitable
def direction(azimuth: float, elevation: float) -> Array:
    """The unit vector at an azimuth (from x towards y) and an elevation (up from the xy plane)."""
    level = math.cos(elevation)
    return np.array((level * math.cos(azimuth), level * math.sin(azimuth), math.sin(elevation)))


@register_jitable
def angles_of(vector: Array) -> tuple[float, float]:
    """The azimuth and elevation of a vector; the inverse of `direction`."""
    return math.atan2(vector[1], vector[0]), math.atan2(vector[2], math.hypot(vector[0], vector[1]))
