"""What the filter estimates, and where each part lies in its vector.

The orientation is a quaternion. Its error is a small rotation about the axes of `map`, which each
update folds into the quaternion, so the three `ATTITUDE` entries of the mean stay zero.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..core import kalman, matrices, rotations
from ..core.pose import Pose
from ..core.types import Array, kernel
from ..core.vectors import Vector, cross, dot

RADAR, WHEELS, SOURCES = 0, 1, 2
ANCHOR_SLOTS = 4

# `base_link` in `map`. The turn rate serves only while no sensor measures it.
POSITION, ATTITUDE, YAW, VELOCITY, TURN_RATE = 0, 3, 5, 6, 9
# For each source of odometry, the motion since its last record: forward, left, up and turn.
TRAVEL = 10
MOVING = TRAVEL + 4 * SOURCES
GYRO_BIAS, ACCEL_BIAS, GYRO_SCALE, ACCEL_SCALE = 18, 21, 24, 27
# How the wheels carry the body: the yaw and pitch of the direction of travel, what acceleration
# adds to each, and how far ahead of the fixed axle the base is.
TRAVEL_YAW, TRAVEL_PITCH, SIDESLIP_GRADIENT, PITCH_GRADIENT, AXLE_OFFSET = 30, 31, 32, 33, 34
# A source's slow error is kept in units of its stated sigma.
COMPASS_BIAS, COMPASS_ERROR, COMPASS_DELAY = 35, 36, 37
# `ENU_OFFSET` and `ENU_YAW` place the fixes' frame in `map`.
GNSS_ERROR, GNSS_DELAY, ENU_OFFSET, ENU_YAW = 38, 41, 42, 45
# `ANTENNA` is the error of its mounting, and `ANCHORS` the offsets of the last few stations.
CLOCK, CLOCK_RATE, RADIO_DELAY, ANTENNA, ANCHORS = 46, 47, 48, 49, 52
# The errors of each source of odometry. The wandering pair change along the road.
ODOMETRY, PER_SOURCE = ANCHORS + 3 * ANCHOR_SLOTS, 7
SCALE, TURN_SCALE, YAW_BIAS, SLIP, SCALE_WANDER, YAW_WANDER, DELAY = range(PER_SOURCE)
SIZE = ODOMETRY + SOURCES * PER_SOURCE

# `State.context` holds what the last prediction found and is not estimated: the angular velocity
# and the acceleration in `base_link`; what moved the vehicle; whether odometry ties its velocity to
# its heading; the rates at which each `TRAVEL` began, NaN unless it can be compared with odometry;
# and which anchor each slot holds.
ANGULAR_VELOCITY, ACCELERATION, MOVED_BY, TURNS_WITH_BODY, FIRST_RATES = 0, 3, 6, 7, 8
ANCHOR_IDS = FIRST_RATES + 4 * SOURCES
CONTEXT_SIZE = ANCHOR_IDS + ANCHOR_SLOTS
BY_MODEL, BY_ODOMETRY, BY_ACCELEROMETER = 0, 1, 2

UNKNOWN_M = 1000.0
UNKNOWN_RAD = math.pi
# Beyond this sigma a linear model of the heading no longer holds.
HEADING_KNOWN_RAD = 0.6


class State(NamedTuple):
    """Kernels take the four arrays in this order, and change them in place."""

    mean: Array
    covariance: Array
    orientation: Array
    context: Array

    def copy(self) -> "State":
        mean, covariance, orientation, context = self
        return State(mean.copy(), covariance.copy(), orientation.copy(), context.copy())

    def sigma(self, index: int) -> float:
        return math.sqrt(max(self.covariance.item(index, index), 0.0))

    @property
    def pose(self) -> Pose:
        return Pose(self.mean[:3], self.orientation)

    @property
    def yaw(self) -> float:
        return rotations.yaw_of(self.orientation)

    @property
    def speed(self) -> float:
        return math.hypot(*self.mean[VELOCITY : VELOCITY + 3].tolist())

    @property
    def body_velocity(self) -> Vector:
        x, y, z, w = self.orientation.tolist()
        return rotations.rotated((-x, -y, -z, w), self.mean[VELOCITY : VELOCITY + 3].tolist())

    @property
    def speed_sigma(self) -> float:
        entry = self.covariance.item
        return math.sqrt(max(entry(VELOCITY, VELOCITY), entry(VELOCITY + 1, VELOCITY + 1), 0.0))

    def turn(self, angle_rad: float) -> None:
        """Turn the vehicle about the vertical, where it stands."""
        rotation = rotations.from_euler(0.0, 0.0, angle_rad)
        self.orientation[:] = rotations.multiply(rotation, self.orientation)
        jacobian = np.eye(TURN_RATE, SIZE)
        for first in (ATTITUDE, VELOCITY) if self.context[TURNS_WITH_BODY] else (ATTITUDE,):
            block = slice(first, first + 3)
            jacobian[block, block] = rotations.to_matrix(rotation)
            self.mean[block] = rotations.rotate(rotation, self.mean[block])
        kalman.transform(self.covariance, jacobian)

    def place(self, entries: Mapping[int, tuple[float, float]]) -> None:
        """Give some entries a new value and sigma. They become uncorrelated with the rest."""
        for index, (value, sigma) in entries.items():
            if index == YAW:
                self._place_yaw(value, sigma)
            else:
                self.covariance[index] = self.covariance[:, index] = 0.0
                self.mean[index], self.covariance[index, index] = value, sigma**2

    def _place_yaw(self, yaw: float, sigma: float) -> None:
        """A velocity that turns with the body keeps its error in the body's frame."""
        self.turn(yaw - self.yaw)
        east, north = self.mean[VELOCITY : VELOCITY + 2] * self.context[TURNS_WITH_BODY]
        jacobian = np.eye(TURN_RATE, SIZE)
        jacobian[VELOCITY : VELOCITY + 2, YAW] = north, -east
        kalman.transform(self.covariance, jacobian)
        self.covariance[YAW] = self.covariance[:, YAW] = 0.0
        self.covariance[YAW, YAW] = sigma**2
        jacobian[VELOCITY : VELOCITY + 2, YAW] = -north, east
        kalman.transform(self.covariance, jacobian)


