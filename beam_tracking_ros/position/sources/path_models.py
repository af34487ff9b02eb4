"""What a radio path should read, given the antenna's pose and the clock, and its derivative."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core import matrices, rotations
from ...core.types import Array, kernel
from ...core.vectors import dot

# A path's five values are its range, its azimuth and elevation at the anchor, and those at the
# vehicle. A DIRECT one runs straight from its anchor. A BOUNCE met one unmapped upright wall.
DIRECT, BOUNCE = 0, 1

# Rows of one `group` are rival explanations of one path, and `penalty` counts against a row in
# that choice. `axes` takes directions from the anchor's frame to `map`, mirrors included. `slot`
# is where the state keeps the anchor's offset, or -1.
EXPLANATION = np.dtype(
    [
        ("kind", np.int64),
        ("group", np.int64),
        ("slot", np.int64),
        ("penalty", np.float64),
        ("values", np.float64, 5),
        ("sigmas", np.float64, 5),
        ("anchor", np.float64, 3),
        ("axes", np.float64, (3, 3)),
    ]
)
Explanations = NDArray[np.void]

# The columns of a derivative: the antenna's position and its rotation in `map`, and the clock.
BY_PLACE, BY_TURN, BY_CLOCK, COLUMNS = 0, 3, 6, 7

_NEAREST_M = 0.05


@kernel
def compare(
    place: Array, orientation: Array, clock_m: float, row: Any
) -> tuple[Array, Array, Array]:
    """z - h(x), its derivative and its variances. A value that was not measured is NaN."""
    residual, slopes, variances = np.full(5, np.nan), np.zeros((5, COLUMNS)), np.empty(5)
    offset = np.empty(3)
    for i in range(3):
        offset[i] = place[i] - row.anchor[i]
    for i in range(5):
        variances[i] = row.sigmas[i] ** 2
    axes = rotations.to_matrix(orientation)
    if row.kind == BOUNCE:
        _bounce(offset, axes, clock_m, row, residual, slopes, variances)
        return residual, slopes, variances

    # Qi and Liu's time and direction of arrival, with the direction at either end.
    length = max(math.sqrt(dot(offset, offset)), _NEAREST_M)
    residual[0], slopes[0, BY_CLOCK] = row.values[0] - length - clock_m, 1.0
    for i in range(3):
        slopes[0, i] = offset[i] / length
    matrices.add_block(slopes, 1, BY_PLACE, _angles(offset, row.axes, row, 1, residual), 1.0)
    # The vehicle looks back along the path, and what it sees turns against its own turn.
    for i in range(3):
        offset[i] = -offset[i]
    by_vector = _angles(offset, axes, row, 3, residual)
    matrices.add_block(slopes, 3, BY_PLACE, by_vector, -1.0)
    matrices.add_block(slopes, 3, BY_TURN, matrices.product(by_vector, matrices.skew(offset)), 1.0)
    return residual, slopes, variances


@kernel
def _angles(vector: Array, axes: Array, row: Any, at: int, residual: Array) -> Array:
    """Compare the azimuth and elevation of a vector in `map`, seen from the frame with these axes.

    Return their derivative by the vector.
    """
    x = y = z = 0.0
    for i in range(3):
        x, y, z = x + axes[i, 0] * vector[i], y + axes[i, 1] * vector[i], z + axes[i, 2] * vector[i]
    level, slopes = max(math.hypot(x, y), _NEAREST_M), np.empty((2, 3))
    residual[at] = rotations.wrap(row.values[at] - math.atan2(y, x))
    residual[at + 1] = row.values[at + 1] - math.atan2(z, level)
    for i in range(3):
        outward = (x * axes[i, 0] + y * axes[i, 1]) / level
        slopes[0, i] = (x * axes[i, 1] - y * axes[i, 0]) / level**2
        slopes[1, i] = (level * axes[i, 2] - z * outward) / (level**2 + z**2)
    return slopes


@kernel
def _bounce(
    offset: Array,
    axes: Array,
    clock_m: float,
    row: Any,
    residual: Array,
    slopes: Array,
    variances: Array,
) -> None:
    """Wherever along its two rays a path bounced, n · offset = length · sin(half), seen from above.

    `half` is half the angle between the rays, and n is normal to their bisector.
    """
    length = math.sqrt(max((row.values[0] - clock_m) ** 2 - offset[2] ** 2, _NEAREST_M**2))
    if length < math.hypot(offset[0], offset[1]):
        return
    leaving = _azimuth_in_map(row.axes, row.values[1], row.values[2])
    arriving = _azimuth_in_map(axes, row.values[3], row.values[4])
    half = rotations.wrap(leaving - arriving) / 2
    cos, sin = math.cos(arriving + half), math.sin(arriving + half)
    along = cos * offset[0] + sin * offset[1]
    residual[0] = length * math.sin(half) - (cos * offset[1] - sin * offset[0])

    by_leaving = (along + length * math.cos(half)) / 2
    by_arriving = (along - length * math.cos(half)) / 2
    by_length = math.sin(half) / length
    slopes[0, 0], slopes[0, 1], slopes[0, 2] = -sin, cos, by_length * offset[2]
    slopes[0, BY_TURN + 2] = -by_arriving
    slopes[0, BY_CLOCK] = by_length * (row.values[0] - clock_m)
    variances[0] = (
        math.sin(half) ** 2 * variances[0]
        + by_leaving**2 * variances[1]
        + by_arriving**2 * variances[3]
    )


@kernel
def _azimuth_in_map(axes: Array, azimuth: float, elevation: float) -> float:
    ray = rotations.direction(azimuth, 0.0 if math.isnan(elevation) else elevation)
    return math.atan2(dot(axes[1], ray), dot(axes[0], ray))
