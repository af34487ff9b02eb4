"""Fits a scan to the keyframes: stage 4 of Fast-CFEAR, with a motion prior.

The pose implies a twist, and the twist distorts the scan: a surface point that was seen at time t
from mid-scan lies at p + t (δv + δω × p) when the twist is off by (δv, δω). So each iteration
undistorts again. The distortion is kept out of the Jacobian on purpose: a yaw rate stretches the
scan in azimuth just as beam width does, and fitting to that turns it into a steady heading drift.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.matrices import inverse
from ...core.types import Array, kernel
from ..params import OdometryParams
from .keyframes import Keyframes
from .matching import SIMILARITY, XX, XY, YY, find_matches, sharpness
from .motion import Belief, given_pose
from .returns import X, Y
from .scan import ScanFeatures
from .surfaces import ACROSS, MEAN_TIME, placed, principal_axes

_COARSER = 3.0  # The loss is this much wider in all rounds but the last, to draw in far matches.
_REMATCH_M = 0.2  # A smaller move rarely changes the nearest neighbours, so the matches are kept.
_MAX_ITERATIONS = 10  # Of Gauss-Newton in a round. It bounds the time for a scan that does not fit.
_CONVERGED_SHARE = 0.04  # Of the loss's scale: 6 mm by default, which is below a step's error.
_LEVER_M = 30.0  # The range of a typical surface point, which converts a turn to a distance.
_FIT_SCALE_M = 0.12  # A residual of this size, about three range bins, counts as half a fit.
# The ratio of the weakest direction's information to the strongest's below which it is noise.
# Bare corridors measure 0.001, and streets over 0.2.
_NOISE_SHARE = 0.05

# A surface point's error, set so that the covariance matches the error of the steps.
_POINT_SIGMA_M = 0.09
_BEARING_SIGMA = 0.0016  # rad


class Registration(NamedTuple):
    """The belief after a scan, its features, and the share of its surfaces that fit the map.

    `runner_up_fit` is the best fit at any other place, if a search has looked for one.
    """

    belief: Belief
    features: ScanFeatures
    fit: float
    runner_up_fit: float = math.inf


def register(
    features: ScanFeatures,
    keyframes: Keyframes,
    prior: Belief,
    start: Array,
    params: OdometryParams,
) -> Registration:
    """Refine the pose and twist in `start`, from a coarse loss to a fine one."""
    settings, radius_m = params.registration, params.surface.radius_m
    grid = keyframes.grid(params.filter.max_range_m, radius_m)
    min_cosine = math.cos(math.radians(settings.normal_gate_deg))
    to_line, huber = settings.cost == "line", settings.loss == "huber"
    state, matched_at = start, None
    for remaining in reversed(range(settings.rounds)):
        if matched_at is None or distance_m(state, matched_at) > _REMATCH_M:
            moved = placed(features.surfaces, state[:3], state[3:] - features.twist)
            matches = find_matches(moved, *grid, len(keyframes), min_cosine, to_line)
            matched_at = state
        scale_m = settings.loss_scale_m * (_COARSER if remaining else 1.0)
        state, covariance, fit = _minimise(
            features.surfaces, features.twist, *matches, *prior, state, scale_m, huber
        )
    return Registration(Belief(state, covariance), features, fit)


@kernel
def _minimise(
    surfaces: Array,
    twist: Array,
    matches: Array,
    offsets: NDArray[np.uint32],
    prior_state: Array,
    prior_covariance: Array,
    state: Array,
    scale_m: float,
    huber: bool,
) -> tuple[Array, Array, float]:
    """Gauss-Newton with reweighting. Returns the state, its covariance and the fit."""
    prior_information = inverse(prior_covariance)
    pose = np.empty(3)
    for _ in range(_MAX_ITERATIONS):
        hessian, gradient, fit = normal_equations(
            surfaces, twist, matches, offsets, state, scale_m, huber
        )
        _discount_weak_direction(hessian, gradient)
        for a in range(3):
            for b in range(3):
                hessian[a, b] += prior_information[a, b]
                gradient[a] += prior_information[a, b] * (state[b] - prior_state[b])
        pose_covariance = inverse(hessian)
        for a in range(3):
            pose[a] = state[a]
            for b in range(3):
                pose[a] -= pose_covariance[a, b] * gradient[b]
        moved_m = distance_m(pose, state)
        state, covariance = given_pose(prior_state, prior_covariance, pose, pose_covariance)
        if moved_m < _CONVERGED_SHARE * scale_m:
            break
    return state, covariance, fit


@kernel
def _discount_weak_direction(hessian: Array, gradient: Array) -> None:
    """Remove the information along a corridor that comes only from noise in the normals.

    It is biased, since the pattern of azimuths on a bare wall travels with the vehicle.
    """
    x, y, weakest, strongest = principal_axes(hessian[0, 0], hessian[0, 1], hessian[1, 1])
    if weakest <= 0.0:
        return
    discount = min(1.0, (_NOISE_SHARE * strongest / weakest) ** 2)
    shared = (weakest * x, weakest * y, hessian[0, 2] * x + hessian[1, 2] * y)
    weak_gradient = gradient[0] * x + gradient[1] * y
    for a in range(3):
        gradient[a] -= discount * shared[a] * weak_gradient / weakest
        for b in range(3):
            hessian[a, b] -= discount * shared[a] * shared[b] / weakest


@kernel
def distance_m(a: Array, b: Array) -> float:
    """About how far a typical surface point moves between two poses."""
    return abs(a[0] - b[0]) + abs(a[1] - b[1]) + _LEVER_M * abs(a[2] - b[2])


@kernel
def normal_equations(
    surfaces: Array,
    twist: Array,
    matches: Array,
    offsets: NDArray[np.uint32],
    state: Array,
    scale_m: float,
    huber: bool,
) -> tuple[Array, Array, float]:
    """The robust cost's Gauss-Newton Hessian and its gradient in the pose, and the fit."""
    hessian, gradient = np.zeros((3, 3)), np.zeros(3)
    cos, sin = math.cos(state[2]), math.sin(state[2])
    dvx, dvy, dw = state[3] - twist[0], state[4] - twist[1], state[5] - twist[2]
    fit = possible = 0.0
    for i in range(len(surfaces)):
        sharp = sharpness(surfaces[i, ACROSS])
        possible += sharp
        if offsets[i] == offsets[i + 1]:
            continue
        x, y, time = surfaces[i, X], surfaces[i, Y], surfaces[i, MEAN_TIME]
        x, y = x + time * (dvx - dw * y), y + time * (dvy + dw * x)
        x, y = cos * x - sin * y, sin * x + cos * y
        xx, xy, yy, gradient_x, gradient_y, min_square = _weighted_sums(
            matches, offsets[i], offsets[i + 1], state[0] + x, state[1] + y, scale_m, huber
        )
        fit += sharp * _FIT_SCALE_M**2 / (_FIT_SCALE_M**2 + min_square)
        # Keyframes share this point's own noise, so n matches are not n measurements.
        variance = _POINT_SIGMA_M**2 + _BEARING_SIGMA**2 * (x * x + y * y)
        share = 1.0 / (variance * math.sqrt(offsets[i + 1] - offsets[i]))
        turn_x, turn_y = xy * x - xx * y, yy * x - xy * y
        hessian[0, 0] += share * xx
        hessian[0, 1] += share * xy
        hessian[1, 1] += share * yy
        hessian[0, 2] += share * turn_x
        hessian[1, 2] += share * turn_y
        hessian[2, 2] += share * (turn_y * x - turn_x * y)
        gradient[0] += share * gradient_x
        gradient[1] += share * gradient_y
        gradient[2] += share * (gradient_y * x - gradient_x * y)
    hessian[1, 0], hessian[2, 0], hessian[2, 1] = hessian[0, 1], hessian[0, 2], hessian[1, 2]
    return hessian, gradient, fit / possible


@kernel
def _weighted_sums(
    matches: Array, start: int, stop: int, x: float, y: float, scale_m: float, huber: bool
) -> tuple[float, float, float, float, float, float]:
    """Σ w M and Σ w M r over one point's matches, and the least of their squared residuals."""
    xx = xy = yy = gradient_x = gradient_y = 0.0
    min_square = math.inf
    for j in range(start, stop):
        dx, dy = x - matches[j, X], y - matches[j, Y]
        along_x = matches[j, XX] * dx + matches[j, XY] * dy
        along_y = matches[j, XY] * dx + matches[j, YY] * dy
        square = dx * along_x + dy * along_y
        min_square = min(min_square, square)
        if huber:
            weight = matches[j, SIMILARITY] * scale_m / math.sqrt(max(square, scale_m * scale_m))
        else:
            weight = matches[j, SIMILARITY] * scale_m * scale_m / (scale_m * scale_m + square)
        xx, xy = xx + weight * matches[j, XX], xy + weight * matches[j, XY]
        yy += weight * matches[j, YY]
        gradient_x, gradient_y = gradient_x + weight * along_x, gradient_y + weight * along_y
    return xx, xy, yy, gradient_x, gradient_y, min_square
