"""Heading from the magnetometer.

R(t - delay) (reading - hard iron) = the Earth's field + the local field
"""

import math

from ..core.rotations import axes_of, exponential, rotated
from ..core.types import subkernel
from ..core.vectors import (
    ZERO,
    Vector,
    cross,
    minus,
    norm,
    plus,
    scaled,
    store_at,
    vector,
    vector_at,
)
from .compass_axes import add_turn
from .disturbance import check_field
from .history import attitude_at, drop_due, inertial_at, newest, row_at
from .kalman import add_noise, decay, observe_without_tilting, reset_covariance, turn_frame
from .state import (
    ATTITUDE,
    FIELD,
    GYRO_BIAS,
    GYRO_SCALE,
    HARD_IRON,
    LOCAL_FIELD,
    MAG_DELAY,
    SIZE,
    YAW,
    AttitudeState,
    Settings,
)

MAG_DELAY_SIGMA_S = 0.02  # About one period of a magnetometer.

_LOCAL_REST_TIME_S = 300.0  # At rest, only things that move nearby change the local field.
_HARD_IRON_WALK = 1e-4  # 1/√s: 0.6 % of the field in an hour, as the temperature changes.
_FIELD_WALK = 3e-4  # 1/√s: 2 % in an hour, for the sensor's gain and for travel.
_MISFIT_WEIGHT_S = 5.0  # A misfit counts as noise that persists for about this long.
_START_YAW_SIGMA = 1.0  # rad: wide, so that the first reading alone sets the heading.
_START_FIELD_SIGMA = 0.5  # The same for the field.
_MIN_HORIZONTAL = 0.02  # Nearer the vertical than 1°, a field gives no heading.
_MAX_FIELD = 10.0  # Of two readings with this ratio, one is not the Earth's field.
_SETTLED_TILT = 0.15  # rad: where the field dips by 70°, this tilt turns the heading by 24°.
_MAX_DELAY_S = 0.2  # Two periods of the slowest common magnetometer.
_STEP_S = (0.01, 1.0)  # Bounds the weight of one mean: from 100 Hz down to 1 Hz.


@subkernel
def observe_field(state: AttitudeState, settings: Settings) -> None:
    """Fuse the mean of the readings that are due."""
    kalman, compass, now_s = state.kalman, state.compass, newest(state.history).time_s
    step_s = min(max(now_s - compass.time_s, _STEP_S[0]), _STEP_S[1])
    field = _mean_field(state, now_s, step_s)
    if not math.isfinite(field[0]):
        return
    compass.time_s = now_s
    if compass.is_rejected:
        return
    # A tilt that is far out can make the field point south, so start again until it settles.
    p = kalman.covariance
    compass.is_referenced &= (
        p[ATTITUDE, ATTITUDE] + p[ATTITUDE + 1, ATTITUDE + 1] < _SETTLED_TILT**2
    )
    if not compass.is_referenced:
        field = _acquire(state, settings, field)
        if not compass.is_referenced:
            return
    lifetime_s = _LOCAL_REST_TIME_S if state.rest.is_at_rest else settings.local_field_time_s
    decay(kalman, LOCAL_FIELD, 3, step_s / lifetime_s, settings.local_field_sigma)
    add_noise(kalman, FIELD, 2, _FIELD_WALK**2 * step_s)
    add_noise(kalman, HARD_IRON, 3, _HARD_IRON_WALK**2 * step_s)

    expected = _linearise(state, settings)
    residual = minus(field, expected)
    if not check_field(state, settings, expected, residual, step_s):
        variance = (settings.mag_noise**2 + _MISFIT_WEIGHT_S * compass.misfit) / step_s
        up = vector_at(state.block.transition[YAW], GYRO_BIAS)
        for i in range(3):
            for j in range(SIZE):
                kalman.jacobian[j] = compass.jacobian[i, j]
            observe_without_tilting(kalman, residual[i], variance, up)


def reject_compass(state: AttitudeState, settings: Settings, is_rejected: bool) -> None:
    """Stop using the magnetometer, or start again. Stopping resets what was learnt from it."""
    kalman, compass = state.kalman, state.compass
    if is_rejected and not compass.is_rejected:
        compass.is_referenced = compass.is_disturbed = compass.is_iron_new = False
        kalman.estimate[GYRO_SCALE : GYRO_SCALE + 9] = 0.0
        store_at(kalman.estimate, HARD_IRON, ZERO)
        kalman.estimate[MAG_DELAY] = settings.mag_delay_s
        reset_covariance(kalman, GYRO_BIAS, 3, settings.gyro_bias_sigma)
        reset_covariance(kalman, GYRO_SCALE, 9, settings.gyro_scale_sigma)
        reset_covariance(kalman, HARD_IRON, 3, settings.hard_iron_sigma)
        reset_covariance(kalman, MAG_DELAY, 1, MAG_DELAY_SIGMA_S)
    compass.is_rejected = is_rejected


