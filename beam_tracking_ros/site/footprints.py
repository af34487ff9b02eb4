"""Buildings as footprints with heights, and the triangles of their walls and roofs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.errors import InputError
from ..core.types import Array
from .mesh import Mesh
from .polygons import MAX_CORNERS, signed_area, triangulate

MAX_BUILDINGS = 50_000  # A city centre. It bounds the time and memory for loading a map.


class Building(NamedTuple):
    """A prism over rows of x and y, counter-clockwise, from `base_m` up by `height_m`.

    `yards` are the outlines of its inner yards, clockwise.
    """

    footprint: Array
    height_m: float
    base_m: float = 0.0
    yards: tuple[Array, ...] = ()


def simple_outline(corners: Array) -> Array:
    """A footprint from corners in either order, with or without the first one repeated last."""
    corners = corners[(corners != np.roll(corners, -1, axis=0)).any(axis=1)]
    if not 3 <= len(corners) <= MAX_CORNERS:
        raise InputError(f"must have 3 to {MAX_CORNERS:,} different corners, not {len(corners)}")
    start = (corners - corners[0]).T
    end = np.roll(start, -1, axis=1)
    edge = start[..., None], end[..., None]
    straddles = _turn(*edge, start[:, None]) * _turn(*edge, end[:, None]) < -1e-12
    if len(crossings := np.argwhere(straddles & straddles.T)):
        first, second = (corners[index].tolist() for index in crossings[0])
        raise InputError(f"crosses itself, between the sides that start at {first} and {second}")
    area = signed_area(corners)
    if abs(area) < 1e-6:
        raise InputError("encloses no area; corners are in metres in the map frame")
    return corners if area > 0 else corners[::-1].copy()


def extrude(buildings: Sequence[Building]) -> Mesh:
    """Walls and flat roofs, facing outwards, and an underside where a building is raised."""
    return Mesh.joined([_prism(building) for building in buildings])


def _prism(building: Building) -> Mesh:
    rings = (building.footprint, *building.yards)
    corners = np.concatenate(rings)
    count = len(corners)
    start = np.arange(count)
    end = start + 1
    lengths = [len(ring) for ring in rings]
    end[np.cumsum(lengths) - 1] -= lengths
    walls = np.column_stack([start, end, end + count, start, end + count, start + count])
    cover = triangulate(rings)
    triangles = [walls.reshape(-1, 3), cover + count]
    if building.base_m > 0:
        triangles.append(cover[:, ::-1])
    heights = np.repeat([building.base_m, building.base_m + building.height_m], count)
    return Mesh(np.column_stack([np.tile(corners, (2, 1)), heights]), np.concatenate(triangles))


def _turn(a: Array, b: Array, c: Array) -> Array:
    """Twice the area of triangles, positive where they turn left. The first axis is x and y."""
    return (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])
