"""A filtered scan, whose geometry depends on how the vehicle moved while the antenna turned."""

from typing import NamedTuple

from ...core.types import Array
from ..params import OdometryParams
from .returns import undistort
from .surfaces import oriented_surfaces


class ScanFeatures(NamedTuple):
    """A scan's returns and surface points in `base_link` at mid-scan, undistorted by `twist`."""

    points: Array
    surfaces: Array
    twist: Array


class FilteredScan(NamedTuple):
    """Returns in the radar's frame, as they were measured, and the radar's 2×3 mounting."""

    stamp_ns: int
    returns: Array
    base_from_radar: Array
    doppler_s: float

    def features(self, twist: Array, params: OdometryParams) -> ScanFeatures:
        """Undistort the returns by a twist, and fit surface points to them."""
        points = undistort(self.returns, self.base_from_radar, twist, self.doppler_s)
        surfaces = oriented_surfaces(points, params.surface, params.filter.max_range_m)
        return ScanFeatures(points, surfaces, twist)
