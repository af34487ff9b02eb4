"""The parts of one sweep: its noise floor, its peak and its direction of arrival."""

import math
from typing import NamedTuple

import numpy as np

from ...core.rotations import wrap
from ...core.types import Array

# A Gaussian's sigma over its median absolute deviation.
SIGMAS_PER_MEDIAN = 1.4826
# A lower limit on widths and scatters, far below any real beam's, which prevents division by zero.
MIN_ANGLE_RAD = math.radians(0.1)
# Iteratively reweighted fits converge within this many iterations.
REWEIGHTINGS = 6

# Most beams of a sweep point at no path, so a low quantile is the noise floor.
_FLOOR_QUANTILE = 0.1
# The main lobe is the beams with this share of the peak (-4 dB), within this many beamwidths of the
# best one. Both limits exclude side lobes and other paths.
_IN_LOBE_SHARE, _IN_LOBE_WIDTHS = 0.4, 1.2


class SweepParts(NamedTuple):
    """Sweeps as `floor + peak × shares`, so that the best beam's share is 1."""

    floor: Array
    peak: Array
    shares: Array


def split(power: Array) -> SweepParts:
    """Split sweeps, given as rows of positive, linear power."""
    floor = np.quantile(power, _FLOOR_QUANTILE, axis=1)
    signal = np.maximum(power - floor[:, None], 0.0)
    peak = np.maximum(signal.max(axis=1), 1e-6 * floor)
    return SweepParts(floor, peak, signal / peak[:, None])


def arrivals(shares: Array, beam_angles: Array, beam_widths: Array) -> Array:
    """Each sweep's azimuth and elevation of arrival: the centroid of its strongest lobe."""
    is_known = np.isfinite(beam_angles[:, 0])
    shares, angles, widths = shares[:, is_known], beam_angles[is_known], beam_widths[is_known]
    best = shares.argmax(axis=1)
    rows, beams = np.nonzero(shares > _IN_LOBE_SHARE)
    apart = wrap(angles[beams] - angles[best[rows]])
    is_in_lobe = np.linalg.norm(apart / widths[best[rows]], axis=1) < _IN_LOBE_WIDTHS
    weights = (shares[rows, beams] - _IN_LOBE_SHARE) * is_in_lobe
    return wrap(angles[best] + np.nan_to_num(means_by(rows, apart, weights, len(shares))))


def means_by(groups: np.ndarray, values: Array, weights: Array, count: int) -> Array:
    """The weighted mean row of each of `count` groups; NaN for one with no weight."""
    totals = np.bincount(groups, weights, count)
    sums = np.stack([np.bincount(groups, weights * column, count) for column in values.T], axis=1)
    return sums / np.where(totals > 0, totals, np.nan)[:, None]


def robust_sigma(errors: Array) -> float:
    """A robust standard deviation, from the sizes of errors in angle."""
    return max(SIGMAS_PER_MEDIAN * float(np.median(errors)), MIN_ANGLE_RAD)


def robust_weights(errors: Array, scatter: float) -> Array:
    """Geman-McClure weights, which leave out reflections and bad fixes."""
    return (1 + (errors / (3 * scatter)) ** 2) ** -2
