"""How much a probe is expected to cut the loss, as a share of the best expected amplitude.

Knowing a path's level is worth what a better choice would then gain: its knowledge gradient. An
answer comes too late for a sudden blockage, so the best way out must be known beforehand. Each
value therefore has a second term, for the choice that is left if the serving path fails.
"""

import numpy as np

from ...core.types import Array, kernel
from ..paths.levels import AMPLITUDES

# A probe costs airtime, and is not made for less than this.
PROBE_COST = 0.002
# Watching the serving beam is worth at least this, since the link's state rests on it.
WATCH_VALUE = 0.05
# The probability that the serving path fails in the time that it takes to learn of the others.
FAILURE_RISK = 0.08


@kernel
def _expected_excess(histogram: Array, amplitude: float, rival: float) -> tuple[float, float]:
    """By how much, and how probably, a path beats a rival. `amplitude` is the path's at 0 dB."""
    excess = probability = 0.0
    for k in range(len(AMPLITUDES)):
        if amplitude * AMPLITUDES[k] > rival:
            excess += histogram[k] * (amplitude * AMPLITUDES[k] - rival)
            probability += histogram[k]
    return excess, probability


@kernel
def share_missed(histogram: Array, amplitude: float, rival: float) -> float:
    """The expected share of a path's amplitude that is lost by serving a rival instead."""
    missed = 0.0
    for k in range(len(AMPLITUDES)):
        missed += histogram[k] * max(1 - rival / (amplitude * AMPLITUDES[k]), 0.0)
    return missed


@kernel
def best_other(expected: Array, first: int, second: int) -> float:
    """The largest expected amplitude but for those in two rows."""
    best = 0.0
    for n in range(len(expected)):
        if n != first and n != second:
            best = max(best, expected[n])
    return best


@kernel
def path_values(
    histograms: Array, amplitudes: Array, expected: Array, serving: int, best: float
) -> tuple[Array, Array]:
    """For each path, the value of knowing its level, and the amplitude that may rest on it."""
    values, stakes = np.zeros(len(expected)), np.zeros(len(expected))
    for n in range(len(expected)):
        for failed, weight in ((-1, 1.0), (serving, FAILURE_RISK * (n != serving))):
            rival = best_other(expected, n, failed)
            excess, probability = _expected_excess(histograms[n], amplitudes[n], rival)
            values[n] += weight * (excess - max(expected[n] - rival, 0.0)) / best
            stakes[n] += weight * (excess + probability * rival) / best
    return values, stakes
