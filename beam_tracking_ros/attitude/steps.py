"""The filter's steps in their order, and the compiled entry points that `filter.py` calls.

numba keys its cache on this file alone: clear it after changing a module that this one imports.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..core.matrices import transformed
from ..core.rotations import IDENTITY, Quaternion, exponential, product, quaternion, rotated
from ..core.types import NS_PER_S, Array, kernel, subkernel
from ..core.vectors import (
    X_AXIS,
    ZERO,
    Vector,
    cross,
    minus,
    norm,
    plus,
    scaled,
    store,
    vector,
    vector_at,
)
from .heading import MAG_DELAY_SIGMA_S, observe_field
from .history import append, attitude_at, inertial_at, newest, push, row_at
from .iron_prior import mix_iron_priors
from .kalman import add_noise, apply_error, reset_covariance, turn_frame
from .plausibility import check_readings
from .rest import detect_rest, observe_bias
from .state import (
    ACCEL_BIAS,
    ATTITUDE,
    GRAVITY,
    GYRO_BIAS,
    GYRO_SCALE,
    HARD_IRON,
    HISTORY_ROWS,
    MAG_DELAY,
    UNKNOWN_YAW_VARIANCE,
    YAW,
    AttitudeState,
    Settings,
)
from .strapdown import age_calibration, corrected_rate, integrate, predict, start_block
from .tilt import covariance_factor, level, observe_velocity, restart_velocity

MAX_RATE = 100.0  # rad/s: beyond the range of any MEMS gyroscope.

_BLOCK_S = 0.0995  # Just under 0.1, so that rounding does not add a sample to the block.
_MAX_ACCEL = 1e5  # m/s²: beyond any accelerometer's range, even in mg.
_FIELD_RANGE = (1e-30, 1e30)  # In any unit; the squares must stay finite.
_UNOBSERVED_RATE = 0.3  # rad/s: how fast a vehicle may have turned while the gyroscope was silent.
_MAX_GAP_SIGMA = 0.5  # rad: beyond this, the heading is initialised again.
_MAX_UNOBSERVED_SIGMA = 2.0  # rad: about that of a uniform angle.
_MAX_AGEING_S = 3600.0  # After an hour the biases are about as uncertain as at the start.
_MOVED_COSINE = 0.85  # Of 32°: more than a manoeuvre explains, so the IMU was moved in the gap.
_KNOWN_VARIANCE = 1.0  # rad²: to readers of `imu/data`, an angle with more is unknown.


@subkernel
def _correct(state: AttitudeState, settings: Settings) -> None:
    """Close a block of samples: predict the covariance, then fuse rest and velocity."""
    predict(state.kalman, state.block, settings)
    detect_rest(state)
    if state.rest.is_at_rest:
        observe_bias(state)
    observe_velocity(state, settings)
    apply_error(state.kalman)
    check_readings(state, settings)


@subkernel
def _correct_heading(state: AttitudeState, settings: Settings) -> None:
    observe_field(state, settings)
    apply_error(state.kalman)
    mix_iron_priors(state, settings)


@kernel
def add_imu(
    states: Sequence[AttitudeState],
    all_settings: Sequence[Settings],
    stamp_ns: int,
    gyro: Vector,
    accel: Vector,
    gyro_variance: float,
    orientation: Array,
    covariance: Array,
) -> bool:
    """Take one IMU sample; return whether `orientation` and `covariance` were filled."""
    state, settings = states[0], all_settings[0]
    history, block = state.history, state.block
    if history.count and stamp_ns <= history.stamp_ns:
        state.counts.stale_stamp += 1
        return False
    has_gyro = norm(gyro) < MAX_RATE and gyro_variance < MAX_RATE**2
    has_accel = 0 < norm(accel) < _MAX_ACCEL
    state.counts.bad_gyro += not has_gyro
    state.counts.bad_accel += not has_accel
    if history.count == 0 and not (has_gyro and has_accel):
        return False
    time_s = _time_of(state, stamp_ns)
    if history.count == 0:
        _start(state, settings, time_s, gyro, accel)
    elif has_gyro:
        accel = accel if has_accel else _gravity_alone(state)
        if time_s - newest(history).time_s > settings.max_gap_s:
            _skip_gap(state, settings, time_s, gyro, accel)
        else:
            integrate(state, settings, time_s, gyro, accel, gyro_variance)
    history.stamp_ns = stamp_ns

    is_block_full = block.duration_s >= _BLOCK_S
    if is_block_full:
        _correct(state, settings)
    # At the start, or after a gap, the heading does not wait for the block to end.
    if is_block_full or block.duration_s == 0:
        _correct_heading(state, settings)
        start_block(block)
    _write(state, settings, time_s, orientation, covariance)
    return True


@subkernel
def _time_of(state: AttitudeState, stamp_ns: int) -> float:
    """Seconds since the first stamp seen, which a float holds to well under a microsecond."""
    if state.history.count + state.compass.readings.length + state.aiding.odometry.length == 0:
        state.history.origin_ns = stamp_ns
    return (stamp_ns - state.history.origin_ns) / NS_PER_S


@subkernel
def _start(
    state: AttitudeState, settings: Settings, time_s: float, gyro: Vector, accel: Vector
) -> None:
    """Level by the first acceleration, with the vehicle's yaw at zero."""
    kalman = state.kalman
    append(state.history, time_s, IDENTITY, gyro, ZERO)
    store(kalman.enu_from_inertial, IDENTITY)
    store(state.rest.usual_gyro, gyro)
    store(state.rest.usual_accel, accel)
    kalman.estimate[MAG_DELAY] = settings.mag_delay_s
    reset_covariance(kalman, GYRO_BIAS, 3, settings.gyro_bias_sigma)
    reset_covariance(kalman, GYRO_SCALE, 9, settings.gyro_scale_sigma)
    reset_covariance(kalman, ACCEL_BIAS, 3, settings.accel_bias_sigma)
    reset_covariance(kalman, HARD_IRON, 3, settings.hard_iron_sigma)
    reset_covariance(kalman, MAG_DELAY, 1, MAG_DELAY_SIGMA_S)
    level(state, settings, accel)
    base = product(quaternion(kalman.enu_from_inertial), quaternion(settings.imu_from_base))
    forward = rotated(base, X_AXIS)
    turn_frame(kalman, (0.0, 0.0, -math.atan2(forward[1], forward[0])))


