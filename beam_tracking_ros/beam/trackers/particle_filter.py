"""The particle filter of Kang and Kim (2019): a point under Singer mobility, and a fading gain.

A cloud is one array with a row a quantity and a column a particle. The published form samples the
gain. In the improved form each particle carries the gain's mean and variance instead, because given
the position the gain is linear and Gaussian. Kernels work in place.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.types import Array, kernel

# Rows. The first three each begin a pair, for the two axes of the plane.
POSITION, VELOCITY, ACCELERATION = 0, 2, 4
COMMAND, GAIN_REAL, GAIN_IMAG, GAIN_VARIANCE, WEIGHT = 6, 7, 8, 9, 10
_COMMANDS = ((0.0, 0.0), (-1.0, 0.0), (1.0, 0.0), (0.0, -1.0), (0.0, 1.0))
# The paper's limit on the effective size, as a share of the cloud.
_RESAMPLE_BELOW = 2 / 3
# How many pilots are scored, and on about how many particles. The time taken is their product.
_CANDIDATES, _SCORING_PARTICLES = 10, 60


class Mobility(NamedTuple):
    """One step of (2) and (12), in SI units. The defaults are the paper's."""

    step_s: float = 0.1
    command: float = 10.0  # r
    command_stays: float = 0.6
    acceleration_memory: float = 0.6  # β
    acceleration_sigma: float = 0.1  # σv
    gain_memory: float = 0.995  # μ


@kernel
def new_cloud(count: int, gain: complex) -> Array:
    """Particles at rest at the origin, with no command and a known gain."""
    cloud = np.zeros((WEIGHT + 1, count))
    for n in range(count):
        cloud[GAIN_REAL, n], cloud[GAIN_IMAG, n] = gain.real, gain.imag
        cloud[WEIGHT, n] = 1 / count
    return cloud


@kernel
def move(cloud: Array, model: Mobility, rng: np.random.Generator) -> None:
    """(2) to (4), with each particle's command drawn from the Markov chain."""
    step = model.step_s
    for n in range(cloud.shape[1]):
        command, draw = int(cloud[COMMAND, n]), rng.random() - model.command_stays
        if draw >= 0:
            command = (command + 1 + min(3, int(4 * draw / (1 - model.command_stays)))) % 5
            cloud[COMMAND, n] = command
        for axis in range(2):
            noise = model.acceleration_sigma * rng.standard_normal()
            drift = cloud[ACCELERATION + axis, n]
            push = drift + model.command * _COMMANDS[command][axis] + noise
            cloud[POSITION + axis, n] += step * (cloud[VELOCITY + axis, n] + step / 2 * push)
            cloud[VELOCITY + axis, n] += step * push
            cloud[ACCELERATION + axis, n] = model.acceleration_memory * drift + noise


@kernel
def fade(
    cloud: Array, memory: float, marginalised: bool, rng: np.random.Generator, scale: float = 1.0
) -> None:
    """(12): a draw for each particle, or the prediction of its gain's own Kalman filter.

    `scale` multiplies the variance that the step adds.
    """
    variance = scale * (1 - memory**2)
    sigma = math.sqrt(variance)
    for n in range(cloud.shape[1]):
        cloud[GAIN_REAL, n] *= memory
        cloud[GAIN_IMAG, n] *= memory
        if marginalised:
            cloud[GAIN_VARIANCE, n] = memory**2 * cloud[GAIN_VARIANCE, n] + 2 * variance
        else:
            cloud[GAIN_REAL, n] += sigma * rng.standard_normal()
            cloud[GAIN_IMAG, n] += sigma * rng.standard_normal()


