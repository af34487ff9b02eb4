"""The CPU time that a stage takes, in constant memory."""

import math
from array import array
from time import thread_time_ns

import numpy as np

_BINS_PER_E_FOLD = 100
_BINS = 30 * _BINS_PER_E_FOLD  # Up to three hours.
_ALL_TIMED, _ONE_IN = 2000, 7  # A prime, so that it does not beat with a filter's periodic work.


class Timings:
    """A histogram of durations, in bins 1 % wide.

    Reading a thread's CPU time is a system call, which would add a tenth to an IMU sample's cost.
    After the first calls, only one in a few is therefore timed, and stands for the others.
    """

    def __init__(self) -> None:
        self._bins = array("q", [0]) * _BINS
        self._calls = 0

    def start(self) -> int:
        """The CPU time now, or 0 if this call is not to be timed."""
        self._calls += 1
        return thread_time_ns() if self._calls <= _ALL_TIMED or self._calls % _ONE_IN == 0 else 0

    def stop(self, started_ns: int) -> None:
        index = round(_BINS_PER_E_FOLD * math.log(thread_time_ns() - started_ns + 1))
        self._bins[index] += 1 if self._calls <= _ALL_TIMED else _ONE_IN

    def quantiles_ms(self, *shares: float) -> list[float]:
        """Empty before the first duration."""
        counts = np.frombuffer(self._bins, np.int64).cumsum()
        if not (total := counts.item(-1)):
            return []
        bins = counts.searchsorted([max(math.ceil(share * total), 1) for share in shares])
        return [math.exp(index / _BINS_PER_E_FOLD) * 1e-6 for index in bins.tolist()]
