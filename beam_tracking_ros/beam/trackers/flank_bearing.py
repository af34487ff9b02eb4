"""A raw bearing from the pilots of several slots, each measured on a flank of the beam."""

import math

import numpy as np

from ...core.types import NS_PER_S, Array
from .tracker import Aim

# Fading decorrelates in about this time, so more frequent bearings would not be independent.
_SHORTEST_WINDOW_NS = NS_PER_S // 4
# The pose's error changes within this time, so older pilots are dropped.
_LONGEST_WINDOW_NS = 20 * NS_PER_S
# A level and two angles, with three pilots to spare.
_LEAST_PILOTS = 6
# In beamwidths. A bearing is due once it is as good as the first. No pattern is known better than
# the second.
_DUE_SIGMA_IN_WIDTHS, _LEAST_SIGMA_IN_WIDTHS = 0.15, 0.02


class FlankBearing:
    """Weighted least squares for the path's amplitude and its two offsets from the line of sight.

    It has no prior and uses each pilot once, so the position filter may take its bearings as
    independent measurements.
    """

    def __init__(self) -> None:
        self._information, self._weighted_sum = np.zeros((3, 3)), np.zeros(3)
        self._count = self._first_ns = 0

    def clear(self) -> None:
        self._information[:], self._weighted_sum[:], self._count = 0.0, 0.0, 0

    def add(self, stamp_ns: int, slopes: Array, value: float, variance: float) -> None:
        """Take one linearised pilot: `value` is `slopes` times the unknowns, plus noise."""
        if abs(stamp_ns - self._first_ns) > _LONGEST_WINDOW_NS:
            self.clear()
        if not self._count:
            self._first_ns = stamp_ns
        self._information += np.outer(slopes, slopes / variance)
        self._weighted_sum += slopes * (value / variance)
        self._count += 1

    def take(self, stamp_ns: int, width: float, height: float) -> Aim | None:
        """The offsets and their sigma if they are due. With an infinite height, azimuth alone."""
        if self._count < _LEAST_PILOTS or stamp_ns - self._first_ns < _SHORTEST_WINDOW_NS:
            return None
        size = 3 if math.isfinite(height) else 2
        information = self._information[:size, :size]
        covariance = np.linalg.inv(information + 1e-9 * (1 + information.trace()) * np.eye(size))
        sigma = math.sqrt(covariance.diagonal()[1:].max())
        if not sigma < _DUE_SIGMA_IN_WIDTHS * width:
            return None
        fitted = covariance @ self._weighted_sum[:size]
        left, up = fitted.item(1), fitted.item(2) if size == 3 else math.nan
        self.clear()
        return Aim(left, up, math.hypot(sigma, _LEAST_SIGMA_IN_WIDTHS * width))
