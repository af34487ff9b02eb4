"""What the powers of a few beams say of one path's direction and level together.

The likelihood is evaluated on a grid of directions by a histogram of levels. The direction's
posterior is then reduced to its mean and covariance (assumed-density filtering).
"""

import math

import numpy as np
from numpy.typing import NDArray

from ...core.types import Array, kernel
from .levels import LEVELS_DB, POWERS, faded

# Points along each axis of the grid: a step of one sigma then reaches three sigmas each way.
_SIDE = 7
# Broad sectors have structure that is finer than their width.
WIDEST_LOBE_RAD = math.radians(20)
# A reading's own error, from the receiver and from an inexact pattern: the variance of ln(power).
_READING_VARIANCE = (1.2 * math.log(10) / 10) ** 2


@kernel
def grid(spread: Array, focus: Array, widths: Array, is_smooth: bool) -> tuple[Array, Array, Array]:
    """Offsets, their prior probabilities, and the grid's step on each axis.

    The grid covers three sigmas if its step is then within a third of the beam's width. Otherwise
    it lies about `focus`, and the probability that it leaves out is that of a path elsewhere. If
    the likelihood `is_smooth` across a beam, three Gauss-Hermite points an axis are enough.
    """
    slope = spread[0, 1] / spread[0, 0]
    sigmas = math.sqrt(spread[0, 0]), math.sqrt(spread[1, 1] - slope * spread[0, 1])
    centres = focus[0], focus[1] - slope * focus[0]
    places, masses, steps = np.empty((2, _SIDE)), np.empty((2, _SIDE)), np.empty(2)
    for axis in range(2):
        width = min(widths[axis], WIDEST_LOBE_RAD + math.pi * (widths[axis] > 3))
        steps[axis] = min(sigmas[axis], width / 3)
    side = 3 if is_smooth and steps[0] == sigmas[0] and steps[1] == sigmas[1] else _SIDE
    for axis in range(2):
        share = steps[axis] / sigmas[axis]
        for n in range(side):
            if side == 3:
                places[axis, n] = (n - 1) * math.sqrt(3) * sigmas[axis]
                masses[axis, n] = 2 / 3 if n == 1 else 1 / 6
                continue
            places[axis, n] = centres[axis] * (1 - share**2) + (n - side // 2) * steps[axis]
            masses[axis, n] = math.exp(-((places[axis, n] / sigmas[axis]) ** 2) / 2)
            masses[axis, n] *= share / math.sqrt(math.tau)
    offsets, weights = np.empty((side**2, 2)), np.empty(side**2)
    for n in range(side**2):
        i, j = divmod(n, side)
        offsets[n, 0], offsets[n, 1] = places[0, i], places[1, j] + slope * places[0, i]
        weights[n] = masses[0, i] * masses[1, j]
    return offsets, weights, steps


@kernel
def joint(
    gains: Array,
    floor: float,
    readings: Array,
    is_bound: NDArray[np.bool_],
    backgrounds: Array,
) -> Array:
    """The likelihood, a row a direction and a column a level. A last row is for a path elsewhere.

    `gains` are the beams' towards each direction, and `floor` is added to them all. Powers are in
    the unit of a path of 0 dB at unit gain. `backgrounds` is the noise and the other paths, which
    add as fields and so make a reading less sure. Where `is_bound`, the beam is only known to be
    under its reading.
    """
    cells = gains.shape[1]
    out = np.ones((cells + 1, len(POWERS)))
    for beam in range(len(readings)):
        background = backgrounds[beam]
        reading = max(readings[beam], background)
        share = background / reading
        weight = 4 / (11 * (_READING_VARIANCE + share * (2 - share)))
        least = 0.0 if is_bound[beam] else -1.0
        for cell in range(cells + 1):
            clear = (floor + (gains[beam, cell] if cell < cells else 0.0)) / reading
            for k in range(len(POWERS)):
                # (r - 1)² / (2 + 2r) is ln²(r) / 4 near 1. It is bounded below that and not above,
                # since an unknown path can add power to a reading but hardly takes it away.
                excess = max(clear * POWERS[k] + share - 1, least)
                out[cell, k] *= (4 + 2 * excess) / (4 + excess * (2 + weight * excess))
    for cell in range(cells + 1):  # Student's t with 11 degrees of freedom
        for k in range(len(POWERS)):
            out[cell, k] = out[cell, k] ** 6 + 1e-200
    return out


@kernel
def level_posterior(
    likelihood: Array, weights: Array, level: Array, clear_bins: int, fading_db2: float
) -> tuple[Array, float, float, bool]:
    """Update `level` in place. Return its likelihood, the mean and variance of that likelihood's
    part for a clear path, and whether the path is probably clear."""
    marginal, elsewhere = np.zeros(len(level)), 1.0
    for cell in range(len(likelihood)):
        weight = weights[cell] if cell < len(weights) else max(elsewhere, 0.0)
        elsewhere -= weight
        for k in range(len(level)):
            marginal[k] += weight * likelihood[cell, k]
    blurred, total = faded(marginal, fading_db2), 0.0
    for k in range(len(level)):
        level[k] *= blurred[k]
        total += level[k]
    mass = first = second = clear = 0.0
    for k in range(len(level)):
        level[k] /= total
        clear += level[k] * (k < clear_bins)
        if k < clear_bins + 2:
            mass += marginal[k]
            first += marginal[k] * LEVELS_DB[k]
            second += marginal[k] * LEVELS_DB[k] ** 2
    return marginal, first / mass, second / mass - (first / mass) ** 2, clear > 0.5


@kernel
def direction_posterior(
    likelihood: Array,
    marginal: Array,
    level: Array,
    clear_bins: int,
    offsets: Array,
    weights: Array,
    steps: Array,
    spread: Array,
) -> tuple[Array, Array]:
    """The score and the information of `gaussian.condition`. `level` is the prior, with its fading.

    What is left of a shadowed path says nothing of its direction.
    """
    elsewhere = shadowed = 0.0
    for k in range(len(level)):
        if k < clear_bins:
            elsewhere += level[k] * likelihood[-1, k]
        else:
            shadowed += level[k] * marginal[k]
    # The prior's own moments, weighted as a path elsewhere, and then what the grid adds to that.
    total = elsewhere + shadowed
    x = y = 0.0
    xx, xy, yy = total * spread[0, 0], total * spread[0, 1], total * spread[1, 1]
    for cell in range(len(weights)):
        added = -elsewhere
        for k in range(clear_bins):
            added += level[k] * likelihood[cell, k]
        added, a, b = added * weights[cell], offsets[cell, 0], offsets[cell, 1]
        total, x, y = total + added, x + added * a, y + added * b
        xx, xy, yy = xx + added * a * a, xy + added * a * b, yy + added * b * b
    x, y = x / total, y / total
    xx, xy, yy = xx / total - x * x, xy / total - x * y, yy / total - y * y
    # A posterior that falls on one point of the grid is only known to lie in that cell.
    slope = spread[0, 1] / spread[0, 0]
    cell_x = steps[0] ** 2 / 8 * max(1 - xx / spread[0, 0], 0.0)
    cell_y = steps[1] ** 2 / 8 * max(1 - yy / spread[1, 1], 0.0)
    xx, xy, yy = xx + cell_x, xy + slope * cell_x, yy + cell_y + slope**2 * cell_x
    return _as_update(spread, x, y, xx, xy, yy)


@kernel
def _as_update(
    spread: Array, x: float, y: float, xx: float, xy: float, yy: float
) -> tuple[Array, Array]:
    """No variance may grow, so that the updates of several paths can be taken one after another."""
    score, information = np.zeros(2), np.zeros((2, 2))
    if not (xx > 0 and xx * yy > xy * xy):
        return score, information
    size = spread[0, 0] * spread[1, 1] - spread[0, 1] ** 2
    a, b, c = spread[1, 1] / size, -spread[0, 1] / size, spread[0, 0] / size
    p, q, r = spread[0, 0] - xx, spread[0, 1] - xy, spread[1, 1] - yy
    middle, radius = (p + r) / 2, math.hypot((p - r) / 2, q)
    if middle < radius:  # Keep the part along which the variance has fallen.
        share = max(middle + radius, 0.0) / (2 * radius + 1e-300)
        p, q, r = share * (p - middle + radius), share * q, share * (r - middle + radius)
    score[0], score[1] = a * x + b * y, b * x + c * y
    information[0, 0] = a * a * p + 2 * a * b * q + b * b * r
    information[0, 1] = information[1, 0] = a * b * p + (a * c + b * b) * q + b * c * r
    information[1, 1] = b * b * p + 2 * b * c * q + c * c * r
    return score, information
