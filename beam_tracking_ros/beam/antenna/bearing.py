"""A bearing from the power of a few beams, for any codebook, with the path's strength unknown."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ...core.rotations import angles_of, direction
from ...core.types import Array, kernel
from .codebook import Codebook
from .patterns import Indices, Patterns, best_of, gains_of

# Only beams within the first of a path have it on their main lobe. In a codebook of at most the
# second many, the beams are broad sectors that may have several lobes, so all are candidates.
_CANDIDATES_IN_WIDTHS, _FEW_BEAMS = 1.7, 80
# With fewer beams than this, their pattern of powers would match many directions.
_LEAST_FOR_A_MATCH = 5
_ALL_ROUND = np.radians(np.arange(-180.0, 180.0, 2.0)).tolist()
# Under this share of the peak, a gain is mostly the errors of the pattern.
_WEAKEST_USEFUL = 0.1
# Points along each side of the grid search, or along its one row, so that one Gauss-Newton step
# ends it.
_SQUARE, _ROW = 11, 41
# The step of a numerical derivative, far under any beamwidth.
STEP_RAD = 1e-3
# A broad sector is searched at least this far from the aim.
_LEAST_REACH_RAD = math.radians(10)
# The error in a beam's amplitude from other paths and an inexact pattern, as a share of it.
_PATTERN_ERROR = 0.04
# A fit that is less sure than the first, or leaves the second share of the power unexplained, is
# of noise or of two paths.
_WORST_SIGMA_IN_WIDTHS = 0.3
_WORST_MISFIT = 0.06


class Aim(NamedTuple):
    """The best estimate of a direction on a panel. It may name its own beam."""

    azimuth: float
    elevation: float
    sigma: float
    beam_index: int = -1


class Bearing(NamedTuple):
    """A direction on a panel from one measurement alone. NaN means not measured.

    `misfit_variance` is that of the amplitudes about the fit, as a share of the strongest power.
    """

    azimuth: float = math.nan
    elevation: float = math.nan
    sigma: float = math.nan
    misfit_variance: float = math.nan


def steers_in_elevation(codebook: Codebook, beam: int) -> bool:
    return bool(codebook.widths[beam, 1] < math.pi / 2)


def informative_beams(codebook: Codebook, aim: Aim, count: int) -> list[int]:
    """The best beam for an aim, then those whose power says most of the direction near it.

    Power has no slope at a beam's peak, so the others are beams that hold the aim on a flank.
    """
    stencil = _stencil(aim.azimuth, aim.elevation)
    return informative_beams_of(codebook.patterns, stencil, count, np.eye(2)).tolist()


@kernel
def informative_beams_of(patterns: Patterns, stencil: Array, count: int, spread: Array) -> Indices:
    """The same, for a direction and two that are `STEP_RAD` from it, with its covariance."""
    best = best_of(patterns, stencil[:1])[0][0]
    width, aims = patterns.widths[best, 0], patterns.directions
    widest = max(width, patterns.widths[best, 1] * (patterns.widths[best, 1] < math.pi / 2))
    least = -2.0 if len(patterns.narrow) <= _FEW_BEAMS else math.cos(_CANDIDATES_IN_WIDTHS * widest)
    beams, size = np.empty(len(patterns.narrow), np.int64), 0
    for beam in patterns.narrow:
        cosine = aims[beam, 0] * aims[best, 0] + aims[beam, 1] * aims[best, 1]
        if cosine + aims[beam, 2] * aims[best, 2] > least:
            beams[size], size = beam, size + 1
    covariance = _vague(100.0)
    for i in range(2):
        for j in range(2):
            covariance[1 + i, 1 + j] = min(
                max(spread[i, j] / (width * _PATTERN_ERROR) ** 2, -100.0), 100.0
            )
    chosen = _most_informative(gains_of(patterns, beams[:size], stencil), width, covariance, count)
    for n in range(len(chosen)):
        chosen[n] = beams[chosen[n]]
    return chosen


def fit_bearing(
    codebook: Codebook,
    powers: Mapping[int, float],
    aim: Aim,
    noise_power: float,
    shifts: Mapping[int, tuple[float, float]] | None = None,
    least_variance: float = _PATTERN_ERROR**2,
) -> Bearing:
    """The most likely direction within a beam's width of an aim, or nothing if none fits well.

    The aim says only where to look: no prior pulls the result. If the beams were measured at
    different times, `shifts` holds the azimuth and elevation of the path then, less those of now.
    """
    beams, measured = list(powers), np.array(list(powers.values()))
    scale = max(powers.values())
    if not scale > 0:
        return Bearing()
    amplitudes = np.sqrt(np.maximum(measured - noise_power, 0.0) / scale)
    strongest = beams[measured.argmax()]
    has_elevation = steers_in_elevation(codebook, strongest)
    width, height = codebook.widths[strongest].tolist()
    reach = max(4 * aim.sigma, _LEAST_REACH_RAD)
    width, height = min(width, reach), min(height, reach) * has_elevation

    def gains_on(around: Callable[[float, float], Array], across: float, up: float) -> Array:
        if not shifts:
            return codebook.gains(beams, around(across, up))
        return np.vstack(
            [codebook.gains([b], around(across + shifts[b][0], up + shifts[b][1])) for b in beams]
        )

    gains = gains_on(lambda across, up: _grid(across, up, width, height), *aim[:2])
    step = _grid_step(_best_match(gains, amplitudes), width, height)
    azimuth, elevation = aim.azimuth + step[0], aim.elevation + step[1]
    gains = gains_on(_stencil, azimuth, elevation)
    least_variance += noise_power / scale / 2
    across, up, sigma, misfit, variance = _refined(gains, amplitudes, least_variance, has_elevation)

    is_inside = abs(across) < width / 4 and abs(up) <= height / 4
    if not (is_inside and misfit < _WORST_MISFIT and sigma < _WORST_SIGMA_IN_WIDTHS * width):
        return Bearing()
    return Bearing(azimuth + across, elevation + up if has_elevation else math.nan, sigma, variance)


def most_likely_direction(codebook: Codebook, powers: Mapping[int, float], strongest: int) -> Array:
    """Of the path that one beam received. A narrow beam looks one way, but a broad sector may have
    several lobes, and then it takes the whole pattern of powers to tell them apart."""
    if len(codebook) > _FEW_BEAMS or len(powers) < _LEAST_FOR_A_MATCH:
        return codebook.directions[strongest]
    _, elevation = angles_of(codebook.directions[strongest])
    around = np.array([direction(azimuth, elevation) for azimuth in _ALL_ROUND])
    gains = codebook.gains(list(powers), around)
    # Where every beam is weak, their pattern is mostly noise and can match anything.
    lit = gains.max(axis=0) > _WEAKEST_USEFUL * gains.max()
    amplitudes = np.sqrt(np.array(list(powers.values())) / powers[strongest])
    return around[lit][_best_match(np.ascontiguousarray(gains[:, lit]), amplitudes)]


@kernel
def _stencil(azimuth: float, elevation: float) -> Array:
    """A direction, and one a small step on in each angle."""
    directions = np.empty((3, 3))
    for row in range(3):
        unit = direction(azimuth + STEP_RAD * (row == 1), elevation + STEP_RAD * (row == 2))
        for i in range(3):
            directions[row, i] = unit[i]
    return directions


@kernel
def _grid(azimuth: float, elevation: float, width: float, height: float) -> Array:
    """Directions up to a width and a height from one: a square of them, or with no height a row."""
    directions = np.empty((_SQUARE**2 if height else _ROW, 3))
    for n in range(len(directions)):
        across, up = _grid_step(n, width, height)
        across, up = azimuth + across, elevation + up
        directions[n, 0] = math.cos(up) * math.cos(across)
        directions[n, 1] = math.cos(up) * math.sin(across)
        directions[n, 2] = math.sin(up)
    return directions


@kernel
def _grid_step(place: int, width: float, height: float) -> tuple[float, float]:
    columns = _SQUARE if height else _ROW
    row, column = divmod(place, columns)
    return width * (2 * column / (columns - 1) - 1), height * (2 * row / (columns - 1) - 1)


@kernel
def _best_match(gains: Array, amplitudes: Array) -> int:
    """The column whose pattern, scaled at will, is nearest to the amplitudes."""
    best, most = 0, -1.0
    for column in range(gains.shape[1]):
        along = size = 0.0
        for beam in range(len(amplitudes)):
            along += math.sqrt(gains[beam, column]) * amplitudes[beam]
            size += gains[beam, column]
        if along**2 / size > most:
            best, most = column, along**2 / size
    return best


@kernel
def _slopes(gains: Array, unit_rad: float) -> Array:
    """From gains on a stencil: each beam's amplitude and its two slopes, the strongest being 1."""
    rows, peak = np.empty((len(gains), 3)), 1e-300
    for beam in range(len(gains)):
        peak = max(peak, gains[beam, 0])
    for beam in range(len(gains)):
        rows[beam, 0] = math.sqrt(gains[beam, 0] / peak)
        for axis in (1, 2):
            rise = math.sqrt(gains[beam, axis] / peak) - rows[beam, 0]
            rows[beam, axis] = rise * unit_rad / STEP_RAD
    return rows


