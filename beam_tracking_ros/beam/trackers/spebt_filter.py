"""The channel EKF of Liu et al. (2023), which corrects the pose's prediction from pilot power.

The paper carries the gain and two angles forward by the change in the pose (14). Here the state is
their offsets from what the pose predicts, which is the same filter with no control input: the
relative error of the path's amplitude, then two angles in radians. They are the departure and the
arrival in the paper, and azimuth and elevation on one panel. Kernels work in place.
"""

import math

from ...core.rotations import wrap
from ...core.types import Array, kernel

# Relative to the predicted amplitude. At zero the slopes vanish, and the filter could not recover.
_LEAST_AMPLITUDE = 0.1


@kernel
def predict(state: Array, covariance: Array, persistence: float, noise: Array) -> None:
    """Lines 9 and 10 of Algorithm 1. `persistence` is 1 if the pose's error stays, 0 if white."""
    for i in range(3):
        state[i] *= persistence
        for j in range(3):
            covariance[i, j] = persistence**2 * covariance[i, j] + noise[i, j]


@kernel
def linearise(
    state: Array, pattern: tuple[float, float, float]
) -> tuple[float, float, float, float]:
    """A pilot's expected power, and then (26), its slope along each entry of the state."""
    amplitude = 1 + state[0]
    power = amplitude**2
    return power * pattern[0], 2 * amplitude * pattern[0], power * pattern[1], power * pattern[2]


@kernel
def power_variance(expected: float, noise_power: float) -> float:
    """The variance of a pilot's power, as given under (21)."""
    return (noise_power + 2 * expected) * noise_power


@kernel
def update(
    state: Array,
    covariance: Array,
    power: float,
    pattern: tuple[float, float, float],
    noise_power: float,
    gate: float,
) -> bool:
    """Lines 11 to 13, corrected. A pilot over `gate` sigmas off is not used, and gives False.

    `pattern` is the power that the pose's gain would give this pilot at the tracked angles, and
    its slope along each angle.
    """
    expected, h0, h1, h2 = linearise(state, pattern)
    cross = (
        covariance[0, 0] * h0 + covariance[0, 1] * h1 + covariance[0, 2] * h2,
        covariance[1, 0] * h0 + covariance[1, 1] * h1 + covariance[1, 2] * h2,
        covariance[2, 0] * h0 + covariance[2, 1] * h1 + covariance[2, 2] * h2,
    )
    variance = h0 * cross[0] + h1 * cross[1] + h2 * cross[2]
    variance += power_variance(expected, noise_power)
    innovation = power - noise_power - expected
    if not innovation**2 < gate**2 * variance:
        return False
    inverse = 1 / variance
    for i in range(3):
        state[i] += cross[i] * inverse * innovation
        for j in range(3):
            covariance[i, j] -= cross[i] * cross[j] * inverse
    state[0] = max(state[0], _LEAST_AMPLITUDE - 1)
    return True


@kernel
def probe_side(covariance: Array, first_slope: float, second_slope: float) -> tuple[float, float]:
    """Which way off the peak the next pilot goes: -1, 0 or 1 along each angle.

    Power has no slope at the peak. The pilot goes along the angle that has the larger sigma in
    beamwidths (the slopes are beamwidths a radian), to the side where the gain's error adds to that
    angle's instead of hiding it. Each update flips that correlation, so the sides alternate.
    """
    if covariance[1, 1] * first_slope**2 >= covariance[2, 2] * second_slope**2:
        return math.copysign(1.0, covariance[0, 1]), 0.0
    return 0.0, math.copysign(1.0, covariance[0, 2])


@kernel
def has_moved(
    channel: tuple[float, float, float],
    trained: tuple[float, float, float],
    gain_limit: float,
    angle_limit: float,
) -> bool:
    """Line 14: the tracked amplitude or an angle is far from its value at the last training."""
    turned = max(abs(wrap(channel[1] - trained[1])), abs(wrap(channel[2] - trained[2])))
    return abs(channel[0] - trained[0]) > gain_limit or turned > angle_limit


@kernel
def is_uncertain(covariance: Array, first_limit: float, second_limit: float) -> bool:
    """The improved form's reason to train again: an angle's sigma has passed its limit."""
    return covariance[1, 1] > first_limit**2 or covariance[2, 2] > second_limit**2
