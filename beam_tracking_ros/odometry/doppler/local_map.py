"""The static points of the last stretch of road, and the registration of a scan against them.

A point is matched softly to all its neighbours, each by the two points' polar uncertainty. The
curvature of that likelihood is the match's information. Along a kerb or a wall it has none, and
only the distance along the normal is used; on a post both directions are.
"""

import math

import numpy as np

from ...core.types import Array, kernel
from .detections import X, Y

# A map point: x and y in `odom`, their covariance, and the distance driven when it was seen.
_XX, _XY, _YY, _SEEN_AT = range(2, 6)

_CELL_M = 2.0  # The four nearest cells then hold every neighbour within 1 m.
_CELLS = 128  # Along each axis: 256 m. The grid wraps round, so its memory is fixed.
_POINTS_PER_CELL = 8  # Enough to show the direction of a kerb, and it bounds the time for a match.
_MEMORY_M = 100.0  # Older points have drifted too far to be matched, as on a second visit.
_GATE_SIGMAS_2 = 12.0  # A squared Mahalanobis distance that 99.8 % of true matches stay within.
_CLUTTER = 1.0  # The neighbours that a point needs to be as likely real as clutter.
_FLAT = 0.3  # A direction with less than this share of a single match's information is on a line.
_INDEPENDENT = 0.5  # A match's weight, since successive scans share the same map points' errors.


def empty_map() -> Array:
    cells = np.zeros((_CELLS, _CELLS, _POINTS_PER_CELL, 6))
    cells[..., _SEEN_AT] = -math.inf
    return cells


@kernel
def placed(rows: Array, pose: Array, range_sigma: float, azimuth_sigma: float) -> Array:
    """Detections in `odom`, given the radar's pose: rows of x, y and their covariance."""
    points, cos, sin = np.empty((len(rows), 5)), math.cos(pose[2]), math.sin(pose[2])
    for i in range(len(rows)):
        x, y = cos * rows[i, X] - sin * rows[i, Y], sin * rows[i, X] + cos * rows[i, Y]
        points[i, X], points[i, Y] = pose[0] + x, pose[1] + y
        points[i, _XX] = range_sigma**2 + (azimuth_sigma * y) ** 2
        points[i, _YY] = range_sigma**2 + (azimuth_sigma * x) ** 2
        points[i, _XY] = -(azimuth_sigma**2) * x * y
    return points


@kernel
def insert(cells: Array, points: Array, driven_m: float) -> None:
    """Add points where there is room. The first ones stay, since they have drifted least."""
    for i in range(len(points)):
        column, row = math.floor(points[i, X] / _CELL_M), math.floor(points[i, Y] / _CELL_M)
        cell = cells[column % _CELLS, row % _CELLS]
        for k in range(_POINTS_PER_CELL):
            if cell[k, _SEEN_AT] < driven_m - _MEMORY_M:
                for a in range(_SEEN_AT):
                    cell[k, a] = points[i, a]
                cell[k, _SEEN_AT] = driven_m
                break


