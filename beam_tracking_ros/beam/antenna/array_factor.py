"""The kernels under `array`: weights, and the fields and gains that they give."""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from ...core.types import Array, ComplexArray, kernel

# An element's gain behind its panel, -30 dB as in 3GPP TR 38.901.
BACK_GAIN = 1e-3


@kernel
def element_gain(forward: float, exponent: float) -> float:
    """An element's power gain, 1 on boresight, given the direction's x component."""
    if exponent == 0.0:
        return 1.0
    return max(BACK_GAIN, forward if exponent == 1.0 else max(forward, 0.0) ** exponent)


@kernel
def steering_weights(
    positions: Array, amplitudes: Array, is_grid: bool, bits: int, x: float, y: float, z: float
) -> ComplexArray:
    rows, columns = amplitudes.shape
    weights = np.empty((rows, columns), np.complex128)
    if is_grid and bits == 0:
        across = np.empty(columns, np.complex128)
        for column in range(columns):
            across[column] = cmath.rect(1.0, -2 * math.pi * positions[column, 1] * y)
        for row in range(rows):
            up = cmath.rect(1.0, -2 * math.pi * positions[row * columns, 2] * z)
            for column in range(columns):
                weights[row, column] = amplitudes[row, column] * up * across[column]
        return weights
    for row in range(rows):
        for column in range(columns):
            n = row * columns + column
            turns = positions[n, 0] * x + positions[n, 1] * y + positions[n, 2] * z
            if bits:
                turns = np.floor(turns * (1 << bits) + 0.5) / (1 << bits)
            weights[row, column] = cmath.rect(amplitudes[row, column], -2 * math.pi * turns)
    return weights


@kernel
def beam_fields(
    positions: Array, spacing: float, exponent: float, weights: ComplexArray, directions: Array
) -> ComplexArray:
    rows, columns = weights.shape
    count = len(directions)
    fields = np.zeros(count, np.complex128)
    if spacing:
        across, up = _phasors(directions, 1, spacing), _phasors(directions, 2, spacing)
        for row in range(rows - 1, -1, -1):
            line = _polynomial(weights[row], across)
            for d in range(count):
                fields[d] = fields[d] * complex(up[0, d], up[1, d])
                fields[d] += complex(line[0, d], line[1, d])
    for d in range(count):
        x, y, z = directions[d, 0], directions[d, 1], directions[d, 2]
        if spacing:
            fields[d] *= cmath.rect(1.0, 2 * math.pi * (positions[0, 1] * y + positions[0, 2] * z))
        else:
            for n in range(columns):
                turns = positions[n, 0] * x + positions[n, 1] * y + positions[n, 2] * z
                fields[d] += weights[0, n] * cmath.rect(1.0, 2 * math.pi * turns)
        fields[d] *= math.sqrt(element_gain(x, exponent))
    return fields


@kernel
def steered_gains(
    positions: Array,
    apertures: Array,
    spacing: float,
    exponent: float,
    bits: int,
    aims: Array,
    levels: NDArray[np.int64],
    directions: Array,
) -> Array:
    """Each beam has the amplitudes of its level among `apertures`."""
    gains = np.empty((len(aims), len(directions)))
    if spacing and bits == 0:
        _separable_gains(apertures, spacing, exponent, aims, levels, directions, gains)
        return gains
    for beam in range(len(aims)):
        x, y, z = aims[beam, 0], aims[beam, 1], aims[beam, 2]
        weights = steering_weights(positions, apertures[levels[beam]], spacing > 0, bits, x, y, z)
        fields = beam_fields(positions, spacing, exponent, weights, directions)
        for d in range(len(directions)):
            gains[beam, d] = fields[d].real ** 2 + fields[d].imag ** 2
    return gains


@kernel
def _separable_gains(
    apertures: Array,
    spacing: float,
    exponent: float,
    aims: Array,
    levels: NDArray[np.int64],
    directions: Array,
    gains: Array,
) -> None:
    """A grid's exact weights are an outer product, so one row and one column give the pattern."""
    count, (_, rows, columns) = len(directions), apertures.shape
    row, column = (rows - 1) // 2, (columns - 1) // 2
    cos, sin, real, imag = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    for d in range(count):
        element = element_gain(directions[d, 0], exponent)
        for beam in range(len(aims)):
            gains[beam, d] = element / apertures[levels[beam], row, column] ** 2
    for axis in (1, 2):
        phasors = _phasors(directions, axis, spacing)
        for beam in range(len(aims)):
            back, level = cmath.rect(1.0, -2 * math.pi * spacing * aims[beam, axis]), levels[beam]
            for d in range(count):
                cos[d] = phasors[0, d] * back.real - phasors[1, d] * back.imag
                sin[d] = phasors[0, d] * back.imag + phasors[1, d] * back.real
                real[d] = imag[d] = 0.0
            for n in range((columns if axis == 1 else rows) - 1, -1, -1):  # Horner's rule
                amplitude = apertures[level, row, n] if axis == 1 else apertures[level, n, column]
                for d in range(count):
                    a, b = real[d], imag[d]
                    real[d], imag[d] = a * cos[d] - b * sin[d] + amplitude, a * sin[d] + b * cos[d]
            for d in range(count):
                gains[beam, d] *= real[d] ** 2 + imag[d] ** 2


@kernel
def _phasors(directions: Array, axis: int, spacing: float) -> Array:
    """The phase step between neighbours along an axis, as a row of cosines and a row of sines."""
    phasors = np.empty((2, len(directions)))
    for d in range(len(directions)):
        step = 2 * math.pi * spacing * directions[d, axis]
        phasors[0, d], phasors[1, d] = math.cos(step), math.sin(step)
    return phasors


@kernel
def _polynomial(coefficients: ComplexArray, phasors: Array) -> Array:
    """Σ cₙ zⁿ by Horner's rule. Real and imaginary rows are apart so that the loop vectorises."""
    value = np.zeros_like(phasors)
    real, imag, cos, sin = value[0], value[1], phasors[0], phasors[1]
    for n in range(len(coefficients) - 1, -1, -1):
        c = coefficients[n]
        for d in range(len(real)):
            a, b = real[d], imag[d]
            real[d], imag[d] = a * cos[d] - b * sin[d] + c.real, a * sin[d] + b * cos[d] + c.imag
    return value


@kernel
def element_responses(positions: Array, exponent: float, directions: Array) -> ComplexArray:
    """What each element receives of each unit wave: a row an element, a column a direction."""
    responses = np.empty((len(positions), len(directions)), np.complex128)
    for d in range(len(directions)):
        x, y, z = directions[d, 0], directions[d, 1], directions[d, 2]
        amplitude = math.sqrt(element_gain(x, exponent))
        for n in range(len(positions)):
            turns = positions[n, 0] * x + positions[n, 1] * y + positions[n, 2] * z
            responses[n, d] = cmath.rect(amplitude, 2 * math.pi * turns)
    return responses
