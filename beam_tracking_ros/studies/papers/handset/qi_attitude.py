"""The plain quaternion EKF of Qi and Liu (2016), section II-C, in ENU with its misprints mended.

The heading (16) is tilt-compensated, the measurement (22) is the quaternion of the three measured
angles, and the gain (27) has its transpose. As published it has no bias state and rejects nothing.
"""

import math

import numpy as np

from ....core import rotations
from ....core.types import Array, kernel


def qi_attitude(
    times_s: Array,
    gyro: Array,
    accel: Array,
    field: Array,
    gyro_sigma: float = 0.01,
    angle_sigma: float = 1.3 / 9.81,
) -> Array:
    """The xyzw orientation in ENU at each row of simultaneous readings (REP-145 signs).

    `gyro_sigma` (rad/s) is the noise of a gyroscope sample, which the paper does not give.
    `angle_sigma` (rad) is that of a measured angle: the paper's 1.3 m/s² over gravity.
    """
    times_s, gyro, accel, field = (
        np.array(values, float, order="C") for values in (times_s, gyro, accel, field)
    )
    return _run(times_s, gyro, accel, field, float(gyro_sigma), float(angle_sigma))


@kernel
def _run(
    times_s: Array, gyro: Array, accel: Array, field: Array, gyro_sigma: float, angle_sigma: float
) -> Array:
    # The paper leaves Q and R open. With both multiples of the identity, H = I and A a rotation,
    # P stays a multiple of the identity, so one number holds it.
    noise = (angle_sigma / 2) ** 2
    state, variance = _measured(accel[0], field[0]), noise
    orientations = np.empty((len(times_s), 4))
    for row in range(len(times_s)):
        half_s = (times_s[row] - times_s[max(row - 1, 0)]) / 2
        x, y, z = gyro[row, 0] * half_s, gyro[row, 1] * half_s, gyro[row, 2] * half_s
        state = rotations.multiply(state, np.array((x, y, z, 1.0)))  # (19), (20), (25)
        variance += (gyro_sigma * half_s) ** 2  # (26)
        measured = _measured(accel[row], field[row])
        gain = variance / (variance + noise)  # (27)
        state += gain * (math.copysign(1.0, (state * measured).sum()) * measured - state)  # (28)
        variance *= 1 - gain  # (29)
        state /= math.sqrt((state * state).sum())
        for axis in range(4):
            orientations[row, axis] = state[axis]
    return orientations


@kernel
def _measured(accel: Array, field: Array) -> Array:
    roll = math.atan2(accel[1], accel[2])  # (11)
    pitch = math.atan2(-accel[0], math.hypot(accel[1], accel[2]))  # (12)
    level = rotations.rotate(rotations.from_euler(roll, pitch, 0.0), field)
    return rotations.from_euler(roll, pitch, math.atan2(level[0], level[1]))  # (16), (22)
