"""The error-state Kalman steps, in place."""

import math

from ..core.rotations import exponential, normalised, product, quaternion
from ..core.types import subkernel
from ..core.vectors import Vector, dot, plus, store, store_at, vector_at
from .state import ACCEL_BIAS, ATTITUDE, GYRO_BIAS, LOCAL_FIELD, SIZE, VELOCITY, Kalman


@subkernel
def observe(kalman: Kalman, residual: float, variance: float) -> float:
    """Fuse one scalar measurement, whose row is in `jacobian`, and clear that row.

    Return the innovation in sigmas.
    """
    innovation = _whiten(kalman, residual, variance)
    for i in range(SIZE):
        kalman.error[i] += kalman.gain[i] * innovation
        for j in range(SIZE):
            kalman.covariance[i, j] -= kalman.gain[i] * kalman.gain[j]
    return innovation


@subkernel
def observe_without_tilting(kalman: Kalman, residual: float, variance: float, up: Vector) -> None:
    """A Schmidt-Kalman update: the states that set the tilt add uncertainty, but do not change.

    They are roll, pitch, velocity, the accelerometer's bias, and the gyroscope's about level axes.
    `up` is vertical, in the IMU's frame, and of any length.
    """
    innovation = _whiten(kalman, residual, variance)
    gain, withheld = kalman.gain, kalman.withheld_gain
    for start, count in ((ATTITUDE, 2), (VELOCITY, 2), (ACCEL_BIAS, 3)):
        for i in range(start, start + count):
            withheld[i] = gain[i]
    bias_gain = vector_at(gain, GYRO_BIAS)
    store_at(withheld, GYRO_BIAS, plus(bias_gain, up, -dot(up, bias_gain) / (dot(up, up) + 1e-30)))
    for i in range(SIZE):
        kalman.error[i] += (gain[i] - withheld[i]) * innovation
        for j in range(SIZE):
            kalman.covariance[i, j] += withheld[i] * withheld[j] - gain[i] * gain[j]


@subkernel
def _whiten(kalman: Kalman, residual: float, variance: float) -> float:
    """With S = H P Hᵀ + R, leave P Hᵀ / √S in `gain` and return the innovation over √S."""
    row, gain = kalman.jacobian, kalman.gain
    for j in range(SIZE):
        gain[j] = 0.0
    for i in range(SIZE):
        if row[i] != 0.0:
            for j in range(SIZE):
                gain[j] += row[i] * kalman.covariance[i, j]
    for i in range(SIZE):
        variance += row[i] * gain[i]
        residual -= row[i] * kalman.error[i]
        row[i] = 0.0
    root = 1 / math.sqrt(variance)
    for i in range(SIZE):
        gain[i] *= root
    return residual * root


@subkernel
def apply_error(kalman: Kalman) -> None:
    """Add the estimated error to the estimate, and clear it."""
    turn_frame(kalman, vector_at(kalman.error, ATTITUDE))
    for i in range(VELOCITY, SIZE):
        kalman.estimate[i] += kalman.error[i]
    for i in range(SIZE):
        kalman.error[i] = 0.0


@subkernel
def turn_frame(kalman: Kalman, turn: Vector) -> None:
    """Turn the attitude by a rotation vector in ENU, with all that is expressed in ENU."""
    turned = product(exponential(turn), quaternion(kalman.enu_from_inertial))
    store(kalman.enu_from_inertial, normalised(turned))
    cos, sin = math.cos(turn[2]), math.sin(turn[2])
    x, p = kalman.estimate, kalman.covariance
    for i in (ATTITUDE, VELOCITY, LOCAL_FIELD):
        j = i + 1
        x[i], x[j] = cos * x[i] - sin * x[j], sin * x[i] + cos * x[j]
        for k in range(SIZE):
            p[i, k], p[j, k] = cos * p[i, k] - sin * p[j, k], sin * p[i, k] + cos * p[j, k]
        for k in range(SIZE):
            p[k, i], p[k, j] = cos * p[k, i] - sin * p[k, j], sin * p[k, i] + cos * p[k, j]
        p[i, j] = p[j, i]


@subkernel
def reset_covariance(kalman: Kalman, start: int, count: int, sigma: float) -> None:
    """Make some parts of the estimate independent of the rest, with a new uncertainty."""
    for i in range(start, start + count):
        for j in range(SIZE):
            kalman.covariance[i, j] = kalman.covariance[j, i] = 0.0
        kalman.covariance[i, i] = sigma**2


@subkernel
def add_noise(kalman: Kalman, start: int, count: int, variance: float) -> None:
    """Add process noise to some parts of the estimate."""
    for i in range(start, start + count):
        kalman.covariance[i, i] += variance


@subkernel
def decay(kalman: Kalman, start: int, count: int, lifetimes: float, sigma: float) -> None:
    """Advance first-order Gauss-Markov parts by a share of their time constant."""
    kept = math.exp(-lifetimes)
    for i in range(start, start + count):
        kalman.estimate[i] *= kept
        for j in range(SIZE):
            kalman.covariance[i, j] *= kept
            kalman.covariance[j, i] *= kept
        kalman.covariance[i, i] += sigma**2 * (1 - kept**2)
