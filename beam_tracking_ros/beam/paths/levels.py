"""The belief in a path's level: a histogram in dB, relative to a clear direct path of its length.

The level wanders slowly. Now and then something comes into the path or leaves it, and the level is
drawn again from its prior. Fading, which is faster than the slots, is noise about the level.
"""

import math
from functools import lru_cache

import numpy as np

from ...core.types import Array, kernel
from .gaussian import Indices

# About the error of one reading, so finer bins would add nothing.
STEP_DB = 1.5
# The last bin stands for no signal at all.
LEVELS_DB: Array = np.append(np.arange(12.0, -34.0, -STEP_DB), -100.0)
POWERS, AMPLITUDES = 10 ** (LEVELS_DB / 10), 10 ** (LEVELS_DB / 20)

# The tables below have an entry for each `Kind`: direct, one wall, two walls, found.
# A path that nothing blocks. Building materials lose about 6 dB a bounce, and metal nothing. The
# `budget` adds what a mapped wall's angle of incidence changes. A reflection's sigma includes the
# station's unknown gain in its direction.
CLEAR_DB, _CLEAR_SIGMA_DB = np.array((0.0, -6.0, -11.0, -3.0)), np.array((2.5, 5.0, 6.0, 5.0))
# How often a path that the map allows is clear of what the map lacks, such as traffic.
CLEAR_SHARE = np.array((0.85, 0.6, 0.5, 0.3))
# How often the level is drawn again, a second. Passing a truck takes a second or two, and its
# reflection is seen for less than that.
_RENEWAL_RATE = np.array((0.7, 1.0, 1.0, 1.7))
# A weaker path is shadowed. What is left of it comes round an edge, from another direction.
SHADOWED_DB = np.array((-8.0, -19.0, -23.0, -40.0))
CLEAR_BINS = (SHADOWED_DB[:, None] <= LEVELS_DB).sum(axis=1)
# How fast a level wanders, in dB²/s. In a shadow it changes with the distance from the edge.
_CLEAR_WANDER, _SHADOW_WANDER = 8.0, 200.0
# At the rim of a shadow, and as a station changes its beam, the level steps by a few dB in a slot.
# This is how often a second, and by how much.
_STEP_RATE, _STEP_SIGMA_DB = 1.5, 4.0
# How often a path that the map hides is there after all, and a shadowed one leaves no signal.
MAP_ERROR_SHARE, _ABSENT_SHARE = 0.05, 0.6
# A path that is still clear as the map hides it may be passing an edge that the map has misplaced.
_LATE_EDGE_SHARE = 0.3


def _normalised(weights: Array) -> Array:
    return weights / weights.sum(axis=-1, keepdims=True)


_SHADOW = (1 - _ABSENT_SHARE) * _normalised(((LEVELS_DB < -8) & (LEVELS_DB > -100)).astype(float))
_SHADOW[-1] = _ABSENT_SHARE
# Student's t, since a station may be stronger than any that has been measured.
_CLEAR = _normalised(
    (1 + ((LEVELS_DB - CLEAR_DB[:, None]) / _CLEAR_SIGMA_DB[:, None]) ** 2 / 9) ** -5
)
IN_VIEW = CLEAR_SHARE[:, None] * _CLEAR + (1 - CLEAR_SHARE[:, None]) * _SHADOW


def prior(kind: int, visibility: float) -> Array:
    """`visibility` is the probability that no building hides the path."""
    return visibility * IN_VIEW[kind] + (1 - visibility) * _SHADOW


def around(level_db: float) -> Array:
    """The histogram of a level that has been measured."""
    return _normalised(
        np.exp(-(((LEVELS_DB - min(level_db, LEVELS_DB[0])) / STEP_DB) ** 2) / 2) + 1e-6
    )


def blur(sigma_db: float) -> Array:
    """The matrix that adds a normal error to a level. No signal stays as it is."""
    return _normalised(np.exp(-(((LEVELS_DB - LEVELS_DB[:, None]) / sigma_db) ** 2) / 2))


