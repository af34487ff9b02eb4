"""Turns the kernels' counts and estimates into diagnostics and suggested parameters."""

import math

import numpy as np

from ..core.health import RESIDUAL, SUGGESTED, Health
from .compass_axes import Axes
from .layout import take_fields
from .state import (
    CHANGES,
    GYRO_BIAS,
    HARD_IRON,
    MAG_DELAY,
    ODOMETRY,
    PRIOR,
    AttitudeState,
    Counts,
    Settings,
)

_ORDINARY = {
    "stale_stamp": "IMU samples no later than the last",
    "field_replaced": "magnetic field learnt anew",
}
_PROBLEMS = {
    "bad_gyro": (
        "unusable angular velocity",
        "the angular velocity is absent, not finite or above 100 rad/s; such samples are skipped. "
        "If the driver gives degrees a second, set gyro_unit to deg/s",
    ),
    "bad_accel": (
        "unusable acceleration",
        "the acceleration is absent, zero or not finite; such readings are skipped",
    ),
    "bad_mag": (
        "unusable magnetic field",
        "the magnetic field is zero or not finite; such readings are skipped",
    ),
    "gap": (
        "IMU gaps",
        "the IMU's stamps stepped by more than max_gap_s; the gap is not integrated, and the "
        "covariance is widened",
    ),
    "untimely_mag": (
        "untimely magnetic field",
        "the magnetometer's stamps lie too far from the IMU's; such readings are skipped",
    ),
    "untimely_odometry": (
        "untimely odometry",
        "odometry is too old, or too far ahead of the IMU; such readings are skipped",
    ),
    "accel_in_g": (
        "acceleration in g",
        "the acceleration is about 1, so it seems to be in g and not m/s²; set accel_unit to g",
    ),
    "no_gravity": (
        "gravity removed",
        "the acceleration holds no gravity, as if the driver had already removed it, so roll and "
        "pitch are unknown; publish the raw reading",
    ),
    "implausible_accel": (
        "implausible acceleration",
        "the acceleration stays above 3 g; check that its unit is m/s²",
    ),
    "implausible_gyro": (
        "implausible angular velocity",
        "the gyroscope reports turns that the accelerometer does not see, or a lasting spin above "
        "15 rad/s; if the driver gives degrees a second and not rad/s, set gyro_unit to deg/s",
    ),
    "tilt_lost": (
        "tilt lost",
        "the tilt was more than 45° from gravity, as after the gyroscope saturates or when its "
        "unit or axes are wrong; it is initialised again from the accelerometer",
    ),
}
_REJECTIONS = {
    Axes.EXCHANGED: (
        "magnetometer axes",
        "the magnetometer does not turn with the gyroscope, and would if its axes were swapped or "
        "mirrored; it is not used. Give it a frame of its own on /tf_static, or put the exchange "
        "of axes in soft_iron",
    ),
    Axes.FROZEN: (
        "magnetometer frozen",
        "the magnetometer repeats one reading while the gyroscope turns; it is not used",
    ),
}
_UNCALIBRATED = (
    "the magnetometer carries hard iron, which is being learnt in motion; for a good heading from "
    "the start, run `beam-tracking calibrate-magnetometer`"
)

_UNCALIBRATED_BELOW = 0.01  # Below this probability of being calibrated, the node warns.
_WORTH_CALIBRATING = 0.05  # As a share of the field: up to 7° of heading at mid-latitudes.
_WORTH_SETTING_S = 0.005  # A shorter delay costs under 0.3° at a radian a second.
_CLEAR_SIGMAS = 3.0  # A delay is suggested only if chance does not explain it.


def report_counts(counts: Counts, health: Health) -> None:
    """Move the kernels' counts into `health`."""
    for name, times in take_fields(counts).items():
        if name in _ORDINARY:
            health.count(_ORDINARY[name], times)
        else:
            key, message = _PROBLEMS[name]
            health.warn(key, message)
            health.count(key, times - 1)


def _note_residual(source: str, mean_square: float | None, health: Health) -> None:
    """A source that is not in use has no residual."""
    if mean_square is None:
        health.values.pop(source + RESIDUAL, None)
    else:
        health.note_residual(source, math.sqrt(mean_square))


def report_motion(state: AttitudeState, has_fixes: bool, health: Health) -> None:
    aiding, bias = state.aiding, state.kalman.estimate[GYRO_BIAS : GYRO_BIAS + 3]
    source = aiding.source
    health.values["at rest"] = bool(state.rest.is_at_rest)
    health.values["aided by odometry"] = bool(source == ODOMETRY)
    health.values["aided by GNSS"] = bool(source == CHANGES and has_fixes)
    health.values["gyro bias (deg/s)"] = math.degrees(math.hypot(*bias))
    _note_residual("velocity", aiding.normalised_misfit if source != PRIOR else None, health)


def report_compass(state: AttitudeState, settings: Settings, axes: Axes, health: Health) -> None:
    """Hard iron is reported only once the axes are verified, since wrong axes look like it."""
    compass, kalman = state.compass, state.kalman
    estimate, is_referenced = kalman.estimate, bool(compass.is_referenced)
    delay_s = estimate.item(MAG_DELAY)
    health.values["heading referenced"] = is_referenced
    health.values["magnetic disturbance"] = bool(compass.is_disturbed)
    health.values["magnetometer delay (ms)"] = 1e3 * delay_s
    for parameter in ("use_mag", "mag_delay_s", "hard_iron"):
        health.values.pop(SUGGESTED + parameter, None)
    if axes in _REJECTIONS:
        health.warn(*_REJECTIONS[axes])
    if axes is Axes.EXCHANGED:
        health.suggest("use_mag", False, "the magnetometer's axes are swapped or mirrored")
    _note_residual("magnetometer", compass.normalised_misfit if is_referenced else None, health)
    if not (is_referenced and axes is Axes.RIGHT):
        return

    sigma_s = math.sqrt(kalman.covariance[MAG_DELAY, MAG_DELAY])
    if abs(delay_s - settings.mag_delay_s) > max(_CLEAR_SIGMAS * sigma_s, _WORTH_SETTING_S):
        reason = f"the magnetometer's lag behind the gyroscope, learnt to {1e3 * sigma_s:.1f} ms"
        health.suggest("mag_delay_s", round(delay_s, 4), reason)
    if compass.is_iron_new:
        return
    iron = estimate[HARD_IRON : HARD_IRON + 3]
    if (
        compass.calibrated_probability < _UNCALIBRATED_BELOW
        and (size := math.hypot(*iron)) > _WORTH_CALIBRATING
    ):
        health.warn("magnetometer uncalibrated", _UNCALIBRATED)
        as_read = np.linalg.pinv(settings.imu_from_mag.reshape(3, 3)) @ iron * compass.unit
        total = [float(f"{value:.4g}") for value in settings.hard_iron + as_read]
        reason = f"iron of {100 * size:.0f} % of the field was learnt in motion"
        health.suggest("hard_iron", total, reason)
