"""What every tracker takes and gives.

A tracker follows one path on one panel, and all its angles are in that panel's frame (x along the
boresight, radians). Steering chooses the station, the path and the panel, and makes a new tracker
when any of them changes, so making one must be cheap.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from math import nan
from typing import NamedTuple

from ...core.radio import Pilot
from ...core.types import Array, ComplexArray
from ..antenna.bearing import Aim


class LineOfSight(NamedTuple):
    """Where the pose says that the other end is at one time.

    `covariance` is the 2×2 of azimuth and elevation, and `position` is the vehicle's in `map`.
    Where steering has learnt them, in the radio's unit, `noise_power` is a pilot's with no signal
    and `least_power` is the least that the best beam gets while the path is clear. Steering
    publishes a bearing only if it `takes_bearings`, so one that can wait should.
    """

    stamp_ns: int
    azimuth: float
    elevation: float
    covariance: Array
    range_m: float
    station: int
    position: Array
    noise_power: float = 0.0
    least_power: float = 0.0
    takes_bearings: bool = True


class BearingMeasurement(NamedTuple):
    """What one measurement showed. NaN means not measured.

    The angles and their `sigma` are a raw bearing: from this measurement alone, free of the pose
    and of the tracker's state. `power` is what the best beam would get, in the radio's unit.
    `realign` asks steering to call the tracker's `realign` once its pilots have found the path.
    """

    azimuth: float = nan
    elevation: float = nan
    sigma: float = nan
    power: float = nan
    realign: bool = False


class BeamTracker(ABC):
    """Only `aim` is required. Each `sight` is for the time of its call's own event, so that of a
    late measurement may be older than the one before it."""

    # Whether the codebook's patterns are the radio's. If not, the belief uses only `power`.
    uses_codebook = True
    takes_snapshots = False

    @abstractmethod
    def aim(self, sight: LineOfSight) -> Aim:
        """Where to point. Called up to once a pose, so it is cheap and changes no state."""

    def probes(self, sight: LineOfSight, budget: int) -> Sequence[int]:
        """Begin a slot: name at most `budget` beams to measure. They may never be answered."""
        return ()

    def take_pilots(self, sight: LineOfSight, pilots: Sequence[Pilot]) -> BearingMeasurement:
        """Take one or more pilots of this station and panel, asked for or not.

        Their indices are in the codebook, and their powers are finite and not negative.
        """
        return BearingMeasurement()

    def take_snapshot(self, sight: LineOfSight, samples: ComplexArray) -> BearingMeasurement:
        """Take the panel's finite element samples, rows by columns as in its weights."""
        return BearingMeasurement()

    def realign(self, sight: LineOfSight, found: Aim) -> None:  # noqa: B027
        """Start again from a direction that steering's own belief holds."""
