"""The search for a lost path, which widens from where the pose expects it."""

import math

import numpy as np

from ..core.angles import directions_at
from ..core.types import Array
from .antenna.codebook import Codebook
from .antenna.panels import Panels
from .bearing import steers_in_elevation

_STEP_IN_WIDTHS = 0.85
_STEP_RANGE_RAD = math.radians(1), math.radians(10)
_LEAST_RINGS = 2.3
# What a row of the lattice costs, in doublings of the offset in azimuth.
_ROW_TO_HORIZON, _ROW_AWAY = 1.2, 2.4


class Search:
    """Steps through a lattice of offsets from the prediction, a beam's width apart.

    It widens much faster in azimuth, because gravity fixes the tilt, and towards the horizon,
    where a path off an upright wall lies. A path may be blocked just as the search passes, so it
    keeps going round the likely part, and round the belt that reaches all the way about.
    """

    def __init__(self, codebook: Codebook, panels: Panels) -> None:
        self._codebook, self._panels = codebook, panels
        ahead = codebook.best(np.array((1.0, 0.0, 0.0)))
        steps = np.clip(_STEP_IN_WIDTHS * codebook.widths[ahead], *_STEP_RANGE_RAD)
        columns = int(math.pi / steps[0])
        rows = int(math.pi / 2 / steps[1]) * steers_in_elevation(codebook, ahead)
        lattice = np.mgrid[-columns : columns + 1, -rows : rows + 1].reshape(2, -1).T
        across, up = np.abs(lattice).T
        rings = np.hypot(across, up * (1 + up) * 0.75)
        costs = np.log2(1 + across) + up * np.where(lattice[:, 1] < 0, _ROW_TO_HORIZON, _ROW_AWAY)
        self._offsets, self._step_rad = lattice * steps, float(steps[0])
        self._by_ring, self._rings = rings.argsort(kind="stable").tolist(), np.sort(rings)
        self._by_cost, self._costs = costs.argsort(kind="stable").tolist(), np.sort(costs)
        self._belt = self._count_to(math.pi)
        self.restart()

    def restart(self) -> None:
        self._turn = self._in_likely = self._in_belt = self._widened = 0

    def has_covered(self, angle_rad: float) -> bool:
        """Whether it has widened this far to each side."""
        return self._widened >= self._count_to(angle_rad)

    @property
    def is_stale(self) -> bool:
        """Whether it has been round the belt so often that little more is to be expected."""
        return self._in_belt > 2 * self._belt

    def probes(
        self, azimuth: float, elevation: float, sigma: float, budget: int, widens: bool
    ) -> list[tuple[int, int]]:
        """The next panels and beams about a direction in the antenna's axes."""
        likely = int(self._rings.searchsorted(max(3 * sigma / self._step_rad, _LEAST_RINGS)))
        offsets = self._offsets[[self._next(likely, widens) for _ in range(budget)]]
        return self._beams(offsets * (1.0, math.copysign(1.0, elevation)) + (azimuth, elevation))

    def _next(self, likely: int, widens: bool) -> int:
        """Once each has been passed, the likely part gets a quarter and the belt a half."""
        self._turn += 1
        if not widens or (self._turn % 4 == 0 and self._widened > min(likely, self._belt)):
            self._in_likely += 1
            return self._by_ring[self._in_likely % likely]
        if self._turn % 2 and self._widened >= self._belt:
            self._in_belt += 1
            return self._by_cost[self._in_belt % self._belt]
        self._widened += 1
        return self._by_cost[(self._widened - 1) % len(self._by_cost)]

    def _count_to(self, angle_rad: float) -> int:
        cost = math.log2(1 + min(angle_rad, math.pi) / self._step_rad) + _ROW_TO_HORIZON
        return int(self._costs.searchsorted(cost))

    def _beams(self, angles: Array) -> list[tuple[int, int]]:
        directions = directions_at(*angles.T)
        beams = []
        for panel, unit in zip(self._panels.facing(directions).tolist(), directions, strict=True):
            seen = unit.dot(self._panels.antenna_from_panel[panel])
            if seen[0] >= self._panels.edge_cosine:
                beams.append((panel, self._codebook.best(seen)))
        return beams
