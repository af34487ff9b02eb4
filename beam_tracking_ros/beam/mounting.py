"""Learns how the antenna is turned from its stated mount."""

import math

import numpy as np

from ..core.types import NS_PER_S, Array
from .antenna.panels import Panels
from .trackers.tracker import Finding, Sight

# The pose's error holds for about this long, so more bearings than one in that time add nothing.
_PERIOD_NS = NS_PER_S
_POSE_FLOOR_VARIANCE = math.radians(0.5) ** 2
_CREEP_VARIANCE = math.radians(0.01) ** 2


class Mounting:
    """A Kalman filter on the rotation that bearings keep showing against the pose's prediction.

    It corrects the panels' axes and never a published bearing. So it takes only what the position
    filter leaves, and the two cannot chase each other.
    """

    def __init__(self, panels: Panels, sigma_deg: float) -> None:
        self._panels = panels
        self._is_learnt = sigma_deg > 0
        self.error = np.zeros(3)
        self._covariance = math.radians(sigma_deg) ** 2 * np.eye(3)
        self._next_ns = 0
        panels.turn(self.error)

    @property
    def variance(self) -> float:
        """About the worst known axis."""
        return float(self._covariance.diagonal().max())

    def doubt(self, direction: Array) -> float:
        """The mean square by which the error turns a raw bearing, about each axis across it."""
        square = self._covariance + np.outer(self.error, self.error)
        return float(square.trace() - direction @ square @ direction) / 2

    def update(self, panel: int, sight: Sight, bearing: Finding) -> None:
        if sight.stamp_ns < self._next_ns or not self._is_learnt:
            return
        self._next_ns = sight.stamp_ns + _PERIOD_NS
        self._covariance += _CREEP_VARIANCE * np.eye(3)
        residuals = bearing.azimuth - sight.azimuth, bearing.elevation - sight.elevation
        slopes = _by_turn(sight) @ self._panels.antenna_from_panel[panel].T
        step = np.zeros(3)
        for axis, (residual, slope) in enumerate(zip(residuals, slopes, strict=True)):
            if math.isfinite(residual):
                noise = bearing.sigma**2 + sight.covariance[axis, axis] + _POSE_FLOOR_VARIANCE
                shared = self._covariance @ slope
                gain = shared / (slope @ shared + noise)
                step += gain * (residual - slope @ step)
                self._covariance -= np.outer(gain, shared)
        self.error = self.error + step
        self._panels.turn(self.error)


def _by_turn(sight: Sight) -> Array:
    """How azimuth and elevation change as a panel turns about its own axes."""
    cos, sin, tan = math.cos(sight.azimuth), math.sin(sight.azimuth), math.tan(sight.elevation)
    return np.array([(tan * cos, tan * sin, -1.0), (-sin, cos, 0.0)])
