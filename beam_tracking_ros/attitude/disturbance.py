"""Magnetic disturbance: how badly the known field fits, and whether another has taken its place.

While the field is disturbed, least squares looks for a lasting explanation of the residuals:
a constant shift in ENU plus new iron in the IMU's frame. It starts again when it stops fitting.
"""

import math

from ..core.matrices import solve
from ..core.types import Array, subkernel
from ..core.vectors import (
    X_AXIS,
    Y_AXIS,
    Z_AXIS,
    Vector,
    dot,
    minus,
    norm,
    plus,
    scaled,
    store,
    store_at,
    vector,
    vector_at,
)
from .iron_prior import commit_iron_prior
from .kalman import reset_covariance
from .state import HARD_IRON, SIZE, AttitudeState, FieldChange, Settings

_RESIDUAL = 3  # Its place among the four vectors of a `FieldChange`.

# Misfits are shares of the Earth's field.
_MAX_MISFIT = 10.0  # A cap, so that a magnet is forgotten within seconds of its removal.
_CHANGE_MISFIT = 0.15  # An explanation that leaves more than a room's variation has failed.
_MISFIT_PER_IRON = 0.05  # Strong iron magnifies the magnetometer's errors of scale and timing.
_MISFIT_TIME_S = 1.0  # About as long as passing a steel object takes.
_ENDING_SHARE = 0.7  # Hysteresis, so that a moment's fit does not discard what has been gathered.
_MIN_CHANGE_S = 8.0  # Long enough to have turned, and to have left such an object behind.
_IRON_RIDGE = 0.003  # Keeps the iron at zero along an axis that has turned by under 3° or so.
_CLEARLY_BETTER, _DECISIVE = 0.25, 0.1  # Ratios of mean squares: half and a third of the error.
_HOLD_RATE = 2.0  # A new field must last twice as long as the known one has held.
_REST_WEIGHT = 0.5  # A field that is steady at one spot is weaker evidence than in motion.


@subkernel
def check_field(
    state: AttitudeState, settings: Settings, expected: Vector, residual: Vector, step_s: float
) -> bool:
    """Follow the misfit; return whether the model of the field has been replaced.

    The longer a field has held, the longer another must last to replace it. A start in a disturbed
    field is therefore soon corrected.
    """
    compass, change = state.compass, state.compass.change
    squared, spread = dot(residual, residual), _expected_misfit(state)
    kept = math.exp(-step_s / _MISFIT_TIME_S)
    compass.misfit = max(min(max(squared - spread, 0.0), _MAX_MISFIT**2), compass.misfit * kept)
    normalised = squared / (spread + 3 * settings.mag_noise**2)
    compass.normalised_misfit += (1 - kept) * (normalised - compass.normalised_misfit)
    limit = settings.mag_disturbance * (_ENDING_SHARE if change.duration_s > 0 else 1.0)
    compass.is_disturbed = compass.misfit > limit**2
    weight = _REST_WEIGHT if state.rest.is_at_rest else 1.0
    if not compass.is_disturbed:
        if compass.hold_s < weight * settings.mag_recovery_s:
            compass.hold_s += _HOLD_RATE * weight * step_s
        change.duration_s = 0.0
        return False

    _accumulate(change, compass.jacobian, residual, weight * step_s)
    shift, iron = _fit_shift_and_iron(change)
    unexplained = minus(minus(residual, shift), _in_enu(compass.jacobian, iron))
    if not norm(unexplained) < _CHANGE_MISFIT + _MISFIT_PER_IRON * norm(iron):
        change.duration_s = 0.0
    if change.duration_s < min(_MIN_CHANGE_S, settings.mag_recovery_s):
        return False
    return _explain_change(state, settings, plus(expected, shift, 1.0), iron)


