"""Which routes are worth a belief: those of the map and the memory that should be strongest."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.types import NS_PER_S, Array, kernel
from ...site.site import Site
from ..params import SteeringParams
from . import levels
from .forecast import Forecast, Path
from .geometry import Geometry
from .memory import PathMemory
from .route_finder import RouteFinder
from .routes import Kind, SpecularRoute, found_route

# More paths than this could not be kept up to date on a slot's probes.
MOST_PATHS = 20
# The map is asked this often, about the places at these times from now. They outlast the period, so
# that the decision can look ahead.
_SURVEY_PERIOD_NS = NS_PER_S // 4
_TIMES_S: Array = np.arange(0.0, 0.55, 0.1)
# An edge is never known better than the first, and a street is too narrow to try the second.
_SIGMA_RANGE_M = 0.2, 2.5
# Under half the step of `_TIMES_S`, the blur would no longer interpolate between them.
_BLUR_RANGE_S = 0.05, 1.0
# An edge lies anywhere within about three sigmas of road, and the blur is half a sigma.
_EDGE_IN_BLURS = 6.0
# A path that the radio has detected is kept for this long, whatever the map says.
_DETECTION_LASTS_NS = NS_PER_S
# Two paths that are closer than the first, in beamwidths, cannot be told apart and count as one. Up
# to the second they share beams, and pull each other's apparent direction.
RESOLUTION, _OVERLAP = 0.45, 0.9
_PRIOR_AMPLITUDES = levels.IN_VIEW @ levels.AMPLITUDES


class Visibility(NamedTuple):
    """What the map said of each path, a row a path, at `_TIMES_S` from a stamp."""

    stamp_ns: int = 0
    samples: Array = np.empty((0, len(_TIMES_S)))
    blur_s: float = 1.0

    @property
    def edge_rate(self) -> float:
        """How often a second the vehicle passes an edge whose place is uncertain."""
        return 1 / (_EDGE_IN_BLURS * self.blur_s)

    def at(self, stamp_ns: int) -> Array:
        """The probability that no building hides each path."""
        return _blurred(self.samples, (stamp_ns - self.stamp_ns) / NS_PER_S, self.blur_s)


class Selection(NamedTuple):
    """The rows to keep and the routes to add; `visibility` and `ambiguities` are in that order.

    `merged` holds pairs of rows: one that is dropped, and the one that it cannot be told from.
    `surveyed` has every route that was traced, and its visibility over the next moments.
    """

    kept: list[int]
    added: list[SpecularRoute]
    merged: list[tuple[int, int]]
    visibility: Visibility
    ambiguities: list[float]
    surveyed: tuple[list[SpecularRoute], Array]


class Candidates:
    """`width_rad` is that of the narrowest beam."""

    def __init__(
        self, params: SteeringParams, site: Site, geometry: Geometry, width_rad: float
    ) -> None:
        self._finder, self._geometry = RouteFinder(site, params.stations_in(site)), geometry
        self._site, self._at_station = site, bool(params.at_station)
        self._map_variance = params.map_sigma_m**2
        self._width_rad = width_rad
        self._memory = PathMemory()
        self._surveyed_ns, self._had_radio = -math.inf, False

    def is_due(self, stamp_ns: int, has_radio: bool) -> bool:
        return has_radio != self._had_radio or stamp_ns - self._surveyed_ns >= _SURVEY_PERIOD_NS

    def direct(self, station: int) -> SpecularRoute:
        return self._finder.direct(station)

    def found(self, station: int, antenna: Array, line: Array) -> SpecularRoute:
        """The route that arrives along a line in `map`, as long as that line."""
        position = self._finder.direct(station).anchor
        near, far = (position, antenna) if self._at_station else (antenna, position)
        return found_route(station, position, far, near + line)

    def select(self, now: Forecast, serving: Path | None, has_radio: bool) -> Selection:
        """With no radio to check them, only direct paths are of use."""
        stamp_ns = self._surveyed_ns = now.view.stamp_ns
        self._had_radio = has_radio
        track, sigma_m, blur_s = self._track(stamp_ns)
        known = [path.route for path in now.paths]
        stations = self._finder.stations(track, sigma_m)
        in_reach = [route.station for route in stations]
        routes = known + [route for route in stations if now.direct_row(route.station) < 0]
        if has_radio:
            routes += self._finder.reflections(in_reach, track[len(track) // 2], known)
            routes += [r for r in self._recalled(now) if r.station in in_reach]
        errors = {n: self._geometry.station_error(n) for n in {route.station for route in routes}}
        shifts = np.array([errors[route.station] for route in routes]) - self._geometry.map_error()
        visible = self._finder.visibility(routes, shifts, track, sigma_m)

        amplitudes, units = self._expected_amplitudes(now, routes, visible.max(axis=1))
        is_wanted = [
            route.station in in_reach and amplitudes[n] > 0 and has_radio
            for n, route in enumerate(routes)
        ]
        for n, path in enumerate(now.paths):
            is_recent = stamp_ns - path.detected_ns < _DETECTION_LASTS_NS or path is serving
            is_wanted[n] = has_radio and (is_recent or (is_wanted[n] and path.kind != Kind.FOUND))
        apart = self._separations(routes, units)
        is_mapped = np.array([route.kind is not Kind.FOUND for route in routes])
        in_map = visible[:, :2].max(axis=1) * is_mapped
        rows, merged = self._distinct(routes, is_wanted, amplitudes, apart, in_map > 0)
        needed = {*in_reach, *(routes[n].station for n in rows)}
        rows += [n for n, r in enumerate(routes) if r.kind is Kind.DIRECT and r.station in needed]
        rows = sorted(set(rows))
        samples = np.maximum(visible[rows], levels.MAP_ERROR_SHARE)
        return Selection(
            [n for n in rows if n < len(known)],
            [routes[n] for n in rows if n >= len(known)],
            [pair for pair in merged if max(pair) < len(known)],
            Visibility(stamp_ns, samples, blur_s),
            self._ambiguities(routes, apart, in_map)[rows].tolist(),
            (routes, visible.max(axis=1)),
        )

    def _track(self, stamp_ns: int) -> tuple[Array, float, float]:
        """The antenna's places in the map, their sigma, and the time to cross half that."""
        stamps_ns = (stamp_ns + _TIMES_S * NS_PER_S).astype(np.int64).tolist()
        track = np.array([self._geometry.antenna_at(then_ns) for then_ns in stamps_ns])
        variance = (self._geometry.position_variance + self._map_variance) / 3
        sigma_m = min(max(math.sqrt(variance), _SIGMA_RANGE_M[0]), _SIGMA_RANGE_M[1])
        speed = math.dist(track[0], track[-1]) / _TIMES_S[-1]
        blur_s = min(max(sigma_m / 2 / max(speed, 1e-3), _BLUR_RANGE_S[0]), _BLUR_RANGE_S[1])
        return track - self._geometry.map_error(), sigma_m, blur_s

    def _recalled(self, now: Forecast) -> list[SpecularRoute]:
        for row, path in enumerate(now.paths):
            if path.kind is Kind.FOUND and path.is_confirmed:
                line = now.view.lengths[row] * now.view.axes @ now.view.units[row]
                route = self.found(path.station, now.view.antenna, line)
                self._memory.remember(route, now.view.antenna, now.view.stamp_ns)
        return self._memory.recall(now.view.antenna, now.view.stamp_ns)

    def _expected_amplitudes(
        self, now: Forecast, routes: list[SpecularRoute], is_seen: Array
    ) -> tuple[Array, Array]:
        """Each route's expected amplitude, but for a constant, and its direction in `map`."""
        lines = np.array([route.anchor for route in routes]) - now.view.antenna
        if self._at_station:
            lines = -np.einsum("nji,nj->ni", np.array([route.mirror for route in routes]), lines)
        lengths = np.maximum(np.linalg.norm(lines, axis=1), 0.1)
        units, known = lines / lengths[:, None], len(now.paths)
        units[:known] = now.view.units @ now.view.axes.T
        shares = _PRIOR_AMPLITUDES[[route.kind for route in routes]] * is_seen
        is_detected = np.array([path.hits > 0 for path in now.paths], bool)
        shares[:known] = np.where(is_detected, now.levels @ levels.AMPLITUDES, shares[:known])
        lengths[:known] = now.view.lengths
        shortest = {r.station: lengths[n] for n, r in enumerate(routes) if r.kind is Kind.DIRECT}
        return shares / np.maximum(lengths, [shortest.get(r.station, 0) for r in routes]), units

    def _separations(self, routes: list[SpecularRoute], units: Array) -> Array:
        """The angle between each pair in beamwidths. Those of two stations are far apart."""
        stations = np.array([route.station for route in routes])
        cosines = np.where(stations[:, None] == stations, units @ units.T, -1.0)
        return np.sqrt(2 * np.maximum(1 - cosines, 0.0)) / self._width_rad

    def _ambiguities(self, routes: list[SpecularRoute], apart: Array, in_map: Array) -> Array:
        """The angle to a route's nearest rival, if that is in view and may be about as strong."""
        bounces = np.array([len(route.walls) for route in routes])
        is_rival = bounces <= bounces[:, None] + 1
        pulls = apart * np.exp(-((apart / _OVERLAP) ** 4)) * np.sqrt(in_map) * is_rival
        return self._width_rad * pulls.max(axis=1)

    def _distinct(
        self,
        routes: list[SpecularRoute],
        is_wanted: list[bool],
        amplitudes: Array,
        apart: Array,
        is_mapped: NDArray[np.bool_],
    ) -> tuple[list[int], list[tuple[int, int]]]:
        """The strongest routes that can be told apart. A known anchor wins over a guessed one."""
        is_close = (apart < RESOLUTION).tolist()
        rows: list[int] = []
        merged = []
        for n in np.lexsort((-amplitudes, ~is_mapped)).tolist():
            if is_wanted[n] or (routes[n].kind is Kind.DIRECT and is_mapped[n]):
                twin = next((m for m in rows if is_close[n][m]), None)
                if twin is None or routes[n].kind is Kind.DIRECT:
                    rows.append(n)
                else:
                    merged.append((n, twin))
        rows = sorted((n for n in rows if is_wanted[n]), key=lambda n: -amplitudes[n])[:MOST_PATHS]
        return rows, [pair for pair in merged if pair[1] in rows]


@kernel
def _blurred(samples: Array, time_s: float, blur_s: float) -> Array:
    time_s, means, total = min(max(time_s, _TIMES_S[0]), _TIMES_S[-1]), np.zeros(len(samples)), 0.0
    for k in range(len(_TIMES_S)):
        weight = math.exp(-(((_TIMES_S[k] - time_s) / blur_s) ** 2) / 2)
        total += weight
        for n in range(len(samples)):
            means[n] += weight / total * (samples[n, k] - means[n])
    return means
