"""The prediction. The best that covers the interval turns the vehicle, and likewise moves it:

turn   the gyroscope, else odometry, else a turn rate that dies away
move   the accelerometer, else odometry, else a constant velocity
"""

import math

import numpy as np

from ..core import kalman, matrices, rotations
from ..core.types import Array, kernel
from ..core.vectors import dot
from . import priors, strapdown
from . import state as s
from .sources.odometer import DENSITY, DURATION_S, GAP_S, RATE, arc_to_chord
from .sources.odometry import corrected_rates

# The parameters as the kernels read them. All but the last two are variances gained in a second.
ACCELERATION, TURN_ACCELERATION, GYRO_NOISE, ACCEL_NOISE, TILT_VARIANCE, IN_BODY = range(6)

# Once nothing has held the velocity to this, an integrated accelerometer does worse than none.
_INERTIAL_SPEED_SIGMA = 5.0
_TURN_TIME_S = 3.0  # How long a corner lasts.
_TILT_TIME_S = 10.0  # How long a slope lasts.
_VERTICAL_SHARE = 0.25  # Vehicles climb more gently than they brake and steer.
_RATE_TIME_S, _ACCELERATION_TIME_S = 0.05, 0.3  # Long enough to average out vibration.
_UNKNOWN_M_S = 50.0


@kernel
def predict(
    mean: Array,
    covariance: Array,
    orientation: Array,
    context: Array,
    log: Array,
    mounting: Array,
    steps: Array,
    tuning: Array,
    drift: Array,
    from_s: float,
    to_s: float,
) -> None:
    """Move the state on, given the IMU's log and each source of odometry's step."""
    start, before = mean[:3].copy(), orientation.copy()
    rows = s.MOVING if _needs_travel(context) else s.TRAVEL
    jacobian, noise = transition(
        mean, covariance, orientation, context, log, mounting, steps, tuning, from_s, to_s, rows
    )
    move = np.array((mean[0] - start[0], mean[1] - start[1], mean[2] - start[2]))
    turned = rotations.multiply(rotations.conjugate(before), orientation)
    turn_rad = rotations.to_rotation_vector(turned)[2]
    if rows > s.TRAVEL:
        _add_travel(mean, jacobian, noise, move, turn_rad, _halfway(before, orientation))
    kalman.predict(covariance, jacobian, noise)
    priors.drift(mean, covariance, drift, to_s - from_s, math.sqrt(dot(move, move)), abs(turn_rad))
    _bound(covariance)


