"""The prior of the search: from where a path that no map lists is likely to arrive, and how long.

Unmapped reflectors, such as vehicles and walls, are modelled as a Poisson field of upright faces.
They are densest near the road and mostly lie along it or across it. A face at a given place
reflects towards the antenna only if its normal bisects the directions to the two ends, and its
place fixes the path's length and so its elevation.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.rotations import wrap
from ...core.types import Array, kernel, subkernel

# Metres of face on each square metre near the road: about one large vehicle in 50 m of street.
_FACE_DENSITY = 0.05
# The shares of the faces that lie along the road, as a vehicle's sides do, and across it, as its
# ends do. The others face any way.
_ALONG_SHARE, _ACROSS_SHARE = 0.6, 0.25
# Half a road's width, and the sigma of a face's angle to the vehicle's heading. Both grow with the
# distance, in m/m and rad/m, since roads bend.
_ROAD_M, _ROAD_WIDENING = 5.0, 0.25
_ANGLE_SIGMA_RAD, _BENDING = math.radians(7), math.radians(0.4)
# A ray in a street goes about this far before it meets something.
_FREE_PATH_M = 40.0
# The distances at which faces are summed, from the next lane to the end of a block.
_RANGE_RATIO = 1.6
_RANGES_M = 2.5 * _RANGE_RATIO ** np.arange(8)
# The expected number of paths that bounce twice or round an edge, and may come from any azimuth.
# They are about this many times as long as the direct path, plus a street's width.
_SCATTERED, _SCATTERED_DETOUR = 0.2, 1.4
# The share of the paths that arrive a row of cells higher or lower, off something that slopes.
_SLOPING_SHARE = 0.06
# The ground's reflection: the antenna's height, the sigma of its direction on even ground, and how
# much weaker it is than one off a wall, as if it were this many times as long.
_ANTENNA_HEIGHT_M, _GROUND_SIGMA_RAD, _GROUND_DETOUR = 1.5, math.radians(5), 1.4
# On a hill, this share of the paths off walls has a copy in each of the three cells below.
_HILLSIDE_SHARE = 0.15


class Lattice(NamedTuple):
    """Cells of directions in `map`: a row for each azimuth, and a column for each elevation."""

    azimuths: Array
    elevations: Array


@kernel
def unknown_paths(
    lattice: Lattice, direct: Array, length_m: float, heading: float, up: Array
) -> tuple[Array, Array]:
    """For each cell, the expected number of paths, and the sum of one over their lengths.

    `direct` is the direct path's azimuth and elevation, and `up` is the ground's normal.
    """
    shape = len(lattice.azimuths), len(lattice.elevations)
    counts, nearness = np.zeros(shape), np.zeros(shape)
    distance_m, rise_m = length_m * math.cos(direct[1]), length_m * math.sin(direct[1])
    # From here on, x is along the road.
    far_x = distance_m * math.cos(direct[0] - heading)
    far_y = distance_m * math.sin(direct[0] - heading)
    step = math.tau / shape[0]
    for i in range(shape[0]):
        cos, sin = math.cos(lattice.azimuths[i] - heading), math.sin(lattice.azimuths[i] - heading)
        for range_m in _RANGES_M:
            x, y = far_x - range_m * cos, far_y - range_m * sin
            onward_m = math.sqrt(x * x + y * y) + 1e-9
            count = step * _specular_points(range_m, cos, sin, onward_m, x / onward_m, y / onward_m)
            _add(counts, nearness, lattice, i, count, range_m + onward_m, rise_m)
        detour_m = _SCATTERED_DETOUR * distance_m + 2 * _ROAD_M
        _add(counts, nearness, lattice, i, _SCATTERED / shape[0], detour_m, rise_m)
    if shape[1] > 1:
        slope = math.hypot(up[0], up[1])
        uneven = slope / (slope + _GROUND_SIGMA_RAD / 2)
        _add_hillside(counts, nearness, uneven * _HILLSIDE_SHARE)
        _add_ground(counts, nearness, lattice, direct, length_m, up, uneven)
    return counts, nearness


@subkernel
def cell_probability(offset: float, scale: float, step: float) -> float:
    """Of a cell `step` wide, under Student's t with three degrees of freedom."""
    return min(0.37 * step / scale, 1.0) / (1 + (offset / scale) ** 2 / 3) ** 2


