"""The mean velocity between fixes that are about a second apart."""

import math

import numpy as np

from ..core.records import GnssFix
from ..core.types import Array
from .velocity_changes import Span

_SPAN_S = 0.95  # Just under a second, so that each fix of a receiver at 1 Hz ends a span.
_METRES_PER_DEGREE = 111_200.0  # Within 0.6 % anywhere, which is ample for a change of velocity.
_SIGMA_M = 2.0  # For a fix with no covariance: a consumer receiver's error.
_FAST_SHARE = 0.5  # Of a fix's stated error, what changes within a span. The rest wanders slowly.


class FixSpans:
    """Gathers fixes into spans, each of which starts with the fix that ended the last."""

    def __init__(self) -> None:
        self._first: GnssFix | None = None
        self._times_s: list[float] = []
        self._impulses: list[Array] = []

    def interrupt(self) -> None:
        self._first = None

    def add(self, fix: GnssFix, time_s: float, impulse: Array) -> Span | None:
        """Take a fix and the antenna's integrated specific force. Return any span that it ends."""
        if self._first is None:
            self._first, self._times_s, self._impulses = fix, [], []
        self._times_s.append(time_s)
        self._impulses.append(impulse)
        duration_s = time_s - self._times_s[0]
        if duration_s < _SPAN_S:
            return None
        impulses, shares = np.array(self._impulses), np.diff(self._times_s) / duration_s
        stated = 0.0 if fix.covariance is None else fix.covariance.item(0)
        noise = 2 * _FAST_SHARE**2 * (stated if stated > 0 else _SIGMA_M**2)
        span = Span(
            time_s - duration_s / 2,
            _displacement(self._first, fix) / duration_s,
            noise / duration_s**2,
            shares @ (impulses[1:] + impulses[:-1]) / 2,
        )
        self._first, self._times_s, self._impulses = fix, [time_s], [impulse]
        return span


def _displacement(start: GnssFix, end: GnssFix) -> complex:
    """East + i north, in metres."""
    east = math.remainder(end.longitude - start.longitude, 360)
    north = end.latitude - start.latitude
    return _METRES_PER_DEGREE * complex(east * math.cos(math.radians(end.latitude)), north)