@subkernel
def _gravity_alone(state: AttitudeState) -> Vector:
    """What the accelerometer would read if the velocity held."""
    last = newest(state.history)
    x, y, z, w = attitude_at(state.kalman, last, last.time_s)
    gravity = rotated((x, y, z, -w), (0.0, 0.0, GRAVITY))
    return plus(gravity, vector_at(state.kalman.estimate, ACCEL_BIAS), 1.0)


@subkernel
def _skip_gap(
    state: AttitudeState, settings: Settings, time_s: float, gyro: Vector, accel: Vector
) -> None:
    """Hold the attitude over a gap, and widen its covariance by what may have happened."""
    kalman, history, last = state.kalman, state.history, newest(state.history)
    gap_s, held = time_s - last.time_s, quaternion(last.inertial_from_imu)
    state.counts.gap += 1
    history.first_since_gap = history.count
    append(history, time_s, held, corrected_rate(kalman, gyro), vector(last.impulse))
    start_block(state.block)
    age_calibration(kalman, settings, min(gap_s, _MAX_AGEING_S))
    add_noise(kalman, ATTITUDE, 3, min(_UNOBSERVED_RATE * gap_s, _MAX_GAP_SIGMA) ** 2)
    restart_velocity(state, settings)
    up = rotated(product(quaternion(kalman.enu_from_inertial), held), accel)
    if up[2] < _MOVED_COSINE * norm(up):
        level(state, settings, up)
    state.compass.is_referenced &= _UNOBSERVED_RATE * gap_s < _MAX_GAP_SIGMA
    state.rest.is_at_rest, state.rest.still_s = False, 0.0


