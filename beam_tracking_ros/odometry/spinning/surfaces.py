"""Oriented surface points: the mean, normal and spread of the returns about each grid cell.

Stages 2 and 3 of Fast-CFEAR. A surface point is a row of the columns named here: `ACROSS` and
`ALONG` are the variances in the direction of the normal and of the surface, `SUPPORT` is the
number of its returns and `MEAN_TIME` is their mean time, from mid-scan.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ...core.types import Array, kernel
from ..params import SurfaceParams
from .grid import cell_of, cell_span, grid_of
from .returns import TIME, WEIGHT, X, Y

NORMAL_X, NORMAL_Y, ACROSS, ALONG, SUPPORT, MEAN_TIME, RADIUS = range(2, 9)
SURFACE_COLUMNS = 9

MIN_SUPPORT = 4  # Returns. Fewer give no reliable normal.


def oriented_surfaces(points: Array, params: SurfaceParams, reach_m: float) -> Array:
    """A surface point for each occupied cell whose centroid has enough returns about it."""
    grid = grid_of(points, (0.0, 0.0), reach_m, params.radius_m / params.resampling)
    return _surfaces(*grid, params.radius_m, math.radians(params.spread_deg))


@kernel
def placed(surfaces: Array, pose: Array, twist_change: Array) -> Array:
    """Surface points in the frame that `pose` is in, corrected for a small change of twist."""
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    moved = surfaces.copy()
    for i in range(len(surfaces)):
        x, y, time = surfaces[i, X], surfaces[i, Y], surfaces[i, MEAN_TIME]
        x, y = (
            x + time * (twist_change[0] - twist_change[2] * y),
            y + time * (twist_change[1] + twist_change[2] * x),
        )
        moved[i, X], moved[i, Y] = pose[0] + cos * x - sin * y, pose[1] + sin * x + cos * y
        moved[i, NORMAL_X] = cos * surfaces[i, NORMAL_X] - sin * surfaces[i, NORMAL_Y]
        moved[i, NORMAL_Y] = sin * surfaces[i, NORMAL_X] + cos * surfaces[i, NORMAL_Y]
    return moved


@kernel
def _surfaces(
    points: Array,
    starts: NDArray[np.uint32],
    corner_x: float,
    corner_y: float,
    cell_m: float,
    side: int,
    least_radius_m: float,
    spread: float,
) -> Array:
    surfaces = np.empty((len(points), SURFACE_COLUMNS))
    count = stop = 0
    while stop < len(points):  # From one occupied cell to the next, as nearly all are empty.
        cell = cell_of(points[stop, X] - corner_x, points[stop, Y] - corner_y, cell_m, side)
        start, stop = stop, starts[cell + 1]
        centre_x, centre_y = _centroid(points, start, stop)
        radius_m = max(least_radius_m, spread * math.sqrt(centre_x**2 + centre_y**2))
        left, right = cell_span(centre_x - corner_x, radius_m, cell_m, side)
        low, high = cell_span(centre_y - corner_y, radius_m, cell_m, side)
        support = total = x = y = xx = xy = yy = time = 0.0
        for j in range(low, high):
            for i in range(starts[j * side + left], starts[j * side + right]):
                dx, dy = points[i, X] - centre_x, points[i, Y] - centre_y
                inside = dx * dx + dy * dy <= radius_m * radius_m
                weight = points[i, WEIGHT] * inside
                support += inside
                total += weight
                x, y, time = x + weight * dx, y + weight * dy, time + weight * points[i, TIME]
                xx, xy, yy = xx + weight * dx * dx, xy + weight * dx * dy, yy + weight * dy * dy
        if support < MIN_SUPPORT:
            continue
        x, y = x / total, y / total
        surface = surfaces[count]
        surface[X], surface[Y] = centre_x + x, centre_y + y
        surface[SUPPORT], surface[MEAN_TIME], surface[RADIUS] = support, time / total, radius_m
        surface[NORMAL_X], surface[NORMAL_Y], surface[ACROSS], surface[ALONG] = principal_axes(
            xx / total - x * x, xy / total - x * y, yy / total - y * y
        )
        count += 1
    return surfaces[:count]


@kernel
def _centroid(points: Array, start: int, stop: int) -> tuple[float, float]:
    total = x = y = 0.0
    for i in range(start, stop):
        total += points[i, WEIGHT]
        x += points[i, WEIGHT] * points[i, X]
        y += points[i, WEIGHT] * points[i, Y]
    return x / total, y / total


@kernel
def principal_axes(xx: float, xy: float, yy: float) -> tuple[float, float, float, float]:
    """The eigenvector of the smaller eigenvalue of covariance (6), then both eigenvalues."""
    mean, half_gap = (xx + yy) / 2, math.sqrt((xx - yy) ** 2 / 4 + xy * xy)
    least = mean - half_gap
    x, y = (xy, least - xx) if xx > yy else (least - yy - 1e-12, xy)
    length = math.sqrt(x * x + y * y)
    return x / length, y / length, max(least, 0.0), mean + half_gap
