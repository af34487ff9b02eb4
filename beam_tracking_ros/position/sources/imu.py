"""The IMU's recent samples, for the prediction, with the noise and the stillness seen in them."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...core import rotations
from ...core.health import Health
from ...core.pose import Pose
from ...core.records import ImuSample
from ...core.types import NS_PER_S, Array, kernel
from ..params import ImuParams
from ..strapdown import ACCEL, COLUMNS, GRAVITY, GYRO, GYRO_NOISE, REACH_S, TIME_S, first_after

KEPT_S = 40.0
# A heading whose stated variance is above this, in rad², has no reference on Earth.
UNREFERENCED_VARIANCE = 1.0

_FIRST_ROWS = 1 << 12
_MAX_RATE, _MAX_FORCE = 4000.0, 2000.0  # Beyond any sensor's range, even in deg/s.
_WINDOW_S, _QUARTERS = 1.0, 4
# The sensor's own noise shows in the quietest second, though the least of many estimates is
# low by about this factor. Vibration mostly integrates to nothing, so only a share of it is noise.
_QUIET_BIAS, _VIBRATION_SHARE = 2.0, 0.5
# How steady the quarters of a second at rest are, beyond their noise: rad/s, then m/s².
_STILL_RATE, _STILL_FORCE = 0.001, 0.02
_REPEAT_S = 0.25  # No working accelerometer gives the same three numbers for this long.
_CORRECTION_S = 0.5  # A heading may change by its whole sigma in this time.
_NOISY = 10  # An ideal simulated sensor repeats itself too, but has not changed this often.
_MAX_STATED = (0.005, 0.05)  # rad/s/√Hz and m/s²/√Hz. Beyond that a driver means "unknown".
_ENU_FROM_NED = np.array((math.sqrt(0.5), math.sqrt(0.5), 0.0, 0.0))
_MIRROR = np.array((1.0, -1.0, 1.0))


class ImuStatistics(NamedTuple):
    """The last second in the IMU's own axes: the mean rate and force, the squared noise density of
    the rates, and whether all was steady.
    """

    rate: Array
    force: Array
    rate_noise: Array
    is_steady: bool


class ImuLog:
    """Keeps samples as they came. `mounting` takes them to `base_link` where they are used."""

    def __init__(self, params: ImuParams, health: Health) -> None:
        self._health = health
        self._buffer = np.zeros((_FIRST_ROWS, COLUMNS))
        self.rows = self._buffer[:0]
        self._epoch_ns: int | None = None
        self._last: ImuSample | None = None
        self._derived_noise = self._size = 0.0
        self._changed_ns = self._changes = 0
        self._quietest = np.full(6, np.nan)
        self._force = np.full(4, np.nan)
        self._base_from_imu: Pose | None = None
        self.retune(params)

    @property
    def latest(self) -> ImuSample | None:
        return self._last

    @property
    def is_mounted(self) -> bool:
        """Whether its mounting has been stated."""
        return self._base_from_imu is not None

    def retune(self, params: ImuParams) -> None:
        self._params = params
        self.mount(self._base_from_imu)

    def mount(self, base_from_imu: Pose | None) -> None:
        """Take the mounting that `/tf_static` gives, which the parameters then correct."""
        self._base_from_imu, params = base_from_imu, self._params
        self.stated = base_from_imu or Pose.from_degrees(params.xyz, (0.0, 0.0, 0.0))
        self._rotation = Pose.from_degrees((0.0, 0.0, 0.0), params.rotation_rpy_deg).orientation
        axes = imu_axes(self.stated.rotation, params.rotation_rpy_deg, params.left_handed)
        gyro_scale = params.gyro_scale * (-1) ** params.left_handed
        scales = (gyro_scale, params.accel_scale) if params.use else (np.nan, np.nan)
        self.mounting = np.vstack((axes * scales[0], axes * scales[1], self.stated.position))

    def seconds(self, from_ns: int, to_ns: int) -> tuple[float, float]:
        """Two stamps on the clock of the rows."""
        epoch_ns = from_ns if self._epoch_ns is None else self._epoch_ns
        return (from_ns - epoch_ns) / NS_PER_S, (to_ns - epoch_ns) / NS_PER_S

    def add(self, sample: ImuSample) -> bool:
        """Log a sample, unless it is out of order or holds neither an orientation nor a rate."""
        last, rates = self._last, sample.angular_velocity
        if last is not None and sample.stamp_ns <= last.stamp_ns:
            self._health.count("IMU out of order")
            return False
        size = math.hypot(*rates.tolist())
        # Drivers that have no rates often leave them zero.
        is_derived = not 0.0 < size < _MAX_RATE and _has_orientation(sample)
        if is_derived:
            rates = _rates_between(last, sample)
        elif not size < _MAX_RATE:
            self._health.warn("IMU unusable", "the IMU has neither an orientation nor a rate")
            return False
        elif self._is_frozen(sample, size):
            return False
        if self._epoch_ns is None:
            self._epoch_ns = sample.stamp_ns
        if len(self.rows) == len(self._buffer):
            self._make_room()
        self.rows, self._last = self._buffer[: len(self.rows) + 1], sample
        time_s = (sample.stamp_ns - self._epoch_ns) / NS_PER_S
        _fill_last(self.rows, self._force, time_s, rates, sample.linear_acceleration)
        self._derived_noise = _derived_noise(sample) if is_derived else 0.0
        if is_derived:
            noise = self.rows[-1, GYRO_NOISE : GYRO_NOISE + 3]
            np.maximum(noise, self._derived_noise, out=noise)
        return True

    def statistics(self) -> ImuStatistics:
        """Measure the noise, which the coming samples inherit, and look for stillness."""
        means, noise = np.empty(6), np.empty(6)
        is_steady = _statistics(self.rows, means, noise)
        _settle_noise(noise, self._quietest, self._stated_noise(), self._derived_noise)
        self.rows[-1, GYRO_NOISE:] = noise
        return ImuStatistics(means[:3], means[3:], noise[:3], is_steady)

    def measures_gravity(self, force: Array) -> bool:
        """Whether a mean force is that of an accelerometer which can be integrated."""
        size = math.hypot(*force.tolist()) * abs(self._params.accel_scale)
        return self._params.use and GRAVITY / 2 < size < 2 * GRAVITY

    def switch_forces(self, are_used: bool) -> None:
        """Integrate the accelerometer from now on, or not."""
        if are_used == math.isnan(self.mounting.item(3, 0)):
            self.mount(self._base_from_imu)
            self.mounting[3:6] *= 1.0 if are_used else np.nan

    def orientation_of_base(self, sample: ImuSample) -> Array | None:
        """The sample's orientation as that of `base_link` in ENU, if it has one."""
        q = None if sample.orientation is None else rotations.as_unit(sample.orientation)
        if q is None:
            return None
        if self._params.orientation_is_ned:
            q = rotations.multiply(_ENU_FROM_NED, q)
        q = rotations.multiply(q, rotations.conjugate(self.stated.orientation))
        if self._params.left_handed:
            q[:3] *= -_MIRROR
        return rotations.multiply(q, rotations.conjugate(self._rotation))

    def _stated_noise(self) -> Array:
        """The squared densities that the last message states, up to what any real part has."""
        noise, sample = np.zeros(6), self._last
        if sample is not None and len(self.rows) > 1:
            period_s = min(self.rows.item(-1, TIME_S) - self.rows.item(-2, TIME_S), REACH_S)
            for k, covariance in enumerate(sample[6:]):
                if covariance is not None:
                    stated = np.fmax(covariance.diagonal(), 0.0) * period_s
                    noise[3 * k : 3 * k + 3] = stated.clip(max=_MAX_STATED[k] ** 2)
        return noise

    def _is_frozen(self, sample: ImuSample, size: float) -> bool:
        """Whether rates that used to be noisy have stopped changing, as when a driver hangs."""
        if size != self._size:
            self._size, self._changed_ns, self._changes = size, sample.stamp_ns, self._changes + 1
            return False
        if sample.stamp_ns - self._changed_ns < _REPEAT_S * NS_PER_S or size == 0.0:
            return False
        is_frozen = self._changes > _NOISY and math.isnan(self.rows[-1, ACCEL])
        if is_frozen:
            self._health.warn(
                "IMU frozen",
                "the IMU repeats one reading, as a driver does that has lost its device; it is "
                "not used until it changes",
            )
        return is_frozen

    def _make_room(self) -> None:
        kept = self.rows[first_after(self.rows, self.rows[-1, TIME_S] - KEPT_S) :]
        self._buffer = np.zeros((max(2 * len(kept), _FIRST_ROWS), COLUMNS))
        self._buffer[: len(kept)] = kept
        self.rows = self._buffer[: len(kept)]


