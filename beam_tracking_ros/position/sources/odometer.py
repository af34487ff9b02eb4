"""Turns one source's odometry records into steps, across restarts, gaps and missing fields."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ...core import rotations
from ...core.health import Health
from ...core.records import Odometry
from ...core.types import NS_PER_S, Array, kernel
from ..params import OdometryNoise

# A step as the prediction reads it: the constant rates (forward, left, up, turn) that give it,
# the variance that each gains in a second, and its duration, which is zero where there is none.
RATE, DENSITY, DURATION_S, STEP_LENGTH = 0, 4, 8, 9

# Nothing is known of the motion across a longer gap.
GAP_S = 5.0

_MIN_STEP_NS = 15_000_000  # Faster odometry is taken in longer steps, which loses nothing.
_MAX_RATES = np.array((150.0, 150.0, 150.0, 20.0))
_MAX_RATE_VARIANCES = (100.0, 100.0, 100.0, 1.0)
# A pose has jumped if it is further from the expected one than 1 g could explain, and this much.
_MAX_ACCELERATION, _JUMP_M = 10.0, 1.5
_CREEP_M_S = 0.1  # Odometry that reads zero still errs as it would at this speed.
_NOISE_SHARES = (1.0, 0.6, 1.0)  # Forward, left and up, as in CFEAR's errors on real drives.
_TURN_AS_M = 20.0  # A turn of one radian adds as much heading error as this distance.
_REVERSING_M_S = 3.0  # Vehicles do not reverse faster.


class Increment(NamedTuple):
    """The motion from `since_ns` to the stamp of the record that gave it.

    `as_read` has the rates before the parameters' corrections, then the speed between its two
    positions, which does not depend on its headings.
    """

    source: int
    since_ns: int
    values: Array
    as_read: tuple[float, ...]


class Odometer:
    """Differences the poses, or integrates the twist of a source whose pose never moves."""

    def __init__(self, source: int, name: str, health: Health) -> None:
        self._source, self.name = source, name
        self._health = health
        self._last: Odometry | None = None
        self._rates: Array | None = None
        self._interval_s = math.inf
        self._has_poses = False

    @property
    def stamp_ns(self) -> int | None:
        """The stamp of the last record that was taken."""
        return None if self._last is None else self._last.stamp_ns

    @property
    def gives_poses(self) -> bool:
        """Whether that record's pose is real: it has moved, or so far nothing has."""
        if self._has_poses or self._last is None:
            return self._has_poses
        return self._last.pose.is_valid() and (self._rates is None or not self._rates.any())

    def step(self, record: Odometry, noise: OdometryNoise) -> Increment | None:
        """The step that ends at this record, if there is a valid one."""
        last = self._last
        if last is not None and record.stamp_ns - last.stamp_ns < _MIN_STEP_NS:
            if record.stamp_ns < last.stamp_ns:
                self._health.count(f"{self.name} out of order")
            return None
        twist = twist_of(record)
        posed = record.pose.is_valid()
        if not posed and (self._has_poses or twist is None):
            self._health.warn(f"{self.name} not finite", f"{self.name} is not finite; skipped")
            return None
        self._last = record = record._replace(pose=record.pose.normalised())
        if last is None:
            return None

        duration_s = (record.stamp_ns - last.stamp_ns) / NS_PER_S
        rates = _rates_between(*last.pose, *record.pose, duration_s)
        self._has_poses |= posed and bool(np.abs(rates).max() > 1e-12)
        if not self._has_poses:
            if twist is None or duration_s > GAP_S:
                return None
            before = twist_of(last)
            rates = twist if before is None else (twist + before) / 2
        elif self._has_jumped(last, record, rates, twist):
            self._health.warn(
                f"{self.name} restarted",
                f"{self.name} jumped, as when its node restarts; going on from its new pose",
            )
            return None
        self._rates, self._interval_s = rates, duration_s
        speed = math.hypot(*rates[:2].tolist()) * arc_to_chord(rates[3] * duration_s)
        if not abs(rates[3]) < _MAX_RATES[3]:  # The heading has jumped, and the position has not.
            rates = np.array((speed, 0.0, 0.0, math.nan))
        in_base = _in_base(rates, speed, twist, noise)
        densities = _densities(in_base, duration_s, record.twist_covariance, noise)
        since_ns = last.stamp_ns - round(noise.delay_s * NS_PER_S)
        return Increment(
            self._source,
            since_ns,
            np.array((*in_base, *densities, duration_s)),
            (*rates.tolist(), speed),
        )

    def _has_jumped(
        self, last: Odometry, record: Odometry, rates: Array, twist: Array | None
    ) -> bool:
        if not (np.abs(rates[:3]) < _MAX_RATES[:3]).all():
            return True
        duration_s = (record.stamp_ns - last.stamp_ns) / NS_PER_S
        was_m, is_m = math.hypot(*last.pose.position[:2]), math.hypot(*record.pose.position[:2])
        if is_m == 0.0 and was_m > 0.0 and record.pose.yaw == 0.0:
            return True
        if self._rates is None:
            return False
        # A restart's first messages may be lost, so near the origin after a silence counts too.
        reach_m = _JUMP_M + math.hypot(*self._rates[:2])
        if duration_s > 4 * self._interval_s and is_m < reach_m < was_m / 2:
            return True
        # Only lengths are compared, since a heading that is wrong is no jump.
        speeds = [math.hypot(*other[:3]) for other in (self._rates, twist) if other is not None]
        moved_m = math.dist(last.pose.position.tolist(), record.pose.position.tolist())
        miss_m = min(abs(moved_m - speed * duration_s) for speed in speeds)
        return miss_m > _JUMP_M + _MAX_ACCELERATION * duration_s**2


