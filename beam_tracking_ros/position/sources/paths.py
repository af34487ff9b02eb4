"""One message of radio paths: choose what explains each, and update by each in turn."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...core import kalman, matrices, rotations
from ...core.types import Array, kernel
from ...core.vectors import dot
from .. import state as s
from ..bank import MotionModel
from ..update import (
    OUTLIER_COST_PER_VALUE,
    Linearised,
    Measurement,
    UpdateResult,
    gate,
    measured,
    update,
)
from .path_models import BOUNCE, BY_CLOCK, BY_TURN, DIRECT, Explanations, compare

_MAX_ITERATIONS = 8
_LINEAR_SIGMAS = 0.2  # A linearisation holds if it errs by less than this share of the noise.
# Under a prediction that is this uncertain, as ln(det S / det R), the first choice of a row settles
# all the others, so several first choices are tried.
_VAGUE_SPREAD, _MAX_OPENINGS = 3.0, 12
_ONE_BLOCK = np.zeros(5)


class Anchor(NamedTuple):
    """A station or a virtual one whose place is uncertain, and the slot that holds its offset."""

    slot: int
    identity: int
    sigma_m: float


class Paths(Measurement):
    """`rows` holds every way in which each path could have come to the antenna at `lever`."""

    def __init__(
        self, rows: Explanations, lever: Array, anchors: list[Anchor], mounting_sigma_rad: float
    ) -> None:
        self.rows, self.lever, self._anchors = rows, lever, anchors
        self._mounting_sigma = mounting_sigma_rad
        self.has_bearings = not np.isnan(rows["values"][:, 3:]).all()

    def linearise(self, state: s.State) -> Linearised:
        """The first explanation of the first path."""
        rows = _linearise(state.mean, state.orientation, state.context, self.lever, self.rows, 0)
        return Linearised(*rows, _ONE_BLOCK)

    def correct(self, state: s.State, model: MotionModel, gate_sigmas: float) -> UpdateResult:
        """Take the likeliest row, then the likeliest of the other paths' rows, and so on."""
        self._open_states(state)
        waiting = np.ones(len(self.rows), np.bool_)
        costs, squares, spread = _costs(*state, self.lever, self.rows, waiting, gate_sigmas)
        if spread < _VAGUE_SPREAD or self.rows[0]["group"] == self.rows[-1]["group"]:
            cost, chosen = self._follow(state, costs, gate_sigmas)
        else:
            cost, chosen = self._try_openings(state, costs, gate_sigmas)
        # Some bounce fits almost any pose, so it takes many of them to agree with this one.
        kinds = self.rows["kind"][list(chosen)].tolist()
        agrees = DIRECT in kinds or 2 * kinds.count(BOUNCE) > self.rows[-1]["group"] + 1
        return UpdateResult(
            cost, squares.item(chosen[0]) if chosen else squares.min(), agrees, agrees, chosen
        )

    def _open_states(self, state: s.State) -> None:
        for slot, identity, sigma_m in self._anchors:
            if state.context[s.ANCHOR_IDS + slot] != identity:
                state.context[s.ANCHOR_IDS + slot], first = identity, s.ANCHORS + 3 * slot
                state.place(dict.fromkeys(range(first, first + 3), (0.0, sigma_m)))
        if self.has_bearings and state.covariance[s.ANTENNA, s.ANTENNA] == 0.0:
            state.place(dict.fromkeys(range(s.ANTENNA, s.ANCHORS), (0.0, self._mounting_sigma)))

    def _follow(self, state: s.State, costs: Array, sigmas: float) -> tuple[float, tuple[int, ...]]:
        waiting, groups = np.ones(len(self.rows), np.bool_), self.rows["group"]
        total, chosen = 0.0, []
        while costs[best := int(costs.argmin())] < math.inf:
            _iterated_update(*state, self.lever, self.rows, best, sigmas)
            total += costs.item(best)
            chosen.append(best)
            waiting &= groups != groups[best]
            costs = _costs(*state, self.lever, self.rows, waiting, sigmas)[0]
        return total, tuple(chosen)

    def _try_openings(
        self, state: s.State, costs: Array, sigmas: float
    ) -> tuple[float, tuple[int, ...]]:
        best: tuple[float, tuple[int, ...]] = math.inf, ()
        best_state = state
        for _ in range(_MAX_OPENINGS):
            if costs.min() == math.inf:
                break
            outcome = self._follow(trial := state.copy(), costs, sigmas)
            costs[costs.argmin()] = math.inf
            if outcome < best:
                best, best_state = outcome, trial
                costs[list(best[1])] = math.inf  # Opening with these would only lead here again.
        for array, values in zip(state, best_state, strict=True):
            array[:] = values
        return best if best[1] else (0.0, ())


@kernel
def antenna_orientation(mean: Array, orientation: Array) -> Array:
    """The orientation of `base_link` as the antenna has it, with its mounting's learnt error."""
    error = rotations.from_rotation_vector(mean[s.ANTENNA : s.ANTENNA + 3])
    return rotations.multiply(orientation, error)


