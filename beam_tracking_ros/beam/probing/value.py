"""How much a probe is expected to cut the loss, as a share of the best path's amplitude.

Knowing a path's level is worth what a better choice would then gain: the expected value of perfect
information. An answer comes too late for a sudden blockage, so the best alternative must be known
beforehand. Each value therefore has a second term, for the choice if the serving path fails.
"""

import numpy as np

from ...core.types import Array, kernel, subkernel
from ..paths.levels import AMPLITUDES

# A probe costs airtime, and is not made for less than this.
PROBE_COST = 0.002
# Watching the serving beam is worth at least this, since the link's state rests on it.
WATCH_VALUE = 0.05
# The probability that the serving path fails in the few slots that it takes to measure the others.
FAILURE_RISK = 0.08


@subkernel
def _regrets(histogram: Array, amplitude: float, rival: float) -> tuple[float, float, float]:
    """The expected loss from serving a rival, that from serving this path, and the probability that
    this path is the stronger. `amplitude` is the path's at a level of 0 dB."""
    of_rival = of_path = probability = 0.0
    for k in range(len(AMPLITUDES)):
        ratio = amplitude * AMPLITUDES[k] / rival
        if ratio > 1:
            of_rival += histogram[k] * (1 - 1 / ratio)
            probability += histogram[k]
        else:
            of_path += histogram[k] * (1 - ratio)
    return of_rival, of_path, probability


@kernel
def path_values(
    histograms: Array, amplitudes: Array, serving: int, noise: float
) -> tuple[Array, Array, float, float]:
    """For each path, the value of knowing its level and the probability that it will be needed.

    Also the amplitudes that can be counted on, now and if the serving path fails. They are medians,
    since a mean may rest on a small chance of a strong path.
    """
    medians = np.empty(len(amplitudes))
    for n in range(len(amplitudes)):
        k, total = 0, histograms[n, 0]
        while total < 0.5 and k + 1 < len(AMPLITUDES):
            k, total = k + 1, total + histograms[n, k + 1]
        medians[n] = amplitudes[n] * AMPLITUDES[k]
    best, medians[serving] = max(medians[serving], noise), 0.0
    values, needs = np.zeros(len(amplitudes)), np.zeros(len(amplitudes))
    for n in range(len(amplitudes)):
        backup = _largest_other(medians, n, noise)
        cases = (
            ((backup, 1.0), (backup, 0.0))
            if n == serving
            else ((best, 1.0), (backup, FAILURE_RISK))
        )
        for rival, weight in cases:
            of_rival, of_path, probability = _regrets(histograms[n], amplitudes[n], rival)
            values[n] += weight * min(of_rival, of_path)
            needs[n] += weight * probability
    return values, needs, best, _largest_other(medians, serving, noise)


@subkernel
def _largest_other(values: Array, excluded: int, least: float) -> float:
    for n in range(len(values)):
        if n != excluded:
            least = max(least, values[n])
    return least
