"""A small bank of filters, one for each hypothesis that a single Gaussian cannot hold.

Hypotheses differ in their motion model, and in their heading until motion has settled it. Each
keeps the cost of all its measurements. As in the Viterbi algorithm, a model that has fallen far
behind starts again from the leader, so it is ready when the vehicle's behaviour changes.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from ..core import rotations
from ..core.types import Array, kernel
from . import state as s

_HEADINGS = 6  # Each then has a sigma of 30°, within which the filter converges.
_SPLIT_RAD = math.pi / _HEADINGS
_REFUTED_COST = 30.0
_NEGLIGIBLE_COST = 16.0  # A weight under 0.04 %.


class Constraint(Enum):
    NONE = auto()
    ROLLS = auto()  # It does not slide sideways or lift off.
    HELD = auto()  # It stays in one place, though it may turn.


@dataclass(frozen=True, eq=False)
class MotionModel:
    """One way of moving.

    `acceleration_factor` multiplies `acceleration_sigma`, and `wander` the wander of odometry.
    `slip` is a further share of the distance that odometry may gain or lose. `prior_cost` is the
    cost, as -2 ln p, of this model at the start, and `switch_cost` that of changing to it.
    """

    name: str
    prior_cost: float
    switch_cost: float
    acceleration_factor: float = 1.0
    wander: float = 1.0
    slip: float = 0.0
    constraint: Constraint = Constraint.NONE
    in_body: bool = False
    is_inertial: bool = False

    @property
    def depends_on_heading(self) -> bool:
        """Whether the motion is measured in the body's frame, so that it depends on the heading."""
        return self.in_body or self.is_inertial


_UNKNOWN = MotionModel("unknown", 0.0, 0.0)
# The first of each family suits any vehicle.
_FREE = MotionModel("free", 4.0, 24.0, is_inertial=True)
_HELD = MotionModel("held", 4.0, 10.0, constraint=Constraint.HELD, is_inertial=True)
_ROLLING = MotionModel("rolling", 0.0, 24.0, constraint=Constraint.ROLLS, is_inertial=True)
_AS_STATED = MotionModel("odometry as stated", 0.0, 10.0, in_body=True)
_PRECISE = MotionModel("precise odometry", 0.0, 14.0, wander=0.1, in_body=True)
_SLIPPING = MotionModel("slipping odometry", 8.0, 8.0, wander=2.0, slip=0.12, in_body=True)
_MANOEUVRING = MotionModel("manoeuvring", 0.0, 6.0)
_CRUISING = MotionModel("cruising", 0.0, 5.0, acceleration_factor=0.35)
_STEADY = MotionModel("steady", 0.0, 6.0, acceleration_factor=0.007)
_SWERVING = MotionModel("swerving", 6.0, 10.0, acceleration_factor=4.0)


def models_for(has_imu: bool, has_odometry: bool, moves_forward: bool) -> tuple[MotionModel, ...]:
    """The models that are that these sensors can distinguish."""
    if has_odometry:
        return (_AS_STATED, _PRECISE) if has_imu else (_AS_STATED, _PRECISE, _SLIPPING)
    if has_imu:
        return (_FREE, _HELD, _ROLLING) if moves_forward else (_FREE, _HELD)
    return _MANOEUVRING, _CRUISING, _STEADY, _SWERVING


@dataclass(slots=True, eq=False)
class Hypothesis:
    """Those with the same `origin` come from the same guess of the heading."""

    state: s.State
    model: MotionModel = _UNKNOWN
    cost: float = 0.0
    origin: int = 0

    def copy(self) -> "Hypothesis":
        return Hypothesis(self.state.copy(), self.model, self.cost, self.origin)


Bank = list[Hypothesis]  # The likeliest comes first.
# A change that is no measurement, such as a start or an operator's pose.
Change = Callable[[Bank], Bank]


def placing(entries: Mapping[int, tuple[float, float]]) -> Change:
    """Give some states a new value and sigma. A new yaw ends the search among headings."""

    def change(bank: Bank) -> Bank:
        if s.YAW in entries:
            bank = [item for item in bank if item.origin == bank[0].origin]
        for item in bank:
            item.state.place(entries)
        return bank

    return change


