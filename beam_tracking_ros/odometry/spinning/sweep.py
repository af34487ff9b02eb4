"""A filtered scan, whose shape depends on how the vehicle moved while the antenna turned."""

from typing import NamedTuple

from ...core.types import Array
from ..params import OdometryParams
from .returns import undistort
from .surfaces import oriented_surfaces


class Shape(NamedTuple):
    """A sweep's returns and surface points in `base_link` at mid-scan, under one twist."""

    points: Array
    surfaces: Array
    twist: Array


class Sweep(NamedTuple):
    """Returns in the radar's frame, as they were measured, and the radar's 2×3 mounting."""

    stamp_ns: int
    returns: Array
    base_from_radar: Array
    doppler_s: float

    def shape(self, twist: Array, params: OdometryParams) -> Shape:
        points = undistort(self.returns, self.base_from_radar, twist, self.doppler_s)
        surfaces = oriented_surfaces(points, params.surface, params.filter.max_range_m)
        return Shape(points, surfaces, twist)
