"""Which stations and walls could carry the link over the next stretch of road, by ray casting."""

import math
from collections.abc import Sequence

import numpy as np

from ...core.types import Array, kernel, subkernel
from ...core.vectors import dot
from ...site.site import Site
from .gaussian import Indices
from .routes import Kind, SpecularRoute, direct_route, image_of, reflect, route_via

# These bound the work: the stations that are traced, those kept whether in view or not, those kept
# in all, and the new routes that one fan may offer.
_NEAREST_STATIONS, _ALWAYS_KEPT, _MOST_STATIONS, _MOST_REFLECTIONS = 16, 3, 4, 40
# Rays 1.5° apart meet every wall that is 1.3 m wide at 50 m.
_FAN_RAYS = 240
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2
# A ray that passes this near to a station has met the walls of a path, or of one that soon will be.
_CAPTURE_M = 3.0
# A leg's ends may lie on a wall, so this much of each is not checked.
_CLEARANCE_M = 0.2
# Anchors this close together come from the same wall, given the rounding of a map's vertices.
_SAME_ANCHOR_M = 0.3
# Three points that stand for a normal distribution: their offsets in sigmas, and their weights.
_OFFSETS, _WEIGHTS = np.array((0.0, -1.2, 1.2)), np.array((0.44, 0.28, 0.28))