@subkernel
def _mean_field(state: AttitudeState, now_s: float, step_s: float) -> Vector:
    """The mean reading in ENU, or NaN. Fills the Jacobian by hard iron and delay."""
    kalman, compass, jacobian = state.kalman, state.compass, state.compass.jacobian
    for i in range(3):
        for j in range(SIZE):
            jacobian[i, j] = 0.0
    delay_s = min(max(kalman.estimate[MAG_DELAY], -_MAX_DELAY_S), _MAX_DELAY_S)
    total, count = ZERO, 0
    for index in range(compass.readings.length):
        reading = compass.readings.readings[index]
        if reading.time_s > now_s:
            continue
        time_s = reading.time_s - delay_s
        row = row_at(state.history, time_s)
        if row < 0:
            state.counts.untimely_mag += 1
            continue
        then, value = state.history.samples[row], vector(reading.value)
        if compass.unit == 0:
            compass.unit = norm(value)
        if count == 0 and norm(value) < _MAX_FIELD * compass.unit:
            add_turn(compass.turns, inertial_at(then, time_s), vector(then.rate), value, step_s)
        field = minus(scaled(value, 1 / compass.unit), vector_at(kalman.estimate, HARD_IRON))
        attitude = attitude_at(kalman, then, time_s)
        total = plus(total, rotated(attitude, field), 1.0)
        axes = axes_of(attitude)
        field_rate = rotated(attitude, cross(vector(then.rate), field))
        for i in range(3):
            jacobian[i, MAG_DELAY] += field_rate[i]
            for j in range(3):
                jacobian[i, HARD_IRON + j] += axes[j][i]
        count += 1
    state.counts.untimely_mag += drop_due(compass.readings, now_s)
    share = 1 / count if count else math.nan
    for i in range(3):
        for j in range(HARD_IRON, SIZE):
            jacobian[i, j] *= share
    return scaled(total, share)


@subkernel
def _linearise(state: AttitudeState, settings: Settings) -> Vector:
    """The expected field in ENU. Completes the Jacobian."""
    estimate, jacobian = state.kalman.estimate, state.compass.jacobian
    north = (math.sin(settings.declination), math.cos(settings.declination), 0.0)
    earth = plus((0.0, 0.0, estimate[FIELD + 1]), north, estimate[FIELD])
    for i in range(3):
        j, k = (i + 1) % 3, (i + 2) % 3
        jacobian[i, ATTITUDE + j], jacobian[i, ATTITUDE + k] = -earth[k], earth[j]  # field × δθ
        jacobian[i, FIELD] = north[i]
        jacobian[i, FIELD + 1] = 1.0 if i == 2 else 0.0
        jacobian[i, LOCAL_FIELD + i] = 1.0
    return plus(earth, vector_at(estimate, LOCAL_FIELD), 1.0)


@subkernel
def _acquire(state: AttitudeState, settings: Settings, field: Vector) -> Vector:
    """Take a field in ENU as the Earth's, set the heading by it, and return it rotated."""
    kalman, compass, jacobian = state.kalman, state.compass, state.compass.jacobian
    horizontal = math.hypot(field[0], field[1])
    if not _MIN_HORIZONTAL < horizontal < _MAX_FIELD:
        compass.unit = 0.0
        return field
    turn = (0.0, 0.0, math.atan2(field[0], field[1]) - settings.declination)
    turn_frame(kalman, turn)
    for j in range(HARD_IRON, SIZE):
        column = jacobian[0, j], jacobian[1, j], jacobian[2, j]
        jacobian[0, j], jacobian[1, j], jacobian[2, j] = rotated(exponential(turn), column)
    kalman.estimate[FIELD], kalman.estimate[FIELD + 1] = horizontal, field[2]
    store_at(kalman.estimate, LOCAL_FIELD, ZERO)
    reset_covariance(kalman, YAW, 1, _START_YAW_SIGMA)
    reset_covariance(kalman, FIELD, 2, _START_FIELD_SIGMA)
    reset_covariance(kalman, LOCAL_FIELD, 3, settings.local_field_sigma)
    compass.is_referenced, compass.misfit, compass.hold_s = True, 0.0, 0.0
    return rotated(exponential(turn), field)