@kernel
def _absorb(covariance: Array, row: Array) -> Array:
    """Take one row of unit variance into a 3×3 covariance, and return its Kalman gain."""
    shared, total = np.zeros(3), 1.0
    for i in range(3):
        for j in range(3):
            shared[i] += covariance[i, j] * row[j]
        total += row[i] * shared[i]
    for i in range(3):
        for j in range(3):
            covariance[i, j] -= shared[i] * shared[j] / total
    for i in range(3):
        shared[i] /= total
    return shared


@kernel
def _vague(variance: float) -> Array:
    covariance = np.zeros((3, 3))
    for i in range(3):
        covariance[i, i] = variance
    return covariance


@kernel
def _most_informative(gains: Array, width: float, covariance: Array, count: int) -> Indices:
    """The strongest row, then a greedy D-optimal design for strength, azimuth and elevation."""
    rows = _slopes(gains, width)
    chosen, is_taken = np.empty(count, np.int64), np.zeros(len(rows), np.bool_)
    for place in range(count):
        best, most = -1, -math.inf
        for beam in range(len(rows)):
            worth = rows[beam, 0] - 1  # Beams near a null come last, by their strength.
            if place and rows[beam, 0] ** 2 > _WEAKEST_USEFUL:
                worth = 0.0
                for i in range(3):
                    for j in range(3):
                        worth += rows[beam, i] * covariance[i, j] * rows[beam, j]
            if worth > most and not is_taken[beam]:
                best, most = beam, worth
        if best < 0:
            return chosen[:place]
        chosen[place], is_taken[best] = best, True
        _absorb(covariance, rows[best])
    return chosen


