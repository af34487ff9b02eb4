"""Radar and wheel odometry: a step is compared with the motion predicted over the same time."""

import cmath
import math

import numpy as np

from ...core import kalman, matrices
from ...core.health import Health
from ...core.records import Odometry
from ...core.types import NS_PER_S, Array, kernel
from .. import state as s
from ..bank import Bank, MotionModel
from ..params import OdometryNoise, PositionParams
from ..update import Linearised, Measurement, UpdateResult
from .odometer import DENSITY, DURATION_S, RATE, STEP_LENGTH, Increment, Odometer
from .source import Source

# Motion in the plane, climb and turn are gated apart: a skidding turn leaves the distance good.
_BLOCKS = np.array((0.0, 0.0, 1.0, 2.0))
# A step is taken as an arc. A turn rate that changes this fast, in rad/s², bends it otherwise.
_TURN_CHANGE = 0.2


class OdometryStep(Measurement):
    """With no `step`, as at a source's first record, the next step only begins here."""

    is_relative = True

    def __init__(self, source: int, step: Increment | None, noise_factor: float = 1.0) -> None:
        self.source, self.step = source, step
        self._values = np.zeros(STEP_LENGTH) if step is None else step.values.copy()
        self._values[DENSITY:DURATION_S] *= noise_factor

    def linearise(self, state: s.State) -> Linearised:
        return Linearised(*_linearise(*state, self.source, self._values), _BLOCKS)

    def correct(self, state: s.State, model: MotionModel, gate_sigmas: float) -> UpdateResult:
        velocity = state.mean[s.VELOCITY : s.VELOCITY + 3].copy()
        fit = super().correct(state, model, gate_sigmas)
        if state.context[s.MOVED_BY] == s.BY_ACCELEROMETER:
            _keep_calibration_unobservable(state.mean, state.covariance, velocity, self.source)
        _begin_step(*state, self.source)
        return fit


class OdometrySource(Source[Odometry]):
    """`place` and `yaw` follow its steps alone, for the search by radio."""

    def __init__(self, index: int, params: PositionParams, health: Health) -> None:
        name, group = (("radar odometry", "radar"), ("wheel odometry", "wheels"))[index]
        super().__init__(name, group, params, health)
        self.index = index
        self.odometer = Odometer(index, name, health)
        self._place, self._yaw, self._rates = 0j, 0.0, (0j, 0.0)

    def read(self, record: Odometry, lever: Array, state: s.State) -> OdometryStep | None:
        last_ns, noise = self.odometer.stamp_ns, self.own
        assert isinstance(noise, OdometryNoise)
        step = self.odometer.step(record, noise)
        if self.odometer.stamp_ns == last_ns:
            return None
        if step is not None:
            forward, left, _, turn = step.values[:4].tolist()
            self._rates = complex(forward, left), 0.0 if math.isnan(turn) else turn
            self._place, self._yaw = self._moved_on(step.values[DURATION_S])
        measurement = OdometryStep(self.index, step, self.residuals.noise_factor)
        if last_ns is None and self.index == s.RADAR:
            measurement.preparation = _narrow_precise_radar
        return measurement

    def dead_reckoned(self, stamp_ns: int) -> tuple[complex, float]:
        """The place and yaw at about this time, in a frame of its own."""
        return self._moved_on((stamp_ns - (self.odometer.stamp_ns or stamp_ns)) / NS_PER_S)

    def _moved_on(self, time_s: float) -> tuple[complex, float]:
        velocity, turn = self._rates[0], self._rates[1] * time_s
        move = velocity * time_s * cmath.exp(1j * (self._yaw + turn / 2))
        return self._place + move, self._yaw + turn


def _narrow_precise_radar(bank: Bank) -> Bank:
    """A radar that is calibrated has none of the errors that tyres always have."""
    first = s.ODOMETRY + s.RADAR * s.PER_SOURCE
    for item in bank:
        errors = slice(first, first + s.DELAY)
        item.state.covariance[errors, errors] *= min(item.model.wander, 1.0) ** 2
    return bank


@kernel
def corrected_rates(mean: Array, source: int, step: Array) -> tuple[Array, Array]:
    """A step's rates (forward, left, up, turn) less its learnt errors, and their Jacobian."""
    first = s.ODOMETRY + source * s.PER_SOURCE
    errors = mean[first : first + s.PER_SOURCE]
    scale = 1 + errors[s.SCALE] + errors[s.SCALE_WANDER]
    cos, sin = math.cos(errors[s.SLIP]), math.sin(errors[s.SLIP])
    forward, left = cos * step[RATE] - sin * step[RATE + 1], sin * step[RATE] + cos * step[RATE + 1]
    drift_rate = (errors[s.YAW_BIAS] + errors[s.YAW_WANDER]) * forward
    turn = (1 + errors[s.TURN_SCALE]) * step[RATE + 3] + drift_rate
    rates = np.array((scale * forward, scale * left, step[RATE + 2], turn))
    return rates, _slopes(first, forward, left, step[RATE + 3], scale)


