"""How badly the sensors' measurements of the motion contradict each other."""

from collections.abc import Collection, Mapping
from itertools import combinations

import numpy as np

from ...core.types import Array, ComplexArray, kernel
from .kinematics import (
    ACCELERATION,
    CELL_S,
    CELLS,
    CURVE,
    QUANTITIES,
    SPEED,
    TURN,
    VELOCITY,
    Kinematics,
)

# Working sensors differ by this share of what they measure, beside their noise.
_SHARE = 0.1
# A squared difference counts only between these, so neither noise nor one outlier adds up.
_LEAST, _MOST = 2.0, 16.0
_WEIGHT = CELL_S  # Values are smoothed over a second or more, so a second counts as one sample.
# The last three seconds, less what late messages have yet to fill, and the misfit over them.
_RECENT, _OPPOSED, _AGREED = slice(-12, -2), 18.0, 3.0
_SLOPE_M_S2 = 0.8  # A steady difference in acceleration of up to this is a slope of the road.


class Vote:
    """Which sensors agree on the turn or the speed of the last three seconds."""

    def __init__(
        self, motions: Mapping[str, Kinematics], quantity: int, voters: Collection[str]
    ) -> None:
        self._quantity = quantity
        self.available = {
            name: motion
            for name, motion in motions.items()
            if np.isfinite(motion.values[quantity, _RECENT]).all()
        }
        self._voters = [name for name in self.available if name in voters]
        rows = [TURN] if quantity == TURN else [SPEED, VELOCITY]
        self._costs: dict[tuple[str, str], float] = {}
        for a, b in combinations(self.available, 2):
            cost = misfits(self.available[a], self.available[b])[rows, _RECENT].sum()
            self._costs[a, b] = self._costs[b, a] = cost

    def opponents(self, source: str) -> list[str]:
        return [name for name in self._voters if self._costs.get((source, name), 0.0) > _OPPOSED]

    def is_stuck(self, source: str) -> bool:
        return bool(np.ptp(self.available[source].values[self._quantity, _RECENT].real) < 1e-9)

    def is_outvoted(self, source: str) -> bool:
        """By two that agree. An orientation also loses to its own gyroscope alone."""
        against = self.opponents(source)
        if source == "compass" and against == ["imu"] == self._voters:
            return True
        return any(self._costs[pair] < _AGREED for pair in combinations(against, 2))

    def confirms(self, source: str) -> bool:
        """Whether all agree with it, on a motion that is large enough to show a fault."""
        values, sigmas = (rows[self._quantity, _RECENT] for rows in self.available[source])
        costs = [self._costs[source, name] for name in self._voters if name != source]
        return bool(costs) and max(costs) < _AGREED and bool((np.abs(values) > 5 * sigmas).any())


def misfits(a: Kinematics, b: Kinematics) -> Array:
    """For each quantity and cell. A quantity that a sharper one repeats is left out."""
    return _misfits(*a, *b)


def total_misfit(motions: Mapping[str, Kinematics], source: str | None = None) -> Array:
    """For each cell, over all pairs or over those with one source."""
    total = np.zeros(CELLS)
    for a, b in combinations(motions, 2):
        if source in (None, a, b):
            total += misfits(motions[a], motions[b]).sum(axis=0)
    return total


def ratio(motions: Mapping[str, Kinematics], source: str, quantity: int) -> float:
    """The factor that matches a source's speed or curve to the others' where they are large."""
    own, ratios = np.abs(motions[source].values[quantity]), []
    for name, (values, sigmas) in motions.items():
        significant = (np.abs(values[quantity]) > 5 * sigmas[quantity]) & (own > 0.0)
        if name != source:
            ratios += (np.abs(values[quantity][significant]) / own[significant]).tolist()
    return float(np.median(ratios)) if len(ratios) > 3 else np.nan


def acceleration_ratio(motions: Mapping[str, Kinematics], source: str) -> complex:
    """The factor, with its angle, that matches a source's accelerations to the others'."""
    own = motions[source].values[ACCELERATION]
    products, squares = 0j, 0.0
    for name, (values, sigmas) in motions.items():
        if name != source:
            weighted = own.conj() / sigmas[ACCELERATION] ** 2
            products += np.nansum(values[ACCELERATION] * weighted)
            squares += np.nansum((own * weighted).real[~np.isnan(values[ACCELERATION])])
    return products / squares if squares > 0.0 else complex(np.nan, np.nan)


@kernel
def _misfits(a: ComplexArray, a_sigmas: Array, b: ComplexArray, b_sigmas: Array) -> Array:
    out, slope, count = np.zeros((QUANTITIES, CELLS)), 0j, 0
    for cell in range(CELLS):
        gap = a[ACCELERATION, cell] - b[ACCELERATION, cell]
        if gap == gap:
            slope, count = slope + gap, count + 1
    slope /= max(count, abs(slope) / _SLOPE_M_S2, 1.0)
    for quantity in range(QUANTITIES):
        sharper = TURN if quantity == CURVE else VELOCITY if quantity == SPEED else quantity
        for cell in range(CELLS):
            x, y = a[quantity, cell], b[quantity, cell]
            repeated = a[sharper, cell] - b[sharper, cell]
            if x == x and y == y and (sharper == quantity or repeated != repeated):
                variance = a_sigmas[quantity, cell] ** 2 + b_sigmas[quantity, cell] ** 2
                variance += (_SHARE * min(abs(x), abs(y))) ** 2
                square = abs(x - y - (slope if quantity == ACCELERATION else 0j)) ** 2 / variance
                out[quantity, cell] = _WEIGHT * (min(max(square, _LEAST), _MOST) - _LEAST)
    return out