@kernel
def _linearise(
    mean: Array, orientation: Array, context: Array, lever: Array, rows: Any, index: int
) -> tuple[Array, Array, Array]:
    row, arm, is_timed = (
        rows[index],
        rotations.rotate(orientation, lever),
        context[s.MOVED_BY] != s.BY_MODEL,
    )
    delay_s, anchor = mean[s.RADIO_DELAY] * is_timed, s.ANCHORS + 3 * row.slot
    # The antenna's place, turn and clock, each by the state.
    place, lag, by_state = np.empty(3), np.empty(3), np.zeros((BY_CLOCK + 1, s.SIZE))
    rates = rotations.rotate(orientation, context[s.ANGULAR_VELOCITY : s.ANGULAR_VELOCITY + 3])
    for i in range(3):
        place[i], lag[i] = mean[i] + arm[i] - mean[s.VELOCITY + i] * delay_s, -rates[i] * delay_s
        by_state[i, i] = by_state[BY_TURN + i, s.ATTITUDE + i] = 1.0
        by_state[i, s.RADIO_DELAY] = -mean[s.VELOCITY + i] * is_timed
        by_state[BY_TURN + i, s.RADIO_DELAY] = -rates[i] * is_timed
        if row.slot >= 0:
            place[i] -= mean[anchor + i]
            by_state[i, anchor + i] = -1.0
    by_state[BY_CLOCK, s.CLOCK] = 1.0
    matrices.add_block(by_state, 0, s.ATTITUDE, matrices.skew(arm), -1.0)
    matrices.add_block(by_state, BY_TURN, s.ANTENNA, rotations.to_matrix(orientation), 1.0)
    facing = antenna_orientation(mean, orientation)
    facing = rotations.multiply(rotations.from_rotation_vector(lag), facing)
    residual, slopes, variances = compare(place, facing, mean[s.CLOCK], row)
    return measured(residual, matrices.product(slopes, by_state), variances)


@kernel
def _costs(
    mean: Array,
    covariance: Array,
    orientation: Array,
    context: Array,
    lever: Array,
    rows: Any,
    waiting: Any,
    sigmas: float,
) -> tuple[Array, Array, float]:
    """Each waiting row's cost against that of an outlier, infinite beyond the gate; its squared
    distance for each value; and the widest spread.
    """
    costs, squares, widest = np.full(len(rows), np.inf), np.full(len(rows), np.inf), 0.0
    for k in range(len(rows)):
        if waiting[k]:
            residual, jacobian, variances = _linearise(mean, orientation, context, lever, rows, k)
            squared, spread = kalman.distance(covariance, residual, jacobian, variances)
            values = len(residual)
            squares[k], limit = squared / values if values else np.inf, gate(sigmas, values)
            if values > 0 and squared < limit:
                outlier = limit + OUTLIER_COST_PER_VALUE * values
                costs[k], widest = squared + spread + rows[k].penalty - outlier, max(widest, spread)
    return costs, squares, widest


@kernel
def _iterated_update(
    mean: Array,
    covariance: Array,
    orientation: Array,
    context: Array,
    lever: Array,
    rows: Any,
    index: int,
    sigmas: float,
) -> None:
    """Gauss-Newton: linearise again wherever the last line fails to hold at its own answer."""
    residual, jacobian, variances = _linearise(mean, orientation, context, lever, rows, index)
    is_linear = is_direct = rows[index].kind == DIRECT
    for _ in range(_MAX_ITERATIONS if is_direct else 0):
        step = kalman.correction(covariance, residual, jacobian, variances)
        trial, turned = mean.copy(), orientation.copy()
        s.add_step(trial, turned, context, step)
        again, slope, _ = _linearise(trial, turned, context, lever, rows, index)
        miss = 0.0
        for k in range(len(again)):
            left = residual[k] - dot(jacobian[k], step)
            miss = max(miss, (again[k] - left) ** 2 / variances[k])
            again[k] += dot(slope[k], step)
        if miss < _LINEAR_SIGMAS**2:
            break
        residual, jacobian, is_linear = again, slope, False

    anchor, blocks = complex(rows[index].anchor[0], rows[index].anchor[1]), np.zeros(len(residual))
    was = complex(mean[0], mean[1]) - anchor
    update(
        mean, covariance, orientation, context, residual, jacobian, variances, blocks, sigmas, False
    )
    if is_linear:
        _follow_ray(covariance, was, complex(mean[0], mean[1]) - anchor)


@kernel
def _follow_ray(covariance: Array, was: complex, now: complex) -> None:
    """Carry the covariance along in polar coordinates about the anchor.

    One station cannot see a turn of the whole pose about itself, nor, by bearings, the distance.
    Left in place as the mean moves, the covariance would let the next update seem to see both.
    """
    if abs(now - was) > abs(was) / 4 or abs(was) == 0.0:
        return
    old, new, stretch = was / abs(was), now / abs(now), abs(now) / abs(was)
    jacobian = np.zeros((2, s.SIZE))
    for column in range(2):
        polar = (1.0 if column == 0 else 1j) / old
        moved = complex(polar.real, polar.imag * stretch) * new
        jacobian[0, column], jacobian[1, column] = moved.real, moved.imag
    kalman.transform(covariance, jacobian)
