"""The monopulse EKF of Song and Ko (2020), on one snapshot of a grid's elements.

The state is the paper's pair of spatial angles: the phase step from one column to the next, and
from one row to the next. `covariances` is 2×2×2: the filter's own, then that of the bound (30),
which follows the same gains under a measurement noise `margin` times as large. Kernels work in
place, and skip an axis with one element.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ...core.rotations import wrap
from ...core.types import Array, ComplexArray, kernel

# The paper's variance of the mean ratio at 10 dB, and the factor on it in the bound (30).
PUBLISHED_RATIO_VARIANCE, PUBLISHED_MARGIN = 5e-6, 6.0
# That factor for the fit, whose variance is derived and needs little margin.
_FIT_MARGIN = 1.5
# A fit this many standard deviations from the prediction is an outlier, or else a jump.
_JUMP_SIGMAS = 5.0
# Linear SNRs. Noise alone passes the first once in a few hundred snapshots, and never the second.
DETECTION_SNR, _CERTAIN_SNR = 7.0, 30.0


class WaveFit(NamedTuple):
    """The plane wave that best explains a snapshot. Its power is that of one element.

    `excess_snr` is its beam's SNR, less that of the strongest beam of noise alone.
    """

    steps: tuple[float, float]
    variances: tuple[float, float]
    power: float
    excess_snr: float


@kernel
def predict(state: Array, covariances: Array, rotation: float, variance: float) -> None:
    """(15) and (16)."""
    cos, sin = math.cos(rotation), math.sin(rotation)
    state[0], state[1] = cos * state[0] - sin * state[1], sin * state[0] + cos * state[1]
    for p in covariances:
        a, b, c = p[0, 0], p[0, 1], p[1, 1]
        p[0, 0] = cos * cos * a - 2 * cos * sin * b + sin * sin * c + variance
        p[1, 1] = sin * sin * a + 2 * cos * sin * b + cos * cos * c + variance
        p[0, 1] = p[1, 0] = cos * sin * (a - c) + (cos * cos - sin * sin) * b


@kernel
def mean_ratios(samples: ComplexArray) -> tuple[float, float]:
    """(12) and (13): difference over sum, averaged over neighbours; about tan(step / 2)."""
    rows, columns = samples.shape
    across = up = 0.0
    for row in range(rows):
        for column in range(columns):
            if column:
                across += _ratio(samples[row, column - 1], samples[row, column])
            if row:
                up += _ratio(samples[row - 1, column], samples[row, column])
    return across / max(1, rows * (columns - 1)), up / max(1, columns * (rows - 1))


@kernel
def update_from_ratios(
    state: Array, covariances: Array, samples: ComplexArray, variance: float, flat: bool
) -> None:
    """(17) to (19). `flat` keeps the paper's Jacobian of ½, which diverges past a step of π/2."""
    ratios = mean_ratios(samples)
    for axis in range(2):
        if samples.shape[1 - axis] > 1:
            expected = math.tan(state[axis] / 2)
            slope = 0.5 if flat else (1 + expected**2) / 2
            error = (ratios[axis] - expected) / slope
            _correct(state, covariances, axis, error, variance / slope**2, PUBLISHED_MARGIN)


@kernel
def fit_wave(samples: ComplexArray, guess: Array) -> WaveFit:
    """Maximum likelihood, searched from the guess and from the neighbours' mean phase step.

    The variances are the Cramér-Rao bound at the SNR that the fit's own residual shows.
    """
    rows, columns = samples.shape
    lag_across, lag_up = neighbour_products(samples)
    near = _maximise(samples, guess[0], guess[1])
    blind = _maximise(samples, cmath.phase(lag_across), cmath.phase(lag_up))
    power, across, up = near if near[0] >= blind[0] else blind
    count, energy = rows * columns, 0.0
    for sample in samples.flat:
        energy += sample.real**2 + sample.imag**2
    noise = max(energy - count * power, 1e-12 * energy) / max(count - 2.0, 0.5)
    excess_snr = count * power / noise - math.log(count)
    spread = 6 * noise / (count * power - noise)
    return WaveFit(
        (across, up), (spread / (columns**2 - 1), spread / (rows**2 - 1)), power, excess_snr
    )


