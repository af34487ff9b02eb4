"""Integrates the IMU over an interval, with the error-state Jacobian (Solà 2017, section 7)."""

import numpy as np

from ..core import matrices, rotations
from ..core.types import Array, kernel
from ..core.vectors import cross
from . import state as s

GRAVITY = 9.80665

# A logged sample: its time, the mean rate and specific force since the sample before, and the
# noise density of each, squared.
TIME_S, GYRO, ACCEL, GYRO_NOISE, ACCEL_NOISE, COLUMNS = 0, 1, 4, 7, 10, 13
# Rows of a mounting: the matrices that take rates and forces to `base_link`, then the lever arm.
# A matrix of NaN switches its sensor off.
GYRO_AXES, ACCEL_AXES, LEVER = 0, 3, 6

# A sample says nothing of the motion this long before or after it.
REACH_S = 0.6


@kernel
def first_after(log: Array, time_s: float) -> int:
    """The index of the first row after a time, by bisection."""
    low, high = 0, len(log)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if log[middle, TIME_S] > time_s else (middle + 1, high)
    return low


@kernel
def samples_over(log: Array, from_s: float, to_s: float) -> tuple[Array, bool, bool]:
    """The rows that cover an interval, and whether they all have rates and forces."""
    first = max(min(first_after(log, from_s), len(log) - 1), 0)
    last, reached_s = first, from_s
    has_rates = has_forces = len(log) > 0
    while last < len(log) and reached_s < to_s:
        has_rates &= abs(log[last, TIME_S] - reached_s) < REACH_S and log[last, GYRO] < np.inf
        has_forces &= log[last, ACCEL] < np.inf
        reached_s = log[last, TIME_S]
        last += 1
    has_rates &= to_s - reached_s < REACH_S
    return log[first:last], has_rates, has_rates and has_forces


@kernel
def integrate(
    mean: Array, orientation: Array, samples: Array, mounting: Array, from_s: float, to_s: float
) -> Array:
    """Move the orientation on. Return rows of: the rotation in the body's axes; and in `map`, the
    specific force integrated once and twice. The last sample holds to the end.
    """
    sums, step, force = np.zeros((3, 3)), np.empty(3), np.empty(3)
    q = rotations.normalised(orientation)
    for k in range(len(samples)):
        until_s = to_s if k == len(samples) - 1 else samples[k, TIME_S]
        time_s, from_s = until_s - from_s, until_s
        for i in range(3):
            rate = force[i] = 0.0
            for j in range(3):
                rate += mounting[GYRO_AXES + i, j] * samples[k, GYRO + j]
                force[i] += mounting[ACCEL_AXES + i, j] * samples[k, ACCEL + j]
            step[i] = ((1 + mean[s.GYRO_SCALE + i]) * rate - mean[s.GYRO_BIAS + i]) * time_s
            force[i] = (1 + mean[s.ACCEL_SCALE + i]) * force[i] - mean[s.ACCEL_BIAS + i]
        half = rotations.exponential((step[0] / 2, step[1] / 2, step[2] / 2))
        q = rotations.product(q, half)
        in_map = rotations.rotated(q, force)  # The force acts at the middle of the step.
        q = rotations.product(q, half)
        for i in range(3):
            sums[0, i] += step[i]
            sums[2, i] += (sums[1, i] + in_map[i] * time_s / 2) * time_s
            sums[1, i] += in_map[i] * time_s
    s.set_orientation(orientation, np.array(q))
    return sums


@kernel
def turn_errors(
    jacobian: Array, noise: Array, axes: Array, turn: Array, densities: Array, time_s: float
) -> None:
    """Fill the attitude's rows. `axes` is the orientation at the middle of the interval."""
    for i in range(3):
        for j in range(3):
            jacobian[s.ATTITUDE + i, s.GYRO_BIAS + j] = -axes[i, j] * time_s
            jacobian[s.ATTITUDE + i, s.GYRO_SCALE + j] = axes[i, j] * turn[j]
    matrices.add_block(noise, s.ATTITUDE, s.ATTITUDE, densities, time_s)


