"""Rest, at which the gyroscope reads its own bias."""

import math

from ..core.types import subkernel
from ..core.vectors import dot, minus, norm, plus, scaled, store, vector
from .kalman import observe
from .state import GYRO_BIAS, PRIOR, VELOCITY, AttitudeState

_SMOOTHING_S = 0.5  # Long beside an engine's shaking, and short beside pulling away.
_STEADY_RATE = 0.01  # rad/s: a block's mean varies by less in a parked car with its engine on.
_STEADY_ACCEL = 0.2  # m/s²: the same, and a tilt of about 1°.
_NOISE_SIGMAS = 4.0  # The gyroscope's own noise must not end a rest.
_BIAS_SIGMAS = 10.0  # Wide, since a part's bias is often worse than `gyro_bias_sigma` says.
_BIAS_MARGIN = 0.002  # rad/s: what a well-known bias may still have moved while warming up.
_REST_AFTER_S = 1.5  # Longer than the pause at the end of a swing.
# Smooth travel is steady too, and a change of slope would then be taken for bias.
_TRAVEL_SPEED = 2.0  # m/s: more than an error of tilt gathers before a rest.
_TRAVEL_ACCEL = 0.7  # m/s²: a gentle start, or an error of tilt of 4°.
_SMOOTH_TRAVEL_S = 15.0  # No road is smooth for longer, so the vehicle must be at rest.


@subkernel
def detect_rest(state: AttitudeState) -> None:
    """Rest is a steady reading that the bias could explain, while odometry or GNSS shows no speed.

    Means over a block are tested, so that an idling engine does not count as motion.
    """
    rest, block, kalman = state.rest, state.block, state.kalman
    gyro = scaled(vector(block.gyro), 1 / block.duration_s)
    accel = scaled(vector(block.accel), 1 / block.duration_s)
    gyro_change = minus(gyro, vector(rest.usual_gyro))
    accel_change = minus(accel, vector(rest.usual_accel))
    gain = 1 - math.exp(-block.duration_s / _SMOOTHING_S)
    store(rest.usual_gyro, plus(gyro, gyro_change, gain - 1))
    store(rest.usual_accel, plus(accel, accel_change, gain - 1))
    rest.gyro_scatter += gain * (dot(gyro_change, gyro_change) / 3 - rest.gyro_scatter)

    steady_rate = _STEADY_RATE + _NOISE_SIGMAS * math.sqrt(block.turn_variance) / block.duration_s
    is_still = norm(gyro_change) < steady_rate and norm(accel_change) < _STEADY_ACCEL
    for i in range(3):
        bias = GYRO_BIAS + i
        allowed = _BIAS_SIGMAS * math.sqrt(kalman.covariance[bias, bias]) + _BIAS_MARGIN
        is_still &= abs(rest.usual_gyro[i] - kalman.estimate[bias]) < allowed
    is_still &= state.aiding.source == PRIOR or not state.aiding.is_moving
    rest.still_s = rest.still_s + block.duration_s if is_still else 0.0
    needed_s = _SMOOTH_TRAVEL_S if _may_be_travelling(state) else _REST_AFTER_S
    rest.is_at_rest = is_still and (rest.is_at_rest or rest.still_s >= needed_s)
    state.aiding.is_moving &= not rest.is_at_rest


@subkernel
def _may_be_travelling(state: AttitudeState) -> bool:
    """Whether it accelerates, has gathered speed, or was moving at the last measurement."""
    kalman, force = state.kalman, state.block.force_in_enu
    acceleration = math.hypot(force[0], force[1]) / state.block.duration_s
    speed = math.hypot(kalman.estimate[VELOCITY], kalman.estimate[VELOCITY + 1])
    is_fast = state.aiding.source == PRIOR and speed > _TRAVEL_SPEED
    return acceleration > _TRAVEL_ACCEL or is_fast or state.aiding.is_moving


@subkernel
def observe_bias(state: AttitudeState) -> None:
    """Take the block's mean rate as the bias, with less weight when the rate varies."""
    block, kalman = state.block, state.kalman
    variance = block.turn_variance / block.duration_s**2 + state.rest.gyro_scatter
    for i in range(3):
        kalman.jacobian[GYRO_BIAS + i] = 1.0
        observe(kalman, block.gyro[i] / block.duration_s - kalman.estimate[GYRO_BIAS + i], variance)
