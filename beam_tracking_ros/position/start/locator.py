"""Finds the pose with no prior: fits the dead-reckoned track to its recent radio paths.

The unknowns are the latest position and yaw and the clock offset. A robust Gauss-Newton fit runs
from several seeds, so that an alternative answer, such as the mirror image in ranges, is seen.
"""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core import kalman, rotations
from ...core.types import NS_PER_S, Array, kernel
from .. import state as s
from ..sources.path_models import BOUNCE, BY_CLOCK, BY_TURN, DIRECT, Explanations, compare
from ..sources.paths import Paths
from ..update import gate, measured

UNKNOWNS = (s.POSITION, s.POSITION + 1, s.POSITION + 2, s.YAW, s.CLOCK)

# Limits on the work of one fit.
_MAX_MESSAGES, _MAX_ROWS, _MAX_SEEDS, _ITERATIONS = 24, 96, 40, 16
_GATE_SIGMAS = 3.5
# How far a fit may move from its seed, and how far off a station with no range is first put.
_SEARCH_M, _HEIGHT_M, _RING_M = 100.0, 10.0, 30.0
# How wrong the track may be: a share of odometry's distance, or with none a runner's speed.
_DRIFT_SHARE, _UNSEEN_M_S = 0.02, 3.0
_ALTERNATIVE_COST = 8.0
_COVARIANCE_FACTOR = 2.0  # A robust fit's covariance is about this much too small.
_TILT_RAD = 0.02

# A row's circumstances: where the vehicle then was, seen from its latest pose; how wrong that may
# be; how much the clock has gained since; its orientation less its yaw; and the lever arm.
_OFFSET, _OFFSET_SIGMA, _CLOCK_GAIN, _TILT, _LEVER = 0, 4, 5, 6, 10


class RadioEpoch(NamedTuple):
    """A message of paths, the state as it then was, and the place and yaw by dead reckoning."""

    stamp_ns: int
    paths: Paths
    state: s.State
    place: complex
    yaw: float


class Location(NamedTuple):
    """The `UNKNOWNS`, with a covariance that spans all alternatives, and the number of inliers.

    `centre` is the mean position of all the alternatives.
    """

    values: Array
    covariance: Array
    inliers: int
    agreement: float
    centre: Array

    @property
    def sigma_m(self) -> float:
        return math.sqrt(self.covariance[0, 0] + self.covariance[1, 1])

    @property
    def sigma_rad(self) -> float:
        return math.sqrt(self.covariance[3, 3])


def locate(
    window: Sequence[RadioEpoch], has_odometry: bool, yaw_sigma_rad: float, hint: Array | None
) -> Location | None:
    """The best fit at the window's last message. `hint` is a position that is worth trying."""
    state = window[-1].state
    rows, circumstances = _gathered(window, has_odometry)
    clock_sigma_m = s.UNKNOWN_M if state.covariance[s.CLOCK, s.CLOCK] > 0.0 else 0.0
    prior = np.array((_SEARCH_M, _SEARCH_M, _HEIGHT_M, yaw_sigma_rad, clock_sigma_m)) ** 2
    own = np.array((*state.mean[:3], state.yaw, state.mean[s.CLOCK]))
    fits = []
    for seed in _seeds(window[-1].paths.rows, own, yaw_sigma_rad, hint):
        covariance, cost, inliers, groups = _fit(seed, prior, own, rows, circumstances)
        if math.isfinite(cost + seed.sum() + covariance.sum()):
            fits.append(
                (
                    cost,
                    Location(
                        seed, _COVARIANCE_FACTOR * covariance, inliers, inliers / groups, seed[:3]
                    ),
                )
            )
    if not fits:
        return None

    least, best = min(fits, key=lambda fit: fit[0])
    alternatives = np.array([fit.values for cost, fit in fits if cost < least + _ALTERNATIVE_COST])
    gaps = alternatives - best.values
    gaps[:, 3] = rotations.wrap(gaps[:, 3])
    covariance = best.covariance + np.diag(np.max(gaps**2, axis=0))
    return best._replace(covariance=covariance, centre=alternatives[:, :3].mean(axis=0))


