"""What is known before any measurement: each state's first sigma, and how fast it drifts."""

import math

import numpy as np

from ..core.pose import Pose
from ..core.types import Array, kernel
from . import state as s
from .params import OdometryNoise, PositionParams

# Rows of a drift table, which has a column for each state. A Gauss-Markov error has a steady
# variance and forgets itself with time or distance. A random walk gains variance with time,
# distance or turning.
STEADY, FORGET_PER_S, FORGET_PER_M, WALK_PER_S, WALK_PER_M, WALK_PER_RAD = range(6)

_TURN_RATE_RAD_S = 0.3  # A car in a corner.
_TRAVEL_RAD = math.radians(2.0)  # A mounting that was aligned by eye.
_GRADIENT_RAD_S2_M = math.radians(0.3)  # A car dives or drifts about this much per m/s².
_AXLE_M = 0.7  # A base frame is usually on the fixed axle, or within the wheelbase.
_CLOCK_RATE_M_S = 30.0  # 0.1 ppm.
_CLOCK_WALK = 0.1  # In m/√s for the offset and m/s/√s for its rate: a disciplined oscillator.
_DELAY_WALK = 1e-3  # In s/√s: a clock that is 100 ppm off gains 10 ms in 100 s.
_GNSS_TIME_S = 60.0  # Multipath and the ionosphere change over about a minute.
_COMPASS_TIME_S = 20.0  # An attitude filter averages the field for about this long.
# A compass's bias follows the steel around it, and its hard iron turns with the vehicle.
_COMPASS_RAD_PER_ROOT_M, _COMPASS_RAD_PER_ROOT_RAD = math.radians(0.3), math.radians(3.0)
_RELEARN_M = 20_000.0  # Tyres warm up and wear, so a calibration goes stale over this distance.


def initial_state(start: Pose, params: PositionParams) -> s.State:
    """At `start`, with an unknown velocity and each sensor's errors yet to be learnt.

    The compass's bias, the antenna's mounting and the anchors get their sigmas at first use.
    """
    mean, sigmas, imu = np.zeros(s.SIZE), np.zeros(s.SIZE), params.imu
    mean[s.POSITION : s.POSITION + 3] = start.position
    sigmas[s.POSITION : s.POSITION + 3] = params.start_sigma_m
    sigmas[s.ATTITUDE : s.YAW] = math.radians(params.tilt_sigma_deg)
    sigmas[s.YAW] = math.radians(params.start_sigma_deg)
    sigmas[s.VELOCITY : s.VELOCITY + 3] = params.start_speed_sigma * np.array((1.0, 1.0, 0.1))
    sigmas[s.TURN_RATE] = _TURN_RATE_RAD_S if params.turn_acceleration_sigma_deg else 0.0
    sigmas[s.GYRO_BIAS : s.GYRO_BIAS + 3] = imu.gyro_bias_sigma
    sigmas[s.ACCEL_BIAS : s.ACCEL_BIAS + 3] = imu.accel_bias_sigma
    sigmas[s.GYRO_SCALE : s.GYRO_SCALE + 3] = imu.gyro_scale_sigma
    sigmas[s.ACCEL_SCALE : s.ACCEL_SCALE + 3] = imu.accel_scale_sigma
    sigmas[[s.TRAVEL_YAW, s.TRAVEL_PITCH]] = _TRAVEL_RAD
    sigmas[[s.SIDESLIP_GRADIENT, s.PITCH_GRADIENT]] = _GRADIENT_RAD_S2_M
    sigmas[s.AXLE_OFFSET] = _AXLE_M
    sigmas[s.COMPASS_ERROR] = sigmas[s.GNSS_ERROR : s.GNSS_ERROR + 3] = 1.0
    sigmas[s.COMPASS_DELAY] = params.compass.delay_sigma_s
    sigmas[s.GNSS_DELAY] = params.gnss.delay_sigma_s
    sigmas[s.RADIO_DELAY] = params.radio.delay_sigma_s
    if params.unknown_clock:
        sigmas[s.CLOCK], sigmas[s.CLOCK_RATE] = s.UNKNOWN_M, _CLOCK_RATE_M_S
    sigmas[s.ODOMETRY :] = odometry_sigmas(params.radar) + odometry_sigmas(params.wheels)
    context = np.zeros(s.CONTEXT_SIZE)
    context[s.FIRST_RATES :] = math.nan
    return s.State(mean, np.diag(sigmas**2), np.array(start.orientation, float), context)