def imu_axes(stated: Array, rotation_rpy_deg: Sequence[float], is_left_handed: bool) -> Array:
    """The matrix that takes a force to `base_link`. If it mirrors, a rate changes sign as well."""
    return _correction(tuple(rotation_rpy_deg), is_left_handed) @ stated


@lru_cache(maxsize=64)
def _correction(rotation_rpy_deg: tuple[float, ...], is_left_handed: bool) -> Array:
    rotation = rotations.to_matrix(rotations.from_euler(*map(math.radians, rotation_rpy_deg)))
    return rotation * _MIRROR if is_left_handed else rotation


def _has_orientation(sample: ImuSample) -> bool:
    return sample.orientation is not None and rotations.is_valid(sample.orientation)


def _derived_noise(sample: ImuSample) -> float:
    """A referenced heading is corrected all the time, and those corrections look like turns."""
    covariance = sample.orientation_covariance
    variance = 0.0 if covariance is None else covariance.item(2, 2)
    return variance / _CORRECTION_S if 0.0 < variance < UNREFERENCED_VARIANCE else 0.0


def _rates_between(last: ImuSample | None, sample: ImuSample) -> Array:
    """What a gyroscope would have read."""
    if last is None or last.orientation is None or not _has_orientation(last):
        return np.zeros(3)
    assert sample.orientation is not None
    turn = rotations.multiply(rotations.conjugate(last.orientation), sample.orientation)
    return rotations.to_rotation_vector(turn) * (NS_PER_S / (sample.stamp_ns - last.stamp_ns))


