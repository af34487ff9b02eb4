"""The ways from a station to the vehicle, each as a straight line from a virtual station."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ...core.types import Array, kernel, subkernel


class Kind(IntEnum):
    """How a path is known: the line of sight, one or two walls of the map, or only a search."""

    DIRECT = 0
    REFLECTED = 1
    TWICE_REFLECTED = 2
    FOUND = 3

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")


class SpecularRoute(NamedTuple):
    """`walls` has a row (n, d) for each plane n·x = d, starting at the vehicle's end.

    `anchor` is the station's image in those walls, in `map`, and `mirror` is the matrix that takes
    a displacement of the station to one of the anchor.
    """

    station: int
    kind: Kind
    walls: Array
    anchor: Array
    mirror: Array


def route_via(
    station: int, position: Array, walls: Array, kind: Kind | None = None
) -> SpecularRoute:
    """The route from a station at `position` off some walls, by the image method."""
    anchor, mirror = image_of(position, np.ascontiguousarray(walls))
    return SpecularRoute(station, Kind(len(walls)) if kind is None else kind, walls, anchor, mirror)


def direct_route(station: int, position: Array) -> SpecularRoute:
    return route_via(station, position, np.empty((0, 4)))


def found_route(station: int, position: Array, far_end: Array, image: Array) -> SpecularRoute:
    """The route off an unknown wall in which `far_end`, the station or the vehicle, has `image`."""
    normal = (image - far_end) / max(math.dist(image, far_end), 1e-9)
    wall = np.append(normal, normal @ (image + far_end) / 2)
    return route_via(station, position, wall[None], Kind.FOUND)


def bounce_points(route: SpecularRoute, antenna: Array) -> Array:
    """Where a route meets its walls, starting at the vehicle's end."""
    points, start, ray = [], antenna, route.anchor - antenna
    for wall in route.walls:
        normal = wall[:3]
        start = start + ray * (wall[3] - normal @ start) / (normal @ ray or 1e-9)
        ray = ray - 2 * (normal @ ray) * normal
        points.append(start)
    return np.array(points).reshape(-1, 3)


@kernel
def image_of(position: Array, walls: Array) -> tuple[Array, Array]:
    """A route's anchor and mirror."""
    image, mirror = position.copy(), np.zeros((3, 3))
    mirror[0, 0] = mirror[1, 1] = mirror[2, 2] = 1.0
    for wall in walls[::-1]:
        reflect(image, wall, wall[3])
        for i in range(3):
            reflect(mirror[:, i], wall, 0.0)
    return image, mirror


@subkernel
def reflect(point: Array, normal: Array, offset: float) -> None:
    """Mirror a point in place, in the plane normal·x = offset."""
    height = point[0] * normal[0] + point[1] * normal[1] + point[2] * normal[2] - offset
    for i in range(3):
        point[i] -= 2 * height * normal[i]
