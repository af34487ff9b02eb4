"""Detects the sign of a driver's Doppler from the way that its static points move."""

import math

import numpy as np

from ...core.types import NS_PER_S, Array

_BASELINE_M = 1.0  # The step between two compared scans: several times `_MATCH_M`.
_MAX_WAIT_S = 2.0  # Over a longer time, the present velocity does not give the step.
_MAX_TURN_RAD = 0.02  # A larger turn, whose sign is uncertain too, moves the far points.
_MATCH_M = 0.3  # Twice a point's range noise.
_POINTS = 64  # Of each scan, since the time grows with the square of this.
_SIGMAS = 5.0  # The lead that decides. It is high, since a wrong reversal restarts the filter.


class SignCheck:
    """Counts the points that are found again after a step forwards, and after one backwards.

    `verdict` is 1 if the sign in use is right, -1 if it is reversed, and 0 while that is not known.
    """

    def __init__(self) -> None:
        self._earlier: dict[str, tuple[int, Array]] = {}
        self.verdict = self._forwards = self._backwards = 0

    def add(
        self, name: str, stamp_ns: int, static: Array, velocity: Array, yaw_rate: float
    ) -> None:
        """Take a radar's static points and its velocity, both in the axes of the base."""
        earlier_ns, earlier = self._earlier.get(name, (0, static[:0, :2]))
        elapsed_s = (stamp_ns - earlier_ns) / NS_PER_S
        if elapsed_s < _MAX_WAIT_S and math.hypot(*velocity[:2]) * elapsed_s < _BASELINE_M:
            return
        points = static[:_POINTS, :2]
        self._earlier[name] = stamp_ns, points
        if elapsed_s < _MAX_WAIT_S and abs(yaw_rate) * elapsed_s < _MAX_TURN_RAD:
            moves = (earlier @ (1, 1j))[:, None] - points @ (1, 1j)
            step = complex(*velocity[:2]) * elapsed_s
            self._forwards += int((np.abs(moves - step) < _MATCH_M).any(axis=0).sum())
            self._backwards += int((np.abs(moves + step) < _MATCH_M).any(axis=0).sum())
            lead = self._forwards - self._backwards
            if abs(lead) > _SIGMAS * math.sqrt(self._forwards + self._backwards):
                self.verdict = 1 if lead > 0 else -1