@subkernel
def _specular_points(
    range_m: float, cos: float, sin: float, onward_m: float, onward_cos: float, onward_sin: float
) -> float:
    """The expected number for each radian of azimuth, in the ring at one of `_RANGES_M`.

    It is the density of faces with the right normal, times the rate at which that normal turns
    along a face.
    """
    x, y = onward_cos - cos, onward_sin - sin
    size = math.sqrt(x * x + y * y) + 1e-9  # twice the cosine of the angle of incidence
    sigma = _ANGLE_SIGMA_RAD + _BENDING * range_m
    facing = (1 - _ALONG_SHARE - _ACROSS_SHARE) / math.tau
    facing += _ALONG_SHARE / 2 * 0.37 / sigma / (1 + (x / size / sigma) ** 2 / 3) ** 2
    facing += _ACROSS_SHARE / 2 * 0.37 / sigma / (1 + (y / size / sigma) ** 2 / 3) ** 2
    density = _FACE_DENSITY / (1 + (range_m * sin / (_ROAD_M + _ROAD_WIDENING * range_m)) ** 2)
    turning = size / 4 * (1 / range_m + 1 / max(onward_m, _RANGES_M[0]))
    area = range_m**2 * math.log(_RANGE_RATIO)
    return density * facing * turning * area / (1 + range_m / _FREE_PATH_M / 2) ** 2


@subkernel
def _add(
    counts: Array,
    nearness: Array,
    lattice: Lattice,
    row: int,
    count: float,
    distance_m: float,
    rise_m: float,
) -> None:
    """Add paths that are `distance_m` long as seen from above."""
    elevations, last = lattice.elevations, len(lattice.elevations) - 1
    inverse_length = 1 / math.sqrt(distance_m**2 + rise_m**2)
    place = 0.0
    if last:
        place = (math.atan(rise_m / distance_m) - elevations[0]) / (elevations[1] - elevations[0])
    nearest = math.floor(place + 0.5)
    for column in range(nearest - 1, nearest + 2):
        share = min(max(2 - 3 * abs(column - place), _SLOPING_SHARE), 1.0)
        counts[row, min(max(column, 0), last)] += count * share
        nearness[row, min(max(column, 0), last)] += count * share * inverse_length


@subkernel
def _add_hillside(counts: Array, nearness: Array, share: float) -> None:
    """On a hill, a path off a wall may go on by way of the ground, and arrive some cells lower."""
    for i in range(len(counts)):
        for j in range(counts.shape[1] - 3):
            counts[i, j] += share * (counts[i, j + 1] + counts[i, j + 2] + counts[i, j + 3])
            lower = nearness[i, j + 1] + nearness[i, j + 2] + nearness[i, j + 3]
            nearness[i, j] += share * lower / _GROUND_DETOUR


@subkernel
def _add_ground(
    counts: Array,
    nearness: Array,
    lattice: Lattice,
    direct: Array,
    length_m: float,
    up: Array,
    uneven: float,
) -> None:
    """The direct path's image in the ground, where it is more than a cell from that path.

    The vehicle shows only the slope along the road. On a hill the slope across it is as large, so
    the image may be anywhere under the direct path.
    """
    level = math.cos(direct[1])
    x, y, z = level * math.cos(direct[0]), level * math.sin(direct[0]), math.sin(direct[1])
    height = x * up[0] + y * up[1] + z * up[2]
    drop = height + abs(height) + 2 * _ANTENNA_HEIGHT_M / length_m
    x, y, z = x - drop * up[0], y - drop * up[1], z - drop * up[2]
    azimuth, elevation = math.atan2(y, x), math.atan2(z, math.hypot(x, y))
    width, step = math.tau / len(counts), lattice.elevations[1] - lattice.elevations[0]
    gap = direct[1] - elevation
    if gap < step:
        return
    elevation += uneven * gap / 3
    for i in range(len(counts)):
        offset = wrap(lattice.azimuths[i] - azimuth)
        across = cell_probability(offset, _GROUND_SIGMA_RAD * (1 + uneven), width)
        for j in range(counts.shape[1]):
            offset = lattice.elevations[j] - elevation
            count = across * cell_probability(offset, _GROUND_SIGMA_RAD + uneven * gap / 4, step)
            counts[i, j] += count
            nearness[i, j] += count / (_GROUND_DETOUR * length_m)
