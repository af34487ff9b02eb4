"""A radar's own velocity from one scan: a static point's Doppler is minus its part along the ray.

The method is that of Kellner et al., ITSC 2013, with two changes against traffic. A velocity is
scored by the ground that its points cover as well as by their number, and it must fit the
prediction.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ...core.matrices import inverse
from ...core.types import Array, kernel
from .detections import DOPPLER, RANGE, SHARE, X, Y, Z

# A candidate is a velocity, then its score, which is 0 if there is none, and the patches it covers.
SCORE, PATCHES = 3, 4

WIDE_PATCHES = 8.0
"""More ground than a lorry covers."""

_SAMPLES = 24  # Pairs of points. If half of the points are static, 99.9 % of scans get a good pair.
# The inliers that clutter gives by chance: a fixed number, and more for each patch of the scan.
_MIN_POINTS, _CLUTTER_PER_PATCH = 3.5, 0.1
_GATE_SIGMAS = 4.0  # From the prediction. It is wide, since a real acceleration is not Gaussian.
_INLIER_SIGMAS = 3.0  # Keeps 99.7 % of the static points.
_MIN_BASELINE = 0.1  # The sine of the least angle between two rays that fix a velocity.
_SAME_OBJECT = 1.0  # m/s. No vehicle's velocity changes by more from one scan to the next.
_GOLDEN = (math.sqrt(5) - 1) / 2  # Spreads the samples evenly, with no random numbers.


@kernel
def candidates(
    rows: Array,
    predicted: Array,
    covariance: Array,
    traffic: Array,
    max_change: float,
    sigma: float,
    azimuth_sigma: float,
) -> Array:
    """The best velocity that fits the prediction, and the best that does not.

    One that is not wide may be a vehicle. It does not fit if it is near `traffic`, the velocity
    relative to one that is being followed, or further than `max_change` from the prediction.
    """
    best, total_patches = np.zeros((2, 5)), 0.0
    for i in range(len(rows)):
        total_patches += rows[i, SHARE]
    xx, xy, yy = covariance[0, 0] + sigma**2, covariance[0, 1], covariance[1, 1] + sigma**2
    for sample in range(_SAMPLES + 1 if len(rows) > 1 else 0):
        vx, vy, vz = predicted[0], predicted[1], predicted[2]
        if sample:
            first = _pick(rows, total_patches * (sample - 0.5) / _SAMPLES)
            vx, vy = _velocity_from_pair(
                rows[first], rows[_pick(rows, total_patches * (sample * _GOLDEN % 1))], vz
            )
        count, score, patches = _support(rows, vx, vy, vz, sigma, azimuth_sigma)
        if count < _MIN_POINTS + _CLUTTER_PER_PATCH * total_patches:
            continue
        dx, dy = vx - predicted[0], vy - predicted[1]
        sigmas_2 = (yy * dx * dx - 2 * xy * dx * dy + xx * dy * dy) / (xx * yy - xy * xy)
        change, from_traffic = math.hypot(dx, dy), math.hypot(vx - traffic[0], vy - traffic[1])
        is_traffic = patches < WIDE_PATCHES and (
            from_traffic < min(_SAME_OBJECT, change) or change > max_change
        )
        kept = best[1 if is_traffic or sigmas_2 > _GATE_SIGMAS**2 else 0]
        score += len(rows) * (patches >= WIDE_PATCHES)  # A wide one beats every narrow one.
        if score > kept[SCORE]:
            kept[0], kept[1], kept[2], kept[SCORE], kept[PATCHES] = vx, vy, vz, score, patches
        if sample == 0 and patches >= WIDE_PATCHES and count > len(rows) / 2:
            break  # The prediction explains most of the scan, so nothing else can.
    return best


@kernel
def fit_velocity(
    rows: Array,
    start: Array,
    predicted: Array,
    covariance: Array,
    sigma: float,
    azimuth_sigma: float,
) -> tuple[Array, NDArray[np.bool_]]:
    """Refine a candidate by reweighted least squares. Gives its evidence, and the static points."""
    prior, velocity = inverse(covariance), np.empty(3)
    evidence, is_static = np.zeros((3, 4)), np.zeros(len(rows), np.bool_)
    for a in range(3):
        velocity[a] = start[a]
    for _ in range(3):
        evidence = np.zeros((3, 4))
        for i in range(len(rows)):
            error, variance = _residual(
                rows, i, velocity[0], velocity[1], velocity[2], sigma, azimuth_sigma
            )
            is_static[i] = error * error < _INLIER_SIGMAS**2 * variance
            if is_static[i]:
                weight = 1.0 / ((variance + error * error) * rows[i, RANGE] ** 2)  # Cauchy loss.
                error, _ = _residual(rows, i, predicted[0], predicted[1], predicted[2], 0.0, 0.0)
                for a in range(3):
                    evidence[a, 3] -= weight * rows[i, a] * rows[i, RANGE] * error
                    for b in range(3):
                        evidence[a, b] += weight * rows[i, a] * rows[i, b]
        total = np.empty((3, 3))
        for a in range(3):
            for b in range(3):
                total[a, b] = prior[a, b] + evidence[a, b]
        total = inverse(total)
        for a in range(3):
            velocity[a] = predicted[a]
            for b in range(3):
                velocity[a] += total[a, b] * evidence[b, 3]
    return evidence, is_static


@kernel
def _residual(
    rows: Array, i: int, vx: float, vy: float, vz: float, sigma: float, azimuth_sigma: float
) -> tuple[float, float]:
    """A point's Doppler minus a static point's, and its variance. That is largest abeam."""
    x, y, per_m = rows[i, X], rows[i, Y], 1.0 / rows[i, RANGE]
    error = rows[i, DOPPLER] + (x * vx + y * vy + rows[i, Z] * vz) * per_m
    return error, sigma**2 + (azimuth_sigma * (x * vy - y * vx) * per_m) ** 2


@kernel
def _support(
    rows: Array, vx: float, vy: float, vz: float, sigma: float, azimuth_sigma: float
) -> tuple[float, float, float]:
    """The points that are static at a velocity: their number, their score, and their patches."""
    count = score = patches = 0.0
    for i in range(len(rows)):
        error, variance = _residual(rows, i, vx, vy, vz, sigma, azimuth_sigma)
        if error * error < _INLIER_SIGMAS**2 * variance:
            fit = 1.0 - error * error / (_INLIER_SIGMAS**2 * variance)
            count, patches = count + fit, patches + fit * rows[i, SHARE]
            score += fit * math.sqrt(rows[i, SHARE])
    return count, score, patches


@kernel
def _pick(rows: Array, patches: float) -> int:
    """The row at which the shares reach a sum, so that each patch is as likely as another."""
    for i in range(len(rows)):
        patches -= rows[i, SHARE]
        if patches <= 0.0:
            return i
    return len(rows) - 1


@kernel
def _velocity_from_pair(a: Array, b: Array, vz: float) -> tuple[float, float]:
    """The level velocity at which two points are static; NaN if their rays are nearly parallel."""
    cross = a[X] * b[Y] - a[Y] * b[X]
    if abs(cross) < _MIN_BASELINE * a[RANGE] * b[RANGE]:
        return math.nan, math.nan
    along_a, along_b = -a[DOPPLER] * a[RANGE] - a[Z] * vz, -b[DOPPLER] * b[RANGE] - b[Z] * vz
    return (along_a * b[Y] - along_b * a[Y]) / cross, (along_b * a[X] - along_a * b[X]) / cross


@kernel
def range_slope(rows: Array, velocity: Array, sigma: float) -> tuple[float, float]:
    """The slope of the Doppler residuals over range: its information, and that times the slope."""
    mean_m = information = weighted = 0.0
    for i in range(len(rows)):
        mean_m += rows[i, RANGE] / len(rows)
    for i in range(len(rows)):
        error, _ = _residual(rows, i, velocity[0], velocity[1], velocity[2], 0.0, 0.0)
        information += ((rows[i, RANGE] - mean_m) / sigma) ** 2
        weighted += (rows[i, RANGE] - mean_m) * error / sigma**2
    return information, weighted
