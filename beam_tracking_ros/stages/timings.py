"""The CPU time that a stage takes, in constant memory."""

import math
from array import array

import numpy as np

_BINS_PER_E_FOLD = 100
_BINS = 30 * _BINS_PER_E_FOLD  # Up to three hours.


class Timings:
    """A histogram of durations, in bins 1 % wide."""

    def __init__(self) -> None:
        self._bins = array("q", [0]) * _BINS

    def add(self, duration_ns: int) -> None:
        self._bins[round(_BINS_PER_E_FOLD * math.log(duration_ns + 1))] += 1

    def quantiles_ms(self, *shares: float) -> list[float]:
        """Empty before the first duration."""
        counts = np.frombuffer(self._bins, np.int64).cumsum()
        if not (total := counts.item(-1)):
            return []
        bins = counts.searchsorted([max(math.ceil(share * total), 1) for share in shares])
        return [math.exp(index / _BINS_PER_E_FOLD) * 1e-6 for index in bins.tolist()]