@kernel
def _fill_last(log: Array, changed: Array, time_s: float, rates: Array, force: Array) -> None:
    """A force that is absent, absurd or stuck is NaN. `changed` is the last new one, and when."""
    row = log[-1]
    if not (force[0] == changed[0] and force[1] == changed[1] and force[2] == changed[2]):
        changed[0], changed[1], changed[2], changed[3] = force[0], force[1], force[2], time_s
    size = abs(force[0]) + abs(force[1]) + abs(force[2])
    is_usable = 0.0 < size < _MAX_FORCE and time_s - changed[3] < _REPEAT_S
    row[TIME_S] = time_s
    for i in range(3):
        row[GYRO + i], row[ACCEL + i] = rates[i], force[i] if is_usable else np.nan
    for i in range(GYRO_NOISE, COLUMNS):
        row[i] = log[-2, i] if len(log) > 1 else 0.0


@kernel
def _settle_noise(densities: Array, quietest: Array, stated: Array, least_of_rates: float) -> None:
    """Turn the measured densities into those to use, and keep the least so far. NaN is ignored."""
    for i in range(6):
        quietest[i] = np.fmin(quietest[i], densities[i])
        measured = np.fmax(_QUIET_BIAS * quietest[i], _VIBRATION_SHARE**2 * densities[i])
        densities[i] = max(np.fmax(measured, stated[i]), least_of_rates if i < 3 else 0.0)


@kernel
def _statistics(log: Array, means: Array, densities: Array) -> bool:
    """Fill in the last second's means and squared noise densities. Say whether it was steady."""
    rows = log[max(min(first_after(log, log[-1, TIME_S] - _WINDOW_S), len(log) - 16), 0) :]
    span_s = rows[-1, TIME_S] - rows[0, TIME_S]
    period_s = min(span_s / max(len(rows) - 1, 1), REACH_S)
    is_steady = span_s > 0.8 * _WINDOW_S and len(rows) >= _QUARTERS
    for i in range(6):
        sums = np.zeros(len(rows) + 1)
        for k in range(len(rows)):
            sums[k + 1] = sums[k] + rows[k, GYRO + i]
        means[i] = sums[-1] / len(rows)
        density = _noise_floor(sums) * period_s
        densities[i] = density if density < np.inf else np.nan
        size = len(rows) // _QUARTERS
        limit = 3 * math.sqrt(density / (size * period_s)) + (
            _STILL_RATE if i < 3 else _STILL_FORCE
        )
        for end in range(len(rows), size - 1, -max(size, 1)):
            is_steady &= not abs((sums[end] - sums[end - size]) / size - means[i]) > limit
    return is_steady


@kernel
def _noise_floor(sums: Array) -> float:
    """A sample's variance, from running sums: the least Hadamard variance over block sizes.

    White noise gives the same at each size. Motion and an engine's tones raise only some.
    """
    least, size = np.inf, 1
    while 14 * size < len(sums):
        total, count = 0.0, len(sums) - 3 * size
        for k in range(count):
            ends = sums[k + 3 * size] - sums[k]
            total += (ends - 3 * (sums[k + 2 * size] - sums[k + size])) ** 2
        least, size = min(least, total / (6 * size * count)), 2 * size
    return least