@kernel
def transition(
    mean: Array,
    covariance: Array,
    orientation: Array,
    context: Array,
    log: Array,
    mounting: Array,
    steps: Array,
    tuning: Array,
    from_s: float,
    to_s: float,
    rows: int,
) -> tuple[Array, Array]:
    """Move the pose and velocity on. Return the first `rows` of F, and their noise Q."""
    jacobian, noise = np.eye(rows, s.SIZE), np.zeros((rows, rows))
    if to_s <= from_s:
        return jacobian, noise
    time_s, before = to_s - from_s, orientation.copy()
    velocity, lever = mean[s.VELOCITY : s.VELOCITY + 3].copy(), mounting[strapdown.LEVER]
    samples, has_rates, has_forces = strapdown.samples_over(log, from_s, to_s)
    spread = max(covariance[s.VELOCITY, s.VELOCITY], covariance[s.VELOCITY + 1, s.VELOCITY + 1])
    has_forces &= mounting[strapdown.ACCEL_AXES, 0] < np.inf
    is_inertial = has_forces and spread < _INERTIAL_SPEED_SIGMA**2
    has_rates &= mounting[strapdown.GYRO_AXES, 0] < np.inf
    source = s.WHEELS if steps[s.WHEELS, DURATION_S] > 0.0 else s.RADAR
    step, first_rates = steps[source], s.FIRST_RATES + 4 * source
    has_step = step[DURATION_S] > 0.0

    if is_inertial:
        strapdown.shift_to_lever(mean, orientation, context, lever, 1.0)
    sums = np.zeros((3, 3))
    if has_rates:
        sums = strapdown.integrate(mean, orientation, samples, mounting, from_s, to_s)
    elif has_step and not math.isnan(step[RATE + 3]):
        rates, rate_slopes = corrected_rates(mean, source, step)
        sums[0, 2], context[first_rates + 3] = rates[3] * time_s, math.nan
        matrices.add_block(jacobian, s.YAW, 0, rate_slopes[3:], time_s)
        noise[s.YAW, s.YAW] = step[DENSITY + 3] * time_s
        _hold_turn_rate(mean, jacobian, noise, rates[3], tuning, time_s)
    else:
        sums[0, 2] = _keep_turning(mean, jacobian, noise, tuning, time_s)
    if not has_rates:
        _turn_level(orientation, jacobian, noise, sums[0, 2], tuning, time_s)
    middle = _halfway(before, orientation)
    axes = rotations.to_matrix(middle)
    if has_rates:
        densities = strapdown.noise_in_map(
            axes, mounting, samples[-1], strapdown.GYRO_NOISE, tuning[GYRO_NOISE]
        )
        strapdown.turn_errors(jacobian, noise, axes, sums[0], densities, time_s)
        _hold_turn_rate(mean, jacobian, noise, sums[0, 2] / time_s, tuning, time_s)
    _smooth(context, s.ANGULAR_VELOCITY, sums[0], time_s, _RATE_TIME_S if has_rates else 0.0)

    if is_inertial:
        densities = strapdown.noise_in_map(
            axes, mounting, samples[-1], strapdown.ACCEL_NOISE, tuning[ACCEL_NOISE]
        )
        strapdown.accelerate(mean, jacobian, noise, axes, sums, densities, time_s)
        strapdown.shift_to_lever(mean, orientation, context, lever, -1.0)
        context[s.MOVED_BY] = s.BY_ACCELEROMETER
    elif has_step:
        rates, rate_slopes = corrected_rates(mean, source, step)
        chord_s = time_s * arc_to_chord(sums[0, 2])
        _follow(mean, jacobian, s.POSITION, middle, rates, rate_slopes, chord_s)
        _follow(mean, jacobian, s.VELOCITY, orientation, rates, rate_slopes, 1.0)
        _step_noise(noise, axes, step, tuning, time_s)
        context[s.MOVED_BY] = s.BY_ODOMETRY
        for i in range(3):
            context[first_rates + i] = math.nan
    else:
        _keep_moving(mean, jacobian, noise, sums[0, 2] * tuning[IN_BODY], tuning, time_s)
        context[s.MOVED_BY] = s.BY_MODEL
    context[s.TURNS_WITH_BODY] = 1.0 if has_step else tuning[IN_BODY]
    for i in range(3):
        velocity[i] = (mean[s.VELOCITY + i] - velocity[i]) * is_inertial
    gained = rotations.rotate(rotations.conjugate(middle), velocity)
    _smooth(context, s.ACCELERATION, gained, time_s, _ACCELERATION_TIME_S)
    return jacobian, noise


@kernel
def _halfway(before: Array, after: Array) -> Array:
    middle, sign = np.empty(4), math.copysign(1.0, dot(before, after))
    for i in range(4):
        middle[i] = before[i] + sign * after[i]
    s.set_orientation(middle, middle)
    return middle


@kernel
def _smooth(context: Array, first: int, change: Array, time_s: float, over_s: float) -> None:
    """Follow a rate, given the change that it made in this interval."""
    share = time_s / max(time_s, over_s)
    for i in range(3):
        context[first + i] += share * (change[i] / time_s - context[first + i])


