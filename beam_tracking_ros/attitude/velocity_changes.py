"""Rotates the changes of a velocity whose heading is unknown into the filter's own frame.

The source's accelerations are regressed on the IMU's, both as complex numbers. The slope's angle is
the heading of one frame in the other, and its size is one where they agree. So GNSS needs no
compass. While the heading is not known, or the source is mirrored, the slope is small. The source
then shows only when the vehicle manoeuvres, and during that the tilt relies on the gyroscope.
"""

import math
from typing import NamedTuple

import numpy as np

from ..core.types import Array
from .manoeuvres import IMU, SOURCE, Manoeuvres
from .state import GRAVITY, VelocityChange

_HEADING_MEMORY_S = 60.0  # The gyroscope keeps the heading to a few degrees for this long.
_FULL_SLOPE = 0.9  # A late stamp or a drifting tilt takes this much off a good source's slope.
_MIN_MANOEUVRE = 0.15  # m/s²: anything smaller may be the IMU's drift.
_MANOEUVRE_S = 4.0  # An error of acceleration lasts about so long, and adds up in the velocity.
_DRIFT_MISMATCH = 0.5  # m/s²: the most that a drifting tilt, 3° in a few seconds, explains.
_JUMP_MISMATCH = GRAVITY  # More than any tilt explains, so the source has jumped.

_NOISE_MEMORY_S = 10.0  # A receiver's noise changes from street to street.
_STATED_S = 1.0  # Its stated noise counts for as much as this much evidence.
_MIN_SIGMA = 0.1  # m/s: from stamps that are 50 ms off in a manoeuvre.
_NOISE_SIGMAS = 3.0  # A change or a speed above this is not noise.
_WALKING_SPEED = 1.0  # m/s: the noise to which a velocity is averaged, to tell motion from rest.


class Span(NamedTuple):
    """Means over a second or so: the source's velocity as x + iy, and the IMU's impulse."""

    time_s: float
    velocity: complex
    stated_variance: float
    impulse: Array


class VelocityChanges:
    """`turn` takes the source's frame into the filter's. It is a mean, and zero while unknown."""

    def __init__(self) -> None:
        self.turn = 0j
        self._manoeuvres = Manoeuvres(_HEADING_MEMORY_S)
        self._noise = _Noise()
        self._last: Span | None = None
        self._mean_velocity = 0j

    def interrupt(self) -> None:
        """Say that the next span comes after a gap."""
        self._last = self._noise.last_changes = None
        self._manoeuvres.interrupt()

    def add(self, span: Span, level: Array, out: VelocityChange) -> None:
        """Learn from a span, and write the change for the filter to `out`.

        `level` holds the filter's east and north axes in the inertial frame.
        """
        self._noise.start(span.stated_variance)
        last, self._last = self._last, span
        change, variance, confidence = self._change(last, span, level) if last else (0j, 0.0, 0.0)
        out.is_waiting, out.is_contiguous = True, last is not None
        out.time_s, out.impulse, out.variance = span.time_s, span.impulse, self._noise.variance
        out.change = np.array((change.real, change.imag)) @ level
        out.change_variance, out.confidence = variance, confidence
        out.is_moving = self._is_moving(span.velocity)

    def _is_moving(self, velocity: complex) -> bool:
        """The noisier the velocity, the longer it is averaged."""
        sigma = math.sqrt(self._noise.variance)
        gain = _WALKING_SPEED / (_WALKING_SPEED + sigma)
        self._mean_velocity += gain * (velocity - self._mean_velocity)
        return abs(self._mean_velocity) > _NOISE_SIGMAS * gain * sigma

    def _change(self, last: Span, span: Span, level: Array) -> tuple[complex, float, float]:
        """The change of velocity in the filter's frame, its variance per axis, and confidence."""
        step_s, noise = span.time_s - last.time_s, self._noise.variance
        by_source, impulse = span.velocity - last.velocity, span.impulse - last.impulse
        by_imu = complex(*level @ impulse)
        by_chance = _NOISE_SIGMAS * math.sqrt(2 * max(noise, span.stated_variance))
        if abs(by_source) - abs(by_imu) > _JUMP_MISMATCH * step_s + by_chance:
            self._manoeuvres.interrupt()
            return by_imu, abs(by_source) ** 2, 0.0
        self._noise.add(by_source, by_imu, step_s)
        self._manoeuvres.add(
            impulse / step_s, np.array((by_source.real, by_source.imag, 0)) / step_s, step_s
        )
        last_turn, self.turn = self.turn, self._regress(level)

        # The squares of accelerations that are uncertain: a manoeuvre that both sense, while the
        # turn is unknown, and one on which they differ by more than the source's noise.
        unturned = (1 - abs(self.turn) ** 2) * (min(abs(by_source), abs(by_imu)) / step_s) ** 2
        latest = self._manoeuvres.latest
        difference = complex(*level @ latest[IMU]) - self.turn * complex(*latest[SOURCE][:2])
        mismatch = max(abs(difference) ** 2 - abs(self.turn) ** 2 * noise / step_s**2, 0.0)
        # A span's noise cancels between two changes, unless the turn has changed between them.
        uncancelled = abs(self.turn - last_turn) ** 2 * noise
        variance = (unturned + mismatch) * _MANOEUVRE_S * step_s / 2 + uncancelled
        confidence = abs(self.turn) ** 4 / (1 + (mismatch / _DRIFT_MISMATCH**2) ** 2)
        return self.turn * by_source, variance, confidence

    def _regress(self, level: Array) -> complex:
        moments = self._manoeuvres.moments
        imu_power = float(np.sum(level @ moments[IMU, IMU] * level))
        source_power = float(np.trace(moments[SOURCE, SOURCE]))
        (east_x, east_y), (north_x, north_y) = (level @ moments[IMU, SOURCE][:, :2]).tolist()
        shared = complex(east_x + north_y, north_x - east_y)
        if not min(imu_power, source_power, abs(shared)) > 0:
            return 0j
        # Noise flattens a regression on the signal that carries it, so the quieter one is taken.
        slope = abs(shared) / min(imu_power, source_power)
        noise_power = max(source_power - abs(shared) ** 2 / imu_power, 0.0) + _MIN_MANOEUVRE**2
        slope_variance = noise_power / (imu_power * self._manoeuvres.independent_samples)
        return shared / abs(shared) * min(slope / _FULL_SLOPE, 1.0) / (1 + slope_variance / 2)


class _Noise:
    """Learns a source's noise from its excess of jerk over the IMU's, whatever their headings."""

    def __init__(self) -> None:
        self.last_changes: tuple[complex, complex] | None = None
        self._variance = self._evidence_s = 0.0

    @property
    def variance(self) -> float:
        """Of a span's velocity, on each axis."""
        return max(self._variance, 0.0) + _MIN_SIGMA**2

    def start(self, stated_variance: float) -> None:
        if not self._evidence_s:
            self._variance, self._evidence_s = stated_variance, _STATED_S

    def add(self, by_source: complex, by_imu: complex, step_s: float) -> None:
        if self.last_changes is not None:
            last_by_source, last_by_imu = self.last_changes
            excess = abs(by_source - last_by_source) ** 2 - abs(by_imu - last_by_imu) ** 2
            self._evidence_s = min(self._evidence_s + step_s, _NOISE_MEMORY_S)
            # A second difference has six times the variance, and there are two axes.
            self._variance += step_s / self._evidence_s * (excess / 12 - self._variance)
        self.last_changes = by_source, by_imu