@subkernel
def _write(
    state: AttitudeState, settings: Settings, time_s: float, orientation: Array, covariance: Array
) -> None:
    compass, last = state.compass, newest(state.history)
    attitude = attitude_at(state.kalman, last, last.time_s + settings.latency_s)
    store(orientation, product(exponential((0.0, 0.0, compass.yaw_offset)), attitude))

    factor = covariance_factor(state.motion, settings)
    unobserved = min(_UNOBSERVED_RATE * (time_s - last.time_s), _MAX_UNOBSERVED_SIGMA) ** 2
    if state.plausibility.is_weightless or state.plausibility.is_gyro_at_fault:
        unobserved = _KNOWN_VARIANCE
    yaw_row = plus((0.0, 0.0, unobserved), vector(compass.yaw_covariance), factor)
    if not (compass.is_referenced and yaw_row[YAW] < _KNOWN_VARIANCE):
        yaw_row = (0.0, 0.0, UNKNOWN_YAW_VARIANCE)
    for i in range(3):
        for j in range(3):
            tilt = factor * state.kalman.covariance[i, j] + (unobserved if i == j else 0.0)
            covariance[i, j] = yaw_row[min(i, j)] if max(i, j) == YAW else tilt


@kernel
def add_field(
    states: Sequence[AttitudeState],
    all_settings: Sequence[Settings],
    stamp_ns: int,
    reading: Vector,
) -> None:
    state, settings = states[0], all_settings[0]
    field = transformed(settings.imu_from_mag, 0, minus(reading, vector(settings.hard_iron)))
    if not (norm(reading) > 0 and _FIELD_RANGE[0] < norm(field) < _FIELD_RANGE[1]):
        state.counts.bad_mag += 1
    elif not push(state.compass.readings, _time_of(state, stamp_ns), field, 0.0):
        state.counts.untimely_mag += 1


@kernel
def add_velocity(
    states: Sequence[AttitudeState], stamp_ns: int, velocity: Vector, variance: float
) -> None:
    state = states[0]
    if not push(state.aiding.odometry, _time_of(state, stamp_ns), velocity, variance):
        state.counts.untimely_odometry += 1


@kernel
def imu_motion_at(
    states: Sequence[AttitudeState], stamp_ns: int, lever: Vector
) -> tuple[Vector, Quaternion]:
    """The integral of the specific force at a lever arm, and the IMU's orientation, at a stamp.

    Both are in the inertial frame. The integral is NaN for a stamp outside the history.
    """
    history = states[0].history
    time_s = (stamp_ns - history.origin_ns) / NS_PER_S
    row = row_at(history, time_s) if history.count else -1
    if row < 0:
        return scaled(X_AXIS, math.nan), IDENTITY
    then, before = history.samples[row], history.samples[(row - 1) % HISTORY_ROWS]
    impulse, orientation = vector(then.impulse), inertial_at(then, time_s)
    if before.time_s < time_s < then.time_s:
        share = (then.time_s - time_s) / (then.time_s - before.time_s)
        impulse = plus(impulse, minus(vector(before.impulse), impulse), share)
    return plus(impulse, rotated(orientation, cross(vector(then.rate), lever)), 1.0), orientation


@kernel
def add_batch(
    states: Sequence[AttitudeState],
    all_settings: Sequence[Settings],
    imu: tuple[NDArray[np.int64], Array, Array],
    mag: tuple[NDArray[np.int64], Array],
    out: tuple[Array, Array, Array],
) -> None:
    """Take the samples in order of stamp, a magnetometer's before an IMU's with the same."""
    (imu_ns, gyro, accel), (mag_ns, field), (orientations, rates, covariances) = imu, mag, out
    waiting = 0
    for index in range(len(imu_ns)):
        while waiting < len(mag_ns) and mag_ns[waiting] <= imu_ns[index]:
            add_field(states, all_settings, mag_ns[waiting], vector(field[waiting]))
            waiting += 1
        rate, force = vector(gyro[index]), vector(accel[index])
        orientation, covariance = orientations[index], covariances[index]
        count = states[0].history.count
        add_imu(states, all_settings, imu_ns[index], rate, force, 0.0, orientation, covariance)
        if states[0].history.count > count:
            store(rates[index], vector(newest(states[0].history).rate))
    for index in range(waiting, len(mag_ns)):
        add_field(states, all_settings, mag_ns[index], vector(field[index]))
