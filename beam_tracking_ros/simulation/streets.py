"""Stations, buildings, parked cars and poles along any route of x, y and yaw rows."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..core.params import Params, param
from ..core.pose import Pose
from ..core.types import Array
from ..site.footprints import Building
from ..site.site import Station
from .routes import distances_along, poses_at

CAR_SIZE_M = (4.4, 1.8)

# The street extends this far beyond each end of the route, so that the radar sees walls there too.
_EXTENSION_M = 50.0
# From the route to the parked cars, which are beyond the next lane, and to the poles on the kerb.
_PARKED_M, _POLE_M = 5.6, 7.2
# Nothing is built this close to a station, or to its view of the road.
_STATION_CLEARANCE_M = 2.0
_LEFT, _RIGHT = 1, -1


@dataclass(frozen=True)
class StreetParams(Params):
    """What lines the road."""

    setback_m: float = param(9.0, "From the route to the nearest facades.", unit="m", low=3.0)
    open_share: float = param(0.15, "The share of plots left empty.", low=0.0, high=1.0)
    parked_share: float = param(0.3, "The share of parking bays taken.", low=0.0, high=1.0)
    clear_sight_m: float = param(
        30.0, "Buildings leave each station a view of the road within this.", unit="m", low=0.0
    )


class Street(NamedTuple):
    """A site's map holds the buildings. Cars, as outlines, and poles, as x and y, are not in it."""

    buildings: tuple[Building, ...]
    cars: tuple[Array, ...]
    poles: Array


def stations_along(
    route: Array, spacing_m: float = 150.0, offset_m: float = 15.0, height_m: float = 6.0
) -> tuple[Station, ...]:
    """Stations that face the road from alternate sides, the first half a spacing along it.

    One that would stand on another stretch of the road changes sides, or else moves on a little.
    """
    length_m = distances_along(route)[-1]
    road = KDTree(_road(route)[:, :2])
    shifts, flips = np.repeat([0.0, 10, -10, 20, -20], 2), np.tile([1, -1], 5)
    stations = []
    for index, distance in enumerate(np.arange(min(spacing_m, length_m) / 2, length_m, spacing_m)):
        poses, sides = poses_at(route, distance + shifts), flips * (-1) ** index
        places = _beside(poses, sides * offset_m)
        best = np.minimum(road.query(places)[0], 0.6 * offset_m).argmax()
        yaw = math.remainder(poses[best, 2] - sides[best] * math.pi / 2, math.tau)
        x, y = places[best]
        stations.append(Station(f"station-{index}", Pose.planar(x, y, yaw, height_m)))
    return tuple(stations)


def street_along(
    route: Array,
    rng: np.random.Generator,
    stations: Sequence[Station] = (),
    params: StreetParams | None = None,
) -> Street:
    """Line both sides of a route, leaving free every stretch of it, and the stations."""
    params = params or StreetParams()
    road = _road(route)
    occupancy = _Occupancy(road, stations, params.clear_sight_m)
    sides = _LEFT, _RIGHT
    buildings = [item for side in sides for item in _buildings(road, side, occupancy, rng, params)]
    cars = [car for side in sides for car in _cars(road, side, occupancy, rng, params.parked_share)]
    poles = [pole for side in sides for pole in _poles(road, side, occupancy, rng)]
    return Street(tuple(buildings), tuple(cars), np.reshape(poles, (-1, 2)))


def car_outline(pose: Array) -> Array:
    """The corners of a car centred on x, y and yaw."""
    return _placed(pose, np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * CAR_SIZE_M / 2)


class _Occupancy:
    """The ground that is in use: the road, the stations with their views of it, and objects."""

    def __init__(self, road: Array, stations: Sequence[Station], sight_m: float) -> None:
        self._road = KDTree(road[:, :2])
        self._built: set[tuple[float, ...]] = set()
        reserved = [road[:1, :2]]
        for station in stations:
            place = station.map_from_station.position[:2]
            seen = road[self._road.query_ball_point(place, sight_m), :2]
            reserved += [place[None], np.linspace(place, seen, 20).reshape(-1, 2)]
        self._reserved = KDTree(np.concatenate(reserved))

    def claim(self, points: Array, from_road_m: float) -> bool:
        """Occupy the 1 m cells under some points, if all are free and far enough off the road."""
        for tree, gap_m in ((self._road, from_road_m), (self._reserved, _STATION_CLEARANCE_M)):
            if np.isfinite(tree.query(points, distance_upper_bound=gap_m)[0]).any():
                return False
        cells = set(map(tuple, np.floor(points).tolist()))
        is_free = self._built.isdisjoint(cells)
        if is_free:
            self._built |= cells
        return is_free