@kernel
def _refined(
    gains: Array, amplitudes: Array, least_variance: float, has_elevation: bool
) -> tuple[float, float, float, float, float]:
    """One Gauss-Newton step: its two angles, their sigma, and the share of power left unfitted.

    Amplitude is linear in the strength a and in a times each angle's step.
    """
    rows, covariance, fit = _slopes(gains, 1.0), _vague(1e6), np.zeros(3)
    if not has_elevation:
        covariance[2, 2] = 0.0
    for beam in range(len(rows)):
        left = amplitudes[beam] - rows[beam, 0] * fit[0]
        left -= rows[beam, 1] * fit[1] + rows[beam, 2] * fit[2]
        gain = _absorb(covariance, rows[beam])
        for i in range(3):
            fit[i] += gain[i] * left
    unfitted = total = 0.0
    for beam in range(len(rows)):
        fitted = rows[beam, 0] * fit[0] + rows[beam, 1] * fit[1] + rows[beam, 2] * fit[2]
        unfitted += (amplitudes[beam] - fitted) ** 2
        total += amplitudes[beam] ** 2
    spare = max(len(rows) - 2 - has_elevation, 1)
    variance = max(unfitted / spare, least_variance)
    sigma = math.sqrt(variance * max(covariance[1, 1], covariance[2, 2])) / abs(fit[0])
    return fit[1] / fit[0], fit[2] / fit[0], sigma, unfitted / total, unfitted / spare
