"""Corrects the tilt through the velocity, which drifts when a wrong tilt leaks gravity into it.

Odometry measures the velocity, and GNSS measures its changes. With neither, a weak prior holds it
near zero. That low-pass filters the acceleration in the inertial frame, where the acceleration of a
bounded motion averages out.
"""

import math

from ..core.rotations import quaternion, rotated
from ..core.types import subkernel
from ..core.vectors import X_AXIS, ZERO, Vector, cross, minus, norm, plus, scaled, store, vector
from .history import attitude_at, drop_due, newest, row_at
from .kalman import add_noise, observe, reset_covariance, turn_frame
from .state import (
    ATTITUDE,
    CHANGES,
    GRAVITY,
    ODOMETRY,
    PRIOR,
    VELOCITY,
    AttitudeState,
    RecentMotion,
    Settings,
)

_START_TILT_SIGMA = 0.5  # rad: the first sample may be taken in a corner at half a g.
_START_SPEED_SIGMA = 5.0  # m/s: wide beside any source's noise.
_START_POWER = 3.0  # m²/s²: until it is known, the motion is assumed to be fast.

_CALM_AFTER_S = 0.45  # A start that is steady for this long is not a fast motion.
_CALM_DENSITY = 0.003  # m²/s: the prior's noise when nothing moves, or 5 cm/s for a second.
_MOTION_MEMORY_S = 15.0  # An IMU that has just moved fast is likely to do so again.
_REST_MEMORY_S = 1.0  # At rest, that memory fades quickly.
_SLOW_VELOCITY_S = 1.0  # Separates travel from a hand's or a walker's sway.
_SWAY_TIME_S = 0.12  # For how long a velocity that keeps reversing persists.
_TRAVEL_SPEED = 2.0  # m/s: more than an arm can sustain, so the IMU is on a vehicle.
_TRAVEL_TIME_S = 7.0  # For how long a vehicle's velocity persists in town.
_TRAVEL_MEMORY_S = 60.0  # Longer than a wait at traffic lights.

_STANDING_SPEED = 0.05  # m/s: the noise of radar odometry at rest.
_ODOMETRY_TIMEOUT_S = 1.5  # Covers a radar's scan that is late, and one that is lost.
_CHANGES_TIMEOUT_S = 3.5  # Covers a receiver at 1 Hz that loses two fixes.
_ERROR_TIME_S = 0.5  # For how long an error of a source's velocity persists.
_STEP_SIGMAS = 2.0  # A larger residual is more likely a step than noise.
_BIAS_THRESHOLD = 2.0  # White residuals exceed this multiple of their mean square 1 time in 7.
_MAX_INFLATED_SIGMA = 0.03  # rad: with this sigma, the tilt already follows any source.
_INFLATION_MEMORY_S = 60.0  # A gyroscope that has proved poor is likely to stay so.
_MISFIT_MEMORY_S = 3.0  # About as long as a wheel slips.


@subkernel
def level(state: AttitudeState, settings: Settings, up: Vector) -> None:
    """Start the tilt again, by the smallest rotation that makes a vector in ENU vertical."""
    sine = math.hypot(up[0], up[1])
    axis = (up[1] / sine, -up[0] / sine, 0.0) if sine > 0 else X_AXIS
    turn_frame(state.kalman, scaled(axis, math.atan2(sine, up[2])))
    reset_covariance(state.kalman, ATTITUDE, 2, _START_TILT_SIGMA)
    restart_velocity(state, settings)


@subkernel
def restart_velocity(state: AttitudeState, settings: Settings) -> None:
    """Take the present velocity as zero, with a wide variance, until a source measures it."""
    kalman, motion = state.kalman, state.motion
    kalman.estimate[VELOCITY] = kalman.estimate[VELOCITY + 1] = 0.0
    reset_covariance(kalman, VELOCITY, 2, _START_SPEED_SIGMA)
    motion.slow_velocity[0] = motion.slow_velocity[1] = motion.travel_power = 0.0
    motion.noise_density = _START_POWER * settings.motion_time_s
    motion.start_s, state.aiding.source = newest(state.history).time_s, PRIOR