def _gathered(window: Sequence[RadioEpoch], has_odometry: bool) -> tuple[Explanations, Array]:
    """A spread of the window's rows, the latest first, with groups that differ between messages."""
    latest, picks = window[-1], list(range(len(window) - 1, -1, -1))
    if len(window) > _MAX_MESSAGES:  # Golden-ratio steps: even ones may pick one station.
        spread = (np.arange(_MAX_MESSAGES) * 0.618034 % 1 * len(window)).astype(int)
        picks = [picks[k] for k in np.unique(spread)]
    parts, circumstances, groups = [], [], 0
    for item in (window[k] for k in picks):
        rows = item.paths.rows.copy()
        rows["group"] += groups
        groups = rows["group"][-1] + 1
        back = (item.place - latest.place) * cmath.exp(-1j * latest.yaw) * has_odometry
        age_s = abs(latest.stamp_ns - item.stamp_ns) / NS_PER_S
        sigma_m = _DRIFT_SHARE * abs(back) if has_odometry else _UNSEEN_M_S * age_s
        moved = back.real, back.imag, 0.0, item.yaw - latest.yaw, sigma_m
        tilt = rotations.multiply(rotations.from_euler(0.0, 0.0, -item.state.yaw), item.state[2])
        gain_m = latest.state.mean[s.CLOCK_RATE] * age_s
        parts.append(rows)
        circumstances += [(*moved, gain_m, *tilt, *item.paths.lever)] * len(rows)
        if len(circumstances) >= _MAX_ROWS:
            break
    return np.concatenate(parts), np.array(circumstances)


