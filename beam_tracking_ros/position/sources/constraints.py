"""What the vehicle does not do: turn while at rest, slide sideways, or leave its place.

Only the hypothesis that makes the last two claims is corrected by them, so the bank tests them.
"""

import math

import numpy as np

from ...core.types import Array, kernel
from .. import state as s
from ..bank import Constraint, MotionModel, may_be_still
from ..update import Linearised, Measurement, UpdateResult

# These hold for a constraint that is applied ten times a second.
_SLIDE_M_S, _BOUNCE_M_S = 0.1, 0.15
_ROLLING_VARIANCES = np.square((_SLIDE_M_S, _BOUNCE_M_S))
_HELD_M_S = 0.02
_HELD_VARIANCES = np.full(3, _HELD_M_S**2)
# A constraint that fits earns its hypothesis this much each time, as any model would that
# predicts the accelerometer's readings. One that fits badly costs what lies beyond the allowance.
_REWARD, _ALLOWANCE, _WORST_COST = 0.2, 2.0, 10.0
# While headings compete, a metre backwards costs this much, and one sideways half of it.
_BACKWARDS_COST = 1.0
_MOVING_M_S = 0.5
_ALIGNED_RAD = math.radians(5.0)
_ONE_BLOCK = np.zeros(3)
_OF_GYRO_BIAS, _OF_VELOCITY = np.eye(3, s.SIZE, s.GYRO_BIAS), np.eye(3, s.SIZE, s.VELOCITY)


class NotTurning(Measurement):
    """A steady gyroscope on a vehicle that stands still reads its own bias."""

    is_relative = True

    def __init__(self, rate: Array, variances: Array) -> None:
        self._rate, self._variances = rate, variances

    def linearise(self, state: s.State) -> Linearised:
        residual = self._rate - state.mean[s.GYRO_BIAS : s.GYRO_BIAS + 3]
        return Linearised(residual, _OF_GYRO_BIAS, self._variances, _ONE_BLOCK)


class Held(Measurement):
    """The velocity is zero, whichever way the vehicle faces."""

    def linearise(self, state: s.State) -> Linearised:
        residual = -state.mean[s.VELOCITY : s.TURN_RATE]
        return Linearised(residual, _OF_VELOCITY, _HELD_VARIANCES, _ONE_BLOCK)


class Rolling(Measurement):
    """The fixed axle moves along the direction of travel."""

    def linearise(self, state: s.State) -> Linearised:
        residual, jacobian = np.empty(2), np.zeros((2, s.SIZE))
        _rolling(residual, jacobian, state.mean, state.orientation, state.context)
        return Linearised(residual, jacobian, _ROLLING_VARIANCES, _ONE_BLOCK[:2])


class Constraints(Rolling):
    """Each hypothesis's own constraint over `time_s`. `at_rest` is given if the IMU is steady."""

    def __init__(self, time_s: float, at_rest: NotTurning | None, favours_forward: bool) -> None:
        self._time_s, self._at_rest, self._favours_forward = time_s, at_rest, favours_forward

    def correct(self, state: s.State, model: MotionModel, gate_sigmas: float) -> UpdateResult:
        is_still = self._at_rest is not None and may_be_still(state)
        if self._at_rest is not None and state.speed < 3 * state.speed_sigma + _HELD_M_S:
            self._at_rest.correct(state, model, gate_sigmas)
        if state.context[s.MOVED_BY] != s.BY_ACCELEROMETER:
            return UpdateResult()
        if model.constraint is Constraint.NONE and not self._favours_forward:
            return UpdateResult()
        cost, is_moving = 0.0, state.speed > _MOVING_M_S + 3 * state.speed_sigma
        forward, left, _ = state.body_velocity
        if model.constraint is Constraint.HELD:
            cost = _cost(Held().correct(state, model, gate_sigmas), is_still)
        elif model.constraint is Constraint.ROLLS:
            # While the heading is uncertain, noise in the velocity would pass for a course, and a
            # course far from the heading is beyond the reach of a linear update.
            is_near = is_moving and abs(left) < math.tan(s.HEADING_KNOWN_RAD) * abs(forward)
            if is_near or state.sigma(s.YAW) < _ALIGNED_RAD:
                fit = super().correct(state, model, gate_sigmas)
                cost = _cost(fit, is_moving and forward > 0.0)
            elif is_moving:
                cost = _WORST_COST
        if self._favours_forward and is_moving:
            cost += _BACKWARDS_COST * self._time_s * (state.speed - forward) / 2
        return UpdateResult(cost)


def _cost(fit: UpdateResult, is_informative: bool) -> float:
    excess = min(max(fit.squared - _ALLOWANCE, 0.0), _WORST_COST)
    return excess - _REWARD * (is_informative and fit.used)


@kernel
def _rolling(
    residual: Array, jacobian: Array, mean: Array, orientation: Array, context: Array
) -> None:
    velocity, slopes = s.body_velocity(mean, orientation)
    forward = velocity[0]
    # The sideways angle follows cornering and yaw rate; the upward one, braking and pitch rate.
    for row, angle, gradient, acceleration, rate in (
        (0, s.TRAVEL_YAW, s.SIDESLIP_GRADIENT, 1, context[s.ANGULAR_VELOCITY + 2]),
        (1, s.TRAVEL_PITCH, s.PITCH_GRADIENT, 0, -context[s.ANGULAR_VELOCITY + 1]),
    ):
        accelerated = context[s.ACCELERATION + acceleration]
        slope = math.tan(mean[angle] + accelerated * mean[gradient])
        residual[row] = slope * forward + rate * mean[s.AXLE_OFFSET] * (1 - row) - velocity[1 + row]
        for j in range(s.TURN_RATE):
            jacobian[row, j] = slopes[1 + row, j] - slope * slopes[0, j]
        jacobian[row, angle], jacobian[row, gradient] = -forward, -forward * accelerated
        jacobian[row, s.AXLE_OFFSET] = -rate * (1 - row)