def odometry_sigmas(noise: OdometryNoise) -> tuple[float, ...]:
    """In the order of one source's states."""
    return (
        noise.scale_sigma,
        noise.turn_scale_sigma,
        math.radians(noise.yaw_bias_sigma_deg),
        math.radians(noise.slip_sigma_deg),
        noise.scale_wander,
        math.radians(noise.yaw_wander_deg),
        noise.delay_sigma_s,
    )


def drift_table(params: PositionParams, wander: float, slip: float) -> Array:
    """How each sensor's errors change under a motion model with this wander and slip."""
    table = np.zeros((6, s.SIZE))
    table[WALK_PER_S, s.POSITION : s.POSITION + 3] = params.jitter_sigma_m**2
    table[WALK_PER_S, s.GYRO_BIAS : s.GYRO_BIAS + 3] = params.imu.gyro_bias_walk**2
    table[WALK_PER_S, s.ACCEL_BIAS : s.ACCEL_BIAS + 3] = params.imu.accel_bias_walk**2
    table[WALK_PER_S, [s.CLOCK, s.CLOCK_RATE]] = params.unknown_clock * _CLOCK_WALK**2
    table[WALK_PER_S, s.GNSS_DELAY] = (params.gnss.delay_sigma_s > 0.0) * _DELAY_WALK**2
    table[WALK_PER_M, s.COMPASS_BIAS] = _COMPASS_RAD_PER_ROOT_M**2
    table[WALK_PER_RAD, s.COMPASS_BIAS] = _COMPASS_RAD_PER_ROOT_RAD**2
    table[[STEADY, FORGET_PER_S], s.COMPASS_ERROR] = 1.0, 1 / _COMPASS_TIME_S
    for index in range(s.GNSS_ERROR, s.GNSS_ERROR + 3):
        table[[STEADY, FORGET_PER_S], index] = 1.0, 1 / _GNSS_TIME_S
    for source, noise in enumerate((params.radar, params.wheels)):
        first, variances = s.ODOMETRY + source * s.PER_SOURCE, np.square(odometry_sigmas(noise))
        for k in (s.SCALE, s.TURN_SCALE, s.YAW_BIAS, s.SLIP):
            table[WALK_PER_M, first + k] = min(wander, 1.0) ** 2 * variances[k] / _RELEARN_M
        for k in (s.SCALE_WANDER, s.YAW_WANDER):
            table[STEADY, first + k] = wander**2 * variances[k]
            table[FORGET_PER_M, first + k] = 1 / noise.wander_length_m
        table[STEADY, first + s.SCALE_WANDER] += slip**2
    return table


@kernel
def drift(
    mean: Array, covariance: Array, table: Array, time_s: float, distance_m: float, turn_rad: float
) -> None:
    """Let the sensors' errors age, and the radio's clock run."""
    for i in range(s.SIZE):
        age = table[FORGET_PER_S, i] * time_s + table[FORGET_PER_M, i] * distance_m
        if age > 0.0:
            kept = math.exp(-age)
            mean[i] *= kept
            for j in range(s.SIZE):
                covariance[i, j] *= kept
                covariance[j, i] *= kept
            covariance[i, i] += table[STEADY, i] * (1 - kept**2)
        walk = table[WALK_PER_M, i] * distance_m + table[WALK_PER_RAD, i] * turn_rad
        covariance[i, i] += walk + table[WALK_PER_S, i] * time_s
    mean[s.CLOCK] += mean[s.CLOCK_RATE] * time_s
    for i in range(s.SIZE):
        covariance[s.CLOCK, i] += covariance[s.CLOCK_RATE, i] * time_s
    for i in range(s.SIZE):
        covariance[i, s.CLOCK] += covariance[i, s.CLOCK_RATE] * time_s