@subkernel
def _explain_change(
    state: AttitudeState, settings: Settings, shifted: Vector, iron: Vector
) -> bool:
    """New iron alone keeps the heading. A shifted field loses it, so needs more evidence."""
    compass, change = state.compass, state.compass.change
    # The mean squares that are left by iron alone, by a shift alone, and by both.
    lone_iron, by_iron = _fit_iron_alone(change)
    by_shift = change.moments[_RESIDUAL, _RESIDUAL]
    by_both = by_shift - dot(iron, vector(change.moments[_RESIDUAL]))
    # Iron that was there from the start has also distorted the field that was learnt.
    is_suspect = compass.hold_s < settings.mag_recovery_s and norm(iron) > settings.hard_iron_sigma
    was_always_there = is_suspect and by_both < _DECISIVE * min(by_iron, by_shift)
    if by_iron < _CLEARLY_BETTER * by_shift:
        compass.is_iron_new = by_both > _CLEARLY_BETTER * by_iron
        commit_iron_prior(state)
        _adopt(state, settings, lone_iron, 1.0)
    elif was_always_there or change.duration_s > compass.hold_s:
        _adopt(state, settings, iron, max(norm(shifted), 1e-3))
        compass.is_referenced = compass.is_iron_new = False
    return change.duration_s == 0


@subkernel
def _expected_misfit(state: AttitudeState) -> float:
    """The trace of H P Hᵀ."""
    jacobian, total = state.compass.jacobian, 0.0
    for i in range(3):
        for j in range(SIZE):
            if jacobian[i, j] != 0.0:
                for k in range(SIZE):
                    total += jacobian[i, j] * state.kalman.covariance[j, k] * jacobian[i, k]
    return total


@subkernel
def _accumulate(change: FieldChange, jacobian: Array, residual: Vector, weight_s: float) -> None:
    """Welford's update of the means and moments."""
    change.duration_s += weight_s
    share, means, moments = weight_s / change.duration_s, change.means, change.moments
    vectors = (
        _in_enu(jacobian, X_AXIS),
        _in_enu(jacobian, Y_AXIS),
        _in_enu(jacobian, Z_AXIS),
        residual,
    )
    for i in range(4):
        deviation = minus(vectors[i], vector(means[i]))
        for j in range(i, 4):
            other = minus(vectors[j], vector(means[j]))
            moments[i, j] = (1 - share) * (moments[i, j] + share * dot(deviation, other))
            moments[j, i] = moments[i, j]
        store(means[i], plus(vectors[i], deviation, share - 1))


@subkernel
def _fit_shift_and_iron(change: FieldChange) -> tuple[Vector, Vector]:
    iron = solve(change.moments, 0, _IRON_RIDGE, vector(change.moments[_RESIDUAL]))[0]
    shift = vector(change.means[_RESIDUAL])
    for i in range(3):
        shift = plus(shift, vector(change.means[i]), -iron[i])
    return shift, iron


@subkernel
def _fit_iron_alone(change: FieldChange) -> tuple[Vector, float]:
    """The iron that fits best if the Earth's field is as it was, and the mean square left."""
    products, means = change.products, change.means
    for i in range(4):
        for j in range(4):
            products[i, j] = change.moments[i, j] + dot(vector(means[i]), vector(means[j]))
    iron = solve(products, 0, 1e-9, vector(products[_RESIDUAL]))[0]
    return iron, products[_RESIDUAL, _RESIDUAL] - dot(iron, vector(products[_RESIDUAL]))


@subkernel
def _in_enu(jacobian: Array, iron: Vector) -> Vector:
    """What some iron adds to the block's mean field."""
    east, north = vector_at(jacobian[0], HARD_IRON), vector_at(jacobian[1], HARD_IRON)
    return dot(east, iron), dot(north, iron), dot(vector_at(jacobian[2], HARD_IRON), iron)


@subkernel
def _adopt(state: AttitudeState, settings: Settings, iron: Vector, unit: float) -> None:
    """Add to the iron, and measure all fields in a new unit."""
    kalman, compass = state.kalman, state.compass
    total = plus(vector_at(kalman.estimate, HARD_IRON), iron, 1.0)
    store_at(kalman.estimate, HARD_IRON, scaled(total, 1 / unit))
    reset_covariance(kalman, HARD_IRON, 3, settings.hard_iron_sigma)
    compass.unit *= unit
    compass.misfit = compass.change.duration_s = 0.0
    state.counts.field_replaced += 1
