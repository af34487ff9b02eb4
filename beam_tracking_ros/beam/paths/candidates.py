"""Which routes are worth a belief: those of the map and the memory that promise the most."""

import math
from typing import NamedTuple

import numpy as np

from ...core.angles import directions_at
from ...core.types import NS_PER_S, Array, kernel
from ...site.site import Site
from ..params import SteeringParams
from . import levels
from .forecast import Forecast, Path
from .geometry import Geometry
from .memory import PathMemory
from .route_finder import RouteFinder
from .routes import Kind, SpecularRoute, found_route

MOST_PATHS = 20
_SURVEY_PERIOD_NS = NS_PER_S // 4
# The map is asked about these times from now. Each is tried from two places, on either side of the
# predicted one, since an edge is only known to within the errors of the pose and the map.
_TIMES_S: Array = np.repeat(np.arange(-0.1, 0.55, 0.1), 2)
_SIDES = directions_at(24 * _TIMES_S, 0 * _TIMES_S)
_SIDES[1::2] *= -1
_ASIDE_RANGE_M = 0.2, 3.0
# What the radio has heard outlasts the map's word for this long.
_DETECTION_LASTS_NS = NS_PER_S
_PRIOR_AMPLITUDES = levels.IN_VIEW @ levels.AMPLITUDES


class Visibility(NamedTuple):
    """What the map said of each path, a row a path, at `_TIMES_S` from a stamp."""

    stamp_ns: int
    samples: Array
    blur_s: float

    def at(self, stamp_ns: int) -> Array:
        """The probability that no building hides each path."""
        return _blurred(self.samples, (stamp_ns - self.stamp_ns) / NS_PER_S, self.blur_s)


class Selection(NamedTuple):
    """The rows to keep and the routes to add; `visibility` has the former and then the latter.

    `merged` holds pairs of rows: one that is dropped, and the one that it cannot be told from.
    """

    kept: list[int]
    added: list[SpecularRoute]
    merged: list[tuple[int, int]]
    visibility: Visibility


class Candidates:
    """Two paths that lie within `resolution_rad` of each other share a beam, and are one path."""

    def __init__(
        self, params: SteeringParams, site: Site, geometry: Geometry, resolution_rad: float
    ) -> None:
        self._finder, self._geometry = RouteFinder(site, params.stations_in(site)), geometry
        self._site, self._at_station = site, bool(params.at_station)
        self._map_variance = params.map_sigma_m**2
        self._resolution_cosine = math.cos(resolution_rad)
        self._memory = PathMemory()
        self._surveyed_ns = -math.inf

    def is_due(self, stamp_ns: int) -> bool:
        return stamp_ns - self._surveyed_ns >= _SURVEY_PERIOD_NS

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
        places, blur_s = self._places(stamp_ns)
        known = [path.route for path in now.paths]
        stations = self._finder.stations(places)
        in_reach = [route.station for route in stations]
        routes = known + [route for route in stations if now.direct_row(route.station) < 0]
        if has_radio:
            routes += self._finder.reflections(in_reach, places[-len(places) // 3], known)
            routes += [r for r in self._recalled(now) if r.station in in_reach]
        visible = self._finder.visibility(routes, places)

        amplitudes, units = self._expected_amplitudes(now, routes, visible.max(axis=1))
        is_wanted = [
            route.station in in_reach and amplitudes[n] > 0 and has_radio
            for n, route in enumerate(routes)
        ]
        for n, path in enumerate(now.paths):
            is_recent = stamp_ns - path.detected_ns < _DETECTION_LASTS_NS or path is serving
            is_wanted[n] = has_radio and (is_recent or (is_wanted[n] and path.kind != Kind.FOUND))
        rows, merged = self._distinct(
            routes, is_wanted, amplitudes, units, visible[:, 2:6].max(axis=1)
        )
        needed = {*in_reach, *(routes[n].station for n in rows)}
        rows += [n for n, r in enumerate(routes) if r.kind is Kind.DIRECT and r.station in needed]
        rows = sorted(set(rows))
        samples = np.where(visible[rows], 1.0, levels.MAP_ERROR_SHARE)
        return Selection(
            [n for n in rows if n < len(known)],
            [routes[n] for n in rows if n >= len(known)],
            [pair for pair in merged if max(pair) < len(known)],
            Visibility(stamp_ns, samples, blur_s),
        )

    def _places(self, stamp_ns: int) -> tuple[Array, float]:
        """Where to survey from, and the time that the vehicle takes to cross its uncertainty."""
        stamps_ns = (stamp_ns + _TIMES_S[::2] * NS_PER_S).astype(np.int64).tolist()
        track = np.array([self._geometry.antenna_at(then_ns) for then_ns in stamps_ns])
        variance = (self._geometry.position_variance + self._map_variance) / 3
        aside_m = min(max(math.sqrt(variance), _ASIDE_RANGE_M[0]), _ASIDE_RANGE_M[1])
        speed = math.dist(track[0], track[-1]) / np.ptp(_TIMES_S)
        blur_s = min(max(aside_m / 2 / max(speed, 1e-3), 0.04), 1.0)
        return track.repeat(2, axis=0) + aside_m * _SIDES, blur_s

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

    def _distinct(
        self,
        routes: list[SpecularRoute],
        is_wanted: list[bool],
        amplitudes: Array,
        units: Array,
        is_visible: Array,
    ) -> tuple[list[int], list[tuple[int, int]]]:
        """The strongest routes that can be told apart. A known anchor wins over a guessed one."""
        is_mapped = is_visible & np.array([route.kind is not Kind.FOUND for route in routes])
        is_close = (units @ units.T > self._resolution_cosine).tolist()
        rows: list[int] = []
        merged = []
        for n in np.lexsort((-amplitudes, ~is_mapped)).tolist():
            if is_wanted[n] or (routes[n].kind is Kind.DIRECT and is_mapped[n]):
                twins = (
                    m for m in rows if is_close[n][m] and routes[m].station == routes[n].station
                )
                twin = next(twins, None)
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