@kernel
def _hold_turn_rate(
    mean: Array, jacobian: Array, noise: Array, rate: float, tuning: Array, time_s: float
) -> None:
    mean[s.TURN_RATE], jacobian[s.TURN_RATE, s.TURN_RATE] = rate, 0.0
    noise[s.TURN_RATE, s.TURN_RATE] = tuning[TURN_ACCELERATION] * min(time_s, GAP_S) / 3


@kernel
def _keep_turning(
    mean: Array, jacobian: Array, noise: Array, tuning: Array, time_s: float
) -> float:
    kept = math.exp(-time_s / _TURN_TIME_S)
    turned_s = _TURN_TIME_S * (1 - kept) if time_s <= GAP_S else 0.0
    jacobian[s.YAW, s.TURN_RATE], jacobian[s.TURN_RATE, s.TURN_RATE] = turned_s, kept
    _add_acceleration(noise, s.YAW, s.TURN_RATE, tuning[TURN_ACCELERATION], time_s)
    turn, mean[s.TURN_RATE] = mean[s.TURN_RATE] * turned_s, mean[s.TURN_RATE] * kept
    return turn


@kernel
def _turn_level(
    orientation: Array, jacobian: Array, noise: Array, turn: float, tuning: Array, time_s: float
) -> None:
    """Turn about the vertical. With no gyroscope, the tilt is a Gauss-Markov process."""
    kept = math.exp(-time_s / _TILT_TIME_S)
    up = rotations.rotate(orientation, np.array((0.0, 0.0, 1.0)))
    righting = np.array(((1 - kept) * up[1], (kept - 1) * up[0], 0.0))
    righted = rotations.multiply(rotations.from_rotation_vector(righting), orientation)
    s.set_orientation(
        orientation, rotations.multiply(rotations.from_euler(0.0, 0.0, turn), righted)
    )
    cos, sin = kept * math.cos(turn), kept * math.sin(turn)
    for i in range(s.ATTITUDE, s.YAW):
        jacobian[i, i], noise[i, i] = cos, tuning[TILT_VARIANCE] * (1 - kept**2)
    jacobian[s.ATTITUDE, s.ATTITUDE + 1], jacobian[s.ATTITUDE + 1, s.ATTITUDE] = -sin, sin


@kernel
def _follow(
    mean: Array,
    jacobian: Array,
    row: int,
    orientation: Array,
    rates: Array,
    slopes: Array,
    factor: float,
) -> None:
    """Add odometry's move to the position, or make its velocity the state's."""
    vector = rotations.rotate(orientation, rates[:3])
    for i in range(3):
        vector[i] *= factor
        if row == s.VELOCITY:
            mean[row + i] = jacobian[row + i, row + i] = 0.0
        mean[row + i] += vector[i]
    in_map = matrices.product(rotations.to_matrix(orientation), slopes[:3])
    matrices.add_block(jacobian, row, 0, in_map, factor)
    strapdown.follow_attitude(jacobian, row, vector, 1.0 if row == s.VELOCITY else 0.5)


@kernel
def _step_noise(noise: Array, axes: Array, step: Array, tuning: Array, time_s: float) -> None:
    """A step gives its mean velocity, which is not quite that at its end."""
    duration_s = step[DURATION_S]
    for i in range(3):
        for j in range(3):
            for k in range(3):
                noise[i, j] += axes[i, k] * step[DENSITY + k] * time_s * axes[j, k]
        variance = step[DENSITY] / duration_s + tuning[ACCELERATION] * duration_s / 3
        noise[s.VELOCITY + i, s.VELOCITY + i] = variance * (_VERTICAL_SHARE if i == 2 else 1.0)


