"""Each path's direction from the pose and the errors of `geometry`, and its derivative by them.

A direction is an azimuth and an elevation in `map`. An offset from it is a pair of arcs in radians:
across, which is the azimuth's change times the cosine of the elevation, and up.
"""

import math

import numpy as np

from ...core.types import Array, kernel
from ...core.vectors import dot
from .gaussian import Indices, project

# The state's shared blocks of three. One for each panel follows, and then one for each path.
POSITION, ROTATION, MAP, MOUNT, PANELS = 0, 3, 6, 9, 12

# The blocks that move one path: those four, its panel's, its station's and its own.
_BLOCKS = 7
# These keep a direction and its variance finite at the station itself and straight under it.
_NEAREST_M = 0.1
_LEAST_COSINE = 0.05
_LEAST_VARIANCE = math.radians(0.01) ** 2
# The error of a prediction from an old pose: that of its twist, and then a manoeuvre.
_SPEED_SIGMA, _ACCELERATION_SIGMA = 0.1, 1.0
_TURN_RATE_SIGMA, _TURN_ACCELERATION_SIGMA = math.radians(0.5), math.radians(10)


@kernel
def corrected_pose(
    position: Array, rotation: Array, lever: Array, errors: Array
) -> tuple[Array, Array]:
    """The antenna's position and the vehicle's axes. The heading's error may be large."""
    x, y, yaw = errors[ROTATION], errors[ROTATION + 1], errors[ROTATION + 2]
    axes, antenna = rotation.copy(), np.empty(3)
    _turn(axes, 0, 1, yaw)
    _turn(axes, 2, 0, y)
    _turn(axes, 1, 2, x)
    for i in range(3):
        antenna[i] = position[i] + errors[POSITION + i] + dot(axes[i], lever)
    return antenna, axes


@kernel
def sightlines(
    errors: Array,
    covariance: Array,
    anchors: Array,
    mirrors: Array,
    blocks: Indices,
    antenna: Array,
    axes: Array,
    boresights: Array,
    at_station: bool,
    age_s: float,
) -> tuple[Array, Array, Array, Array]:
    """For each path: angles in `map`, unit vector in `axes`, length, and the offset's covariance.

    `blocks` has a row a path: where its own block of the state starts, and that of its station.
    """
    count = len(anchors)
    angles, units = np.empty((count, 2)), np.empty((count, 3))
    lengths, covariances = np.empty(count), np.zeros((count, 2, 2))
    line = np.empty(3)
    for n in range(count):
        _line(errors, anchors[n], mirrors[n], blocks[n], antenna, at_station, line)
        length = math.sqrt(dot(line, line))
        lengths[n] = max(length, _NEAREST_M)
        angles[n, 0] = math.atan2(line[1], line[0])
        angles[n, 1] = math.atan2(line[2], math.hypot(line[0], line[1]))
        _unit(angles[n, 0], angles[n, 1], axes, units[n])
        panel = 0
        for other in range(len(boresights)):
            if dot(boresights[other], units[n]) > dot(boresights[panel], units[n]):
                panel = other
        columns, jacobian = jacobian_of(
            angles[n], lengths[n], mirrors[n], blocks[n], axes, panel, at_station
        )
        project(covariance, columns, jacobian, covariances[n])
        _bound(covariances[n], _ageing(age_s, lengths[n], at_station))
    return angles, units, lengths, covariances


