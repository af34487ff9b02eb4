"""Which angles of a rotator point along a direction, within its end stops."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.types import Array

# A rotator may coast this far past an end stop, and has not then gone round.
_OVERRUN_DEG = 5.0


class Angles(NamedTuple):
    """Hamlib's degrees: the azimuth is clockwise from the mount's x axis, and is not wrapped."""

    azimuth: float
    elevation: float

    @staticmethod
    def towards(direction: Array) -> "Angles":
        x, y, z = direction.tolist()
        return Angles(
            -math.degrees(math.atan2(y, x)), math.degrees(math.atan2(z, math.hypot(x, y)))
        )

    @property
    def direction(self) -> Array:
        """The boresight, as a unit vector in the mount's frame."""
        yaw, up = -math.radians(self.azimuth), math.radians(self.elevation)
        return np.array((math.cos(yaw) * math.cos(up), math.sin(yaw) * math.cos(up), math.sin(up)))

    def error_deg(self, other: "Angles") -> float:
        """The angle between the two boresights."""
        chord = math.dist(self.direction, other.direction)
        return math.degrees(2 * math.asin(min(chord / 2, 1.0)))

    def slew_deg(self, other: "Angles") -> float:
        """How far the axis with the longer way has to turn."""
        return max(abs(self.azimuth - other.azimuth), abs(self.elevation - other.elevation))


class Travel(NamedTuple):
    """The end stops of both axes."""

    low: Angles
    high: Angles

    def narrowed(self, azimuths: Sequence[float], elevations: Sequence[float]) -> "Travel":
        """The part that is within these lower and upper limits, or the nearest end stop."""
        return Travel(
            *(self._clamped(Angles(*end)) for end in zip(azimuths, elevations, strict=True))
        )

    def aim(self, wanted: Angles, present: Angles, tolerance_deg: float) -> Angles:
        """The setpoint with the shortest slew, among those that point about as well as any can.

        A direction recurs with each turn of the azimuth, and again over the zenith. One that lies
        just past an end stop is served from that stop, which saves unwinding a whole turn.
        """
        over_the_zenith = Angles(wanted.azimuth + 180, 180 - wanted.elevation)
        candidates = [
            self._clamped(Angles(azimuth + 360 * turn, elevation))
            for azimuth, elevation in (wanted, over_the_zenith)[: 1 + (self.high.elevation > 90)]
            for turn in range(-3, 4)
        ]
        errors = {angles: angles.error_deg(wanted) for angles in candidates}
        max_error_deg = min(errors.values()) + tolerance_deg
        # An error of the whole tolerance costs as much as half a turn, so less than unwinding.
        return min(
            (angles for angles in errors if errors[angles] <= max_error_deg),
            key=lambda angles: present.slew_deg(angles) + 180 * errors[angles] / tolerance_deg,
        )

    def unwrapped(self, reading: Angles) -> Angles:
        """Some controllers report 0 to 360°, whatever range they are commanded in."""
        for turn in (0, -360, 360):
            azimuth = reading.azimuth + turn
            if self.low.azimuth - _OVERRUN_DEG <= azimuth <= self.high.azimuth + _OVERRUN_DEG:
                return Angles(azimuth, reading.elevation)
        return reading

    def _clamped(self, angles: Angles) -> Angles:
        ends = zip(angles, self.low, self.high, strict=True)
        return Angles(*(min(max(angle, low), high) for angle, low, high in ends))