def _seeds(rows: Explanations, own: Array, yaw_sigma_rad: float, hint: Array | None) -> list[Array]:
    """Where each of the latest rows may put the vehicle, with the yaws that are worth trying.

    `own` has the filter's values of the unknowns.
    """
    height_m, own_yaw, clock_m = own[2:]
    places = [] if hint is None else [(hint, rows[0])]
    for row in rows[rows["kind"] == DIRECT]:
        places += [(place, row) for place in _places(row, height_m, clock_m)]
    seeds, is_headed = [], yaw_sigma_rad < s.HEADING_KNOWN_RAD
    for place, row in places:
        if is_headed:
            yaws = [own_yaw]
        elif not math.isnan(row["values"][3]):
            yaws = [rotations.angles_of(row["anchor"] - place)[0] - row["values"][3]]
        else:
            yaws = [own_yaw + k * math.tau / 3 for k in range(3)]
        seeds += [np.array((*place, yaw, clock_m)) for yaw in yaws]
    bounces = rows[rows["kind"] == BOUNCE]
    if len(bounces) > 1:  # There may be no direct path at all.
        shortest = bounces[bounces["values"][:, 0].argmin()]
        radius_m = max(shortest["values"][0] - clock_m, 1.0) / 2
        for k in range(6 if is_headed else 24):
            x, y, _ = shortest["anchor"] + radius_m * rotations.direction(k * math.tau / 6, 0.0)
            seeds.insert(0, np.array((x, y, height_m, own_yaw + k // 6 * math.tau / 4, clock_m)))
    return seeds[:_MAX_SEEDS]


def _places(row: np.void, height_m: float, clock_m: float) -> list[Array]:
    length, azimuth, elevation = row["values"][:3]
    length = _RING_M if math.isnan(length) else max(length - clock_m, 1.0)
    if math.isnan(azimuth):
        rays = [rotations.direction(k * math.tau / 6 + 0.3, 0.0) for k in range(6)]
    else:
        rays = [row["axes"] @ rotations.direction(azimuth, np.nan_to_num(elevation))]
    places = [row["anchor"] + length * ray for ray in rays]
    if math.isnan(azimuth + elevation):
        for place in places:
            place[2] = height_m
    return places


@kernel
def _fit(
    values: Array, prior: Array, own: Array, rows: Explanations, circumstances: Array
) -> tuple[Array, float, int, int]:
    """Move `values` to the nearest optimum. Return its covariance, cost, inliers and groups."""
    covariance, cost, inliers, groups = np.zeros((5, 5)), 0.0, 0, 0
    for iteration in range(_ITERATIONS):
        # The prior damps each step; in height and yaw it also pulls towards the filter's own.
        step, covariance = np.zeros(5), np.zeros((5, 5))
        for i in range(5):
            covariance[i, i] = prior[i]
        step[2] = own[2] - values[2]
        if prior[3] < s.HEADING_KNOWN_RAD**2:
            step[3] = rotations.wrap(own[3] - values[3])
        cost = step[2] ** 2 / prior[2] + step[3] ** 2 / max(prior[3], 1e-12)
        first, inliers, groups = 0, 0, 0
        while first < len(rows):
            first, residual, jacobian, variances, squared, score = _best_of_group(
                values, rows, circumstances, first
            )
            limit = gate(_GATE_SIGMAS, len(residual))
            groups += 1
            inliers += 1 if squared < limit else 0
            cost += min(score, 0.0)
            # Huber weights converge from a far seed, and then Cauchy weights reject the outliers.
            excess = squared / limit
            early = iteration < _ITERATIONS // 2
            widening = max(1.0, math.sqrt(excess)) if early else 1 + excess**2
            for k in range(len(residual)):
                variances[k] *= widening
                for i in range(5):
                    residual[k] -= jacobian[k, i] * step[i]
            kalman.update(step, covariance, residual, jacobian, variances)
        damping = 1 / max(1.0, abs(step[3]))
        for i in range(5):
            values[i] += damping * step[i]
    return covariance, cost, inliers, groups


@kernel
def _best_of_group(
    values: Array, rows: Explanations, circumstances: Array, first: int
) -> tuple[int, Array, Array, Array, float, float]:
    """Where the next group starts, and this one's likeliest row as `_in_unknowns` gives it."""
    residual, jacobian, variances = np.zeros(0), np.zeros((0, 5)), np.zeros(0)
    best_squared, best_score, k = math.inf, math.inf, first
    while k < len(rows) and rows[k]["group"] == rows[first]["group"]:
        found = _in_unknowns(values, rows, circumstances[k], k)
        squared = 0.0
        for i in range(len(found[0])):
            squared += found[0][i] ** 2 / found[2][i]
        score = squared + found[3] - gate(_GATE_SIGMAS, len(found[0])) + rows[k]["penalty"]
        if len(found[0]) > 0 and score < best_score:
            residual, jacobian, variances = found[0], found[1], found[2]
            best_squared, best_score = squared, score
        k += 1
    return k, residual, jacobian, variances, best_squared, best_score


@kernel
def _in_unknowns(
    values: Array, rows: Explanations, when: Array, k: int
) -> tuple[Array, Array, Array, float]:
    """`compare` at the pose that the vehicle then had, with the Jacobian by the unknowns.

    Last comes the cost of that pose's uncertainty: beside a station, any angle would fit.
    """
    heading = rotations.from_euler(0.0, 0.0, values[3] + when[_OFFSET + 3])
    orientation = rotations.multiply(heading, when[_TILT : _TILT + 4])
    away = rotations.rotate(rotations.from_euler(0.0, 0.0, values[3]), when[_OFFSET : _OFFSET + 3])
    place = rotations.rotate(orientation, when[_LEVER:])
    for i in range(3):
        away[i] += place[i]
        place[i] = values[i] + away[i]
    residual, slope, variances = compare(place, orientation, values[4] - when[_CLOCK_GAIN], rows[k])
    residual, slope, variances = measured(residual, slope, variances)
    jacobian, spread = np.empty((len(residual), 5)), 0.0
    for i in range(len(residual)):
        for j in range(3):
            jacobian[i, j] = slope[i, j]
        jacobian[i, 3] = slope[i, BY_TURN + 2] + slope[i, 1] * away[0] - slope[i, 0] * away[1]
        jacobian[i, 4] = slope[i, BY_CLOCK]
        added = when[_OFFSET_SIGMA] ** 2 * (slope[i, 0] ** 2 + slope[i, 1] ** 2)
        spread += math.log1p(added / variances[i])
        variances[i] += added + _TILT_RAD**2 * (slope[i, BY_TURN] ** 2 + slope[i, BY_TURN + 1] ** 2)
    return residual, jacobian, variances, spread