@subkernel
def observe_velocity(state: AttitudeState, settings: Settings) -> None:
    """Use odometry, or else a source's changes of velocity, or else the prior."""
    aiding = state.aiding
    aiding.age_s += state.block.duration_s
    source = ODOMETRY
    velocity, lag_s, variance = _velocity_by_odometry(state, settings)
    if math.isinf(variance) and _should_use_change(state):
        source = CHANGES
        velocity, lag_s, variance = _velocity_by_change(state)
    aiding.change.is_waiting = False
    if math.isfinite(variance):
        _observe_source(state, source, velocity, lag_s, variance)
    elif aiding.source == PRIOR:
        _observe_prior(state, settings)
    elif aiding.age_s > (_CHANGES_TIMEOUT_S if aiding.source == CHANGES else _ODOMETRY_TIMEOUT_S):
        restart_velocity(state, settings)


@subkernel
def _should_use_change(state: AttitudeState) -> bool:
    """While nothing moves, the prior is more accurate than a noisy source."""
    aiding, change = state.aiding, state.aiding.change
    is_calm = state.motion.noise_density < _ERROR_TIME_S * change.variance and not change.is_moving
    return change.is_waiting and (
        aiding.source == CHANGES or (aiding.source == PRIOR and not is_calm)
    )


@subkernel
def covariance_factor(motion: RecentMotion, settings: Settings) -> float:
    """By what factor the attitude's covariance is too small, on a vehicle that has only the prior.

    A velocity that lasts is less independent from moment to moment than the prior takes it to be.
    Weakening the prior to match would let a wrong tilt, which looks the same, diverge.
    """
    travelling = motion.travel_power**2 / (motion.travel_power**2 + _TRAVEL_SPEED**4)
    return 1 + travelling * max(_TRAVEL_TIME_S / settings.motion_time_s - 1, 0.0)


@subkernel
def _observe_prior(state: AttitudeState, settings: Settings) -> None:
    """Fuse a velocity of zero, with less weight the faster the IMU has recently moved."""
    kalman, motion, step_s = state.kalman, state.motion, state.block.duration_s
    slow, density, travel_power = motion.slow_velocity, 0.0, 0.0
    for i in range(2):
        velocity = kalman.estimate[VELOCITY + i]
        slow[i] += (1 - math.exp(-step_s / _SLOW_VELOCITY_S)) * (velocity - slow[i])
        density += _SWAY_TIME_S * velocity**2 + settings.motion_time_s * slow[i] ** 2
        travel_power += slow[i] ** 2 - kalman.covariance[VELOCITY + i, VELOCITY + i]
    age_s = newest(state.history).time_s - motion.start_s
    if _CALM_AFTER_S < age_s < state.rest.still_s + step_s:  # It has been steady since its start.
        motion.noise_density = 0.0
    kept = math.exp(-step_s / (_REST_MEMORY_S if state.rest.is_at_rest else _MOTION_MEMORY_S))
    motion.noise_density = max(density, motion.noise_density * kept)
    kept = math.exp(-step_s / _TRAVEL_MEMORY_S)
    motion.travel_power = max(travel_power, motion.travel_power * kept)
    variance = (_CALM_DENSITY + motion.noise_density) / step_s
    for i in range(2):
        kalman.jacobian[VELOCITY + i] = 1.0
        observe(kalman, -kalman.estimate[VELOCITY + i], variance)


@subkernel
def _observe_source(
    state: AttitudeState, source: int, velocity: Vector, lag_s: float, variance: float
) -> None:
    """Fuse a velocity that was measured `lag_s` ago, and carried to the present by the IMU."""
    kalman, aiding = state.kalman, state.aiding
    if aiding.source != source:
        kalman.estimate[VELOCITY], kalman.estimate[VELOCITY + 1] = velocity[0], velocity[1]
        reset_covariance(kalman, VELOCITY, 2, _START_SPEED_SIGMA)
        aiding.source, aiding.misfit, state.motion.travel_power = source, 0.0, 0.0
    else:  # Slip, a stall or a wrong mounting shows as misfit, and is given less weight.
        residual = minus(velocity, (kalman.estimate[VELOCITY], kalman.estimate[VELOCITY + 1], 0.0))
        misfit = (residual[0] ** 2 + residual[1] ** 2) / 2
        gain = 1 - math.exp(-aiding.age_s / _MISFIT_MEMORY_S)
        aiding.misfit += gain * (misfit - aiding.misfit)
        expected = variance + kalman.covariance[VELOCITY, VELOCITY]
        aiding.normalised_misfit += gain * (misfit / expected - aiding.normalised_misfit)
        if source == CHANGES:  # A change that was missed leaves a lasting offset.
            add_noise(kalman, VELOCITY, 2, max(misfit - _STEP_SIGMAS**2 * expected, 0.0))
            spread = math.sqrt(expected + misfit / _STEP_SIGMAS**2)  # Limits one outlier.
            _inflate_tilt_variance(state, scaled(residual, 1 / spread), gain)
        variance = (variance + max(misfit, aiding.misfit)) * max(1.0, _ERROR_TIME_S / aiding.age_s)
        for i in range(2):
            kalman.jacobian[VELOCITY + i] = 1.0
            kalman.jacobian[ATTITUDE + 1 - i] = (2 * i - 1) * GRAVITY * lag_s
            observe(kalman, residual[i], variance)
    aiding.age_s = 0.0


