"""What gets in the way of a link and is in no map: passing buses, and blockages on a schedule."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.params import Params, param
from ..core.types import Array

# A city bus, about an antenna on a car's roof.
_LENGTH_M, _ABOVE_ANTENNA_M, _BELOW_ANTENNA_M = 12.0, 2.0, 1.5
# From the antenna to the side of a bus in the next lane.
_LANE_M = 2.5
# A bus appears this far away, before it can shadow anything.
_FROM_M = 50.0
# This bounds the work after a jump in time.
_LONGEST_GAP_S = 3600.0
# Relative to the vehicle: from overtaking it to meeting it.
_SPEEDS_M_S = 4.0, 20.0


@dataclass(frozen=True)
class BlockerParams(Params):
    """Times count from the first true pose."""

    per_minute: float = param(
        0.0, "Buses that pass in the next lane, at random.", unit="1/min", low=0.0, high=120.0
    )
    starts_s: tuple[float, ...] = param(
        (), "When each scheduled blockage of every direct path begins.", unit="s", low=0.0
    )
    duration_s: float = param(2.0, "How long a scheduled blockage lasts.", unit="s", low=0.0)
    loss_db: float = param(25.0, "What it takes off a path.", unit="dB", low=0.0, high=200.0)
    all_paths: bool = param(False, "It blocks the reflections too.")


class _Bus(NamedTuple):
    abreast_s: float
    speed_m_s: float
    left_m: float


class Blockers:
    """A bus is its near side: an upright screen that moves along the vehicle's x axis."""

    def __init__(self, rng: np.random.Generator, wavelength_m: float) -> None:
        self._rng, self._wavelength_m = rng, wavelength_m
        self._buses: list[_Bus] = []
        self._time_s = self._came_s = 0.0
        self._wait = rng.exponential()
        self._params, self._is_scheduled = BlockerParams(), False

    def advance(self, time_s: float, params: BlockerParams) -> None:
        """The traffic depends on the seed and the time alone, not on how often this is called."""
        self._time_s, self._params = time_s, params
        self._is_scheduled = any(0 <= time_s - t < params.duration_s for t in params.starts_s)
        # After a gap in time, those that came and went unseen are not worth drawing.
        self._came_s = max(self._came_s, time_s - _LONGEST_GAP_S) if params.per_minute else time_s
        while params.per_minute and self._came_s + self._wait * 60 / params.per_minute <= time_s:
            self._came_s += self._wait * 60 / params.per_minute
            self._wait, speed = self._rng.exponential(), self._rng.uniform(*_SPEEDS_M_S)
            way, side = self._rng.choice((-1.0, 1.0), 2).tolist()
            self._buses.append(_Bus(self._came_s + _FROM_M / speed, way * speed, side * _LANE_M))
        self._buses = [
            b for b in self._buses if (time_s - b.abreast_s) * abs(b.speed_m_s) < _FROM_M
        ]

    def loss_db(self, arrival: Array, leg_m: float, is_direct: bool) -> float:
        """What a path loses whose last leg arrives along a unit vector in the vehicle's frame."""
        params = self._params
        loss_db = params.loss_db if self._is_scheduled and (is_direct or params.all_paths) else 0.0
        x, y, z = arrival.tolist()
        for bus in self._buses:
            if y * bus.left_m > 0 and (distance_m := bus.left_m / y) < leg_m:
                along_m = x * distance_m - (self._time_s - bus.abreast_s) * bus.speed_m_s
                edges = ((_LENGTH_M / 2 - along_m) * abs(y), (_LENGTH_M / 2 + along_m) * abs(y))
                heights = _ABOVE_ANTENNA_M - z * distance_m, _BELOW_ANTENNA_M + z * distance_m
                loss_db += self._screen_loss_db(
                    edges, heights, distance_m * (1 - distance_m / leg_m)
                )
        return loss_db

    def _screen_loss_db(
        self, sides_m: tuple[float, float], ends_m: tuple[float, float], distance_m: float
    ) -> float:
        """Knife-edge diffraction at four edges, each given by how far it reaches past the ray.

        This is blockage model B of 3GPP TR 38.901, with each detour in Fresnel's approximation.
        """
        scale = math.pi / 2 * math.sqrt(math.pi / (2 * self._wavelength_m * distance_m))
        across, up = (
            sum(math.atan(scale * h) for h in pair) / math.pi for pair in (sides_m, ends_m)
        )
        return -20 * math.log10(1 - across * up)
