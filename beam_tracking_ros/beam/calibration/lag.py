"""The lag of the positions behind the sweeps. It puts the path ahead of the sightline.

The map already contains the lag's effect at the speeds that were logged. With the lag known, the
map can be used at any other speed.
"""

import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.types import Array
from .sweeps import REWEIGHTINGS, robust_sigma, robust_weights

# The azimuth rate is averaged over this time, since one step between GNSS fixes is too noisy.
_MEMORY_S = 0.7
# A longer gap separates two passes.
_MAX_GAP_S = 2.5
# A rate measured over this time has a confidence of one half.
_HALF_CONFIDENCE_S = 0.05
# Sweeps closer in time than this share their GNSS error.
_INDEPENDENT_S = 10.0
# The prior on the lag. A receiver and its driver are late by up to a few fixes.
_LAG_SIGMA_S = 0.5


class AzimuthRate(NamedTuple):
    """The rate of the sightline's azimuth, from exponentially weighted sums of angle and time."""

    time_s: float = -math.inf
    azimuth: float = 0.0
    turned_rad: float = 0.0
    elapsed_s: float = 0.0

    def after(self, time_s: float, azimuth: float) -> "AzimuthRate":
        """A late or repeated sightline changes nothing, and one after a gap starts again."""
        step_s = time_s - self.time_s
        if abs(step_s) > _MAX_GAP_S:
            return AzimuthRate(time_s, azimuth)
        if step_s <= 0:
            return self
        kept, step = math.exp(-step_s / _MEMORY_S), math.remainder(azimuth - self.azimuth, math.tau)
        return AzimuthRate(
            time_s, azimuth, kept * self.turned_rad + step, kept * self.elapsed_s + step_s
        )

    @property
    def rate(self) -> tuple[float, float]:
        """The rate in rad/s, and the confidence in it, from 0 to 1."""
        confidence = self.elapsed_s / (self.elapsed_s + _HALF_CONFIDENCE_S)
        return self.turned_rad / (self.elapsed_s or 1.0), confidence


def logged_rates(times_s: Array, azimuths: Array) -> Array:
    """`AzimuthRate.rate` at each sweep of a log, a row each."""
    sweeps = zip(times_s.tolist(), azimuths.tolist(), strict=True)
    turns = accumulate(sweeps, lambda turn, sweep: turn.after(*sweep), initial=AzimuthRate())
    return np.array([turn.rate for turn in turns][1:])


def rate_difference(rates: Array, others: Array) -> Array:
    """The difference of two `AzimuthRate.rate`s along the last axis, scaled by both confidences."""
    return (rates[..., 0] - others[..., 0]) * rates[..., 1] * others[..., 1]


def fit_lag_s(
    times_s: Array,
    rates: Array,
    offsets_rad: Array,
    rows: NDArray[np.int64],
    neighbours: NDArray[np.int64],
    weights: Array,
) -> float:
    """A robust ridge regression of offset on rate, both relative to other passes of the place.

    Each of `rows` has a row of weighted `neighbours`. A log of one pass gives 0.
    """
    weights = weights * (np.abs(times_s[rows, None] - times_s[neighbours]) > _INDEPENDENT_S)
    is_revisited = weights.any(axis=1)
    if not is_revisited.any():
        return 0.0
    rows, neighbours, weights = rows[is_revisited], neighbours[is_revisited], weights[is_revisited]
    faster = np.average(rate_difference(rates[rows, None], rates[neighbours]), 1, weights)
    ahead = np.average(offsets_rad[rows, None] - offsets_rad[neighbours], 1, weights)
    lag_s, independent = 0.0, len(np.unique(times_s[rows] // _INDEPENDENT_S))
    for _ in range(REWEIGHTINGS):
        errors = np.abs(ahead - lag_s * faster)
        weighted = robust_weights(errors, scatter := robust_sigma(errors)) * faster
        ridge = (scatter / _LAG_SIGMA_S) ** 2 / independent
        lag_s = float(np.mean(weighted * ahead) / (np.mean(weighted * faster) + ridge))
    return lag_s