def _road(route: Array) -> Array:
    """A pose every metre, extended straight beyond both ends."""
    poses = poses_at(route, np.arange(0, distances_along(route)[-1] + 1))
    extension = np.outer(np.arange(1, _EXTENSION_M), (1, 0))
    before, after = (
        np.column_stack([_placed(end, steps), np.full(len(steps), end[2])])
        for end, steps in ((poses[0], -extension[::-1]), (poses[-1], extension))
    )
    return np.concatenate([before, poses, after])


def _buildings(
    road: Array, side: int, occupancy: _Occupancy, rng: np.random.Generator, params: StreetParams
) -> Iterator[Building]:
    start_m = 0.0
    while start_m + (width_m := rng.uniform(9, 28)) < len(road):
        pose = road[int(start_m + width_m / 2)] + (0, 0, rng.normal(0, 0.02))
        plan = _floor_plan(width_m, rng.uniform(8, 16), rng)
        front_m, height_m = params.setback_m + rng.uniform(0, 4), rng.uniform(7, 24)
        if rng.random() < params.open_share:
            start_m += width_m
            continue
        for push_m in (0, 5, 10):
            outline = (plan + np.array([0, front_m + push_m])) * (1, side)
            if occupancy.claim(_placed(pose, _grid_over(outline)), 0.85 * params.setback_m):
                yield Building(_placed(pose, outline[::side]), height_m)
                start_m += width_m + rng.uniform(0, 3) - 2
                break
        start_m += 3


def _floor_plan(width_m: float, depth_m: float, rng: np.random.Generator) -> Array:
    """Counter-clockwise, with its front on y = 0. Half of all fronts have a recess."""
    half = width_m / 2
    left, right, deep = -rng.uniform(0.1, 0.6) * half, rng.uniform(0.1, 0.6) * half, depth_m / 5
    recess = [(left, 0), (left, deep), (right, deep), (right, 0)] if rng.random() < 0.5 else []
    return np.array([(-half, 0), *recess, (half, 0), (half, depth_m), (-half, depth_m)])


def _cars(
    road: Array, side: int, occupancy: _Occupancy, rng: np.random.Generator, share: float
) -> Iterator[Array]:
    bays = road[::6][rng.random(len(road[::6])) < share]
    for bay, place in zip(bays, _beside(bays, side * _PARKED_M), strict=True):
        outline = car_outline(rng.normal((*place, bay[2]), (0.15, 0.15, 0.03)))
        if occupancy.claim(np.vstack([outline, place]), _PARKED_M - 1.5):
            yield outline


def _poles(
    road: Array, side: int, occupancy: _Occupancy, rng: np.random.Generator
) -> Iterator[Array]:
    spots = road[rng.random(len(road)) < 1 / 20]
    places = _beside(spots, side * rng.normal(_POLE_M, 0.2, len(spots)))
    return (place for place in places if occupancy.claim(place[None], _POLE_M - 1))


def _grid_over(outline: Array) -> Array:
    """Points over an outline's bounding box, close enough to hit every 1 m cell."""
    spans = zip(outline.min(axis=0), outline.max(axis=0), strict=True)
    axes = [np.linspace(low, high, math.ceil((high - low) / 0.9) + 1) for low, high in spans]
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)


def _beside(poses: Array, left_m: Array | float) -> Array:
    return poses[:, :2] + (left_m * np.array([-np.sin(poses[:, 2]), np.cos(poses[:, 2])])).T


def _placed(pose: Array, points: Array) -> Array:
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    return points @ np.array([(cos, sin), (-sin, cos)]) + pose[:2]
