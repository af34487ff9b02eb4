"""A substitute for the courtyard of Kanhere and Rappaport, whose map is not published.

It has their statistics: a 102 m rectangle of 34 locations, 24.3 to 52.8 m from one station, half of
them behind a building's corner; 24 with one path, 9 with more, and location 17 with none.
"""

import math
from typing import NamedTuple

import numpy as np

from ..core.pose import Pose
from ..core.types import Array
from ..site.footprints import Building
from ..site.site import Site, Station
from .channel import Channel, ChannelParams, ChannelPath
from .trajectory import Trajectory

# Locations are 3 m apart, at a walk of 1.5 m/s. The height is that of the paper's receiver.
PERIOD_S = 2.0
HEIGHT_M = 1.5
# Indices from 0: the location with no path, and the rectangle's corners.
OUTAGE = 16
CORNERS = (0, 7, 17, 24)

_LOCATIONS = 34
_MULTIPATH_LOCATIONS, _MAX_PATHS = 9, 5
_TRACK = np.array([(24.2, -2.9), (45.2, -2.9), (45.2, 27.1), (24.2, 27.1), (24.2, -2.9)])
_STATION = Station("lamp post", Pose.planar(z=4.0))
# West, south, east and north edges, and height. The first one's corner casts the shadow.
_BLOCKS = ((-8, 5.7, 16, 32, 20), (-8, -22, 50, -10, 15), (54, -8, 68, 32, 25), (8, 35, 50, 47, 18))


class Courtyard(NamedTuple):
    """The site, the walk, and each location's time, true position and detectable paths."""

    site: Site
    walk: Trajectory
    times_s: Array
    positions: Array
    paths: list[list[ChannelPath]]

    @property
    def in_sight(self) -> list[bool]:
        return [any(len(path.polyline) == 2 for path in paths) for paths in self.paths]


def courtyard() -> Courtyard:
    buildings = tuple(
        Building(np.array([(w, s), (e, s), (e, n), (w, n)], float), height)
        for w, s, e, n, height in _BLOCKS
    )
    site, walk = Site((_STATION,), buildings=buildings), _walk()
    times_s = PERIOD_S * np.arange(_LOCATIONS, dtype=float)
    positions = walk.position(times_s)
    channel = Channel(site.mesh, ChannelParams(max_reflections=2, carrier_ghz=142.0))
    paths = [channel.paths(_STATION.map_from_station.position, place) for place in positions]
    return Courtyard(site, walk, times_s, positions, _detectable(paths))


def _walk() -> Trajectory:
    """At 1.5 m/s, turning through each corner within a second."""
    corners_s = PERIOD_S * np.array([*CORNERS, _LOCATIONS])
    times_s = np.arange(0, PERIOD_S * (_LOCATIONS - 1) + 0.1, 0.25)
    x, y = (np.interp(times_s, corners_s, axis) for axis in _TRACK.T)
    yaw = math.pi / 2 * np.clip(times_s[:, None] - corners_s[1:-1] + 0.5, 0, 1).sum(axis=1)
    return Trajectory.planar(times_s, np.column_stack([x, y, yaw]), HEIGHT_M)


def _detectable(paths: list[list[ChannelPath]]) -> list[list[ChannelPath]]:
    """Flat walls give more paths than were measured, so the weaker are dropped to those counts.

    Each location keeps its strongest path. Others are kept above a threshold, which is chosen so
    that nine locations have more than one.
    """
    paths = [[] if index == OUTAGE else found for index, found in enumerate(paths)]
    level_db = sorted(found[1].loss_db for found in paths if len(found) > 1)[
        _MULTIPATH_LOCATIONS - 1
    ]
    return [
        found[:1] + [path for path in found[1:_MAX_PATHS] if path.loss_db <= level_db]
        for found in paths
    ]
