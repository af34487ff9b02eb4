"""The one gate and the one update that every measurement goes through."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..core import kalman, matrices
from ..core.types import Array, kernel
from ..core.vectors import dot
from . import state as s
from .bank import Change, MotionModel
from .sources.odometer import Increment

# Costs are -2 ln of a likelihood. An outlier costs the gate and this much more for each value,
# since outliers are spread over about e² times the width of the noise.
OUTLIER_COST_PER_VALUE = 4.0
# Huber's weight: beyond this share of the gate a measurement counts for less and less.
_FULL_WEIGHT_SHARE = 0.4


class Linearised(NamedTuple):
    """A row for each value: z - h(x), its Jacobian and its variance. NaN is not measured.

    Neighbouring rows with the same number in `blocks` pass or fail the gate together.
    """

    residual: Array
    jacobian: Array
    variances: Array
    blocks: Array


class UpdateResult(NamedTuple):
    """How a measurement fitted the state.

    `cost` counts against the state's hypothesis. `squared` is the first block's squared Mahalanobis
    distance for each value, NaN if there was none. `used` says whether that block passed the gate,
    and `is_whole` whether all did. `chosen` has the explanations taken, where there are several.
    """

    cost: float = 0.0
    squared: float = math.nan
    used: bool = False
    is_whole: bool = True
    chosen: tuple[int, ...] = ()


class Measurement(ABC):
    """What a source makes of one message. It may be applied again after a late message."""

    # A measurement in the vehicle's own frame says nothing of where it is or which way it faces.
    is_relative = False
    # The motion that led up to it, if it measures that, and a change that must come before it.
    step: Increment | None = None
    preparation: Change | None = None

    @abstractmethod
    def linearise(self, state: s.State) -> Linearised: ...

    def correct(self, state: s.State, model: MotionModel, gate_sigmas: float) -> UpdateResult:
        return UpdateResult(*update(*state, *self.linearise(state), gate_sigmas, self.is_relative))


@kernel
def gate(sigmas: float, values: int) -> float:
    """The chi-squared value that is about as rare as `sigmas` in one dimension."""
    return (sigmas + 0.7 * (math.sqrt(values) - 1)) ** 2


@kernel
def update(
    mean: Array,
    covariance: Array,
    orientation: Array,
    context: Array,
    residual: Array,
    jacobian: Array,
    variances: Array,
    blocks: Array,
    gate_sigmas: float,
    is_relative: bool,
) -> tuple[float, float, bool, bool]:
    """Gate and use each block in turn. Return the fields of a `UpdateResult`."""
    step, cost, first_squared, first_used, end = np.zeros(s.SIZE), 0.0, math.nan, False, 0
    is_whole = True
    while end < len(residual):
        start, end = end, end + 1
        while end < len(residual) and blocks[end] == blocks[start]:
            end += 1
        left, rows, noise = measured(residual[start:end], jacobian[start:end], variances[start:end])
        if len(left) == 0:
            continue
        for k in range(len(left)):
            left[k] -= dot(rows[k], step)
        squared, spread = kalman.distance(covariance, left, rows, noise)
        limit = gate(gate_sigmas, len(left))
        if math.isnan(first_squared):
            first_squared, first_used = squared / len(left), squared < limit
        if squared < limit:
            cost += squared + spread
            for k in range(len(left)):
                noise[k] *= max(1.0, squared / (_FULL_WEIGHT_SHARE * limit))
            kalman.update(step, covariance, left, rows, noise)
        else:
            is_whole = False
            cost += max(limit + OUTLIER_COST_PER_VALUE * len(left), min(spread, 1e3))
    before = mean[: s.TURN_RATE].copy()
    s.add_step(mean, orientation, context, step)
    if is_relative or context[s.TURNS_WITH_BODY]:
        _keep_unobservable(mean, covariance, before, is_relative)
    return cost, first_squared, first_used, is_whole


@kernel
def measured(residual: Array, jacobian: Array, variances: Array) -> tuple[Array, Array, Array]:
    """Copies of the rows that are not NaN."""
    left, rows, noise, count = residual.copy(), jacobian.copy(), variances.copy(), 0
    for i in range(len(residual)):
        if not math.isnan(residual[i]):
            left[count], noise[count] = residual[i], variances[i]
            for j in range(jacobian.shape[1]):
                rows[count, j] = jacobian[i, j]
            count += 1
    return left[:count], rows[:count], noise[:count]


@kernel
def _keep_unobservable(mean: Array, covariance: Array, before: Array, with_position: bool) -> None:
    """Move the covariance with the mean, as an invariant EKF does (Barrau and Bonnabel, 2017).

    Left as it was, it would let the next measurement in the body's frame seem to show the heading.
    """
    jacobian, change = np.eye(s.TURN_RATE, s.SIZE), np.empty(3)
    for first in range(s.POSITION if with_position else s.VELOCITY, s.TURN_RATE, s.VELOCITY):
        for i in range(3):
            change[i] = mean[first + i] - before[first + i]
        matrices.add_block(jacobian, first, s.ATTITUDE, matrices.skew(change), -1.0)
    kalman.transform(covariance, jacobian)
