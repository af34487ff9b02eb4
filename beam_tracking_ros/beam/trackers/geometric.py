"""Pointing from the pose alone."""

import math

from .tracker import Aim, BeamTracker, LineOfSight


class GeometricTracker(BeamTracker):
    """Points along the line of sight, and asks nothing of the radio."""

    def aim(self, sight: LineOfSight) -> Aim:
        variance = max(sight.covariance[0, 0], sight.covariance[1, 1])
        return Aim(sight.azimuth, sight.elevation, math.sqrt(variance))
