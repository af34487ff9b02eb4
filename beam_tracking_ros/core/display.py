"""What the nodes show to people: diagnostics and markers."""

from enum import IntEnum
from typing import NamedTuple

from .radio import BeamState
from .types import Array

STATE_COLOURS = {
    BeamState.SEARCHING: (0.90, 0.62, 0.0),
    BeamState.TRACKING: (0.0, 0.66, 0.42),
    BeamState.COASTING: (0.34, 0.65, 0.91),
    BeamState.BLOCKED: (0.84, 0.16, 0.16),
    BeamState.LOST: (0.55, 0.55, 0.55),
}


class Level(IntEnum):
    """REP-107's levels."""

    OK = 0
    WARN = 1
    ERROR = 2
    STALE = 3


class Status(NamedTuple):
    """One node's state. `problems` holds all so far, and `summary` the current ones."""

    name: str
    level: Level
    summary: str
    values: dict[str, float | str | bool]
    problems: dict[str, str]


class Diagnostics(NamedTuple):
    stamp_ns: int
    statuses: tuple[Status, ...]


class Shape(IntEnum):
    """The types of `visualization_msgs/Marker` that are drawn."""

    LINE_STRIP = 4
    LINE_LIST = 5
    SPHERE_LIST = 7
    POINTS = 8
    TEXT = 9
    TRIANGLE_LIST = 11


class Marker(NamedTuple):
    """Rows of points in a frame. Text stands at the first point, and an empty marker is deleted.

    `size_m` is a line's width, a point's diameter or a letter's height.
    """

    name: str
    frame_id: str
    shape: Shape
    points: Array
    rgba: tuple[float, float, float, float]
    size_m: float = 1.0
    text: str = ""
    number: int = 0


class Markers(NamedTuple):
    stamp_ns: int
    markers: tuple[Marker, ...]
