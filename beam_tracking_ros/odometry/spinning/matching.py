"""Pairs each surface point of a scan with the nearest one of similar normal in every keyframe.

A match is a row of the target's `X` and `Y`, the symmetric matrix `XX`, `XY`, `YY` that measures
its residual r as sqrt(rᵀ M r) in metres, and its `SIMILARITY`, a weight.
"""

import numpy as np
from numpy.typing import NDArray

from ...core.types import Array, kernel
from .grid import cell_span
from .keyframes import KEYFRAME
from .returns import X, Y
from .surfaces import ACROSS, ALONG, NORMAL_X, NORMAL_Y, RADIUS, SUPPORT

XX, XY, YY, SIMILARITY = range(2, 6)

_SHARP_M2 = 0.02  # A surface this thick (14 cm, a few range bins) has half the weight.
_FULL_SPREAD = 1 / 3  # The variance along a line through a disc, in squared radii.
_HALF_SUPPORT = 10.0  # With this few returns a normal is noisy, and has half the weight.


@kernel
def find_matches(
    surfaces: Array,
    targets: Array,
    starts: NDArray[np.uint32],
    corner_x: float,
    corner_y: float,
    cell_m: float,
    side: int,
    keyframes: int,
    min_cosine: float,
    to_line: bool,
) -> tuple[Array, NDArray[np.uint32]]:
    """The matches, of which surface point i has rows `offsets[i] : offsets[i + 1]`."""
    matches = np.empty((len(surfaces) * keyframes, 6))
    offsets = np.zeros(len(surfaces) + 1, np.uint32)
    nearest, distances = np.empty(keyframes, np.uint32), np.empty(keyframes)
    count = 0
    for i in range(len(surfaces)):
        x, y, radius_m = surfaces[i, X], surfaces[i, Y], surfaces[i, RADIUS]
        normal_x, normal_y = surfaces[i, NORMAL_X], surfaces[i, NORMAL_Y]
        for frame in range(keyframes):
            distances[frame] = radius_m * radius_m
        left, right = cell_span(x - corner_x, radius_m, cell_m, side)
        low, high = cell_span(y - corner_y, radius_m, cell_m, side)
        for line in range(low, high):
            for j in range(starts[line * side + left], starts[line * side + right]):
                distance = (targets[j, X] - x) ** 2 + (targets[j, Y] - y) ** 2
                cosine = abs(targets[j, NORMAL_X] * normal_x + targets[j, NORMAL_Y] * normal_y)
                owner = np.uint32(targets[j, KEYFRAME])
                if (distance < distances[owner]) & (cosine >= min_cosine):
                    distances[owner], nearest[owner] = distance, j
        for frame in range(keyframes):
            if distances[frame] < radius_m * radius_m:
                j = nearest[frame]
                matches[count, X], matches[count, Y] = targets[j, X], targets[j, Y]
                if to_line:  # Equation (9).
                    metric = (normal_x * normal_x, normal_x * normal_y, normal_y * normal_y, 1.0)
                else:
                    metric = _distribution_metric(surfaces, i, targets, j)
                matches[count, XX], matches[count, XY], matches[count, YY] = metric[:3]
                matches[count, SIMILARITY] = metric[3]
                count += 1
        offsets[i + 1] = count
    return matches, offsets


@kernel
def sharpness(variance: float) -> float:
    """The inverse of a variance, scaled to be 1 for a perfectly thin surface."""
    return _SHARP_M2 / (_SHARP_M2 + variance)


@kernel
def _distribution_metric(
    surfaces: Array, i: int, targets: Array, j: int
) -> tuple[float, float, float, float]:
    """The inverse of the two points' joint spread, about their mean normal, and their weight."""
    ax, ay = surfaces[i, NORMAL_X], surfaces[i, NORMAL_Y]
    bx, by = targets[j, NORMAL_X], targets[j, NORMAL_Y]
    sign = 1.0 if ax * bx + ay * by > 0 else -1.0
    x, y = ax + sign * bx, ay + sign * by
    across = sharpness((surfaces[i, ACROSS] + targets[j, ACROSS]) / 2)
    spread = (surfaces[i, ALONG] + targets[j, ALONG]) / 2
    # A wall that runs right through the neighbourhood has its mean wherever the cell happens to be.
    along = sharpness(spread) * max(0.0, 1.0 - spread / (_FULL_SPREAD * surfaces[i, RADIUS] ** 2))
    excess = (across - along) / (x * x + y * y)
    few = min(surfaces[i, SUPPORT], targets[j, SUPPORT])
    many = max(surfaces[i, SUPPORT], targets[j, SUPPORT])
    similarity = few * few / (many * (few + _HALF_SUPPORT))
    return along + excess * x * x, excess * x * y, along + excess * y * y, similarity
