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

    def __bool__(self) -> bool:
        return bool(np.frombuffer(self._bins, np.int64).any())

    def add(self, duration_ns: int) -> None:
        self._bins[round(_BINS_PER_E_FOLD * math.log(duration_ns + 1))] += 1

    def quantile_ms(self, share: float) -> float:
        if not self:
            return math.nan
        counts = np.frombuffer(self._bins, np.int64).cumsum()
        return math.exp(counts.searchsorted(max(share * counts[-1], 1)) / _BINS_PER_E_FOLD) * 1e-6