@kernel
def accelerate(
    mean: Array,
    jacobian: Array,
    noise: Array,
    axes: Array,
    sums: Array,
    densities: Array,
    time_s: float,
) -> None:
    """Move the position and velocity by the integrated force, and fill their rows."""
    for i in range(3):
        gravity = GRAVITY if i == 2 else 0.0
        mean[s.POSITION + i] += (mean[s.VELOCITY + i] - gravity * time_s / 2) * time_s + sums[2, i]
        mean[s.VELOCITY + i] += sums[1, i] - gravity * time_s
        jacobian[s.POSITION + i, s.VELOCITY + i] = time_s
    follow_attitude(jacobian, s.POSITION, sums[2], 1 / 3)
    follow_attitude(jacobian, s.VELOCITY, sums[1], 1 / 2)
    matrices.add_block(jacobian, s.POSITION, s.ACCEL_BIAS, axes, -(time_s**2) / 2)
    matrices.add_block(jacobian, s.VELOCITY, s.ACCEL_BIAS, axes, -time_s)
    for j in range(3):
        in_body = axes[0, j] * sums[1, 0] + axes[1, j] * sums[1, 1] + axes[2, j] * sums[1, 2]
        for i in range(3):
            jacobian[s.VELOCITY + i, s.ACCEL_SCALE + j] = axes[i, j] * in_body
            jacobian[s.POSITION + i, s.ACCEL_SCALE + j] = axes[i, j] * in_body * time_s / 2
    matrices.add_block(noise, s.POSITION, s.POSITION, densities, time_s**3 / 3)
    matrices.add_block(noise, s.POSITION, s.VELOCITY, densities, time_s**2 / 2)
    matrices.add_block(noise, s.VELOCITY, s.POSITION, densities, time_s**2 / 2)
    matrices.add_block(noise, s.VELOCITY, s.VELOCITY, densities, time_s)


@kernel
def follow_attitude(jacobian: Array, row: int, vector: Array, share: float) -> None:
    """Add to three rows how a vector in `map` turns with the attitude's error, as that stands
    after `share` of the interval. The attitude's own rows must be filled.
    """
    matrices.add_block(jacobian, row, s.ATTITUDE, matrices.skew(vector), share - 1)
    for j in range(s.SIZE):
        at_end = jacobian[s.ATTITUDE, j], jacobian[s.ATTITUDE + 1, j], jacobian[s.ATTITUDE + 2, j]
        east, north, up = cross(vector, at_end)
        jacobian[row, j] -= share * east
        jacobian[row + 1, j] -= share * north
        jacobian[row + 2, j] -= share * up


@kernel
def noise_in_map(axes: Array, mounting: Array, sample: Array, column: int, least: float) -> Array:
    """The density matrix of the rates or of the forces, from that of each of the IMU's axes."""
    first = GYRO_AXES if column == GYRO_NOISE else ACCEL_AXES
    to_map, out = matrices.product(axes, mounting[first : first + 3]), np.zeros((3, 3))
    for i in range(3):
        out[i, i] = least
        for j in range(3):
            for k in range(3):
                out[i, j] += to_map[i, k] * sample[column + k] * to_map[j, k]
    return out


@kernel
def shift_to_lever(
    mean: Array, orientation: Array, context: Array, lever: Array, sign: float
) -> None:
    """Make the position and velocity those of the point at `lever`, or with -1 undo that."""
    arm = rotations.rotate(orientation, lever)
    rate = context[s.ANGULAR_VELOCITY : s.ANGULAR_VELOCITY + 3]
    lever_velocity = rotations.rotated(orientation, cross(rate, lever))
    for i in range(3):
        mean[s.POSITION + i] += sign * arm[i]
        mean[s.VELOCITY + i] += sign * lever_velocity[i]
