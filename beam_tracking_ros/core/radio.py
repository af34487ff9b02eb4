"""What the radio measures and is told.

A row's field names are the field names of its `PointCloud2` table. NaN, or -1 for an index, means
not measured. Angles are radians: azimuth from x towards y, elevation up from the xy plane.
"""

from enum import IntEnum
from math import nan
from typing import NamedTuple

from .types import Array, ComplexArray


class BeamState(IntEnum):
    """How the link is doing, as a user reads it."""

    SEARCHING = 0
    TRACKING = 1
    COASTING = 2
    BLOCKED = 3
    LOST = 4


class RadioPath(NamedTuple):
    """One path between a station, by its index in the site file, and the vehicle.

    `azimuth` and `elevation` are where the path leaves the station, in the station's frame. The
    `mobile_` pair are where the vehicle looks to see it arrive, in `base_link`.

    The anchor of a reflected path is its virtual station, the station's mirror image, in `map`; a
    direct path has none. `anchor_sigma` is how far, in metres along each axis, the anchor or a
    direct path's station may be from where it is said to be.
    """

    station: int
    range: float = nan
    azimuth: float = nan
    elevation: float = nan
    mobile_azimuth: float = nan
    mobile_elevation: float = nan
    range_sigma: float = nan
    angle_sigma: float = nan
    anchor_x: float = nan
    anchor_y: float = nan
    anchor_z: float = nan
    anchor_sigma: float = nan


class RadioPaths(NamedTuple):
    """The paths measured at one time: `radio/paths` and `beam/bearings`."""

    stamp_ns: int
    rows: tuple[RadioPath, ...]
    frame_id: str = ""


class Beam(NamedTuple):
    """The beam to use, and the standard deviation of the direction that it is meant for."""

    station: int
    panel: int
    beam_index: int
    azimuth: float
    elevation: float
    sigma: float
    state: int


class BeamCommand(NamedTuple):
    """`beam/command`: one row for each link."""

    stamp_ns: int
    rows: tuple[Beam, ...]
    frame_id: str = ""


class Probe(NamedTuple):
    """A beam whose power the radio is asked to measure."""

    station: int
    panel: int
    beam_index: int
    azimuth: float = nan
    elevation: float = nan


class Probes(NamedTuple):
    """`beam/probes`."""

    stamp_ns: int
    rows: tuple[Probe, ...]
    frame_id: str = ""


class Pilot(NamedTuple):
    """A probed beam's linear power, in any one unit, and its I/Q where the radio has it."""

    beam_index: int
    power: float
    station: int = 0
    panel: int = 0
    i: float = nan
    q: float = nan


class Pilots(NamedTuple):
    """`radio/pilots`, stamped when they were measured."""

    stamp_ns: int
    rows: tuple[Pilot, ...]
    frame_id: str = ""


class ElementValues(NamedTuple):
    """One complex number per element, rows by columns: `beam/weights` and `radio/snapshot`."""

    stamp_ns: int
    values: ComplexArray
    frame_id: str = ""


class Direction(NamedTuple):
    """`beam/direction`: the unit vector to point along."""

    stamp_ns: int
    vector: Array
    frame_id: str = ""


class LinkQuality(NamedTuple):
    """How the commanded beam does against the best one; known only to the link simulator.

    `loss_db` is NaN while no beam has a link.
    """

    loss_db: float
    snr_db: float
    blocked: int = 0


class LinkQualities(NamedTuple):
    """`radio/link`."""

    stamp_ns: int
    rows: tuple[LinkQuality, ...]
    frame_id: str = ""