@kernel
def jacobian_of(
    angles: Array,
    length: float,
    mirror: Array,
    blocks: Indices,
    axes: Array,
    panel: int,
    at_station: bool,
) -> tuple[Indices, Array]:
    """The entries of the state that move an offset on a panel, and its derivative by them."""
    columns, jacobian = np.empty(3 * _BLOCKS, np.int64), np.empty((2, 3 * _BLOCKS))
    cos, sin = math.cos(angles[0]), math.sin(angles[0])
    level, rise = math.cos(angles[1]), math.sin(angles[1])
    across, up = (-sin, cos, 0.0), (-rise * cos, -rise * sin, level)
    starts = (POSITION, ROTATION, MAP, MOUNT, PANELS + 3 * panel, blocks[1], blocks[0])
    for row in range(2):
        along = across if row == 0 else up
        # Turning the antenna about `up` moves the path back across it, and about `across`, up.
        turn, sign = (up, -1.0) if row == 0 else (across, 1.0)
        for i in range(3):
            forth = back = turned = 0.0
            for j in range(3):
                forth += mirror[i, j] * along[j]
                back += mirror[j, i] * along[j]
                turned += axes[j, i] * turn[j] * sign
            by_anchor, by_station = (-forth, -along[i]) if at_station else (along[i], back)
            jacobian[row, i] = -by_anchor / length
            jacobian[row, 3 + i] = 0.0 if at_station else sign * turn[i]
            jacobian[row, 6 + i] = (by_anchor - by_station) / length
            jacobian[row, 9 + i] = jacobian[row, 12 + i] = turned
            jacobian[row, 15 + i] = by_station / length
            jacobian[row, 18 + i] = 0.0 if blocks[0] == blocks[1] else by_anchor / length
    for block in range(_BLOCKS):
        for i in range(3):
            columns[3 * block + i] = starts[block] + i
    return columns, jacobian


@kernel
def directions_around(angles: Array, offsets: Array, axes: Array) -> Array:
    """Unit vectors in `axes`, for rows of offsets from one direction."""
    units, level = np.empty((len(offsets), 3)), max(math.cos(angles[1]), _LEAST_COSINE)
    for n in range(len(offsets)):
        _unit(angles[0] + offsets[n, 0] / level, angles[1] + offsets[n, 1], axes, units[n])
    return units


@kernel
def offset_of(unit: Array, angles: Array, axes: Array) -> Array:
    """The offset of a unit vector in `axes` from a direction; inverts `directions_around`."""
    x, y, z = dot(axes[0], unit), dot(axes[1], unit), dot(axes[2], unit)
    offset = np.empty(2)
    offset[0] = (math.atan2(y, x) - angles[0] + math.pi) % math.tau - math.pi
    offset[0] *= max(math.cos(angles[1]), _LEAST_COSINE)
    offset[1] = math.atan2(z, math.hypot(x, y)) - angles[1]
    return offset


@kernel
def _line(
    errors: Array,
    anchor: Array,
    mirror: Array,
    blocks: Indices,
    antenna: Array,
    at_station: bool,
    line: Array,
) -> None:
    """From the steered end along the path, as long as the whole of it."""
    own, station = blocks[0], blocks[1]
    for i in range(3):
        line[i] = anchor[i] - antenna[i] + errors[MAP + i]
        line[i] += errors[own + i] if own != station else 0.0
        for j in range(3):
            line[i] += mirror[i, j] * (errors[station + j] - errors[MAP + j])
    if at_station:
        x, y, z = line[0], line[1], line[2]
        for i in range(3):
            line[i] = -(mirror[0, i] * x + mirror[1, i] * y + mirror[2, i] * z)


@kernel
def _ageing(age_s: float, length_m: float, at_station: bool) -> float:
    moved = (_SPEED_SIGMA + _ACCELERATION_SIGMA * age_s / 2) * age_s / length_m
    turned = (_TURN_RATE_SIGMA + _TURN_ACCELERATION_SIGMA * age_s / 2) * age_s
    return moved**2 + (0.0 if at_station else turned**2)


@kernel
def _bound(spread: Array, added: float) -> None:
    """Add a variance to each axis, and keep the matrix positive definite."""
    for i in range(2):
        spread[i, i] = max(spread[i, i] + added, _LEAST_VARIANCE)
    most = 0.9999 * math.sqrt(spread[0, 0] * spread[1, 1])
    spread[0, 1] = spread[1, 0] = min(max(spread[1, 0], -most), most)


@kernel
def _unit(azimuth: float, elevation: float, axes: Array, unit: Array) -> None:
    level = math.cos(elevation)
    x, y, z = level * math.cos(azimuth), level * math.sin(azimuth), math.sin(elevation)
    for i in range(3):
        unit[i] = axes[0, i] * x + axes[1, i] * y + axes[2, i] * z


@kernel
def _turn(axes: Array, first: int, second: int, angle: float) -> None:
    """Rotate the columns from one axis of `map` towards another."""
    cos, sin = math.cos(angle), math.sin(angle)
    for i in range(3):
        a, b = axes[first, i], axes[second, i]
        axes[first, i], axes[second, i] = cos * a - sin * b, sin * a + cos * b