@kernel
def update_from_fit(state: Array, covariances: Array, fit: WaveFit) -> None:
    """A linear update on the fitted steps. A strong wave far from the prediction is followed."""
    for axis in range(2):
        variance = fit.variances[axis]
        if fit.excess_snr > DETECTION_SNR and math.isfinite(variance):
            error = wrap(fit.steps[axis] - state[axis])
            if error**2 > _JUMP_SIGMAS**2 * (covariances[0, axis, axis] + variance):
                if fit.excess_snr < _CERTAIN_SNR:
                    continue
                covariances[0, axis, axis] += error**2
                covariances[1, axis, axis] += error**2
            _correct(state, covariances, axis, error, variance, _FIT_MARGIN)


@kernel
def mse_bound(covariances: Array) -> float:
    """(30), in squared radians of spatial angle. It holds while the relaxed noise is the larger."""
    return covariances[1, 0, 0] + covariances[1, 1, 1]


@kernel
def is_misaligned(relative_power: float) -> bool:
    """Whether the error that (24) reads from a beam's power is over 0.89π/N.

    The pattern (23) is cos²(N‖ξ‖/4), so the search of (24) and N itself both drop out.
    """
    return relative_power < math.cos(0.89 * math.pi / 4) ** 2


@kernel
def beam_power(samples: ComplexArray, state: Array) -> float:
    """(7): the power of the beam at the state, scaled to that of one element."""
    return abs(_sum_and_differences(samples, state[0], state[1])[0] / samples.size) ** 2


@kernel
def neighbour_products(samples: ComplexArray) -> tuple[complex, complex]:
    """The mean of each sample times its neighbour's conjugate: the wave's power and phase step."""
    rows, columns = samples.shape
    across = up = 0j
    for row in range(rows):
        for column in range(columns):
            if column:
                across += samples[row, column] * samples[row, column - 1].conjugate()
            if row:
                up += samples[row, column] * samples[row - 1, column].conjugate()
    return across / max(1, rows * (columns - 1)), up / max(1, columns * (rows - 1))


@kernel
def _ratio(first: complex, second: complex) -> float:
    total = (first.real + second.real) ** 2 + (first.imag + second.imag) ** 2
    return 2 * (second * first.conjugate()).imag / total if total > 0 else 0.0


@kernel
def _correct(
    state: Array, covariances: Array, axis: int, error: float, variance: float, margin: float
) -> None:
    """One axis's update. Joseph's form holds for any gain, so it serves the bound too."""
    total = covariances[0, axis, axis] + variance
    gains = (covariances[0, 0, axis] / total, covariances[0, 1, axis] / total)
    for i in range(2):
        state[i] = wrap(state[i] + gains[i] * error)
    for p, noise in ((covariances[0], variance), (covariances[1], margin * variance)):
        column, total = (p[0, axis], p[1, axis]), p[axis, axis] + noise
        for i in range(2):
            for j in range(2):
                p[i, j] += gains[i] * gains[j] * total - gains[i] * column[j] - column[i] * gains[j]


@kernel
def _maximise(samples: ComplexArray, across: float, up: float) -> tuple[float, float, float]:
    """Gauss-Newton on the beam's power. Each step is the whole array's difference over its sum."""
    rows, columns = samples.shape
    for _ in range(4):
        total, by_column, by_row = _sum_and_differences(samples, across, up)
        across += _step(total, by_column, columns)
        up += _step(total, by_row, rows)
    total = _sum_and_differences(samples, across, up)[0]
    return abs(total / samples.size) ** 2, wrap(across), wrap(up)


@kernel
def _step(total: complex, difference: complex, count: int) -> float:
    if count == 1 or total == 0:
        return 0.0
    step = 12 * (difference / total).imag / (count**2 - 1)
    return min(max(step, -2.0 / count), 2.0 / count)


@kernel
def _sum_and_differences(
    samples: ComplexArray, across: float, up: float
) -> tuple[complex, complex, complex]:
    rows, columns = samples.shape
    phasors = np.empty(columns, np.complex128)
    for column in range(columns):
        phasors[column] = cmath.rect(1.0, -across * column)
    total = by_column = by_row = 0j
    for row in range(rows):
        line = slope = 0j
        for column in range(columns):
            term = samples[row, column] * phasors[column]
            line += term
            slope += term * (column - (columns - 1) / 2)
        phasor = cmath.rect(1.0, -up * row)
        total += line * phasor
        by_column += slope * phasor
        by_row += line * phasor * (row - (rows - 1) / 2)
    return total, by_column, by_row
