"""Which stations and walls could carry the link over the next stretch of road, by ray casting."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...core.types import Array
from ...site.mesh import Mesh
from ...site.site import Site
from .routes import Kind, SpecularRoute, direct_route, route_via

_NEAREST_STATIONS, _ALWAYS_KEPT, _MOST_STATIONS, _MOST_REFLECTIONS = 16, 3, 4, 40
_FAN_RAYS = 150
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2
# A ray that passes this near to a station has met the walls of a path, or of one that soon will be.
_CAPTURE_M = 3.0
# A leg's ends may lie on a wall, so this much of each is not checked.
_CLEARANCE_M = 0.2
_SAME_ANCHOR_M = 0.3


class RouteFinder:
    """Without a mesh it offers the nearest stations, and takes them to be in view."""

    def __init__(self, site: Site, stations: list[int]) -> None:
        self._mesh, self._stations = site.mesh, np.array(stations, np.int64)
        self._positions = np.array([s.map_from_station.position for s in site.stations], float)
        self._direct = {n: direct_route(n, self._positions[n]) for n in stations}
        self._turn = 0.0

    def direct(self, station: int) -> SpecularRoute:
        return self._direct[station]

    def stations(self, places: Array) -> list[SpecularRoute]:
        """The direct routes of the nearest stations, and of those further on that are in view."""
        squared = np.square(self._positions[self._stations] - places.mean(axis=0)).sum(axis=1)
        nearest = self._stations[squared.argsort()[:_NEAREST_STATIONS]].tolist()
        routes = [self._direct[station] for station in nearest]
        in_view = self.visibility(routes, places[[0, len(places) // 2, -1]]).sum(axis=1)
        return [r for n, r in enumerate(routes) if n < _ALWAYS_KEPT or in_view[n]][:_MOST_STATIONS]

    def reflections(
        self, stations: list[int], antenna: Array, known: list[SpecularRoute]
    ) -> list[SpecularRoute]:
        """The shortest routes off one or two walls, other than the known ones.

        A fan of rays from the vehicle finds the walls, and the image method makes the routes. The
        fan turns a little each time, so that a narrow wall is met before long.
        """
        if self._mesh is None:
            return []
        self._turn = (self._turn + _GOLDEN_RATIO) % 1
        owners, targets = np.repeat(stations, _FAN_RAYS), self._positions[stations]
        rays, targets = _fans(targets - antenna, self._turn), targets.repeat(_FAN_RAYS, axis=0)
        starts, walls = np.broadcast_to(antenna, rays.shape), np.empty((len(rays), 0, 4))
        lengths = np.zeros(len(rays))
        candidates: list[tuple[float, int, Array]] = []
        for _ in range(2):
            distances, planes = self._mesh.walls_met(starts + _CLEARANCE_M * rays, rays)
            met = np.isfinite(distances)
            steps, planes = distances[met] + _CLEARANCE_M, planes[met]
            owners, targets, lengths = owners[met], targets[met], lengths[met] + steps
            starts, rays = starts[met] + steps[:, None] * rays[met], _reflected(rays[met], planes)
            walls = np.concatenate((walls[met], planes[:, None]), axis=1)
            left = targets - starts
            ahead = (left * rays).sum(axis=1)
            aside = np.hypot(*(left - ahead[:, None] * rays)[:, :2].T)
            totals = lengths + np.linalg.norm(left, axis=1)
            passes = (ahead > 0) & (aside < _CAPTURE_M + totals * math.pi / _FAN_RAYS)
            costs = (totals[passes] * walls.shape[1]).tolist()
            candidates += zip(costs, owners[passes].tolist(), walls[passes], strict=True)
        return self._distinct(sorted(candidates, key=lambda c: c[0]), known)

    def visibility(self, routes: Sequence[SpecularRoute], places: Array) -> NDArray[np.bool_]:
        """Whether each leg of a route is clear and meets its wall: a row a route, a column a place.

        The map knows nothing of a found route, so that is always visible.
        """
        visible = np.ones((len(routes), len(places)), bool)
        mapped = [n for n, route in enumerate(routes) if route.kind is not Kind.FOUND]
        if self._mesh is not None and mapped:
            visible[mapped] = _trace(self._mesh, [routes[n] for n in mapped], places)
        return visible

    def _distinct(
        self, candidates: list[tuple[float, int, Array]], known: list[SpecularRoute]
    ) -> list[SpecularRoute]:
        """A wall's triangles, and walls in line with each other, all give the same route."""
        routes: list[SpecularRoute] = []
        tried = set()
        anchors = [route.anchor.tolist() for route in known]
        for _, station, walls in candidates:
            if (key := (station, walls.tobytes())) in tried:
                continue
            tried.add(key)
            route = route_via(int(station), self._positions[station], walls)
            anchor = route.anchor.tolist()
            if all(math.dist(anchor, other) > _SAME_ANCHOR_M for other in anchors):
                routes.append(route)
                anchors.append(anchor)
            if len(routes) == _MOST_REFLECTIONS:
                break
        return routes


def _fans(lines: Array, turn: float) -> Array:
    """For each line to a station, rays all round at the slope of a path off upright walls.

    That path is taken to be from one to two times as long as the line, by the `turn`.
    """
    elevations = np.arctan2(
        lines[:, 2], (1 + (2 * turn % 1) ** 2) * np.hypot(lines[:, 0], lines[:, 1])
    )[:, None]
    azimuths = (np.arange(_FAN_RAYS) + turn) * math.tau / _FAN_RAYS
    level = np.cos(elevations)
    parts = level * np.cos(azimuths), level * np.sin(azimuths), np.sin(elevations) + 0 * azimuths
    return np.stack(parts, axis=-1).reshape(-1, 3)


def _reflected(rays: Array, planes: Array) -> Array:
    normals = planes[:, :3]
    return rays - 2 * (rays * normals).sum(axis=1, keepdims=True) * normals


def _trace(mesh: Mesh, routes: list[SpecularRoute], places: Array) -> NDArray[np.bool_]:
    """Follow each route from each place, a leg at a time, for as long as it holds."""
    count = len(places)
    walls, bounces = np.zeros((len(routes), 3, 4)), np.array([len(r.walls) for r in routes])
    for n, route in enumerate(routes):
        walls[n, : len(route.walls)] = route.walls
    starts = np.tile(places, (len(routes), 1))
    rays = np.repeat([route.anchor for route in routes], count, axis=0) - starts
    left = np.maximum(np.linalg.norm(rays, axis=1), 1e-9)
    rays /= left[:, None]
    visible, alive = np.zeros(len(starts), bool), np.arange(len(starts))
    for leg in range(bounces.max() + 1):
        if not len(alive):
            break
        reach = mesh.cast(starts + _CLEARANCE_M * rays, rays).distance_m + _CLEARANCE_M
        is_last, planes = bounces[alive // count] == leg, walls[alive // count, leg]
        visible[alive[is_last & (reach > left - _CLEARANCE_M)]] = True
        with np.errstate(divide="ignore", invalid="ignore"):
            heights = planes[:, 3] - (planes[:, :3] * starts).sum(axis=1)
            steps = heights / (planes[:, :3] * rays).sum(axis=1)
            goes_on = ~is_last & (np.abs(reach - steps) < _CLEARANCE_M) & (steps < left)
        alive, steps = alive[goes_on], steps[goes_on]
        starts = starts[goes_on] + steps[:, None] * rays[goes_on]
        rays, left = _reflected(rays[goes_on], planes[goes_on]), left[goes_on] - steps
    return visible.reshape(len(routes), count)