@kernel
def weigh(
    cloud: Array, responses: Array, sample: complex, noise_power: float, has_phase: bool = True
) -> float:
    """(19) and (20), given each particle's amplitude response to the pilot's beam.

    A sampled gain has no variance, so the same lines serve both forms. Returns the least squared
    error of any particle, in variances: large when none of them explains the sample. A sample
    with no phase is one real number, and has the density of one.
    """
    count = cloud.shape[1]
    misfits, least = np.empty(count), math.inf
    for n in range(count):
        response = responses[n]
        real = sample.real - response * cloud[GAIN_REAL, n]
        imag = sample.imag - response * cloud[GAIN_IMAG, n]
        inverse = 1 / (response**2 * cloud[GAIN_VARIANCE, n] + noise_power)
        misfits[n] = (real**2 + imag**2) * inverse
        least = min(least, misfits[n])
        kalman_gain = cloud[GAIN_VARIANCE, n] * response * inverse
        cloud[GAIN_REAL, n] += kalman_gain * real
        cloud[GAIN_IMAG, n] += kalman_gain * imag
        cloud[GAIN_VARIANCE, n] *= noise_power * inverse
        cloud[WEIGHT, n] *= noise_power * inverse if has_phase else math.sqrt(noise_power * inverse)
    total = 0.0
    for n in range(count):
        # The floor keeps the total above zero when the best fit is a particle of no weight.
        cloud[WEIGHT, n] = cloud[WEIGHT, n] * math.exp(least - misfits[n]) + 1e-300
        total += cloud[WEIGHT, n]
    for n in range(count):
        cloud[WEIGHT, n] /= total
    return least


@kernel
def resample(cloud: Array, rng: np.random.Generator) -> None:
    """Systematic resampling, once the effective size (22) is under two thirds of the cloud."""
    count, squares = cloud.shape[1], 0.0
    for n in range(count):
        squares += cloud[WEIGHT, n] ** 2
    if squares * _RESAMPLE_BELOW * count <= 1:
        return
    parents, start = np.empty(count, np.int64), rng.random()
    parent, reached = 0, cloud[WEIGHT, 0]
    for n in range(count):
        while reached * count < start + n and parent < count - 1:
            parent += 1
            reached += cloud[WEIGHT, parent]
        parents[n] = parent
    before = cloud.copy()
    for row in range(WEIGHT):
        for n in range(count):
            cloud[row, n] = before[row, parents[n]]
    cloud[WEIGHT].fill(1 / count)


@kernel
def moments(cloud: Array, values: Array) -> tuple[float, float]:
    """The weighted mean (21) and standard deviation of a value that each particle has."""
    mean = square = 0.0
    for n in range(len(values)):
        offset = values[n] - values[0]
        mean += cloud[WEIGHT, n] * offset
        square += cloud[WEIGHT, n] * offset**2
    return values[0] + mean, math.sqrt(max(0.0, square - mean**2))


@kernel
def probe_offsets(sigma: float, half_width: float) -> Array:
    """Where pilots are worth scoring: across both slopes of the beam, or across a wider cloud."""
    reach, offsets = max(1.3 * half_width, 2 * sigma), np.empty(_CANDIDATES)
    for n in range(_CANDIDATES):
        offsets[n] = reach * (2 * n / (_CANDIDATES - 1) - 1)
    return offsets


@kernel
def scoring_particles(cloud: Array) -> NDArray[np.int64]:
    """The few particles, spread through the cloud, on which pilots are scored."""
    return np.arange(0, cloud.shape[1], max(1, cloud.shape[1] // _SCORING_PARTICLES))


@kernel
def probe_scores(
    cloud: Array, squared_errors: Array, responses: Array, noise_power: float
) -> Array:
    """How much squared error each candidate pilot, a row of `responses`, may be expected to remove.

    A scoring particle counts by its weight, its squared error from the mean, and how well the pilot
    would separate it from the cloud: the divergence of their predictions, saturating at 1.
    """
    scoring, scores = scoring_particles(cloud), np.zeros(len(responses))
    for candidate, response in enumerate(responses):
        total, mean, variance = 0.0, 0j, 0.0
        for j, n in enumerate(scoring):
            total += cloud[WEIGHT, n]
            mean += cloud[WEIGHT, n] * response[j] * _gain(cloud, n)
            variance += cloud[WEIGHT, n] * response[j] ** 2 * cloud[GAIN_VARIANCE, n]
        mean, variance = mean * (1 / total), variance / total + noise_power
        for j, n in enumerate(scoring):
            apart = response[j] * _gain(cloud, n) - mean
            ratio = (response[j] ** 2 * cloud[GAIN_VARIANCE, n] + noise_power) / variance
            divergence = (apart.real**2 + apart.imag**2) / variance + ratio - 1 - math.log(ratio)
            separation = divergence / (divergence + 2)
            scores[candidate] += cloud[WEIGHT, n] * squared_errors[j] * separation
    return scores


@kernel
def _gain(cloud: Array, n: int) -> complex:
    return complex(cloud[GAIN_REAL, n], cloud[GAIN_IMAG, n])
