"""One run of Kang and Kim's uplink, compiled, calling the shipped filter's kernels.

The station is at the origin and both ends have parallel lines of N elements along y. Their two
fields multiply, so a pilot's amplitude (11) is the gain times one line's power pattern.
"""

import math
from typing import NamedTuple

import numpy as np

from ....beam.trackers import particle_filter as particles
from ....beam.trackers.particle_filter import GAIN_IMAG, GAIN_REAL, POSITION, VELOCITY, Mobility
from ....core import kalman
from ....core.types import Array, ComplexArray, kernel
from ..line_array import line_gain
from . import kang_ekf

_SNR = 10.0  # the paper's 10 dB
_HALF_WIDTH = 0.64  # of the two ends' joint beam, in sines, times N
START_SPEED_M_S = 10.0  # The paper gives none.


class UplinkRun(NamedTuple):
    """The draws that every filter gets. Only `start_m` and the first gain are given to it."""

    start_m: float
    sines: Array
    gains: ComplexArray
    noise: ComplexArray
    noise_powers: Array


def draw_run(model: Mobility, start_m: float, slots: int, rng: np.random.Generator) -> UplinkRun:
    """A mobile that starts across the boresight. The aligned link's mean SNR stays at 10 dB."""
    sines, gains = _truth(model, start_m, slots, rng)
    noise_powers: Array = (2 - model.gain_memory ** (2 * np.arange(slots + 1.0))) / _SNR
    noise = rng.standard_normal(2 * slots + 2).view(np.complex128) * np.sqrt(noise_powers / 2)
    return UplinkRun(start_m, sines, gains, noise, noise_powers)


@kernel
def follow_with_particles(
    run: UplinkRun,
    model: Mobility,
    elements: int,
    count: int,
    improved: bool,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """The particle filter's estimate in each slot, and where it sent the pilot, both in sines."""
    cloud = _start(count, run.start_m, run.gains[0])
    estimates, beams = np.zeros(len(run.sines)), np.zeros(len(run.sines))
    sines, responses = np.empty(count), np.empty(count)
    for k in range(1, len(estimates)):
        noise_power = run.noise_powers[k]
        particles.move(cloud, model, rng)
        particles.fade(cloud, model.gain_memory, improved, rng)
        for n in range(count):
            sines[n] = _sine(cloud, n)
        beams[k] = _best_beam(cloud, sines, elements, noise_power) if improved else estimates[k - 1]
        for n in range(count):
            responses[n] = line_gain(sines[n] - beams[k], elements)
        particles.weigh(cloud, responses, _pilot(run, k, beams[k], elements), noise_power)
        estimates[k] = particles.moments(cloud, sines)[0]
        particles.resample(cloud, rng)
    return estimates, beams


@kernel
def follow_with_ekf(
    run: UplinkRun, transition: Array, noise: Array, elements: int, off_peak: bool, beams: Array
) -> Array:
    """The EKF's estimate in each slot, in sines. It places its own pilots if `beams` is empty."""
    state, covariance = np.zeros(kang_ekf.SIZE), np.zeros((kang_ekf.SIZE, kang_ekf.SIZE))
    state[POSITION], state[VELOCITY + 1] = run.start_m, START_SPEED_M_S
    state[-2], state[-1] = run.gains[0].real, run.gains[0].imag
    estimates = np.zeros(len(run.sines))
    for k in range(1, len(estimates)):
        state = transition @ state
        kalman.predict(covariance, transition, noise)
        if len(beams):
            beam = beams[k]
        elif off_peak:
            beam = kang_ekf.off_peak_beam(state, covariance, k, _HALF_WIDTH / elements)
        else:
            beam = estimates[k - 1]
        expected, jacobian = kang_ekf.measurement(state, beam, elements)
        error = _pilot(run, k, beam, elements) - expected
        variances = np.full(2, run.noise_powers[k] / 2)
        kalman.update(state, covariance, np.array((error.real, error.imag)), jacobian, variances)
        estimates[k] = kang_ekf.sine_of(state, covariance)[0]
    return estimates


@kernel
def _truth(
    model: Mobility, start_m: float, slots: int, rng: np.random.Generator
) -> tuple[Array, ComplexArray]:
    sines, gains = np.zeros(slots + 1), np.empty(slots + 1, np.complex128)
    gains[0] = complex(rng.standard_normal(), rng.standard_normal()) / math.sqrt(2)
    mobile = _start(1, start_m, gains[0])
    for k in range(1, slots + 1):
        particles.move(mobile, model, rng)
        particles.fade(mobile, model.gain_memory, False, rng)
        sines[k], gains[k] = _sine(mobile, 0), complex(mobile[GAIN_REAL, 0], mobile[GAIN_IMAG, 0])
    return sines, gains


@kernel
def _start(count: int, start_m: float, gain: complex) -> Array:
    cloud = particles.new_cloud(count, gain)
    cloud[POSITION].fill(start_m)
    cloud[VELOCITY + 1].fill(START_SPEED_M_S)
    return cloud


@kernel
def _sine(cloud: Array, n: int) -> float:
    x, y = cloud[POSITION, n], cloud[POSITION + 1, n]
    return y / math.sqrt(x * x + y * y)


@kernel
def _best_beam(cloud: Array, sines: Array, elements: int, noise_power: float) -> float:
    mean, sigma = particles.moments(cloud, sines)
    offsets, scoring = (
        particles.probe_offsets(sigma, _HALF_WIDTH / elements),
        particles.scoring_particles(cloud),
    )
    squared_errors, responses = np.empty(len(scoring)), np.empty((len(offsets), len(scoring)))
    for j, n in enumerate(scoring):
        squared_errors[j] = (sines[n] - mean) ** 2
        for candidate, offset in enumerate(offsets):
            responses[candidate, j] = line_gain(sines[n] - mean - offset, elements)
    scores = particles.probe_scores(cloud, squared_errors, responses, noise_power)
    return mean + offsets[scores.argmax()]


@kernel
def _pilot(run: UplinkRun, slot: int, beam: float, elements: int) -> complex:
    return run.gains[slot] * line_gain(run.sines[slot] - beam, elements) + run.noise[slot]
