"""A codebook's patterns as plain tables, so that other kernels can evaluate them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.rotations import angles_of
from ...core.types import Array, kernel
from .array_factor import element_gain, steered_gains

Indices = NDArray[np.int64]


class Steered(NamedTuple):
    """An array, with its elements' amplitudes for each wide level.

    `whitened` has a column for each narrow beam's aim, sorted by its last row. Distances there are
    phase errors in turns.
    """

    positions: Array = np.empty((0, 3))
    amplitudes: Array = np.empty((0, 0, 0))
    spacing: float = 0.0
    exponent: float = 0.0
    phase_bits: int = 0
    whitened: Array = np.empty((3, 0))
    whitening: Array = np.eye(3)


class Measured(NamedTuple):
    """Gains by row, elevation and azimuth on an even grid, and each beam's row."""

    table: NDArray[np.float32] = np.empty((0, 0, 0), np.float32)
    rows: Indices = np.empty(0, np.int64)
    lowest_rad: float = 0.0
    step_rad: float = 1.0


class Patterns(NamedTuple):
    """The tables of a `Codebook`, its narrow beams, and one of the two sources of its gains."""

    directions: Array
    widths: Array
    peak_gains: Array
    levels: Indices
    narrow: Indices
    steered: Steered = Steered()
    measured: Measured = Measured()


@kernel
def gains_of(patterns: Patterns, beams: Indices, directions: Array) -> Array:
    """Linear power gains, a row a beam and a column a direction."""
    if len(patterns.measured.rows):
        return _interpolated(patterns.measured, beams, directions)
    array = patterns.steered
    aims, levels = np.empty((len(beams), 3)), np.empty(len(beams), np.int64)
    for n in range(len(beams)):
        levels[n] = patterns.levels[beams[n]]
        for i in range(3):
            aims[n, i] = patterns.directions[beams[n], i]
    hardware = array.positions, array.amplitudes, array.spacing, array.exponent, array.phase_bits
    return steered_gains(*hardware, aims, levels, directions)


@kernel
def best_of(patterns: Patterns, directions: Array) -> tuple[Indices, Array]:
    """For each row of directions, the best narrow beam and about its gain."""
    beams, gains = np.empty(len(directions), np.int64), np.zeros(len(directions))
    if len(patterns.measured.rows):
        table = _interpolated(patterns.measured, patterns.narrow, directions)
        for n in range(len(directions)):
            for row in range(len(table)):
                if table[row, n] >= gains[n]:
                    beams[n], gains[n] = patterns.narrow[row], table[row, n]
        return beams, gains
    array = patterns.steered
    for n in range(len(directions)):
        x, y, z = directions[n, 0], directions[n, 1], directions[n, 2]
        place, phase_variance = nearest(array.whitened, array.whitening, x, y, z)
        beam = beams[n] = patterns.narrow[place]
        gains[n] = patterns.peak_gains[beam] * max(math.exp(-(math.tau**2) * phase_variance), 0.01)
        gains[n] *= element_gain(x, array.exponent)
        gains[n] /= element_gain(patterns.directions[beam, 0], array.exponent)
    return beams, gains


@kernel
def nearest(whitened: Array, whitening: Array, x: float, y: float, z: float) -> tuple[int, float]:
    """The column of the aim that loses least towards a direction, and its squared distance."""
    a = x * whitening[0, 0] + y * whitening[1, 0] + z * whitening[2, 0]
    b = y * whitening[1, 1] + z * whitening[2, 1]
    c = z * whitening[2, 2]
    first, end = 0, whitened.shape[1]
    while first < end:
        middle = (first + end) // 2
        first, end = (middle + 1, end) if whitened[2, middle] < c else (first, middle)
    place, least = 0, math.inf
    for end, step in ((whitened.shape[1], 1), (-1, -1)):  # Outwards, until no aim can be nearer.
        for n in range(first - (step < 0), end, step):
            distance = (whitened[2, n] - c) ** 2
            if distance > least:
                break
            distance += (whitened[0, n] - a) ** 2 + (whitened[1, n] - b) ** 2
            if distance < least:
                place, least = n, distance
    return place, least


@kernel
def _interpolated(measured: Measured, beams: Indices, directions: Array) -> Array:
    table, gains = measured.table, np.zeros((len(beams), len(directions)))
    _, ups, acrosses = table.shape
    for d in range(len(directions)):
        azimuth, elevation = angles_of(directions[d])
        if not math.isfinite(azimuth + elevation):
            continue
        x = (azimuth + math.pi) / (2 * math.pi) * (acrosses - 1)
        y = min(max((elevation - measured.lowest_rad) / measured.step_rad, 0.0), ups - 1.0)
        left, below = min(int(x), acrosses - 2), int(y)
        above, x, y = min(below + 1, ups - 1), x - left, y - below
        for n, beam in enumerate(beams):
            row = measured.rows[beam]
            low = (1 - x) * table[row, below, left] + x * table[row, below, left + 1]
            high = (1 - x) * table[row, above, left] + x * table[row, above, left + 1]
            gains[n, d] = (1 - y) * low + y * high
    return gains
