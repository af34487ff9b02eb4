"""The published odometry: the filter's pose, smoothed and held at rest, with its covariance."""

import math

import numpy as np

from ...core.pose import Pose
from ...core.records import Odometry
from ...core.types import Array, kernel
from ..view import UNKNOWN_VARIANCE
from .filter import MotionFilter
from .kalman import TURN, VX, VY, VZ, YAW_RATE

_SMOOTHING_S = 0.2  # Two radars' scans can be microseconds apart, so a correction is spread out.
_REST_M_S, _REST_RAD_S = 0.1, 0.02  # About the estimate's noise, so slower is a standstill.
# m, m and rad: the estimate's noise at rest. A held pose follows any larger difference.
_HOLD_TOLERANCE = np.array((0.15, 0.15, 0.01))
# What the filter cannot see, as shares of the motion: the radars' common scale and yaw, and pitch.
_SCALE_SIGMA, _PITCH_SIGMA = 0.007, 0.02
_SHAKE_SIGMA = 0.005  # rad/s. A moving body shakes the gyroscope, which the filter follows.
_CORRELATION_S = 0.25  # Of the twist's errors, which therefore add up faster than white noise.
_PLANAR = (0, 1, 5)  # x, y and yaw among the six axes of a twist or a covariance.


class OutputSmoother:
    """Each step of the pose is the twist over that time, and a small share of the corrections."""

    def __init__(self) -> None:
        self.is_at_rest = False
        self._pose = np.zeros(4)  # x, y, yaw and z.
        self._pending = np.zeros(3)  # The corrections that are still to be made.
        self._drift = np.zeros((3, 3))
        self._twist, self._twist_covariance = np.zeros(6), np.zeros((6, 6))

    def follow(
        self, motion: MotionFilter, step: Array, elapsed_s: float, is_measured: bool
    ) -> None:
        """Take the filter's step. A standstill is declared only if Doppler `is_measured`."""
        self._twist, self._twist_covariance = _twist(motion.state, motion.covariance, elapsed_s)
        self.is_at_rest = _follow(
            self._pose, self._pending, self._twist, step, elapsed_s, is_measured
        )
        if not self.is_at_rest:
            _add_drift(self._drift, self._pose[2], self._twist, self._twist_covariance, elapsed_s)

    def add_gap(self, motion: MotionFilter, elapsed_s: float) -> None:
        """Widen the covariance for a time in which the pose was not followed."""
        twist = _twist(motion.state, motion.covariance, 0.0)
        _add_drift(self._drift, self._pose[2], *twist, min(elapsed_s, 3600.0))

    def odometry(self, stamp_ns: int, has_height: bool) -> Odometry:
        x, y, yaw, z = self._pose.tolist()
        twist = self._twist
        covariances = _covariances(
            self._pose, self._drift, twist, self._twist_covariance, has_height
        )
        return Odometry(stamp_ns, Pose.planar(x, y, yaw, z), twist[:3], twist[3:], *covariances)


@kernel
def _twist(state: Array, covariance: Array, elapsed_s: float) -> tuple[Array, Array]:
    """The filter's twist, with the yaw rate as the mean over the step, which it knows better."""
    twist, twist_covariance = np.zeros(6), np.zeros((6, 6))
    turn, per_s = (TURN, 1.0 / elapsed_s) if elapsed_s > 0.0 else (YAW_RATE, 1.0)
    axes, entries, factors = (0, 1, 2, 5), (VX, VY, VZ, turn), (1.0, 1.0, 1.0, per_s)
    for a in range(4):
        twist[axes[a]] = factors[a] * state[entries[a]]
        for b in range(4):
            twist_covariance[axes[a], axes[b]] = (
                factors[a] * factors[b] * covariance[entries[a], entries[b]]
            )
    return twist, twist_covariance


