"""Whether the magnetometer turns with the gyroscope.

A correct one reads Rᵀ field + iron, where R is the gyroscope's rotation. That is linear in the
field and the iron, so running sums give its least-squares fit, and that of each exchange of axes.
The check uses nothing that the filter has learnt from the magnetometer.
"""

import math
from enum import Enum, auto
from itertools import permutations, product

import numpy as np

from ..core.rotations import Quaternion, axes_of
from ..core.types import subkernel
from ..core.vectors import Vector, norm, store, store_at, vector
from .state import TurnMoments

_ONE, _READING, _ROTATION = 0, 1, 4  # Where each starts among the terms.

# Readings are weighted and forgotten by the angle turned, since driving straight shows nothing.
_MEMORY_RAD = 2.0  # A little more than one street corner.
_MAX_RATE = 0.3  # rad/s: a car's in a corner. Quicker turns count as this, so that a fit spans 7 s.
_MIN_RATE = 0.03  # rad/s: a slower turn may be the gyroscope's bias.
_MIN_SPREAD = 0.04  # The variance of the IMU's axes over a turn of 50°.
_FROZEN_RAD = 0.5  # Many times what a reading's resolution, or a rate of 1 Hz, can hide.

# Errors are shares of the field.
_NOISE = 0.02  # The error that noise and the local field leave in the best fit.
_GOOD_FIT, _FAIR_FIT = 0.05, 0.1  # The errors left by soft iron, and by a disturbance.
_CLEARLY_WORSE, _NO_WORSE = 3.0, 1.5  # Ratios of mean squares; the gap gives hysteresis.
# Over one corner, mirrored axes look like iron of twice the horizontal field. So iron counts as
# error, with the weight that a fit to 2 % has against a prior of 30 %.
_IRON_WEIGHT = (_NOISE / 0.3) ** 2

# The identity comes first. A matrix and its negative fit alike, so one sign is left out.
_EXCHANGES = np.array(
    [
        np.eye(3)[list(order)] * (1, *signs)
        for order in permutations(range(3))
        for signs in product((1, -1), repeat=2)
    ]
)


class Axes(Enum):
    UNKNOWN = auto()
    RIGHT = auto()
    EXCHANGED = auto()
    FROZEN = auto()


@subkernel
def add_turn(
    turns: TurnMoments, orientation: Quaternion, rate: Vector, reading: Vector, step_s: float
) -> None:
    """Add a reading, with the IMU's orientation in the inertial frame and its rate at that time."""
    turn_rad = min(norm(rate), _MAX_RATE) * step_s if norm(rate) > _MIN_RATE else 0.0
    is_repeated = reading == vector(turns.last_reading)
    turns.unchanged_rad = turns.unchanged_rad + turn_rad if is_repeated else 0.0
    store(turns.last_reading, reading)
    if is_repeated or turn_rad == 0:
        return
    turns.turned_rad += turn_rad
    terms, axes, kept = turns.terms, axes_of(orientation), math.exp(-turn_rad / _MEMORY_RAD)
    terms[_ONE] = 1.0
    store_at(terms, _READING, reading)
    for i in range(3):
        store_at(terms, _ROTATION + 3 * i, axes[i])
    for i in range(_ROTATION):
        for j in range(len(terms)):
            turns.sums[i, j] = kept * turns.sums[i, j] + turn_rad * terms[i] * terms[j]


def classify_axes(turns: TurnMoments, so_far: Axes) -> Axes:
    """What the recent turns show, or `UNKNOWN` if they show nothing new."""
    if turns.unchanged_rad > _FROZEN_RAD:
        return Axes.FROZEN
    if not turns.sums[_ONE, _ONE]:
        return Axes.UNKNOWN
    means = turns.sums / turns.sums[_ONE, _ONE]
    axes = means[_ONE, _ROTATION:].reshape(3, 3)  # The mean of Rᵀ.
    if 1 - np.sum(axes**2) / 3 < _MIN_SPREAD:
        return Axes.UNKNOWN
    size = math.sqrt(np.trace(means[_READING:_ROTATION, _READING:_ROTATION]))
    reading, kept = means[_ONE, _READING:_ROTATION] / size, 1 - _IRON_WEIGHT
    products = means[_READING:_ROTATION, _ROTATION:].reshape(3, 3, 3) / size
    products -= kept * reading[:, None, None] * axes
    right = np.einsum("ajk,kji->ia", _EXCHANGES, products)
    explained = np.sum(right * np.linalg.solve(np.eye(3) - kept * axes.T @ axes, right), axis=0)
    errors = 1 - kept * reading @ reading - explained
    as_given, best = errors[0], errors.min()
    if best < _GOOD_FIT**2 and as_given > _CLEARLY_WORSE * max(best, _NOISE**2):
        return Axes.EXCHANGED
    if as_given < min(_FAIR_FIT**2, _NO_WORSE * max(best, _NOISE**2)):
        return Axes.RIGHT
    if so_far is Axes.EXCHANGED and best > _GOOD_FIT**2:
        turns.sums[:] = 0.0  # The fault has changed, and may be over. The next turn will tell.
    return Axes.UNKNOWN
