"""The measurement model of a beam's power, and the choice of beams to probe.

A beam reads `unit + 10 log10(floor + peak × share)` dB. The peak is the map's, changed by slow
shadowing and fast fading. For a given direction the reading is nearly linear in the unit and the
shadowing, so each particle has a Kalman filter for those two.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.types import Array, kernel

# A row of `levels`: the means in dB, then their covariance.
UNIT, SHADOW, UNIT_VARIANCE, COVARIANCE, SHADOW_VARIANCE = range(5)

_DB = 10 / math.log(10)
# Of the Student-t likelihood. Few degrees give heavy tails, so one bad reading does little harm.
_DEGREES_OF_FREEDOM = 5.0
# The linearised model does not hold for a larger change of the shadowing in one update.
_MAX_STEP_DB = 8.0


class ExpectedReadings(NamedTuple):
    """One row for each particle, and one column for each beam.

    `slopes` is the signal's part of the reading, and so its derivative by the peak in dB.
    """

    means_db: Array
    slopes: Array
    variances: Array


@kernel
def forecast(
    shares: Array, errors_db: Array, levels: Array, peak_db: float, floor_db: float, noise_db: float
) -> tuple[Array, Array, Array]:
    """The fields of `ExpectedReadings`. A weak beam has a larger pattern error in dB."""
    means, slopes, variances = np.empty_like(shares), np.empty_like(shares), np.empty_like(shares)
    for n in range(len(shares)):
        ratio = math.exp((peak_db - floor_db + levels[n, SHADOW]) / _DB)
        for k in range(shares.shape[1]):
            signal = ratio * shares[n, k]
            slope = signal / (1 + signal)
            means[n, k] = levels[n, UNIT] + floor_db + _DB * math.log(1 + signal)
            slopes[n, k] = slope
            variances[n, k] = noise_db**2 * (1 - slope**2)
            variances[n, k] += (errors_db[n] * slope) ** 2 / (shares[n, k] + 0.01)
    return means, slopes, variances


@kernel
def kalman_update(
    readings_db: Array, means: Array, slopes: Array, variances: Array, levels: Array, fade_db: float
) -> tuple[Array, Array, Array]:
    """Each particle's Student-t log likelihood, its new levels and its residuals under them."""
    count = len(readings_db)
    likelihoods, updated, residuals = np.empty(len(means)), levels.copy(), np.empty_like(means)
    step, shared, covariance = np.empty(3), np.empty(3), np.empty((3, 3))
    for n in range(len(means)):
        for i in range(3):
            step[i] = covariance[i, 2] = covariance[2, i] = 0.0
        covariance[0, 0], covariance[1, 1] = levels[n, UNIT_VARIANCE], levels[n, SHADOW_VARIANCE]
        covariance[0, 1] = covariance[1, 0] = levels[n, COVARIANCE]
        covariance[2, 2] = fade_db**2
        distance, determinant = 0.0, 1.0
        for k in range(count):
            slope = slopes[n, k]
            for i in range(3):
                shared[i] = covariance[i, 0] + slope * (covariance[i, 1] + covariance[i, 2])
            total = shared[0] + slope * (shared[1] + shared[2]) + variances[n, k]
            innovation = readings_db[k] - means[n, k] - step[0] - slope * (step[1] + step[2])
            distance, determinant = distance + innovation**2 / total, determinant * total
            for i in range(3):
                step[i] += shared[i] * innovation / total
                for j in range(3):
                    covariance[i, j] -= shared[i] * shared[j] / total
        scale = 1 + distance / _DEGREES_OF_FREEDOM
        likelihoods[n] = (
            -(math.log(determinant) + (_DEGREES_OF_FREEDOM + count) * math.log(scale)) / 2
        )
        for k in range(count):
            fitted = step[0] + slopes[n, k] * (step[1] + step[2])
            residuals[n, k] = readings_db[k] - means[n, k] - fitted
        robust_weight = min(1.0, 2 * (1 + count / _DEGREES_OF_FREEDOM) / scale)
        updated[n, UNIT] += robust_weight * step[0]
        updated[n, SHADOW] += min(max(step[1], -_MAX_STEP_DB), _MAX_STEP_DB)
        updated[n, UNIT_VARIANCE], updated[n, SHADOW_VARIANCE] = covariance[0, 0], covariance[1, 1]
        updated[n, COVARIANCE] = covariance[0, 1]
    return likelihoods, updated, residuals


def choose_probes(
    expected: ExpectedReadings,
    weights: Array,
    angles: Array,
    values: Array,
    level_variance: float,
    count: int,
    information_weight: float,
) -> NDArray[np.int64]:
    """Choose columns greedily: each for its `values`, and for its information about the angles.

    Information is conditional on the unknown level and on the readings already chosen.
    """
    joint = np.hstack((expected.means_db, angles))
    joint -= weights @ joint
    covariance = (joint.T * weights) @ joint
    slopes, beams = weights @ expected.slopes, len(values)
    covariance[:beams, :beams] += level_variance * np.outer(slopes, slopes)
    return _greedy(
        covariance, weights @ expected.variances, values, min(count, beams), information_weight
    )


@kernel
def _greedy(
    covariance: Array, noise: Array, values: Array, count: int, information_weight: float
) -> NDArray[np.int64]:
    beams, chosen = len(values), np.empty(count, np.int64)
    is_taken = np.zeros(beams, np.bool_)
    for rank in range(count):
        angle_variance = covariance[beams, beams] + covariance[beams + 1, beams + 1] + 1e-12
        best, best_value = 0, -math.inf
        for k in range(beams):
            cross = covariance[beams, k] ** 2 + covariance[beams + 1, k] ** 2
            value = (
                values[k]
                + information_weight * cross / (covariance[k, k] + noise[k]) / angle_variance
            )
            if value > best_value and not is_taken[k]:
                best, best_value = k, value
        chosen[rank], is_taken[best] = best, True
        shared, total = covariance[best].copy(), covariance[best, best] + noise[best]
        for i in range(len(shared)):
            for j in range(len(shared)):
                covariance[i, j] -= shared[i] * shared[j] / total
    return chosen
