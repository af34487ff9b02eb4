"""The vehicle's recent poses, so that a late pilot meets the pose of its own time."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ...core import rotations
from ...core.errors import InputError
from ...core.records import Odometry
from ...core.types import NS_PER_S, Array, kernel
from ..params import SteeringParams

# Over half a second of poses at 200 Hz, which is more than a radio's delay.
_HISTORY = 128
# A position beyond any map of the Earth is corrupt.
_FARTHEST_M = 1e8
# A constant twist says nothing after this long.
_LONGEST_PREDICTION_S = 5.0
# A pose is stored as one vector: these parts, with the 6×6 covariance last.
_POSITION, _ORIENTATION, _LINEAR, _ANGULAR, _COVARIANCE = 0, 3, 7, 10, 13


class Placement(NamedTuple):
    """The vehicle's origin and axes in `map`, predicted `age_s` from the nearest pose."""

    position: Array
    rotation: Array
    age_s: float


class PoseHistory:
    """Gives the pose at any time near those that it holds, by a constant twist."""

    def __init__(self, params: SteeringParams) -> None:
        self._poses: deque[tuple[int, Array]] = deque(maxlen=_HISTORY)
        self.stamp_ns: int | None = None
        self.has_covariance = False
        self.retune(params)

    def retune(self, params: SteeringParams) -> None:
        sigmas = np.repeat((params.position_sigma_m, math.radians(params.attitude_sigma_deg)), 3)
        self._default_covariance = np.diag(sigmas**2).ravel()

    def add(self, pose: Odometry) -> bool:
        """Take a pose of the vehicle in `map`, unless it is no newer than the last."""
        if self.stamp_ns is not None and pose.stamp_ns <= self.stamp_ns:
            return False
        given = pose.pose_covariance
        covariance = self._default_covariance if given is None else given.ravel()
        parts = (*pose.pose, pose.linear_velocity, pose.angular_velocity, covariance)
        vector = np.concatenate(parts, dtype=float)
        if not _clean(vector, self._default_covariance):
            raise InputError("a pose is not finite, or its quaternion is zero; skipped")
        self.stamp_ns = pose.stamp_ns
        self.has_covariance = given is not None and given.item(0) > 0
        self._poses.append((pose.stamp_ns, vector))
        return True

    def at(self, stamp_ns: int) -> Placement:
        for then_ns, vector in reversed(self._poses):  # noqa: B007
            if then_ns <= stamp_ns:
                break
        ahead_s = (stamp_ns - then_ns) / NS_PER_S
        return Placement(*_predicted(vector, ahead_s), abs(ahead_s))

    @property
    def covariance(self) -> Array:
        """That of the latest pose: position, then rotation about the axes of `map`."""
        return self._poses[-1][1][_COVARIANCE:].reshape(6, 6)


@kernel
def _clean(pose: Array, default_covariance: Array) -> bool:
    """Put defaults in place of an unknown twist or covariance; False if the pose is unusable."""
    for i in range(3):
        if not abs(pose[_POSITION + i]) < _FARTHEST_M:
            return False
    norm = 0.0
    for i in range(_ORIENTATION, _LINEAR):
        norm += pose[i] ** 2
    if not rotations.is_valid_length(math.sqrt(norm)):
        return False
    for i in range(_ORIENTATION, _LINEAR):
        pose[i] /= math.sqrt(norm)
    for i in range(_LINEAR, _COVARIANCE):
        if not abs(pose[i]) < 1e4:
            pose[i] = 0.0
    is_valid, trace = True, 0.0
    for i in range(36):
        value = pose[_COVARIANCE + i]
        is_valid &= not math.isnan(value) and (i % 7 > 0 or value >= 0)
        pose[_COVARIANCE + i] = min(max(value, -1e12), 1e12)
        trace += value if i % 7 == 0 else 0.0
    if not (is_valid and trace > 0):
        for i in range(36):
            pose[_COVARIANCE + i] = default_covariance[i]
    return True


@kernel
def _predicted(pose: Array, ahead_s: float) -> tuple[Array, Array]:
    """The position and rotation matrix after a constant twist, along the chord of its arc."""
    ahead_s = min(max(ahead_s, -_LONGEST_PREDICTION_S), _LONGEST_PREDICTION_S)
    half_turn = np.empty(3)
    for i in range(3):
        half_turn[i] = pose[_ANGULAR + i] * ahead_s / 2
    half = rotations.from_rotation_vector(half_turn)
    midway = rotations.multiply(pose[_ORIENTATION:_LINEAR], half)
    position = rotations.rotate(midway, pose[_LINEAR:_ANGULAR])
    for i in range(3):
        position[i] = pose[_POSITION + i] + position[i] * ahead_s
    return position, rotations.to_matrix(rotations.multiply(midway, half))
