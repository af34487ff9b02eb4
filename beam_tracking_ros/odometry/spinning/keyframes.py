"""The local map: the surface points of the last few keyframes, in `odom`."""

from collections import deque

import numpy as np

from ...core.types import Array
from .grid import Grid, grid_of
from .surfaces import SURFACE_COLUMNS

KEYFRAME = SURFACE_COLUMNS
"""The column that the map adds to a surface point: which keyframe it belongs to."""


class Keyframes:
    """The newest keyframes, indexed together so that one look-up finds a match in each."""

    def __init__(self) -> None:
        self._frames: deque[Array] = deque()
        self._grid: Grid | None = None
        self.pose = np.zeros(3)

    def __len__(self) -> int:
        return len(self._frames)

    @property
    def newest(self) -> Array:
        return self._frames[-1]

    def add(self, surfaces: Array, pose: Array, limit: int) -> None:
        """Add surface points that are already in `odom`, and forget the oldest past the limit."""
        self._frames.append(surfaces)
        while len(self._frames) > limit:
            self._frames.popleft()
        self._grid, self.pose = None, pose

    def drop_newest(self) -> None:
        self._frames.pop()
        self._grid = None

    def replace_newest(self, surfaces: Array) -> None:
        self._frames[-1], self._grid = surfaces, None

    def grid(self, reach_m: float, cell_m: float) -> Grid:
        """All surface points about the newest keyframe. It is kept until the keyframes change."""
        if self._grid is None:
            sizes = [len(frame) for frame in self._frames]
            rows = np.empty((sum(sizes), KEYFRAME + 1))
            np.concatenate(self._frames, out=rows[:, :KEYFRAME])
            rows[:, KEYFRAME] = np.repeat(np.arange(len(sizes)), sizes)
            self._grid = grid_of(rows, (self.pose[0], self.pose[1]), reach_m, cell_m)
        return self._grid
