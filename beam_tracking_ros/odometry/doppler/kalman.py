"""The extended Kalman filter that Doppler, the map and the gyroscope all correct.

The pose's covariance is relative to the local map. Each measurement has three rows, and comes in
information form, since a sparse scan often leaves a direction unobserved: its `evidence` is a 3×4
array of the information matrix, and then of that matrix times the residual.
"""

import math

import numpy as np

from ...core.matrices import inverse, product, transposed
from ...core.types import Array, kernel

# The pose in the map, the turn since the last scan, and the twist in the vehicle's axes.
X, Y, YAW, TURN, VX, VY, VZ, YAW_RATE = range(8)
# The gyroscope's errors. Then the angle from x to the direction of travel, and how far behind the
# base the axle lies that does not slide.
GYRO_BIAS, GYRO_SCALE, CRAB_ANGLE, AXLE = range(8, 12)
# From here on each radar has a slot, with the errors of its stated yaw, its Doppler's scale, its
# stated place and its stamps. Left out, centimetres in the place would be taken for degrees of yaw.
FIRST_RADAR, SLOT_SIZE = 12, 5
MOUNT_YAW, SCALE, AHEAD, LEFT, LATENCY = range(SLOT_SIZE)


@kernel
def predict(state: Array, covariance: Array, elapsed_s: float, densities: Array) -> None:
    """Move along an arc. Each entry walks at random, gaining `densities` of variance per second."""
    turn = state[YAW_RATE] * elapsed_s
    cos, sin = math.cos(state[YAW] + turn / 2), math.sin(state[YAW] + turn / 2)
    dx = (cos * state[VX] - sin * state[VY]) * elapsed_s
    dy = (sin * state[VX] + cos * state[VY]) * elapsed_s
    state[X] += dx
    state[Y] += dy
    state[YAW] += turn
    state[TURN] = turn

    size = len(state)
    step = np.zeros((size, size))
    for a in range(size):
        step[a, a] = a != TURN
        covariance[a, a] += densities[a] * elapsed_s / 2  # Half before and half after the move.
    step[X, YAW], step[X, VX], step[X, VY] = -dy, cos * elapsed_s, -sin * elapsed_s
    step[Y, YAW], step[Y, VX], step[Y, VY] = dx, sin * elapsed_s, cos * elapsed_s
    step[YAW, YAW_RATE] = step[TURN, YAW_RATE] = elapsed_s
    moved = product(step, transposed(product(step, covariance)))
    for a in range(size):
        for b in range(size):
            covariance[a, b] = (moved[a, b] + moved[b, a]) / 2
        covariance[a, a] += densities[a] * elapsed_s / 2


@kernel
def projected(covariance: Array, jacobian: Array) -> Array:
    """The covariance of a measurement's prediction."""
    return product(jacobian, transposed(product(jacobian, covariance)))


@kernel
def correct(
    state: Array, covariance: Array, jacobian: Array, evidence: Array, shared: Array
) -> None:
    """The Kalman update. `shared` are the variances of errors that a scan's points all have."""
    cross = product(jacobian, covariance)
    predicted = np.zeros((4, 3))
    for a in range(3):
        predicted[a, a] = shared[a]
        for b in range(3):
            for c in range(len(state)):
                predicted[a, b] += cross[a, c] * jacobian[b, c]
    # With Λ the information and A `predicted`, (A + Λ⁻¹)⁻¹ is (I + ΛA)⁻¹ Λ, even if Λ is singular.
    scaled = product(evidence, predicted)
    for a in range(3):
        scaled[a, a] += 1.0
    gain = product(transposed(cross), product(inverse(scaled), evidence))
    for a in range(len(state)):
        state[a] += gain[a, 3]
        for b in range(len(state)):
            covariance[a, b] -= (
                gain[a, 0] * cross[0, b] + gain[a, 1] * cross[1, b] + gain[a, 2] * cross[2, b]
            )


@kernel
def radar_velocity(state: Array, slot: int, x: float, y: float) -> tuple[Array, Array]:
    """The velocity that a radar at x and y measures, in the axes of the base, and its Jacobian."""
    x, y = x + state[slot + AHEAD], y + state[slot + LEFT]
    vx, vy = state[VX] - state[YAW_RATE] * y, state[VY] + state[YAW_RATE] * x
    scale = 1.0 + state[slot + SCALE]
    yaw = slot + MOUNT_YAW
    cos, sin = scale * math.cos(state[yaw]), scale * math.sin(state[yaw])
    velocity, jacobian = np.empty(3), np.zeros((3, len(state)))
    velocity[0], velocity[1] = cos * vx + sin * vy, cos * vy - sin * vx
    velocity[2] = scale * state[VZ]
    jacobian[0, VX], jacobian[0, VY], jacobian[0, YAW_RATE] = cos, sin, sin * x - cos * y
    jacobian[1, VX], jacobian[1, VY], jacobian[1, YAW_RATE] = -sin, cos, cos * x + sin * y
    jacobian[0, yaw], jacobian[1, yaw], jacobian[2, VZ] = velocity[1], -velocity[0], scale
    jacobian[0, slot + SCALE], jacobian[1, slot + SCALE] = velocity[0] / scale, velocity[1] / scale
    for a in range(2):
        jacobian[a, slot + AHEAD] = jacobian[a, VY] * state[YAW_RATE]
        jacobian[a, slot + LEFT] = -jacobian[a, VX] * state[YAW_RATE]
    return velocity, jacobian


