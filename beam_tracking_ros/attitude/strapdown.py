"""Prediction: integrate each sample, and carry the covariance over a block of them."""

from ..core.kalman import transform
from ..core.matrices import transformed
from ..core.rotations import axes_of, exponential, normalised, product, quaternion, rotated
from ..core.types import subkernel
from ..core.vectors import Vector, cross, dot, minus, plus, scaled, vector, vector_at
from .history import append, newest
from .kalman import add_noise, decay
from .state import (
    ACCEL_BIAS,
    ATTITUDE,
    GRAVITY,
    GYRO_BIAS,
    GYRO_SCALE,
    MOVING,
    SIZE,
    VELOCITY,
    YAW,
    AttitudeState,
    Block,
    Kalman,
    Settings,
)

# rad/s. Half of `gyro_turn_noise` applies at this rate, which a hand exceeds and a car does not.
_FAST_RATE = 0.7
_TURN_BIAS_WALK = 1e-4  # rad/s/√s: in fast motion a MEMS gyroscope's bias also follows the load.
_VIBRATION_PERIOD_S = 0.12  # Wheels hop at about 8 Hz and above.
_ACCEL_NOISE = 0.004  # m/s²/√Hz: 400 µg/√Hz, the upper end of consumer-grade parts.
_ACCEL_BIAS_TIME_S = 3000.0  # The bias follows the temperature, over about an hour.
_SCALE_WALK = 1e-5  # 1/√s: 0.06 % in that hour.


@subkernel
def corrected_rate(kalman: Kalman, gyro: Vector) -> Vector:
    unbiased = minus(gyro, vector_at(kalman.estimate, GYRO_BIAS))
    return plus(unbiased, transformed(kalman.estimate, GYRO_SCALE, unbiased), 1.0)


@subkernel
def integrate(
    state: AttitudeState,
    settings: Settings,
    time_s: float,
    gyro: Vector,
    accel: Vector,
    variance: float,
) -> None:
    """Advance to a sample, taken as the mean over the step that it ends.

    `variance` is the one that the message states for the gyroscope. Samples that are too slow for
    a vehicle's vibration alias it, and their scatter is then noise as well.
    """
    kalman, block, last = state.kalman, state.block, newest(state.history)
    step_s = time_s - last.time_s
    rate = corrected_rate(kalman, gyro)
    coning = cross(vector(last.rate), rate)
    half_turn = exponential(scaled(plus(rate, coning, step_s / 12), step_s / 2))
    midway = product(quaternion(last.inertial_from_imu), half_turn)
    force = rotated(midway, minus(accel, vector_at(kalman.estimate, ACCEL_BIAS)))
    impulse = plus(vector(last.impulse), force, step_s)
    append(state.history, time_s, normalised(product(midway, half_turn)), rate, impulse)

    enu_from_inertial = quaternion(kalman.enu_from_inertial)
    force, axes = rotated(enu_from_inertial, force), axes_of(product(enu_from_inertial, midway))
    block.duration_s += step_s
    jitter = minus(rate, vector(last.rate))
    aliased_share = 1 / (1 + (_VIBRATION_PERIOD_S / (2 * step_s)) ** 8)
    variance = max(variance, aliased_share * dot(jitter, jitter) / 6)
    block.turn_variance += max(settings.gyro_noise**2, variance * step_s) * step_s
    block.turning_s += step_s * dot(rate, rate) / (dot(rate, rate) + _FAST_RATE**2)
    for i in range(3):
        block.gyro[i] += gyro[i] * step_s
        block.accel[i] += accel[i] * step_s
        block.force_in_enu[i] += force[i] * step_s
        for j in range(3):  # dδθ/dt = R (δK ω - δb)
            share = axes[j][i] * step_s
            block.transition[ATTITUDE + i, GYRO_BIAS + j] -= share
            for k in range(3):
                block.transition[ATTITUDE + i, GYRO_SCALE + 3 * j + k] += share * rate[k]


@subkernel
def predict(kalman: Kalman, block: Block, settings: Settings) -> None:
    """Carry the velocity and the covariance to the end of the block."""
    # The effect on δv of a gyroscope error about the vertical.
    swing = (kalman.estimate[VELOCITY + 1], -kalman.estimate[VELOCITY])
    step = block.transition
    for i in range(2):  # dδv/dt = g δθ × up + v × dδθ/dt - R δa
        kalman.estimate[VELOCITY + i] += block.force_in_enu[i]
        tilt, pull = ATTITUDE + 1 - i, (1 - 2 * i) * GRAVITY * block.duration_s
        for j in range(GYRO_BIAS, ACCEL_BIAS):
            step[VELOCITY + i, j] = pull / 2 * step[tilt, j] + swing[i] * step[YAW, j]
        step[VELOCITY + i, tilt] = pull
        for j in range(3):
            step[VELOCITY + i, ACCEL_BIAS + j] = step[ATTITUDE + i, GYRO_BIAS + j]
    transform(kalman.covariance, step)
    add_noise(
        kalman, ATTITUDE, 3, block.turn_variance + settings.gyro_turn_noise**2 * block.turning_s
    )
    add_noise(kalman, GYRO_BIAS, 3, _TURN_BIAS_WALK**2 * block.turning_s)
    yaw_error_variance = (swing[0] ** 2 + swing[1] ** 2) * block.turn_variance
    add_noise(kalman, VELOCITY, 2, _ACCEL_NOISE**2 * block.duration_s + yaw_error_variance)
    age_calibration(kalman, settings, block.duration_s)


@subkernel
def age_calibration(kalman: Kalman, settings: Settings, time_s: float) -> None:
    add_noise(kalman, GYRO_BIAS, 3, settings.gyro_bias_walk**2 * time_s)
    add_noise(kalman, GYRO_SCALE, 9, _SCALE_WALK**2 * time_s)
    decay(kalman, ACCEL_BIAS, 3, time_s / _ACCEL_BIAS_TIME_S, settings.accel_bias_sigma)


@subkernel
def start_block(block: Block) -> None:
    block.duration_s = block.turning_s = block.turn_variance = 0.0
    for i in range(3):
        block.gyro[i] = block.accel[i] = block.force_in_enu[i] = 0.0
    for i in range(MOVING):
        for j in range(SIZE):
            block.transition[i, j] = 1.0 if i == j else 0.0