@kernel
def _slopes(first: int, forward: float, left: float, turn: float, scale: float) -> Array:
    slopes = np.zeros((4, s.SIZE))
    slopes[0, first + s.SCALE] = slopes[0, first + s.SCALE_WANDER] = forward
    slopes[1, first + s.SCALE] = slopes[1, first + s.SCALE_WANDER] = left
    slopes[0, first + s.SLIP], slopes[1, first + s.SLIP] = -scale * left, scale * forward
    slopes[3, first + s.YAW_BIAS] = slopes[3, first + s.YAW_WANDER] = forward
    slopes[3, first + s.TURN_SCALE] = turn
    return slopes


@kernel
def _linearise(
    mean: Array, covariance: Array, orientation: Array, context: Array, source: int, step: Array
) -> tuple[Array, Array, Array]:
    """An axis along which this source itself moved the state has NaN first rates, and no row."""
    first, travel = s.ODOMETRY + source * s.PER_SOURCE, s.TRAVEL + 4 * source
    duration_s = step[DURATION_S] if step[DURATION_S] > 0.0 else np.nan
    rates, now = corrected_rates(mean, source, step)[0], _rates(mean, orientation, context)
    jacobian, residual, variances, best = (
        np.zeros((4, s.SIZE)),
        np.empty(4),
        np.empty(4),
        np.empty(4),
    )
    is_timed = context[s.MOVED_BY] == s.BY_ACCELEROMETER
    for i in range(4):
        # A late step covers an earlier time, over which the rates have changed by this much.
        change = (now[i] - context[s.FIRST_RATES + 4 * source + i]) * is_timed
        residual[i] = rates[i] * duration_s - mean[travel + i] + change * mean[first + s.DELAY]
        jacobian[i, travel + i], jacobian[i, first + s.DELAY] = 1.0, -change
        variances[i], predicted = step[DENSITY + i] * duration_s, covariance[travel + i, travel + i]
        gain = predicted / (predicted + variances[i])
        best[i] = mean[travel + i] + (0.0 if math.isnan(residual[i]) else gain * residual[i])
    # The slopes are taken at the weighted mean of both motions, whose error is independent of the
    # residual. At either one alone, its noise would pass for an error of scale.
    matrices.add_block(jacobian, 0, 0, _slopes(first, best[0], best[1], best[3], 1.0), -1.0)
    variances[1] += (rates[0] * _TURN_CHANGE * duration_s**3 / 12) ** 2
    # Odometry travels along the road, above which the body pitches.
    forward, accelerated = mean[travel], context[s.ACCELERATION]
    residual[2] += forward * (mean[s.TRAVEL_PITCH] + accelerated * mean[s.PITCH_GRADIENT])
    jacobian[2, s.TRAVEL_PITCH], jacobian[2, s.PITCH_GRADIENT] = -forward, -forward * accelerated
    if not is_timed:
        residual[2] = np.nan
    return residual, jacobian, variances


@kernel
def _rates(mean: Array, orientation: Array, context: Array) -> Array:
    velocity = s.body_velocity(mean, orientation)[0]
    return np.array((velocity[0], velocity[1], velocity[2], context[s.ANGULAR_VELOCITY + 2]))


@kernel
def _begin_step(
    mean: Array, covariance: Array, orientation: Array, context: Array, source: int
) -> None:
    rates = _rates(mean, orientation, context)
    for i in range(4):
        index = s.TRAVEL + 4 * source + i
        mean[index], context[s.FIRST_RATES + 4 * source + i] = 0.0, rates[i]
        for j in range(s.SIZE):
            covariance[index, j] = covariance[j, index] = 0.0


@kernel
def _keep_calibration_unobservable(
    mean: Array, covariance: Array, velocity: Array, source: int
) -> None:
    """Only a true change of velocity shows odometry's scale and slip to the accelerometer.

    A correction of the velocity must not seem to, or noisy odometry would shrink its own scale.
    """
    jacobian, first = np.eye(s.TURN_RATE, s.SIZE), s.ODOMETRY + source * s.PER_SOURCE
    east, north = mean[s.VELOCITY] - velocity[0], mean[s.VELOCITY + 1] - velocity[1]
    jacobian[s.VELOCITY, first + s.SCALE], jacobian[s.VELOCITY + 1, first + s.SCALE] = east, north
    jacobian[s.VELOCITY, first + s.SLIP], jacobian[s.VELOCITY + 1, first + s.SLIP] = -north, east
    kalman.transform(covariance, jacobian)
