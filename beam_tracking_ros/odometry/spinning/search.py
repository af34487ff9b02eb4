"""Finds where a scan might lie when the prediction is too poor for matching nearest neighbours.

For each trial yaw, each pair of surface points with similar normals votes for the shift between
them.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ...core.types import Array, kernel
from .grid import cell_span, grid_of
from .returns import X, Y
from .surfaces import NORMAL_X, NORMAL_Y, placed

_CELL_M = 1.0  # Within the matching radius, so that registration can start from a cell.
_YAW_STEP = math.radians(1.5)  # Moves a point at 40 m by one cell.
_MAX_SHIFT_M = 60.0  # Farther away, too little of the scan overlaps the keyframe.
_MAX_TURN = math.radians(90)  # One street corner.
_MIN_COSINE = math.cos(math.radians(20))  # Normals that differ by more are of different surfaces.
_MAX_POINTS = 600  # Of each scan, since the time grows with the square of this.
_CANDIDATES = 5  # Streets repeat, so the right pose does not always have the most votes.


def candidate_poses(
    surfaces: Array, targets: Array, pose: Array, shift_m: float, turn: float
) -> list[Array]:
    """The best-supported distinct poses within a shift and a turn of `pose`, best first."""
    surfaces, targets = _thinned(surfaces), _thinned(targets)
    cells = math.ceil(min(shift_m, _MAX_SHIFT_M) / _CELL_M) + 1
    steps = math.ceil(min(turn, _MAX_TURN) / _YAW_STEP)
    votes = np.zeros((2 * steps + 1, 2 * cells + 1, 2 * cells + 1))
    reach_m = np.hypot(surfaces[:, X], surfaces[:, Y]).max() + cells * _CELL_M
    grid = grid_of(targets, (pose[0], pose[1]), reach_m, cells * _CELL_M)
    for step, layer in enumerate(votes, -steps):
        turned = placed(surfaces, pose + np.array((0, 0, step * _YAW_STEP)), np.zeros(3))
        _vote(turned, *grid, layer)
    poses = []
    for _ in range(_CANDIDATES):
        k, i, j = (int(index) for index in np.unravel_index(votes.argmax(), votes.shape))
        offset = ((i - cells) * _CELL_M, (j - cells) * _CELL_M, (k - steps) * _YAW_STEP)
        poses.append(pose + offset)
        votes[max(k - 2, 0) : k + 3, max(i - 1, 0) : i + 2, max(j - 1, 0) : j + 2] = -1
    return poses


def _thinned(surfaces: Array) -> Array:
    return np.ascontiguousarray(surfaces[:: math.ceil(len(surfaces) / _MAX_POINTS)])


@kernel
def _vote(
    surfaces: Array,
    targets: Array,
    starts: NDArray[np.uint32],
    corner_x: float,
    corner_y: float,
    reach_m: float,
    side: int,
    votes: Array,
) -> None:
    """Share each vote among the four shifts about it. The middle of `votes` is no shift.

    The targets are in a grid whose cells are as wide as the largest shift.
    """
    cells = len(votes) // 2
    for a in range(len(surfaces)):
        left, right = cell_span(surfaces[a, X] - corner_x, reach_m, reach_m, side)
        low, high = cell_span(surfaces[a, Y] - corner_y, reach_m, reach_m, side)
        for line in range(low, high):
            for b in range(starts[line * side + left], starts[line * side + right]):
                x = (targets[b, X] - surfaces[a, X]) / _CELL_M + cells
                y = (targets[b, Y] - surfaces[a, Y]) / _CELL_M + cells
                cosine = surfaces[a, NORMAL_X] * targets[b, NORMAL_X]
                cosine = abs(cosine + surfaces[a, NORMAL_Y] * targets[b, NORMAL_Y])
                is_near = (x >= 0) & (x < 2 * cells) & (y >= 0) & (y < 2 * cells)
                if is_near & (cosine >= _MIN_COSINE):
                    i, j = int(x), int(y)
                    x, y = x - i, y - j
                    votes[i, j] += (1 - x) * (1 - y)
                    votes[i + 1, j] += x * (1 - y)
                    votes[i, j + 1] += (1 - x) * y
                    votes[i + 1, j + 1] += x * y