@kernel
def radar_pose(state: Array, slot: int, x: float, y: float, ago_s: float) -> tuple[Array, Array]:
    """The pose that a radar at x and y had `ago_s` ago, in the map, and its Jacobian."""
    ago_s += state[slot + LATENCY]
    yaw = state[YAW] - state[YAW_RATE] * ago_s
    cos, sin = math.cos(yaw), math.sin(yaw)
    x, y = x + state[slot + AHEAD] - state[VX] * ago_s, y + state[slot + LEFT] - state[VY] * ago_s
    dx, dy = cos * x - sin * y, sin * x + cos * y
    pose, jacobian = np.empty(3), np.zeros((3, len(state)))
    pose[0], pose[1], pose[2] = state[X] + dx, state[Y] + dy, yaw + state[slot + MOUNT_YAW]
    jacobian[0, X] = jacobian[1, Y] = jacobian[2, YAW] = jacobian[2, slot + MOUNT_YAW] = 1.0
    jacobian[0, YAW], jacobian[1, YAW], jacobian[2, YAW_RATE] = -dy, dx, -ago_s
    jacobian[0, slot + AHEAD], jacobian[0, slot + LEFT] = cos, -sin
    jacobian[1, slot + AHEAD], jacobian[1, slot + LEFT] = sin, cos
    jacobian[0, slot + LATENCY] = sin * state[VY] - cos * state[VX] + state[YAW_RATE] * dy
    jacobian[1, slot + LATENCY] = -sin * state[VX] - cos * state[VY] - state[YAW_RATE] * dx
    jacobian[2, slot + LATENCY] = -state[YAW_RATE]
    jacobian[0, VX], jacobian[0, VY], jacobian[0, YAW_RATE] = -cos * ago_s, sin * ago_s, dy * ago_s
    jacobian[1, VX], jacobian[1, VY] = -sin * ago_s, -cos * ago_s
    jacobian[1, YAW_RATE] = -dx * ago_s
    return pose, jacobian


@kernel
def correct_motion(
    state: Array,
    covariance: Array,
    elapsed_s: float,
    turn: float,
    turn_weight: float,
    slip_weight: float,
) -> None:
    """Fuse the gyroscope's turn, and the constraint that the axle does not slide sideways.

    Each weight is the inverse of a variance, and 0 leaves its measurement out.
    """
    jacobian, evidence = np.zeros((3, len(state))), np.zeros((3, 4))
    scale = 1.0 + state[GYRO_SCALE]
    jacobian[0, TURN], jacobian[0, GYRO_BIAS] = scale, elapsed_s
    jacobian[0, GYRO_SCALE] = state[TURN]
    evidence[0, 0] = turn_weight
    evidence[0, 3] = turn_weight * (turn - scale * state[TURN] - state[GYRO_BIAS] * elapsed_s)
    jacobian[1, VY], jacobian[1, VX], jacobian[1, YAW_RATE] = 1.0, -state[CRAB_ANGLE], -state[AXLE]
    jacobian[1, CRAB_ANGLE], jacobian[1, AXLE] = -state[VX], -state[YAW_RATE]
    evidence[1, 1], evidence[1, 3] = slip_weight, -slip_weight * side_slip(state)
    correct(state, covariance, jacobian, evidence, np.zeros(3))


@kernel
def side_slip(state: Array) -> float:
    """The axle's sideways speed."""
    return state[VY] - state[CRAB_ANGLE] * state[VX] - state[AXLE] * state[YAW_RATE]


@kernel
def step_between(before: Array, after: Array, anchor_slot: int) -> Array:
    """A step in the vehicle's axes. Its turn includes any change in the anchor radar's yaw."""
    step, yaw = np.empty(3), (before[YAW] + after[YAW]) / 2
    dx, dy = after[X] - before[X], after[Y] - before[Y]
    step[0] = math.cos(yaw) * dx + math.sin(yaw) * dy
    step[1] = math.cos(yaw) * dy - math.sin(yaw) * dx
    mount = anchor_slot + MOUNT_YAW
    step[2] = after[YAW] - before[YAW] + (after[mount] - before[mount] if anchor_slot else 0.0)
    return step
