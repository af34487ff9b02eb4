"""The folds of a scenario, and the score of the beams that a method chose."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....core.types import Array
from ....recordings.sweeps.deepsense import Scenario

FOLDS = 5

Beams = NDArray[np.int64]
Mask = NDArray[np.bool_]


class Score(NamedTuple):
    """Top-k is the share of samples whose best beam is among the first k that were named."""

    loss_db: float
    top_1: float
    top_3: float
    probes: float


def folds(scenario: Scenario, seed: int) -> Iterator[Mask]:
    """Each fold's test samples. Seed 0 assigns the passes in order, and any other shuffles them."""
    count = scenario.passes[-1] + 1
    order = np.random.default_rng(seed).permutation(count) if seed else np.arange(count)
    return (order[scenario.passes] % FOLDS == fold for fold in range(min(FOLDS, count)))


def score(power: Array, named: Beams, probes: float) -> Score:
    """Score a row of beams for each sample, the chosen one first.

    The loss leaves out a sample in which the chosen beam was not logged.
    """
    weakest = np.nanmin(power, axis=1)
    chosen = power[np.arange(len(power)), named[:, 0]]
    ratios = (np.nanmax(power, axis=1) - weakest / 2) / (chosen - weakest / 2)
    hits = named == np.nanargmax(power, axis=1)[:, None]
    loss_db = float(10 * np.log10(np.nanmean(ratios)))
    return Score(loss_db, float(hits[:, 0].mean()), float(hits.any(axis=1).mean()), probes)


def causal_score(scenario: Scenario, chosen: Beams, probes: float) -> Score:
    """Score one beam for each sample, chosen before anything of that sample was measured.

    A pass's first sample is left out, since no method has a previous measurement there.
    """
    rows = np.flatnonzero(np.diff(scenario.passes) == 0) + 1
    return score(scenario.power[rows], chosen[rows, None], probes)
