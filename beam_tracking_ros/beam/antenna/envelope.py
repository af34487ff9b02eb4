"""A smooth summary of a codebook's patterns, for directions known only to a beam's width."""

from typing import NamedTuple

import numpy as np

from ...core.types import Array, subkernel
from .codebook import Codebook
from .patterns import best_of

# Enough for two samples on each side lobe of an array that is 64 elements wide.
_SAMPLES = 129


class Envelope(NamedTuple):
    """Tables for `look_up`, each over arguments from 0 to 1.

    `by_cosine` is the best beam's gain, by the cosine from the boresight. `across` and `up` are a
    beam's mean share of that, by the difference in sines between its aim and the direction.
    """

    by_cosine: Array
    across: Array
    up: Array


def envelope_of(codebook: Codebook, beam: int, cell_rad: Array) -> Envelope:
    """From one beam near the boresight, averaged over a cell's width and height."""
    grid = np.linspace(0.0, 1.0, _SAMPLES)
    other, zeros = np.sqrt(1 - grid**2), np.zeros(_SAMPLES)
    by_cosine = best_of(codebook.patterns, np.column_stack((grid, other, zeros)))[1]
    cuts = np.column_stack((other, grid, zeros)), np.column_stack((other, zeros, grid))
    shares = []
    for directions, cell in zip(cuts, cell_rad, strict=True):
        best = np.maximum(best_of(codebook.patterns, directions)[1], 1e-30)
        share = np.minimum(codebook.gains([beam], directions)[0] / best, 1.0)
        reach = round(cell / 2 * (_SAMPLES - 1))
        window = np.full(2 * reach + 1, 1 / (2 * reach + 1))
        shares.append(np.convolve(np.pad(share, reach, "reflect"), window, "valid"))
    return Envelope(by_cosine, *shares)


@subkernel
def look_up(table: Array, argument: float) -> float:
    """The nearest entry of a table that spans arguments from 0 to 1."""
    if not argument > 0:
        return table[0]
    return table[int(min(argument, 1.0) * (len(table) - 1) + 0.5)]
