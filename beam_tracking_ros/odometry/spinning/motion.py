"""Planar motion: poses are x, y and yaw, and twists are their rates in the vehicle's own axes."""

import math
from typing import NamedTuple

import numpy as np

from ...core.matrices import inverse
from ...core.types import Array, kernel
from ..params import MotionParams

_MAX_YAW_RATE = 1.5  # rad/s: more than a car reaches. It bounds the search for a first step.
_SIDEWAYS_SHARE = 0.5  # Of `acceleration`: a vehicle's sideways speed changes less than its speed.
_JITTER = (0.008, 0.008, 2e-4)  # m, m and rad: the last pose's own error against the map.
# m/s, m/s and rad/s: what emergency braking or a swerve can change within half a second.
_MANOEUVRE_COVARIANCE = np.diag(np.square((0, 0, 0, 4.0, 4.0, 0.4)))


class Belief(NamedTuple):
    """A pose in `odom` and a twist, as six numbers, with their covariance given the last pose."""

    state: Array
    covariance: Array

    @property
    def pose(self) -> Array:
        return self.state[:3]

    @property
    def twist(self) -> Array:
        return self.state[3:]


def at_unknown_speed(pose: Array, params: MotionParams) -> Belief:
    """A belief whose three-sigma bounds hold any twist that the vehicle could have."""
    bounds = np.array((0, 0, 0, params.max_speed, params.max_speed, _MAX_YAW_RATE))
    return Belief(np.concatenate((pose, np.zeros(3))), np.diag((bounds / 3) ** 2))


def widened(belief: Belief) -> Belief:
    """A belief that allows for a swerve or a jolt far beyond the usual acceleration."""
    return Belief(belief.state, belief.covariance + _MANOEUVRE_COVARIANCE)


def predict(belief: Belief, elapsed_s: float, params: MotionParams) -> Belief:
    """Predict with a constant twist, and white noise in the acceleration."""
    pose = advance(belief.pose, belief.twist, elapsed_s)
    sigmas = params.acceleration, _SIDEWAYS_SHARE * params.acceleration, params.yaw_acceleration
    turn = rotation((belief.state[2] + pose[2]) / 2)
    covariance = _predicted_covariance(belief.covariance, turn, np.array(sigmas, float), elapsed_s)
    return Belief(np.concatenate((pose, belief.twist)), covariance)


@kernel
def _predicted_covariance(before: Array, turn: Array, sigmas: Array, elapsed_s: float) -> Array:
    """The covariance of a twist that walks at random, and of the pose that is its integral."""
    after = np.zeros((6, 6))
    for a in range(3):
        after[a, a] += _JITTER[a] ** 2
        for b in range(3):
            known, growth = before[3 + a, 3 + b], (a == b) * sigmas[a] ** 2 * elapsed_s
            after[3 + a, 3 + b] = known + growth
            for c in range(3):
                after[c, 3 + b] += turn[c, a] * (known + growth / 2) * elapsed_s
                after[3 + b, c] = after[c, 3 + b]
                for d in range(3):
                    after[c, d] += turn[c, a] * (known + growth / 3) * turn[d, b] * elapsed_s**2
    return after


@kernel
def given_pose(
    state: Array, covariance: Array, pose: Array, pose_covariance: Array
) -> tuple[Array, Array]:
    """Condition a prediction on a better estimate of its pose, which also corrects the twist."""
    information = inverse(covariance)
    gain = np.zeros((6, 3))
    for a in range(6):
        for b in range(3):
            for c in range(3):
                gain[a, b] += covariance[a, c] * information[c, b]
    new_state, new_covariance = state.copy(), covariance.copy()
    for a in range(6):
        for c in range(3):
            new_state[a] += gain[a, c] * (pose[c] - state[c])
        for b in range(a + 1):
            for c in range(3):
                for d in range(3):
                    change = pose_covariance[c, d] - covariance[c, d]
                    new_covariance[a, b] += gain[a, c] * change * gain[b, d]
            new_covariance[b, a] = new_covariance[a, b]
    return new_state, new_covariance


def accumulate(covariance: Array, before: Array, step: Belief) -> Array:
    """The covariance in `odom` of a step's end, given that of its start, the pose `before`."""
    lever = np.eye(3)
    lever[0, 2], lever[1, 2] = before[1] - step.state[1], step.state[0] - before[0]
    return lever @ covariance @ lever.T + step.covariance[:3, :3]


def advance(pose: Array, twist: Array, elapsed_s: float) -> Array:
    """The pose after an arc at constant twist."""
    x, y, yaw = pose.tolist()
    vx, vy, yaw_rate = twist.tolist()
    half = yaw_rate * elapsed_s / 2
    chord_s = elapsed_s * _sinc(half)
    cos, sin = chord_s * math.cos(yaw + half), chord_s * math.sin(yaw + half)
    return np.array((x + cos * vx - sin * vy, y + sin * vx + cos * vy, yaw + 2 * half))


def twist_between(before: Array, after: Array, elapsed_s: float) -> Array:
    """The constant twist that leads from one pose to another: the inverse of `advance`."""
    dx, dy, turn = (after - before).tolist()
    chord_s = elapsed_s * max(_sinc(turn / 2), 0.1)  # A full circle has no chord.
    cos, sin = math.cos(before[2] + turn / 2) / chord_s, math.sin(before[2] + turn / 2) / chord_s
    return np.array((cos * dx + sin * dy, cos * dy - sin * dx, turn / elapsed_s))


def twist_covariance(step: Belief, elapsed_s: float) -> Array:
    """The covariance of the mean twist over a step, in the vehicle's axes at its end."""
    turn = rotation(step.pose[2]) / elapsed_s
    return turn.T @ step.covariance[:3, :3] @ turn


def rotation(yaw: float) -> Array:
    """Rotates x, y and yaw from the vehicle's axes into those of `odom`."""
    cos, sin = math.cos(yaw), math.sin(yaw)
    return np.array(((cos, -sin, 0.0), (sin, cos, 0.0), (0.0, 0.0, 1.0)))


def _sinc(angle: float) -> float:
    return math.sin(angle) / angle if angle else 1.0