@kernel
def register(
    cells: Array, points: Array, pose: Array, pose_covariance: Array, driven_m: float
) -> tuple[Array, Array, float]:
    """The evidence on the radar's pose, whose covariance is `pose_covariance`.

    Also gives each point's normal, which is zero unless it lies on a line, and the share that fits.
    """
    evidence, normals, fit = np.zeros((3, 4)), np.zeros((len(points), 2)), 0.0
    for i in range(len(points)):
        x, y = points[i, X] - pose[0], points[i, Y] - pose[1]
        xx = (
            points[i, _XX]
            + pose_covariance[0, 0]
            - 2 * y * pose_covariance[0, 2]
            + y * y * pose_covariance[2, 2]
        )
        yy = (
            points[i, _YY]
            + pose_covariance[1, 1]
            + 2 * x * pose_covariance[1, 2]
            + x * x * pose_covariance[2, 2]
        )
        xy = (
            points[i, _XY]
            + pose_covariance[0, 1]
            + x * pose_covariance[0, 2]
            - y * (pose_covariance[1, 2] + x * pose_covariance[2, 2])
        )
        count, slope, single, curvature = _neighbours(
            cells, points[i, X], points[i, Y], xx, xy, yy, driven_m
        )
        if count == 0.0:
            continue
        p_real = count / (count + _CLUTTER)
        fit += p_real / len(points)
        nx, ny = _steepest(curvature)
        for axis in range(2):
            information = _along(curvature, nx, ny)
            if information < _FLAT * _along(single, nx, ny):
                normals[i, X], normals[i, Y] = axis * ny, -axis * nx
                break
            jacobian, weight = (nx, ny, ny * x - nx * y), _INDEPENDENT * p_real
            for a in range(3):
                evidence[a, 3] += weight * jacobian[a] * (nx * slope[0] + ny * slope[1])
                for b in range(3):
                    evidence[a, b] += weight * information * jacobian[a] * jacobian[b]
            nx, ny = -ny, nx
    return evidence, normals, fit


_Symmetric = tuple[float, float, float]


@kernel
def _neighbours(
    cells: Array, x: float, y: float, own_xx: float, own_xy: float, own_yy: float, driven_m: float
) -> tuple[float, tuple[float, float], _Symmetric, _Symmetric]:
    """The map's density about a point, as a number of neighbours, from the four nearest cells.

    Then its logarithm's slope, the curvature that a single neighbour would give, and the true one.
    """
    count = sx = sy = single_xx = single_xy = single_yy = sxx = sxy = syy = 0.0
    column, row = math.floor(x / _CELL_M - 0.5), math.floor(y / _CELL_M - 0.5)
    for corner in range(4):
        cell = cells[(column + corner // 2) % _CELLS, (row + corner % 2) % _CELLS]
        for k in range(_POINTS_PER_CELL):
            if cell[k, _SEEN_AT] < driven_m - _MEMORY_M:
                continue
            dx, dy = cell[k, X] - x, cell[k, Y] - y
            xx, xy, yy = own_xx + cell[k, _XX], own_xy + cell[k, _XY], own_yy + cell[k, _YY]
            determinant, ux, uy = xx * yy - xy * xy, yy * dx - xy * dy, xx * dy - xy * dx
            if ux * dx + uy * dy < _GATE_SIGMAS_2 * determinant:
                scale = 1.0 / determinant
                ux, uy = ux * scale, uy * scale
                weight = (1.0 - (ux * dx + uy * dy) / 32) ** 16  # Nearly the Gaussian, and faster.
                count, sx, sy = count + weight, sx + weight * ux, sy + weight * uy
                sxx += weight * ux * ux
                sxy += weight * ux * uy
                syy += weight * uy * uy
                weight *= scale
                single_xx += weight * yy
                single_xy -= weight * xy
                single_yy += weight * xx
    sx, sy, single = (
        sx / count,
        sy / count,
        (single_xx / count, single_xy / count, single_yy / count),
    )
    scatter = sxx / count - sx * sx, sxy / count - sx * sy, syy / count - sy * sy
    return (
        count,
        (sx, sy),
        single,
        (single[0] - scatter[0], single[1] - scatter[1], single[2] - scatter[2]),
    )


@kernel
def _along(matrix: _Symmetric, x: float, y: float) -> float:
    return x * x * matrix[0] + 2 * x * y * matrix[1] + y * y * matrix[2]


@kernel
def _steepest(matrix: _Symmetric) -> tuple[float, float]:
    """The unit eigenvector of the larger eigenvalue."""
    half = (matrix[0] - matrix[2]) / 2
    cos_2 = half / math.sqrt(half * half + matrix[1] * matrix[1] + 1e-300)
    return math.sqrt((1 + cos_2) / 2), math.copysign(math.sqrt(max(1 - cos_2, 0.0) / 2), matrix[1])
