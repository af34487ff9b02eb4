"""The tracker of Kanhere and Rappaport (2021), section II-B, as published."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.linalg import block_diag

from ....core.radio import RadioPath
from ....core.types import Array
from ....position.multipath import Candidate, snapshot_fix

# The paper's settings, in m/s², and in m² or m²/s².
ACCELERATION_SIGMA, _START_VARIANCE = 0.05, 0.01


def track(
    epochs: Sequence[tuple[Sequence[RadioPath], list[list[Candidate]]]],
    period_s: float,
    start_velocity: Array,
    corners: Mapping[int, Array],
    acceleration_sigma: float = ACCELERATION_SIGMA,
) -> Array:
    """Rows of x and y, from each epoch's paths and their candidates. The first must be in sight.

    The state is x, vx, y, vy. `corners` holds the true state at the epochs where the paper hands it
    to the filter.
    """
    transition = block_diag(*2 * [[(1, period_s), (0, 1)]])  # (2)
    kick = acceleration_sigma * np.array((period_s**2 / 2, period_s))
    noise = block_diag(*2 * [np.outer(kick, kick)])  # (11)
    state = np.column_stack([_start(*epochs[0])[:2], start_velocity[:2]]).ravel()
    covariance: Array = _START_VARIANCE * np.eye(4)
    positions = [state[::2]]
    for index, (paths, candidates) in enumerate(epochs[1:], 1):
        if index in corners:  # F is zero, and u is the state after the turn.
            state, covariance = corners[index], noise
        else:
            state, covariance = transition @ state, transition @ covariance @ transition.T + noise
        if chosen := _choose(paths, candidates, state[::2]):
            state, covariance = _update(state, covariance, paths, chosen)
        positions.append(state[::2])
    return np.array(positions)


def range_and_cosine(offset: Array) -> tuple[Array, Array]:
    """(5) and (6) at an offset from the anchor, and (10), their Jacobian by the state."""
    x, y = offset[:2]
    r = math.hypot(x, y)
    jacobian = np.array([(x / r, 0, y / r, 0), (y * y / r**3, 0, -x * y / r**3, 0)])
    return np.array((r, x / r)), jacobian


def _start(paths: Sequence[RadioPath], candidates: list[list[Candidate]]) -> Array:
    return (snapshot_fix(paths, candidates) or candidates[0][0]).position


def _choose(
    paths: Sequence[RadioPath], candidates: list[list[Candidate]], predicted: Array
) -> dict[int, Candidate]:
    """The cluster if there is one. The paper is silent on a lone path: take the nearest."""
    if fix := snapshot_fix(paths, candidates):
        return fix.chosen
    return {
        index: min(own, key=lambda candidate: math.dist(candidate.position[:2], predicted))
        for index, own in enumerate(candidates)
        if own
    }


def _update(
    state: Array, covariance: Array, paths: Sequence[RadioPath], chosen: dict[int, Candidate]
) -> tuple[Array, Array]:
    """(7) to (9). R holds the variances of range and angle themselves, as section III-A has it."""
    innovations, jacobians, sigmas = [], [], []
    for index, candidate in chosen.items():
        measured, _ = range_and_cosine(candidate.position - candidate.anchor)
        expected, jacobian = range_and_cosine(state[::2] - candidate.anchor[:2])
        innovations.append(measured - expected)
        jacobians.append(jacobian)
        sigmas += [paths[index].range_sigma, paths[index].angle_sigma]
    h = np.vstack(jacobians)
    gain = np.linalg.solve(h @ covariance @ h.T + np.diag(sigmas) ** 2, h @ covariance).T
    return state + gain @ np.concatenate(innovations), covariance - gain @ h @ covariance
