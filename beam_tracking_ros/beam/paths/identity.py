"""Which of the map's routes a measured direction belongs to, judged by the pose alone.

A station that stands near a wall has a reflection that is almost as strong as its direct path, and
a few degrees from it. If the direct path is blocked as the station comes into view, the belief can
take the reflection for it. The belief then agrees with itself, so it cannot be the judge.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...core.types import Array, kernel
from ...core.vectors import dot
from ..params import SteeringParams
from .gaussian import Indices
from .levels import CLEAR_SHARE, MAP_ERROR_SHARE
from .poses import PoseHistory
from .routes import Kind, SpecularRoute

# The sigma of a measured direction, in beamwidths, with the mount's error after learning.
_MEASURED_IN_WIDTHS = 0.12
# The probability that the pose is far outside its covariance. The direction may then be anywhere
# within about this angle, and the path is taken to be what the belief says.
_FAULT_SHARE, _FAULT_RAD = 0.05, math.radians(15)


class RouteIdentity:
    """Holds the routes of the last survey, including those that were not worth a belief."""

    def __init__(
        self, params: SteeringParams, poses: PoseHistory, width_rad: float, resolution_rad: float
    ) -> None:
        self._params, self._poses = params, poses
        self._angles = _MEASURED_IN_WIDTHS * width_rad, resolution_rad
        self._routes: Sequence[SpecularRoute] = ()
        self._visibility = np.empty(0)

    def take_survey(self, routes: Sequence[SpecularRoute], visibility: Array) -> None:
        self._routes, self._visibility = routes, visibility

    def probability(self, route: SpecularRoute, stamp_ns: int, unit: Array) -> float:
        """That a direction in `map`, by the pose's own orientation, is this route's."""
        params, rivals, weights = self._params, [route], [CLEAR_SHARE.item(route.kind)]
        for other, visibility in zip(self._routes, self._visibility.tolist(), strict=True):
            if other is route:
                weights[0] *= math.sqrt(max(visibility, MAP_ERROR_SHARE))
            elif other.station == route.station and other.kind is not Kind.FOUND and visibility:
                rivals.append(other)
                weights.append(CLEAR_SHARE.item(other.kind) * math.sqrt(visibility))
        position, rotation, _ = self._poses.at(stamp_ns)
        lines = np.array([rival.anchor for rival in rivals])
        lines -= position + rotation.dot(params.antenna_xyz)
        variances = self._poses.covariance.diagonal().tolist()
        turn_variance = self._angles[0] ** 2 + variances[5] * (not params.at_station)
        if params.at_station:
            lines = -np.einsum("nji,nj->ni", np.array([rival.mirror for rival in rivals]), lines)
        bounces = np.array([rival.kind for rival in rivals], np.int64)
        place_variance = (variances[0] + variances[1]) / 2 + params.station_sigma_m**2
        sigmas = turn_variance, place_variance, 2 * params.map_sigma_m**2, self._angles[1]
        return _first_share(unit, lines, np.array(weights), bounces, *sigmas)


@kernel
def _first_share(
    unit: Array,
    lines: Array,
    weights: Array,
    bounces: Indices,
    turn_variance: float,
    place_variance: float,
    bounce_variance: float,
    resolution_rad: float,
) -> float:
    """The posterior of the first route, together with those that cannot be told from it."""
    own = total = _FAULT_SHARE / _FAULT_RAD**2
    first_length = math.sqrt(dot(lines[0], lines[0])) + 1e-9
    for n in range(len(lines)):
        length = math.sqrt(dot(lines[n], lines[n])) + 1e-9
        variance = turn_variance + (place_variance + bounces[n] * bounce_variance) / length**2
        squared = 2 * (1 - dot(unit, lines[n]) / length)
        density = weights[n] * math.exp(-squared / variance / 2) / variance
        total += density
        if dot(lines[0], lines[n]) > first_length * length * math.cos(resolution_rad):
            own += density
    return own / total
