"""The place where the vehicle drives, in the `map` frame."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pymap3d
from numpy.typing import ArrayLike

from ..core.health import Health
from ..core.pose import Pose
from ..core.types import Array
from .footprints import Building, extrude
from .mesh import Mesh


class Station(NamedTuple):
    """A fixed end of the link. Its frame's x axis is its array's boresight."""

    name: str
    map_from_station: Pose


class Origin(NamedTuple):
    """Where `map`'s origin lies on WGS 84, in degrees and metres. Its axes are then ENU.

    With no altitude it lies as high as the first fix.
    """

    latitude: float
    longitude: float
    altitude: float | None = None

    def geodetic(self, otherwise_m: float = 0.0) -> tuple[float, float, float]:
        """As pymap3d takes it, with `otherwise_m` for a missing altitude."""
        return *self[:2], otherwise_m if self.altitude is None else self.altitude

    def to_map(self, latitude: ArrayLike, longitude: ArrayLike, above_m: ArrayLike = 0.0) -> Array:
        """x, y and z along a last axis, of places `above_m` higher than the origin."""
        origin = self.geodetic()
        east_north_up = pymap3d.geodetic2enu(
            latitude, longitude, np.add(above_m, origin[2]), *origin
        )
        return np.stack(east_north_up, axis=-1)

    def to_earth(self, points: Array) -> Array:
        """Rows of latitude, longitude and altitude, from rows of x, y and z."""
        return np.column_stack(pymap3d.enu2geodetic(*points.T, *self.geodetic()))


@dataclass(frozen=True)
class Site:
    """What a site file holds. Every part is optional.

    `mesh` is the whole map, `buildings` included; it is made from them unless it is given.
    `warnings` says what was left out of the site's files, and what looks wrong in them.
    """

    stations: tuple[Station, ...] = ()
    origin: Origin | None = None
    start: Pose | None = None
    mesh: Mesh | None = None
    buildings: tuple[Building, ...] = ()
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.mesh is None and self.buildings:
            object.__setattr__(self, "mesh", extrude(self.buildings))

    def report(self, health: Health) -> None:
        """Pass the warnings on, to `/diagnostics` or the results."""
        for number, message in enumerate(self.warnings, 1):
            health.warn(f"site warning {number}", f"site: {message}")