def predicted(
    levels: Array,
    kinds: Indices,
    elapsed_s: float,
    was_visible: Array,
    is_visible: Array,
    edge_rate: float = 0.0,
) -> Array:
    """Rows of histograms some time later, by when their visibility in the map has changed.

    A path that the map does not surely show is near an edge. The vehicle crosses such edges, either
    way, up to `edge_rate` times a second.
    """
    elapsed_s = min(max(elapsed_s, 0.0), 20.0)
    wander, renewed = _transition(round(elapsed_s, 2))
    crossed = -math.expm1(-edge_rate * elapsed_s)
    return _predicted(levels, kinds, was_visible, is_visible, crossed, wander, renewed)


@lru_cache(maxsize=256)
def _transition(elapsed_s: float) -> tuple[Array, Array]:
    """By kind: the matrix of the level's wander, and the probability that it is drawn again."""
    rates = np.where(SHADOWED_DB[:, None] <= LEVELS_DB, _CLEAR_WANDER, _SHADOW_WANDER)
    steps = (LEVELS_DB - LEVELS_DB[:, None]) / STEP_DB
    variances = rates[:, :, None] * min(elapsed_s, 1.0) / STEP_DB**2
    # A Gaussian narrower than a bin would not move at all, so that part goes to the neighbours.
    narrow = np.where(steps == 0, 1 - variances, (np.abs(steps) == 1) * variances / 2)
    wide = np.exp(-(steps**2) / (2 * np.maximum(variances, 0.4)))
    wander = _normalised(np.where(variances < 0.4, narrow, wide))
    wander -= math.expm1(-_STEP_RATE * elapsed_s) * (blur(_STEP_SIGMA_DB) - wander)
    return wander, -np.expm1(-_RENEWAL_RATE * elapsed_s)


@kernel
def _predicted(
    levels: Array,
    kinds: Indices,
    was_visible: Array,
    is_visible: Array,
    crossed: float,
    wander: Array,
    renewed: Array,
) -> Array:
    out = np.zeros_like(levels)
    for n in range(len(levels)):
        kind, before, after = kinds[n], was_visible[n], is_visible[n]
        hidden = max(before - after, 0.0) / (before + _LATE_EDGE_SHARE)
        # A shadow may be of something that the map lacks, and then it stays.
        revealed = max(after - before, 0.0) / (1 - before * CLEAR_SHARE[kind])
        hidden += (1 - hidden) * crossed * (1 - after) ** 2
        revealed += (1 - revealed) * crossed * (1 - after) * after
        to_view, to_shadow = renewed[kind] * after, renewed[kind] * (1 - after)
        for old in range(len(_SHADOW)):
            mass = (1 - renewed[kind]) * levels[n, old]
            if old < CLEAR_BINS[kind]:
                to_shadow += hidden * mass
                mass *= 1 - hidden
            else:
                to_view += revealed * mass
                mass *= 1 - revealed
            for new in range(len(_SHADOW)):
                out[n, new] += mass * wander[kind, old, new]
        for new in range(len(_SHADOW)):
            out[n, new] += to_view * IN_VIEW[kind, new] + to_shadow * _SHADOW[new]
    return out


@kernel
def faded(values: Array, variance_db: float) -> Array:
    """A histogram or a likelihood, blurred by fading. The bin of no signal stays as it is."""
    last, reach = len(values) - 1, int(3 * math.sqrt(variance_db) / STEP_DB) + 1
    out, total = np.zeros_like(values), 0.0
    for step in range(-reach, reach + 1):
        weight = math.exp(-((step * STEP_DB) ** 2) / (2 * variance_db))
        total += weight
        for k in range(last):
            out[k] += weight * values[min(max(k + step, 0), last - 1)]
    for k in range(last):
        out[k] /= total
    out[last] = values[last]
    return out
