"""The radio's noise floor, in its own unit."""

import math

import numpy as np

# A pilot counts as heard this far above the noise, which reaches it once in 400 pilots.
DETECTION_THRESHOLD = 6.0

_NOISE_SAMPLES, _LEAST_NOISE_SAMPLES, _NOISE_SAMPLES_A_REPORT = 256, 4, 16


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
            # Noise is exponential, so little of it is ten times its lower tercile. Signals are.
            samples, self._fresh = np.sort(self._samples[: self._count]), 0
            count = samples.searchsorted(10 * samples[len(samples) // 3], "right")
            # Its deviation equals its mean, unless a radio's floor has cut off the lower part.
            mean = samples[:count].sum() / count
            deviation = mean * math.sqrt(
                np.square(samples[:count] / (mean or 1.0) - 1).sum() / count
            )
            self.power = (
                float(mean + (DETECTION_THRESHOLD - 1) * min(max(deviation, mean / 3), mean))
                / DETECTION_THRESHOLD
            )
