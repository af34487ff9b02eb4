"""Ties GNSS's east and north to a `map` that a start defines, and that need not point east."""

import cmath

import numpy as np

from ...core.types import Array
from .. import state as s
from ..bank import placing
from ..sources.gnss import Fix
from ..timeline import Event, Timeline

# The direction of travel is known once the vehicle has moved this far.
_TRAVEL_SIGMAS, _TRAVEL_M = 6.0, 5.0
_MISMATCH = 0.5  # The share by which the filter's own distance may differ from it.
_TURN_SIGMA_RAD = 0.5


class EnuTie:
    """Pins the first fix to where the vehicle then is, and waits for motion to show the turn.

    From then on the filter refines both, so a fix moves them rather than a well-known pose.
    """

    def __init__(self) -> None:
        self.is_turned = False
        self._pivot: tuple[Array, Event] | None = None

    def loosen(self) -> None:
        """Start again from the next fix."""
        self.is_turned, self._pivot = False, None

    def admit(self, stamp_ns: int, fix: Fix, timeline: Timeline) -> bool:
        """Make the fix relative to the pivot, and say whether it may correct the pose."""
        if self._pivot is None:
            self._pin(stamp_ns, fix, timeline)
            return False
        fix.enu = fix.enu - self._pivot[0]
        travelled, sigma_m = complex(*fix.enu[:2]), float(fix.sigmas[0])
        if self.is_turned or abs(travelled) < max(_TRAVEL_SIGMAS * sigma_m, _TRAVEL_M):
            return self.is_turned

        state = timeline.correct(stamp_ns, None).state
        moved = complex(*(state.mean[:2] - self._pivot[1].state.mean[:2]))
        if abs(abs(moved) / abs(travelled) - 1) < _MISMATCH:
            turn = cmath.phase(moved / travelled), _TURN_SIGMA_RAD
        elif not timeline.models[0].in_body:
            # No other sensor measures motion, so assume that the vehicle moved the way it faces.
            turn = state.yaw - cmath.phase(travelled), 2 * sigma_m / abs(travelled)
        else:
            self.loosen()
            return False
        timeline.correct(stamp_ns, placing({s.ENU_YAW: turn}))
        self.is_turned = True
        return True

    def _pin(self, stamp_ns: int, fix: Fix, timeline: Timeline) -> None:
        pivot, here = np.nan_to_num(fix.enu), timeline.state_at(stamp_ns).mean
        fix.enu = fix.enu - pivot
        timeline.correct(
            stamp_ns, placing({s.ENU_OFFSET + i: (here[i], s.UNKNOWN_M) for i in range(3)})
        )
        self._pivot = pivot, timeline.correct(stamp_ns, fix)
