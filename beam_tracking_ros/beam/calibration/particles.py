"""Particles for the direction of arrival, and their motion between measurements."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.rotations import wrap
from ...core.types import NS_PER_S, Array, kernel
from .place_map import MapQuery, Prior
from .readings import COVARIANCE, SHADOW, SHADOW_VARIANCE, UNIT, UNIT_VARIANCE

# Enough to hold two or three paths at a tenth of a beamwidth, in under a millisecond a step.
PARTICLES = 400

# The values below were tuned on DeepSense 6G; benchmarks/calibration.py shows how much they matter.
# Rates are for a step of this length, which is that dataset's sample period.
_TICK_S = 0.1
# The offset's random walk has three parts: a constant sigma in beamwidths, a share of the angle
# that the sightline has turned by, and a share of the pose's variance beyond the log's.
_WALK_WIDTHS, _WALK_PER_TURN, _WALK_PER_POSE_VARIANCE = 0.015, 0.2, 0.02
# GNSS errors jump, so this share of the steps is larger by this factor.
_JUMP_SHARE, _JUMP_SCALE = 0.05, 4.0
# Each step weighs the particles by the prior to this power, since the same prior is applied again
# and again. It is first widened by this many beamwidths.
_PRIOR_EXPONENT, _PRIOR_BLUR_WIDTHS = 0.1, 0.15
# Each step draws this many particles anew from the prior, so that the filter can change path.
# Their total weight is the probability of such a change in a step.
_REDRAWN, _REDRAWN_WEIGHT = 40, 0.003
# A pass may have a larger GNSS error than any logged one, so this share of the draws from the prior
# is wider by this factor.
_WIDE_SHARE, _WIDE_SCALE = 0.2, 4.0
# The sigma of shadowing about the map's level: at a logged place, and far from any.
_SHADOW_DB, _UNMAPPED_SHADOW_DB = 1.5, 6.0
# Shadowing is a Gauss-Markov process with this step and correlation: a time constant of 1.4 s.
_SHADOW_STEP_DB, _SHADOW_CORRELATION = 0.5, 0.93
# A receiver's gain drifts slowly: this step is 0.5 dB in a minute.
_UNIT_STEP_DB = 0.02


class Particles(NamedTuple):
    """Each particle's offset from the sightline in radians, its row of levels and its weight."""

    offsets: Array
    levels: Array
    weights: Array


def sample_prior(
    prior: Prior, unit: tuple[float, float], rng: np.random.Generator, count: int = PARTICLES
) -> Particles:
    """Particles from the map alone, given the mean and variance of the radio's unit."""
    parts = systematic(prior.weights, count, rng.random())
    offsets = prior.offsets[parts] + prior.sigmas[parts] * _heavy_tailed(
        rng, count, _WIDE_SHARE, _WIDE_SCALE
    )
    levels = np.zeros((count, 5))
    levels[:, UNIT], levels[:, UNIT_VARIANCE] = unit
    levels[:, SHADOW_VARIANCE] = _SHADOW_DB**2 + prior.unmapped_weight * _UNMAPPED_SHADOW_DB**2
    return Particles(offsets, levels, np.full(count, 1 / count))


def propagate(
    particles: Particles,
    then: MapQuery,
    now: MapQuery,
    prior: Prior,
    widths: Array,
    rng: np.random.Generator,
) -> Particles:
    """Resample, drift as the logged passes did, weigh by the prior, and redraw a few from it.

    `widths` are 0 along an axis that the beams do not resolve.
    """
    ticks = (now.stamp_ns - then.stamp_ns) / NS_PER_S / _TICK_S
    kept = systematic(particles.weights, PARTICLES, rng.random())
    drift = prior.drift @ (now.place_m - then.place_m)
    turn = wrap(now.sightline_rad - then.sightline_rad) + drift
    variances = ticks * (
        (_WALK_WIDTHS * widths) ** 2 + _WALK_PER_POSE_VARIANCE * prior.extra_variances
    )
    sigmas = np.sqrt(variances + (_WALK_PER_TURN * turn) ** 2)
    offsets = (
        particles.offsets[kept]
        + drift
        + sigmas * _heavy_tailed(rng, PARTICLES, _JUMP_SHARE, _JUMP_SCALE)
    )
    levels = _predict_levels(particles.levels[kept], ticks)

    redrawn = rng.permutation(PARTICLES)[:_REDRAWN]
    offsets[redrawn] = sample_prior(prior, (0.0, 0.0), rng, _REDRAWN).offsets
    scales = np.hypot(np.where(widths > 0, _PRIOR_BLUR_WIDTHS * widths, math.inf), prior.sigmas)
    weights = _prior_density(offsets, prior.offsets, scales, prior.weights) ** (
        _PRIOR_EXPONENT * min(ticks, 3.0)
    )
    weights[redrawn] = 0.0
    weights /= weights.sum()
    weights[redrawn] = _REDRAWN_WEIGHT * ticks / _REDRAWN
    return Particles(offsets, levels, weights / weights.sum())


def systematic(weights: Array, count: int, phase: float) -> NDArray[np.int64]:
    """Systematic resampling: evenly spaced draws from normalised weights."""
    draws = weights.cumsum().searchsorted((np.arange(count) + phase) / count)
    return np.minimum(draws, len(weights) - 1)


def _heavy_tailed(rng: np.random.Generator, count: int, share: float, scale: float) -> Array:
    """Pairs of standard normal draws, a share of which are larger."""
    return rng.standard_normal((count, 2)) * np.where(rng.random((count, 1)) < share, scale, 1.0)


def _predict_levels(levels: Array, ticks: float) -> Array:
    kept = _SHADOW_CORRELATION**ticks
    scales, steps = np.ones(5), np.zeros(5)
    scales[[SHADOW, COVARIANCE, SHADOW_VARIANCE]] = kept, kept, kept**2
    steps[[UNIT_VARIANCE, SHADOW_VARIANCE]] = _UNIT_STEP_DB**2, _SHADOW_STEP_DB**2
    return levels * scales + ticks * steps


@kernel
def _prior_density(offsets: Array, centres: Array, scales: Array, weights: Array) -> Array:
    """A heavy-tailed density of the prior at each offset, up to a factor."""
    density = np.full(len(offsets), 1e-3)
    for part in range(len(centres)):
        across, up = 1 / scales[part, 0], 1 / scales[part, 1]
        for n in range(len(offsets)):
            distance = ((offsets[n, 0] - centres[part, 0]) * across) ** 2
            distance += ((offsets[n, 1] - centres[part, 1]) * up) ** 2
            density[n] += weights[part] / (1 + distance) ** 2
    return density