@subkernel
def _inflate_tilt_variance(state: AttitudeState, sigmas: Vector, gain: float) -> None:
    """Residuals that keep one direction show that the gyroscope is worse than it is taken to be.

    The tilt's variance then grows, so that the filter does not ignore the source.
    """
    aiding, p = state.aiding, state.kalman.covariance
    mean = aiding.mean_residual
    store(mean, plus(vector(mean), minus(sigmas, vector(mean)), gain))
    by_chance = 2 * gain / (2 - gain)  # The mean's square, if the residuals are white.
    excess = max((mean[0] ** 2 + mean[1] ** 2) / by_chance - _BIAS_THRESHOLD, 0.0)
    tilt_variance = min(
        p[ATTITUDE, ATTITUDE], p[ATTITUDE + 1, ATTITUDE + 1], _MAX_INFLATED_SIGMA**2
    )
    excess *= aiding.change.confidence
    held = aiding.tilt_noise * math.exp(-aiding.age_s / _INFLATION_MEMORY_S)
    aiding.tilt_noise = max(excess * tilt_variance / _MISFIT_MEMORY_S, held)
    add_noise(state.kalman, ATTITUDE, 2, aiding.tilt_noise * aiding.age_s)


@subkernel
def _velocity_by_odometry(state: AttitudeState, settings: Settings) -> tuple[Vector, float, float]:
    """The weighted means, over the readings that are due, of velocity in ENU, age and variance."""
    queue, now = state.aiding.odometry, newest(state.history)
    imu_from_base = quaternion(settings.imu_from_base)
    lever = rotated(imu_from_base, vector(settings.imu_in_base))
    total, lag_s, weights, count = ZERO, 0.0, 0.0, 0
    for index in range(queue.length):
        reading = queue.readings[index]
        if reading.time_s > now.time_s:
            continue
        row = row_at(state.history, reading.time_s)
        if row < 0 or now.time_s - reading.time_s > _ODOMETRY_TIMEOUT_S:
            state.counts.untimely_odometry += 1
            continue
        then = state.history.samples[row]
        in_imu = rotated(imu_from_base, vector(reading.value))
        in_imu = plus(in_imu, cross(vector(then.rate), lever), 1.0)
        in_enu = rotated(attitude_at(state.kalman, then, reading.time_s), in_imu)
        weight = 1 / max(reading.variance, settings.odometry_sigma**2)
        total = plus(total, plus(in_enu, _gained_since(state, vector(then.impulse)), 1.0), weight)
        lag_s += weight * (now.time_s - reading.time_s)
        weights += weight
        count += 1
        state.aiding.is_moving = norm(vector(reading.value)) >= _STANDING_SPEED
    state.counts.untimely_odometry += drop_due(queue, now.time_s)
    if count == 0:
        return total, 0.0, math.inf
    return scaled(total, 1 / weights), lag_s / weights, count / weights


@subkernel
def _velocity_by_change(state: AttitudeState) -> tuple[Vector, float, float]:
    """Measure the velocity relative to the source's latest span, in which it is then zero.

    Only changes are used, so an error in the source's heading matters only in a manoeuvre.
    """
    kalman, step = state.kalman, state.aiding.change
    if not step.is_contiguous:
        state.aiding.source = PRIOR
    state.aiding.is_moving = step.is_moving
    change = rotated(quaternion(kalman.enu_from_inertial), vector(step.change))
    kalman.estimate[VELOCITY] -= change[0]
    kalman.estimate[VELOCITY + 1] -= change[1]
    add_noise(kalman, VELOCITY, 2, step.change_variance)
    lag_s = newest(state.history).time_s - step.time_s
    return _gained_since(state, vector(step.impulse)), lag_s, step.variance


@subkernel
def _gained_since(state: AttitudeState, impulse: Vector) -> Vector:
    """The velocity that the IMU has gained since the sample with this impulse, in ENU."""
    gained = minus(vector(newest(state.history).impulse), impulse)
    return rotated(quaternion(state.kalman.enu_from_inertial), gained)