def renewed(bank: Bank, models: Sequence[MotionModel]) -> Bank:
    """A copy to predict from, with each model for each heading that is still open."""
    origins: dict[int, dict[MotionModel, Hypothesis]] = {}
    for item in bank:
        origins.setdefault(item.origin, {})[item.model] = item
    out = []
    for own in origins.values():
        best = next(iter(own.values()))
        if best is not bank[0] and not _is_open(best, bank[0]):
            continue
        for model in models:
            survivor = own.get(model)
            if survivor is not None and survivor.cost <= best.cost + model.switch_cost:
                out.append(survivor.copy())
            elif model.constraint is not Constraint.HELD or may_be_still(best.state):
                cost = best.cost + (model.switch_cost if best.model in models else model.prior_cost)
                out.append(Hypothesis(best.state.copy(), model, cost, best.origin))
    return out


def split_headings(bank: Bank) -> Bank:
    """Replace each hypothesis whose heading is unknown by several, spread round the circle."""
    out = [item for item in bank if not _needs_split(item.state)]
    if len(out) == len(bank):
        return bank
    first = new_origin(bank)
    for uncertain in (item for item in bank if _needs_split(item.state)):
        for k in range(_HEADINGS):
            item = uncertain.copy()
            item.origin = first + _HEADINGS * uncertain.origin + k
            item.state.place({s.YAW: (item.state.yaw + k * math.tau / _HEADINGS, _SPLIT_RAD)})
            out.append(item)
    # Small numbers again, in the same order.
    numbers = {origin: k for k, origin in enumerate(sorted({item.origin for item in out}))}
    for item in out:
        item.origin = numbers[item.origin]
    return ranked(out)


def new_origin(bank: Bank) -> int:
    return max(item.origin for item in bank) + 1


def ranked(bank: Bank) -> Bank:
    return sorted(bank, key=lambda item: item.cost)


def may_be_still(state: s.State) -> bool:
    """Whether the velocity is known well enough to say that it is about zero."""
    sigma = state.speed_sigma
    return sigma < 0.5 and state.speed < 3 * sigma + 0.05


def blend(bank: Bank) -> s.State:
    """The weighted mean, with a covariance that spans the hypotheses.

    Alternative headings are not averaged: the leader's attitude and velocity stand.
    """
    leader = bank[0]
    members = [item for item in bank if item.cost < leader.cost + _NEGLIGIBLE_COST]
    if len(members) == 1:
        return leader.state
    weights = np.exp([(leader.cost - item.cost) / 2 for item in members])
    weights /= weights.sum()
    steps, covariance = np.empty((len(members), s.SIZE)), np.zeros((s.SIZE, s.SIZE))
    for item, weight, step in zip(members, weights.tolist(), steps, strict=True):
        _gather(covariance, step, weight, *item.state[:3], leader.state.mean, leader.state[2])
    centre = weights @ steps
    if any(item.origin != leader.origin for item in members):
        centre[s.ATTITUDE :] = 0.0
    steps -= centre
    covariance += (steps.T * weights) @ steps
    mean, _, orientation, context = leader.state
    blended = s.State(mean.copy(), covariance, orientation.copy(), context)
    s.add_step(blended.mean, blended.orientation, context, centre)
    return blended


def _needs_split(state: s.State) -> bool:
    """While the position is unknown too, no measurement is being used that could choose."""
    is_placed = state.sigma(s.POSITION) < s.UNKNOWN_M / 2
    return is_placed and state.sigma(s.YAW) > 2 * s.HEADING_KNOWN_RAD


def _is_open(alternative: Hypothesis, leader: Hypothesis) -> bool:
    """Whether an alternative heading is neither refuted nor the same as the leader's."""
    gap = abs(rotations.wrap(alternative.state.yaw - leader.state.yaw))
    sigma = max(alternative.state.sigma(s.YAW), leader.state.sigma(s.YAW))
    is_same = sigma < _SPLIT_RAD / 3 and gap < max(sigma, _SPLIT_RAD / 6)
    return alternative.cost < leader.cost + _REFUTED_COST and not is_same


@kernel
def _gather(
    total: Array,
    step: Array,
    weight: float,
    mean: Array,
    covariance: Array,
    orientation: Array,
    leading_mean: Array,
    leading_orientation: Array,
) -> None:
    """Add a weighted covariance to `total`, and put this state less the leader's in `step`."""
    for i in range(s.SIZE):
        step[i] = mean[i] - leading_mean[i]
        for j in range(s.SIZE):
            total[i, j] += weight * covariance[i, j]
    turn = rotations.multiply(orientation, rotations.conjugate(leading_orientation))
    angle = rotations.to_rotation_vector(turn)
    for i in range(3):
        step[s.ATTITUDE + i] = angle[i]
