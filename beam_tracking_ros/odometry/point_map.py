"""The returns of a whole drive in `odom`, thinned to one in each voxel, in bounded memory."""

import numpy as np

from ..core.types import Array
from .view import ScanView

_BATCH_POINTS = 200_000  # Thinning sorts the whole map, so it waits for this many new points.


class PointMap:
    """Keeps each voxel's brightest return. Past `max_points` the voxels double in size."""

    def __init__(self, voxel_m: float = 0.25, max_points: int = 1_000_000) -> None:
        self.voxel_m = voxel_m
        self._max_points = max_points
        self._parts = [np.empty((0, 3))]
        self._waiting = 0

    def add(self, view: ScanView) -> None:
        """Add a scan, unless it could not be registered."""
        if not view.registered:
            return
        pose, placed = view.odom_from_base, view.returns.copy()
        placed[:, :2] = view.returns[:, :2] @ pose.rotation[:2, :2].T + pose.position[:2]
        self._parts.append(placed)
        self._waiting += len(placed)
        if self._waiting > _BATCH_POINTS:
            self._thin()

    def points(self) -> Array:
        """Rows of x, y and intensity."""
        self._thin()
        return self._parts[0]

    def _thin(self) -> None:
        points = _brightest_of_each(np.concatenate(self._parts), self.voxel_m)
        while len(points) > self._max_points:
            self.voxel_m *= 2
            points = _brightest_of_each(points, self.voxel_m)
        self._parts, self._waiting = [points], 0


def _brightest_of_each(points: Array, voxel_m: float) -> Array:
    column, row = np.floor(points[:, :2] / voxel_m).astype(np.int64).T
    voxels = (column << 32) + row
    order = np.lexsort((-points[:, 2], voxels))
    return points[order[np.unique(voxels[order], return_index=True)[1]]]
