"""What a calibration is made from, and what it holds.

The *mount frame* is the one in which the array stands still: `map` for an array at a station, and
`base_link` for one on the vehicle. A *place* is the vehicle's position minus the station's, in
`map`'s axes, so a calibration stays valid when the origin changes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.types import Array

# Limits of the file format, which keep a link's tables small enough to load in about a second.
MAX_SWEEPS = 20_000
MAX_BEAMS = 16_384


class SweepLog(NamedTuple):
    """N sweeps of one panel's B beams towards one station, in the order of their logging.

    `sightlines` are unit vectors from the array to the link's far end, in the mount frame.
    `power` is N×B, linear in any one unit, and NaN where a beam was not measured.
    """

    station: str
    panel: int
    beams: NDArray[np.int64]
    times_s: Array
    places_m: Array
    sightlines: Array
    power: Array


@dataclass(frozen=True, eq=False)
class ArrayCalibration:
    """One panel's link with one station. Angles are azimuth and elevation in the panel's frame."""

    station: str
    panel: int
    mount_rad: Array
    """(3,) The panel's roll, pitch and yaw (its heading) in the mount frame."""
    beams: NDArray[np.int64]
    """(B,) The radio's beam indices."""
    beam_angles_rad: Array
    """(B, 2) Where each beam points; NaN for one that was never strong."""
    beam_widths_rad: Array
    """(B, 2) Between each beam's half-power points."""
    scatter_rad: float
    """How far the power typically came from the sightline: position error and reflections."""
    times_s: Array
    """(N,) When each sweep was logged, from any origin, in the order of logging."""
    places_m: Array
    """(N, 3) Where each sweep was logged."""
    sightlines_rad: Array
    """(N, 2) Where geometry put the far end."""
    power_db: NDArray[np.float32]
    """(N, B) In the log's own unit."""


@dataclass(frozen=True)
class Calibration:
    """The calibrated arrays of one end of the link: the vehicle's, or the stations'."""

    on_vehicle: bool
    arrays: tuple[ArrayCalibration, ...]

    def of(self, station: str) -> dict[int, ArrayCalibration]:
        """The link with a station, by panel; empty if it was not logged."""
        return {array.panel: array for array in self.arrays if array.station == station}