@kernel
def add_step(mean: Array, orientation: Array, context: Array, step: Array) -> None:
    """x ⊞ step: add a correction to the mean, and fold its rotation into the quaternion."""
    angle, velocity = step[ATTITUDE : ATTITUDE + 3], mean[VELOCITY : VELOCITY + 3].copy()
    turn = rotations.from_rotation_vector(angle)
    for i in range(SIZE):
        mean[i] += step[i]
    turned, linear = rotations.rotate(turn, velocity), cross(angle, velocity)
    for i in range(3):
        mean[ATTITUDE + i] = 0.0
        if context[TURNS_WITH_BODY]:  # Along the arc, not its tangent, so the speed is kept.
            mean[VELOCITY + i] += turned[i] - velocity[i] - linear[i]
    set_orientation(orientation, rotations.multiply(turn, orientation))


@kernel
def set_orientation(orientation: Array, new: Array) -> None:
    """Store a quaternion, normalised."""
    length = math.sqrt(dot(new, new))
    for i in range(4):
        orientation[i] = new[i] / length


@kernel
def body_velocity(mean: Array, orientation: Array) -> tuple[Array, Array]:
    """The velocity in `base_link`, and its Jacobian."""
    back, velocity = rotations.conjugate(orientation), mean[VELOCITY : VELOCITY + 3]
    axes, jacobian = rotations.to_matrix(back), np.zeros((3, SIZE))
    matrices.add_block(jacobian, 0, VELOCITY, axes, 1.0)
    matrices.add_block(jacobian, 0, ATTITUDE, matrices.product(axes, matrices.skew(velocity)), 1.0)
    return rotations.rotate(back, velocity), jacobian
