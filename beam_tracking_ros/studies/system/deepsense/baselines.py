"""Simple methods with the same positions, the same training passes and the same measurements."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import cKDTree
from scipy.stats import siegelslopes

from ....core.types import Array
from ....recordings.sweeps.deepsense import Scenario
from .scoring import Beams, Mask, Score, causal_score, folds, score

TITLES = {
    "neighbours": "15 nearest neighbours on position",
    "neighbours_top_3": "best of the neighbours' top 3",
    "previous_best": "previous sample's full sweep",
    "previous_with_position": "that sweep, smoothed and moved with the position",
    "climbing_with_position": "hill climbing, moved with the position",
}

# Tuned for the least mean loss over the six scenarios, to within 0.01 dB.
_NEIGHBOURS = 15
_SMOOTHING_BEAMS = 2.0
_CLIMB_SPACING_BEAMS, _CLIMB_GAIN_BEAMS = 4, 3.5
# The slope's estimator takes quadratic time, so it uses about this many samples.
_SLOPE_SAMPLES = 300


def causal(scenario: Scenario, seed: int = 0) -> dict[str, Score]:
    """Methods that choose a sample's beam from its position and from earlier samples."""
    power = np.nan_to_num(scenario.power)
    beam_count = power.shape[1]
    by_position, shifts = _by_neighbours(scenario, seed)[0][:, 0], _beam_shifts(scenario, seed)
    previous = np.roll(power, 1, axis=0)
    smoothed = gaussian_filter1d(previous, _SMOOTHING_BEAMS, axis=1, mode="nearest")
    moved = np.round(smoothed.argmax(axis=1) + shifts).clip(0, beam_count - 1).astype(np.int64)
    climbed = np.fromiter(_climb(scenario, by_position, shifts), np.int64)
    return {
        "neighbours": causal_score(scenario, by_position, 0),
        "climbing_with_position": causal_score(scenario, climbed, 3),
        "previous_best": causal_score(scenario, previous.argmax(axis=1), beam_count),
        "previous_with_position": causal_score(scenario, moved, beam_count),
    }


def ranked(scenario: Scenario, seed: int = 0) -> dict[str, Score]:
    """Methods that name three beams. `neighbours_top_3` probes the scored sample itself."""
    power = np.nan_to_num(scenario.power)
    averaged, voted = _by_neighbours(scenario, seed)
    probed = np.take_along_axis(voted, _first_three(np.take_along_axis(power, voted, 1)), 1)
    rows = np.flatnonzero(np.diff(scenario.passes) == 0) + 1
    return {
        "neighbours": score(scenario.power, averaged, 0),
        "neighbours_top_3": score(scenario.power, probed, 3),
        "previous_best": score(scenario.power[rows], _first_three(power[rows - 1]), power.shape[1]),
    }


def _by_neighbours(scenario: Scenario, seed: int) -> tuple[Beams, Beams]:
    """Three beams for each sample by its neighbours' mean power, and three by their votes.

    The mean is better for choosing one beam, and the votes for choosing three to probe.
    """
    power = np.nan_to_num(scenario.power)
    best, shares = power.argmax(axis=1), power / power.max(axis=1, keepdims=True)
    averaged, voted = np.empty((2, len(power), 3), np.int64)
    for is_test in folds(scenario, seed):
        ranks = np.arange(min(_NEIGHBOURS, (~is_test).sum())) + 1
        _, nearest = cKDTree(scenario.places_m[~is_test]).query(scenario.places_m[is_test], ranks)
        votes = np.zeros((len(nearest), power.shape[1]))
        np.add.at(votes, (np.arange(len(nearest))[:, None], best[~is_test][nearest]), 1)
        voted[is_test] = _first_three(votes)
        averaged[is_test] = _first_three(shares[~is_test][nearest].mean(axis=1))
    return averaged, voted


def _beam_shifts(scenario: Scenario, seed: int) -> Array:
    """By how many beams the position has moved since the previous sample."""
    places = scenario.places_m @ (1, 1j, 0)
    azimuths = np.angle(places / places.mean())
    shifts = np.diff(azimuths, prepend=azimuths[0])
    for is_test in folds(scenario, seed):
        shifts[is_test] *= _beams_per_radian(scenario.power, azimuths, ~is_test)
    return shifts


def _beams_per_radian(power: Array, azimuths: Array, is_training: Mask) -> float:
    rows = np.flatnonzero(is_training)[:: is_training.sum() // _SLOPE_SAMPLES + 1]
    if not np.ptp(azimuths[rows]):
        return 0.0
    return float(siegelslopes(np.nanargmax(power[rows], axis=1), azimuths[rows])[0])


def _climb(scenario: Scenario, by_position: Beams, shifts: Array) -> Iterator[int]:
    """Start a pass at the neighbours' beam. Probe it and one on each side, and move uphill."""
    power, last = np.nan_to_num(scenario.power), scenario.power.shape[1] - 1
    estimate = 0.0
    for row, is_first in enumerate(np.diff(scenario.passes, prepend=-1) != 0):
        estimate = by_position[row] if is_first else min(max(estimate + shifts[row], 0), last)
        beam = round(estimate)
        yield beam
        probed = np.clip((beam - _CLIMB_SPACING_BEAMS, beam, beam + _CLIMB_SPACING_BEAMS), 0, last)
        readings = power[row, probed]
        estimate += _CLIMB_GAIN_BEAMS * (readings[2] - readings[0]) / (readings.max() or 1.0)


def _first_three(values: Array) -> Beams:
    return np.argsort(-values, axis=1, kind="stable")[:, :3]