@kernel
def _follow(
    pose: Array, pending: Array, twist: Array, step: Array, elapsed_s: float, is_measured: bool
) -> bool:
    """Advance the pose, or hold it and set the twist to zero. Return whether it is held.

    Doppler reads zero for a creep too, which only the map shows, so a held pose can still move.
    """
    stays = is_measured and abs(twist[0]) < _REST_M_S and abs(twist[1]) < _REST_M_S
    stays = stays and abs(twist[2]) < 2 * _REST_M_S  # Elevation is coarser than azimuth.
    is_slow = (stays, stays, stays and abs(twist[5]) < _REST_RAD_S)  # It may turn on the spot.
    move, share = np.zeros(3), 1.0 - math.exp(-elapsed_s / _SMOOTHING_S)
    for a in range(3):
        if is_slow[a]:
            move[a] = share * math.copysign(
                max(abs(pending[a]) - _HOLD_TOLERANCE[a], 0.0), pending[a]
            )
        else:
            move[a] = twist[_PLANAR[a]] * elapsed_s + share * pending[a]
        pending[a] += step[a] - move[a]
    cos, sin = math.cos(pose[2] + move[2] / 2), math.sin(pose[2] + move[2] / 2)
    pose[0] += cos * move[0] - sin * move[1]
    pose[1] += sin * move[0] + cos * move[1]
    pose[2] += move[2]
    is_placed = stays and move[0] == move[1] == 0.0
    is_held = is_placed and is_slow[2] and move[2] == 0.0
    for a in range(6 if is_held else 3 if is_placed else 0):
        twist[a] = 0.0
    pose[3] += twist[2] * elapsed_s
    return is_held


@kernel
def _add_drift(
    drift: Array, yaw: float, twist: Array, twist_covariance: Array, elapsed_s: float
) -> None:
    """Carry the pose's covariance in `odom` over a step.

    While the radars are blind the twist's error stays, and its correlation time grows with it.
    """
    cos, sin = math.cos(yaw) * elapsed_s, math.sin(yaw) * elapsed_s
    lever = (-sin * twist[0] - cos * twist[1], cos * twist[0] - sin * twist[1])
    for a in range(2):
        for b in range(2):
            drift[a, b] += lever[a] * drift[2, b] + lever[b] * (
                drift[2, a] + lever[a] * drift[2, 2]
            )
    for a in range(2):
        drift[a, 2] = drift[2, a] = drift[2, a] + lever[a] * drift[2, 2]
    level = max(twist_covariance[0, 0], twist_covariance[1, 1])
    correlation_s = max(2 * _CORRELATION_S, min(level, 100.0), elapsed_s)
    for a in range(3):
        drift[a, a] += (twist_covariance[5, 5] if a == 2 else level) * correlation_s * elapsed_s


@kernel
def _covariances(
    pose: Array, drift: Array, twist: Array, twist_covariance: Array, has_height: bool
) -> tuple[Array, Array]:
    """The covariances of the pose and of the twist. Height, roll and pitch are never measured."""
    pose_out, twist_out = np.zeros((6, 6)), np.zeros((6, 6))
    for a in range(3):
        pose_out[2 + a, 2 + a] = twist_out[2 + a, 2 + a] = UNKNOWN_VARIANCE
        for b in range(3):
            pose_out[_PLANAR[a], _PLANAR[b]] = drift[a, b]
            twist_out[_PLANAR[a], _PLANAR[b]] = twist_covariance[_PLANAR[a], _PLANAR[b]]
    speed_2 = twist[0] ** 2 + twist[1] ** 2
    for a in range(2):
        pose_out[a, a] += _SCALE_SIGMA**2 * (pose[0] ** 2 + pose[1] ** 2)
        twist_out[a, a] += _SCALE_SIGMA**2 * speed_2
    twist_out[5, 5] += (_SCALE_SIGMA * twist[5]) ** 2 + _SHAKE_SIGMA**2 * (speed_2 > 0.0)
    if has_height:
        twist_out[2, 2] = twist_covariance[2, 2] + _PITCH_SIGMA**2 * speed_2
    return pose_out, twist_out