class RouteFinder:
    """Without a mesh it offers the nearest stations, and takes them to be in view."""

    def __init__(self, site: Site, stations: list[int]) -> None:
        self._mesh, self._stations = site.mesh, np.array(stations, np.int64)
        self._positions = np.array([s.map_from_station.position for s in site.stations], float)
        self._direct = {n: direct_route(n, self._positions[n]) for n in stations}
        self._turn = 0.0

    def direct(self, station: int) -> SpecularRoute:
        return self._direct[station]

    def stations(self, track: Array, sigma_m: float) -> list[SpecularRoute]:
        """The direct routes of the nearest stations, and of those further on that are in view."""
        squared = np.square(self._positions[self._stations] - track.mean(axis=0)).sum(axis=1)
        nearest = self._stations[squared.argsort()[:_NEAREST_STATIONS]].tolist()
        routes = [self._direct[station] for station in nearest]
        if len(routes) <= _ALWAYS_KEPT:
            return routes
        further, ends = routes[_ALWAYS_KEPT:], track[[0, -1]]
        in_view = self.visibility(further, np.zeros((len(further), 3)), ends, sigma_m).max(axis=1)
        further = [route for route, is_seen in zip(further, in_view, strict=True) if is_seen]
        return (routes[:_ALWAYS_KEPT] + further)[:_MOST_STATIONS]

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
        targets = self._positions[stations]
        starts, rays = _fans(antenna, targets, self._turn)
        lengths, walls = np.zeros(len(rays)), np.empty((len(rays), 2, 4))
        costs = np.empty((len(rays), 2))
        for bounce in range(2):
            distances, walls[:, bounce] = self._mesh.walls_met(starts + _CLEARANCE_M * rays, rays)
            _bounce(starts, rays, lengths, distances, walls, bounce, targets, costs)
        order = costs.argsort(axis=None)[: np.isfinite(costs).sum()]
        anchors = np.array([route.anchor for route in known]).reshape(-1, 3)
        routes = []
        for number in _distinct(order, walls, targets, anchors).tolist():
            ray, bounce = divmod(number, 2)
            station, met = stations[ray // _FAN_RAYS], walls[ray, : bounce + 1].copy()
            routes.append(route_via(station, self._positions[station], met))
        return routes

    def visibility(
        self, routes: Sequence[SpecularRoute], shifts: Array, track: Array, sigma_m: float
    ) -> Array:
        """The probability that a route is clear and meets its walls: a row a route, a column a
        place.

        `shifts` moves each route's station from its stated place. Wherever along a route an edge
        stands, what matters is how far to the side it is, so the whole route is also traced to the
        left and to the right. The map knows nothing of a found route, so that is always visible.
        """
        visibility = np.ones((len(routes), len(track)))
        mapped = [n for n, route in enumerate(routes) if route.kind is not Kind.FOUND]
        if self._mesh is None or not mapped:
            return visibility
        # A leg that ends at the station has a row of zeros in place of a wall.
        walls = np.zeros((len(mapped), 3, 4))
        for row, n in enumerate(mapped):
            walls[row, : len(routes[n].walls)] = routes[n].walls
        anchors = np.array([routes[n].anchor for n in mapped])
        mirrors = np.array([routes[n].mirror for n in mapped])
        anchors += (mirrors @ shifts[mapped, :, None])[..., 0]
        starts, rays, left = _first_legs(anchors, track, sigma_m)
        numbers, is_clear = np.arange(len(left)), np.zeros(len(left))
        count, leg = len(left), 0
        while count:
            hits = self._mesh.cast(starts[:count] + _CLEARANCE_M * rays[:count], rays[:count])
            count = _next_legs(starts, rays, left, numbers, hits.distance_m, walls, leg, is_clear)
            leg += 1
        visibility[mapped] = is_clear.reshape(len(mapped), len(track), -1) @ _WEIGHTS
        return visibility


@kernel
def _fans(antenna: Array, targets: Array, turn: float) -> tuple[Array, Array]:
    """For each station, rays all round the antenna at the slope of a path off upright walls.

    Such a path is longer than the direct one, and more so the further it points away from the
    station. Its detour differs from ray to ray, so that some ray passes under a low wall's top.
    """
    starts, rays = np.empty((len(targets) * _FAN_RAYS, 3)), np.empty((len(targets) * _FAN_RAYS, 3))
    for k in range(len(targets)):
        x, y = targets[k, 0] - antenna[0], targets[k, 1] - antenna[1]
        distance, rise = math.hypot(x, y) + 1e-9, targets[k, 2] - antenna[2]
        for n in range(k * _FAN_RAYS, (k + 1) * _FAN_RAYS):
            azimuth = (n + turn) * math.tau / _FAN_RAYS
            cos, sin = math.cos(azimuth), math.sin(azimuth)
            away = 1 - (x * cos + y * sin) / distance
            run = distance * (1 + (n * _GOLDEN_RATIO + 2 * turn) % 1 * (0.5 + away))
            length = math.sqrt(run**2 + rise**2)
            rays[n, 0], rays[n, 1], rays[n, 2] = (
                cos * run / length,
                sin * run / length,
                rise / length,
            )
            for i in range(3):
                starts[n, i] = antenna[i]
    return starts, rays


@kernel
def _bounce(
    starts: Array,
    rays: Array,
    lengths: Array,
    distances: Array,
    walls: Array,
    bounce: int,
    targets: Array,
    costs: Array,
) -> None:
    """Reflect each ray in place. Its cost is finite if it then passes near its station."""
    for n in range(len(rays)):
        step, costs[n, bounce] = distances[n] + _CLEARANCE_M, math.inf
        lengths[n] += step
        if not lengths[n] < math.inf:
            continue
        for i in range(3):
            starts[n, i] += step * rays[n, i]
        reflect(rays[n], walls[n, bounce], 0.0)
        target = targets[n // _FAN_RAYS]
        x, y, z = target[0] - starts[n, 0], target[1] - starts[n, 1], target[2] - starts[n, 2]
        ahead = x * rays[n, 0] + y * rays[n, 1]
        aside = abs(x * rays[n, 1] - y * rays[n, 0]) / math.hypot(rays[n, 0], rays[n, 1])
        total = lengths[n] + math.sqrt(x * x + y * y + z * z)
        if ahead > 0 and aside < _CAPTURE_M + total * math.pi / _FAN_RAYS:
            costs[n, bounce] = total * (bounce + 1)


@kernel
def _distinct(order: Indices, walls: Array, targets: Array, known: Array) -> Indices:
    """The first entries of `order`, each twice a ray plus a bounce, that give new anchors.

    A wall's triangles, and walls in line with each other, all give the same route.
    """
    chosen, anchors, count = order.copy(), np.empty((_MOST_REFLECTIONS, 3)), 0
    for number in order:
        ray, bounce = divmod(number, 2)
        anchor = image_of(targets[ray // _FAN_RAYS], walls[ray, : bounce + 1])[0]
        if count < len(anchors) and _is_new(anchor, known) and _is_new(anchor, anchors[:count]):
            for i in range(3):
                anchors[count, i] = anchor[i]
            chosen[count], count = number, count + 1
    return chosen[:count]


@subkernel
def _is_new(anchor: Array, others: Array) -> bool:
    for n in range(len(others)):
        x, y, z = anchor[0] - others[n, 0], anchor[1] - others[n, 1], anchor[2] - others[n, 2]
        if x * x + y * y + z * z < _SAME_ANCHOR_M**2:
            return False
    return True


@kernel
def _first_legs(anchors: Array, track: Array, sigma_m: float) -> tuple[Array, Array, Array]:
    """The start, direction and whole length of a ray for each anchor, place and offset."""
    count = len(anchors) * len(track) * len(_OFFSETS)
    starts, rays, lengths = np.empty((count, 3)), np.empty((count, 3)), np.empty(count)
    for n in range(count):
        line, offset = divmod(n, len(_OFFSETS))
        route, place = divmod(line, len(track))
        for i in range(3):
            starts[n, i], rays[n, i] = track[place, i], anchors[route, i] - track[place, i]
        lengths[n] = max(math.sqrt(dot(rays[n], rays[n])), 1e-9)
        aside = _OFFSETS[offset] * sigma_m / max(math.hypot(rays[n, 0], rays[n, 1]), 1e-9)
        starts[n, 0] -= aside * rays[n, 1]
        starts[n, 1] += aside * rays[n, 0]
        for i in range(3):
            rays[n, i] /= lengths[n]
    return starts, rays, lengths


@kernel
def _next_legs(
    starts: Array,
    rays: Array,
    left: Array,
    numbers: Indices,
    distances: Array,
    walls: Array,
    leg: int,
    is_clear: Array,
) -> int:
    """Mark the rays that have reached their station. Reflect those that have met their wall, move
    them to the front of the arrays, and return how many they are."""
    count, rays_a_route = 0, len(is_clear) // len(walls)
    for n in range(len(distances)):
        wall, reach = walls[numbers[n] // rays_a_route, leg], distances[n] + _CLEARANCE_M
        if dot(wall, wall) == 0.0:
            is_clear[numbers[n]] = reach > left[n] - _CLEARANCE_M
            continue
        step = (wall[3] - dot(starts[n], wall[:3])) / dot(rays[n], wall[:3])
        if abs(reach - step) < _CLEARANCE_M and step < left[n]:
            for i in range(3):
                starts[count, i], rays[count, i] = starts[n, i] + step * rays[n, i], rays[n, i]
            reflect(rays[count], wall, 0.0)
            numbers[count], left[count], count = numbers[n], left[n] - step, count + 1
    return count
