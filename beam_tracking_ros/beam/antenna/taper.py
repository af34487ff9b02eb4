"""Amplitude tapers, which buy lower side lobes with a wider beam and some gain."""

import math
import warnings

import numpy as np

from ...core.types import Array

TAPERS = ("uniform", "hamming", "chebyshev", "taylor")


def taper(name: str, count: int, sidelobe_db: float) -> Array:
    """The amplitudes of evenly spaced elements, largest 1. Hamming ignores `sidelobe_db`."""
    if name == "uniform" or count < 3:
        return np.ones(count)
    amplitudes = np.hamming(count) if name == "hamming" else _designed(name, count, sidelobe_db)
    return amplitudes / amplitudes.max()


def _designed(name: str, count: int, sidelobe_db: float) -> Array:
    from scipy.signal import windows

    if name == "taylor":
        # The fewest level side lobes with which the design holds its level: 2A² + ½.
        shape = math.acosh(10 ** (sidelobe_db / 20)) / math.pi
        return windows.taylor(count, math.ceil(2 * shape**2 + 0.5), sidelobe_db)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about spectral analysis, not arrays
        return windows.chebwin(count, sidelobe_db)
