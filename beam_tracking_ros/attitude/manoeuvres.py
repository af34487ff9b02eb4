"""Compares the IMU's accelerations with those of another sensor."""

import math

import numpy as np

from ..core.types import Array

# Both pass through the same filter, which keeps manoeuvres of a few seconds.
_SMOOTHING_S = 1.5  # Removes a receiver's noise, and a walker's sway.
BASELINE_S = 5.0  # Removes gravity, whatever the tilt, and its drift with the gyroscope's bias.

IMU, SOURCE = slice(0, 3), slice(3, 6)  # The two sensors' axes in `moments` and `latest`.


class Manoeuvres:
    """`moments` holds the recent mean products of the IMU's three axes and the other sensor's.

    `latest` holds those six accelerations themselves.
    """

    def __init__(self, memory_s: float, settling_s: float = 0.0) -> None:
        """The filters start from the mean over `settling_s`, or else from the first step."""
        self.moments = np.zeros((6, 6))
        self.latest = np.zeros(6)
        self.span_s = 0.0  # How much time the means cover.
        self._memory_s, self._settling_s = memory_s, settling_s
        self._smoothed, self._baseline, self._unbroken_s = np.zeros(6), np.zeros(6), 0.0

    @property
    def independent_samples(self) -> float:
        return self.span_s / (2 * _SMOOTHING_S)

    def interrupt(self) -> None:
        """Say that the next accelerations come after a gap."""
        self._unbroken_s = 0.0

    def add(self, imu: Array, source: Array, step_s: float) -> None:
        """Take mean accelerations over one step. The IMU's is inertial, with gravity."""
        both = np.concatenate([imu, source])
        self._unbroken_s += step_s
        smoothing, following = (1 - math.exp(-step_s / each) for each in (_SMOOTHING_S, BASELINE_S))
        if self._unbroken_s <= step_s + self._settling_s:
            smoothing, following = step_s / self._unbroken_s, 1.0
        self._smoothed += smoothing * (both - self._smoothed)
        self._baseline += following * (self._smoothed - self._baseline)
        filtered = self.latest = self._smoothed - self._baseline
        self.span_s = self.span_s * math.exp(-step_s / self._memory_s) + step_s
        self.moments += step_s / self.span_s * (np.outer(filtered, filtered) - self.moments)
