"""Paths that only a search could find, remembered as virtual stations where they were detected."""

import numpy as np

from ...core.types import NS_PER_S, Array
from .routes import SpecularRoute

# At one place every 2 m, this holds 4 km of road with a found path.
_PLACES = 2048
# A reflection off a vehicle or a short wall lasts for a few metres of road.
_REACH_M = 4.0
# A path that was detected more recently than this is either still known, or has just ended.
_REST_NS = 3 * NS_PER_S


class PathMemory:
    """Offers a found route again when the vehicle comes back. The oldest places are forgotten."""

    def __init__(self) -> None:
        self._places = np.full((_PLACES, 3), np.inf)
        self._routes: dict[int, SpecularRoute] = {}
        self._stamps_ns: dict[int, int] = {}
        self._count = 0

    def remember(self, route: SpecularRoute, antenna: Array, stamp_ns: int) -> None:
        """A route replaces what is stored of it nearby, so a parked vehicle adds nothing."""
        reach_m = 0.05 * np.linalg.norm(route.anchor - antenna)
        for slot in self._near(antenna, _REACH_M / 2):
            old = self._routes[slot]
            if old.station == route.station and np.linalg.norm(old.anchor - route.anchor) < reach_m:
                self._routes[slot], self._stamps_ns[slot] = route, stamp_ns
                return
        slot = self._count % _PLACES
        self._places[slot], self._routes[slot] = antenna, route
        self._stamps_ns[slot], self._count = stamp_ns, self._count + 1

    def recall(self, antenna: Array, stamp_ns: int) -> list[SpecularRoute]:
        """The routes that were detected near a place, the nearest first."""
        slots = self._near(antenna, _REACH_M)
        return [self._routes[n] for n in slots if stamp_ns - self._stamps_ns[n] > _REST_NS]

    def _near(self, antenna: Array, reach_m: float) -> list[int]:
        squared = np.square(self._places[: self._count] - antenna).sum(axis=1)
        near = np.flatnonzero(squared < reach_m**2)
        return near[squared[near].argsort()].tolist()
