"""A path to draw, of bounded size however long the drive."""

import math

import numpy as np

from ..core.display import Marker, Markers, Shape
from ..core.records import Odometry
from ..core.types import Array

# The whole trail is sent in each message, so this bounds its size at about 15 kB.
MAX_POINTS = 600

# Closer points add nothing that can be seen.
_SPACING_M = 0.5


class Trail:
    """When it is full it drops points from the straights, and keeps the corners."""

    def __init__(self, name: str, rgba: tuple[float, float, float, float], width_m: float) -> None:
        self._name, self._rgba, self._width_m = name, rgba, width_m
        self._points = np.empty((0, 3))
        self._latest: Odometry | None = None

    @staticmethod
    def of_truth() -> "Trail":
        return Trail("true path", (1.0, 1.0, 1.0, 0.9), 0.2)

    def __bool__(self) -> bool:
        return self._latest is not None

    def add(self, state: Odometry) -> None:
        point = state.pose.position.tolist()
        if not math.isfinite(sum(point)):
            return
        if self._latest is not None and state.stamp_ns < self._latest.stamp_ns:
            self._points = self._points[:0]
        self._latest = state
        if not len(self._points) or math.dist(point, self._points[-1].tolist()) >= _SPACING_M:
            self._points = np.concatenate((self._points, [point]))
        if len(self._points) >= MAX_POINTS:
            self._points = _simplified(self._points)

    def marker(self) -> Marker:
        assert self._latest is not None
        points = np.concatenate((self._points, [self._latest.pose.position]))
        frame = self._latest.frame_id
        return Marker(self._name, frame, Shape.LINE_STRIP, points, self._rgba, self._width_m)

    def markers(self) -> Markers:
        return Markers(self._latest.stamp_ns, (self.marker(),)) if self._latest else Markers(0, ())


def _simplified(line: Array) -> Array:
    """Of every second point, drop the half whose removal changes the line's shape least."""
    inner = np.arange(1, len(line) - 1, 2)
    before, after = line[inner - 1] - line[inner], line[inner + 1] - line[inner]
    areas = np.linalg.norm(np.cross(before, after), axis=1)
    return np.delete(line, inner[np.argsort(areas)[: len(inner) // 2]], axis=0)
