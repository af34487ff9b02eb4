"""The radio's noise floor, in its own unit."""

import math

import numpy as np

from ...core.types import Array, kernel, subkernel

# A pilot counts as a detection this far above the noise, which reaches it once in 400 pilots.
DETECTION_THRESHOLD = 6.0

# The samples that are kept, which give the mean to 0.3 dB; the fewest that give a first estimate;
# and the most that one report may add, so that one long sweep does not fill the store.
_NOISE_SAMPLES, _LEAST_NOISE_SAMPLES, _NOISE_SAMPLES_A_REPORT = 256, 4, 16
# Near a station, side lobes raise every sample. Once most new samples are under this share of the
# estimate, as noise alone hardly ever is, the older ones are dropped.
_STALE_SHARE = 0.2


class NoiseFloor:
    """The mean power of a pilot with no signal, from beams that miss every known path.

    It is 0 while unknown, as it stays for a radio that reports only beams with a signal.
    """

    def __init__(self) -> None:
        self._samples, self._count, self._fresh = np.zeros(_NOISE_SAMPLES), 0, 0
        self.power = 0.0

    def add(self, powers: list[float]) -> None:
        for power in powers[:: len(powers) // _NOISE_SAMPLES_A_REPORT + 1]:
            self._samples[self._count % _NOISE_SAMPLES] = power
            self._count += 1
            self._fresh += 1
        if self._fresh >= min(max(self._count // 4, _LEAST_NOISE_SAMPLES), _NOISE_SAMPLES_A_REPORT):
            self._fresh = 0
            self._count, self.power = _estimate(self._samples, self._count, self.power)


@kernel
def _estimate(samples: Array, count: int, old_power: float) -> tuple[int, float]:
    """The new count of samples, and the noise's power."""
    recent, quiet = np.empty(min(count, _NOISE_SAMPLES_A_REPORT)), 0
    for n in range(len(recent)):
        recent[n] = samples[(count - 1 - n) % len(samples)]
        quiet += recent[n] < _STALE_SHARE * old_power
    if 2 * quiet > _NOISE_SAMPLES_A_REPORT:
        count = len(recent)
        for n in range(count):
            samples[n] = recent[n]
    # Noise is exponential, so little of it is ten times its lower tercile. Signals are.
    kept = samples[: min(count, len(samples))]
    limit, size, total, squares = 10 * _lower_tercile(kept), 0, 0.0, 0.0
    for sample in kept:
        if sample <= limit:
            size, total, squares = size + 1, total + sample, squares + sample**2
    # Its deviation equals its mean, unless a radio's floor has cut off the lower part.
    mean = total / size
    deviation = min(max(math.sqrt(max(squares / size - mean**2, 0.0)), mean / 3), mean)
    return count, (mean + (DETECTION_THRESHOLD - 1) * deviation) / DETECTION_THRESHOLD


@subkernel
def _lower_tercile(values: Array) -> float:
    """By narrowing a range round it, which needs no copy."""
    low, high = -math.inf, math.inf
    for candidate in values:
        if low < candidate < high:
            rank = 0
            for n in range(len(values)):
                rank += values[n] <= candidate
            low, high = (low, candidate) if rank > len(values) // 3 else (candidate, high)
    return high
