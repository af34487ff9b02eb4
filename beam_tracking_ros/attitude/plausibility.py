"""Whether the readings can be an IMU's in SI units, checked over a few seconds at a time."""

from ..core.rotations import quaternion, rotated
from ..core.types import subkernel
from ..core.vectors import ZERO, minus, norm, plus, scaled, store, vector
from .history import attitude_at, newest
from .state import GRAVITY, AttitudeState, Settings
from .tilt import level

ONE_G = (0.85, 1.2)  # The mean size of readings in g, from a poor scale factor to a hard corner.

_WINDOW_S = 3.0  # No vehicle falls, or pulls 3 g, for so long.
_MAX_LASTING_RATE = 15.0  # rad/s: nor does it spin at 2.4 turns a second.
_WEIGHTLESS_MEAN, _WEIGHTLESS_SIZE = GRAVITY / 3, 0.7 * GRAVITY  # The latter allows for shaking.
_MAX_LASTING_ACCEL = 3 * GRAVITY
# The shares of gravity that are left when a wrong gyroscope rotates it through 130° and 190°.
_SUSPECT_STEADINESS, _FAULTY_STEADINESS = 0.8, 0.6
_LOST_COSINE = 0.7  # Of 45°, which would take a lasting 1 g sideways.


@subkernel
def check_readings(state: AttitudeState, settings: Settings) -> None:
    """Close a window when it is full. While the gyroscope is at fault, level by gravity alone."""
    window, block, now = state.plausibility.window, state.block, newest(state.history)
    window.duration_s += block.duration_s
    window.accel_size += norm(vector(block.accel))
    window.turn_rad += norm(vector(block.gyro))
    store(window.accel, plus(vector(window.accel), vector(block.accel), 1.0))
    if window.duration_s >= _WINDOW_S:
        _check_window(state, settings)
        window.duration_s = window.accel_size = window.turn_rad = 0.0
        store(window.accel, ZERO)
        store(window.first_impulse, vector(now.impulse))
    if state.plausibility.is_gyro_at_fault:
        attitude = attitude_at(state.kalman, now, now.time_s)
        level(state, settings, rotated(attitude, vector(block.accel)))


@subkernel
def _check_window(state: AttitudeState, settings: Settings) -> None:
    """In ENU the mean specific force is gravity, whatever the motion. Count each violation."""
    result, window, counts = state.plausibility, state.plausibility.window, state.counts
    impulse = minus(vector(newest(state.history).impulse), vector(window.first_impulse))
    force = scaled(impulse, 1 / window.duration_s)
    force = rotated(quaternion(state.kalman.enu_from_inertial), force)
    in_enu, in_body = norm(force), norm(vector(window.accel)) / window.duration_s
    size = window.accel_size / window.duration_s
    steadiness = in_enu / min(in_body, GRAVITY)  # A wrong gyroscope spreads gravity out.
    is_spinning = window.turn_rad > _MAX_LASTING_RATE * window.duration_s
    was_at_fault = result.is_gyro_at_fault
    result.is_gyro_at_fault = result.is_gyro_too_fast = result.is_weightless = False
    result.windows_checked += 1
    if ONE_G[0] < size < ONE_G[1] and max(in_body, in_enu) > ONE_G[0]:
        counts.accel_in_g += 1
    elif max(in_body, in_enu) < _WEIGHTLESS_MEAN and size < _WEIGHTLESS_SIZE:
        counts.no_gravity += 1
        result.is_weightless = True
    elif min(in_body, in_enu) > _MAX_LASTING_ACCEL:
        counts.implausible_accel += 1
    elif steadiness < _SUSPECT_STEADINESS or is_spinning:
        counts.implausible_gyro += 1
        limit = _SUSPECT_STEADINESS if was_at_fault else _FAULTY_STEADINESS
        result.is_gyro_at_fault = steadiness < limit
        result.is_gyro_too_fast = is_spinning
    elif force[2] < _LOST_COSINE * in_enu and not was_at_fault:
        counts.tilt_lost += 1
        level(state, settings, force)
        state.compass.is_referenced = False
    state.compass.is_referenced &= result.is_gyro_at_fault == was_at_fault