@kernel
def _keep_moving(
    mean: Array, jacobian: Array, noise: Array, turn: float, tuning: Array, time_s: float
) -> None:
    """Constant velocity, which turns by `turn`. Across a gap in all inputs nothing is integrated,
    and the distance that might have been covered becomes noise.
    """
    moved_s = time_s if time_s <= GAP_S else 0.0
    velocity = mean[s.VELOCITY : s.VELOCITY + 3].copy()
    unseen = dot(velocity, velocity) * (time_s - moved_s) ** 2
    for row, share, factor in ((s.POSITION, 0.5, moved_s), (s.VELOCITY, 1.0, 1.0)):
        turned = rotations.from_euler(0.0, 0.0, share * turn)
        vector = rotations.rotate(turned, velocity)
        for i in range(3):
            if row == s.VELOCITY:
                mean[row + i] = jacobian[row + i, row + i] = 0.0
            mean[row + i] += factor * vector[i]
        matrices.add_block(jacobian, row, s.VELOCITY, rotations.to_matrix(turned), factor)
        # What the yaw's error gains in this interval turns the vector too.
        for i, slope in ((0, -vector[1]), (1, vector[0])):
            slope *= share * factor * tuning[IN_BODY]
            matrices.add_block(jacobian, row + i, 0, jacobian[s.YAW : s.YAW + 1], slope)
            jacobian[row + i, s.YAW] -= slope
    for i in range(3):
        share = _VERTICAL_SHARE if i == 2 else 1.0
        _add_acceleration(noise, i, s.VELOCITY + i, share * tuning[ACCELERATION], time_s)
        noise[i, i] += share * unseen


@kernel
def _add_acceleration(noise: Array, value: int, rate: int, density: float, time_s: float) -> None:
    """What white acceleration adds to the variances of a value and its rate."""
    noise[value, value] += density * time_s**3 / 3
    noise[value, rate] += density * time_s**2 / 2
    noise[rate, value] += density * time_s**2 / 2
    noise[rate, rate] += density * time_s


@kernel
def _needs_travel(context: Array) -> bool:
    """Whether a step of odometry has begun that can be compared with the prediction."""
    needs = False
    for i in range(s.FIRST_RATES, s.ANCHOR_IDS):
        needs |= not math.isnan(context[i])
    return needs


@kernel
def _add_travel(
    mean: Array, jacobian: Array, noise: Array, move: Array, turn: float, middle: Array
) -> None:
    """Add the interval's motion, as odometry would measure it, to each source's `TRAVEL`."""
    back = rotations.conjugate(middle)
    axes, arc = rotations.to_matrix(back), 1 / arc_to_chord(turn)
    travel, turning = rotations.rotate(back, move), matrices.product(axes, matrices.skew(move))
    # Its error by the pose's errors at the end of the interval, and by those at the start.
    by_end, by_start = np.zeros((4, s.MOVING)), np.zeros((4, s.YAW + 1))
    for slopes, sign in ((by_end, 1.0), (by_start, -1.0)):
        matrices.add_block(slopes, 0, s.POSITION, axes, sign * arc)
        matrices.add_block(slopes, 0, s.ATTITUDE, turning, arc / 2)
        matrices.add_block(slopes, 3, s.ATTITUDE, axes[2:], sign)
    rows, spreading = matrices.product(by_end, jacobian), np.eye(s.MOVING)
    for first in range(s.TRAVEL, s.MOVING, 4):
        for i in range(4):
            mean[first + i] += arc * travel[i] if i < 3 else turn
        matrices.add_block(jacobian, first, 0, rows, 1.0)
        matrices.add_block(jacobian, first, 0, by_start, 1.0)
        matrices.add_block(spreading, first, 0, by_end, 1.0)
    kalman.transform(noise, spreading)


@kernel
def _bound(covariance: Array) -> None:
    """Past "unknown" a variance means nothing more, and would only cost precision."""
    for i in range(s.CLOCK + 1):
        limit = s.UNKNOWN_RAD if s.ATTITUDE <= i <= s.YAW or i == s.TURN_RATE else s.UNKNOWN_M
        if s.VELOCITY <= i < s.TURN_RATE:
            limit = _UNKNOWN_M_S
        if covariance[i, i] > limit**2:
            scale = limit / math.sqrt(covariance[i, i])
            for j in range(s.SIZE):
                covariance[i, j] *= scale
                covariance[j, i] *= scale