def twist_of(record: Odometry) -> Array | None:
    """The record's own rates (forward, left, up, turn), unless they are absent or absurd."""
    rates = np.array((*record.linear_velocity.tolist(), record.angular_velocity[2]))
    return rates if (np.abs(rates) < _MAX_RATES).all() else None


def _in_base(rates: Array, speed: float, twist: Array | None, noise: OdometryNoise) -> list[float]:
    """The rates in the conventions of `base_link`. A turn that is not to be used is NaN."""
    forward, left, up, turn = rates.tolist()
    if not noise.use_heading:
        speed *= noise.scale
        is_reversing = twist is not None and twist[0] < 0.0 and speed < _REVERSING_M_S
        return [-speed if is_reversing else speed, 0.0, 0.0, math.nan]
    side = -1.0 if noise.mirrored else 1.0
    level = complex(forward, side * left) * cmath.rect(noise.scale, math.radians(noise.yaw_deg))
    return [level.real, level.imag, up * noise.scale, side * noise.turn_scale * turn]


def _densities(
    rates: list[float], duration_s: float, covariance: Array | None, noise: OdometryNoise
) -> list[float]:
    """The variance gained a second: the record's where it gives one, else by the distance."""
    speed = math.hypot(*rates[:3])
    travel = speed + _CREEP_M_S
    densities = [(share * noise.step_sigma_m) ** 2 * travel for share in _NOISE_SHARES]
    turning = 0.0 if math.isnan(rates[3]) else abs(rates[3])
    densities.append(math.radians(noise.turn_sigma_deg) ** 2 * (travel + _TURN_AS_M * turning))
    if covariance is not None:
        given = covariance.diagonal().tolist()
        # Planar sources mark the vertical as unknown, which says nothing of how the road climbs.
        for axis, variance in ((0, given[0]), (1, given[1]), (3, given[5])):
            if variance > 0.0:
                densities[axis] = min(variance, _MAX_RATE_VARIANCES[axis]) * duration_s
    if duration_s > GAP_S:
        unseen = zip(densities, _MAX_RATE_VARIANCES, strict=True)
        return [max(density, limit * GAP_S**2 / duration_s / 100) for density, limit in unseen]
    return densities


@kernel
def arc_to_chord(turn_rad: float) -> float:
    """The length of a circular arc's chord over that of the arc."""
    return 1.0 if abs(turn_rad) < 1e-6 else 2 * math.sin(turn_rad / 2) / turn_rad


@kernel
def _rates_between(
    position_a: Array, orientation_a: Array, position_b: Array, orientation_b: Array, time_s: float
) -> Array:
    back = rotations.conjugate(orientation_a)
    chord = rotations.rotate(back, position_b - position_a)
    turn = rotations.to_rotation_vector(rotations.multiply(back, orientation_b))[2]
    scale = 1 / (arc_to_chord(turn) * time_s)
    cos, sin = math.cos(turn / 2) * scale, math.sin(turn / 2) * scale
    forward, left = cos * chord[0] + sin * chord[1], cos * chord[1] - sin * chord[0]
    return np.array((forward, left, chord[2] / time_s, turn / time_s))
