"""The node's own particle trackers on Kang and Kim's mobility, and an EKF that is told as much.

The node steers one end from pilot power. So here the mobile has a single antenna, and every filter
gets only the power of one pilot a slot. All know the start, the model and the noise floor.
"""

import math
from functools import cache

import numpy as np

from ....beam.antenna.array import AntennaArray, ArrayParams
from ....beam.antenna.codebook import Codebook, CodebookParams, SteeredCodebook
from ....beam.trackers.particle_filter import POSITION, VELOCITY, Mobility
from ....beam.trackers.registry import TRACKERS, TrackerContext, TrackerParams
from ....beam.trackers.tracker import LineOfSight
from ....core import kalman
from ....core.health import Health
from ....core.radio import Pilot
from ....core.types import NS_PER_S, Array, kernel
from ..line_array import line_gain
from . import kang_ekf
from .link import START_SPEED_M_S, UplinkRun

ELEMENTS = 16
_FIRST_TRAINING_BEAMS = 9
# The EKF's settings to choose from: how far off the peak its pilots are, in sines times N, and the
# factor on the process noise of its motion. 0.89 is the half-power point.
EKF_SETTINGS = tuple((offset, factor) for offset in (0.9, 1.2, 1.5) for factor in (0.5, 1.0, 2.0))


def follow_with_tracker(name: str, run: UplinkRun, model: Mobility) -> Array:
    """The aim in each slot, in sines. A noise-free training in slot 0 tells it the first gain."""
    array, codebook = _antenna()
    params = TrackerParams.build({"particle.acceleration": model.command})
    tracker = TRACKERS[name](TrackerContext(params, array, codebook, Health()))
    estimates = np.zeros(len(run.sines))
    for slot, sight in enumerate(_dead_reckoning(model, run.start_m, len(run.sines))):
        # A real pilot's power falls with range. The paper holds its SNR, so the noise falls too.
        unit = 1 / sight.range_m**2
        sight = sight._replace(noise_power=unit * run.noise_powers.item(slot) * (slot > 0))
        pilots = [
            Pilot(beam, unit * _power(run, slot, codebook.directions.item(beam, 1), slot > 0))
            for beam in tracker.probes(sight, 1 if slot else _FIRST_TRAINING_BEAMS)
        ]
        tracker.take_pilots(sight, pilots)
        estimates[slot] = math.sin(tracker.aim(sight).azimuth)
    return estimates


@kernel
def follow_with_ekf(
    run: UplinkRun, transition: Array, noise: Array, offset: float, factor: float
) -> Array:
    """The estimate in each slot, in sines, from pilots on alternate flanks.

    Like the tracker, it takes the square root of a pilot's power as a sample of zero phase.
    """
    state, covariance = np.zeros(kang_ekf.SIZE), np.zeros((kang_ekf.SIZE, kang_ekf.SIZE))
    state[POSITION], state[VELOCITY + 1] = run.start_m, START_SPEED_M_S
    state[kang_ekf.GAIN] = abs(run.gains[0])
    noise = noise.copy()
    for row in range(kang_ekf.GAIN):
        for column in range(kang_ekf.GAIN):
            noise[row, column] *= factor
    estimates = np.zeros(len(run.sines))
    for k in range(1, len(estimates)):
        state = transition @ state
        kalman.predict(covariance, transition, noise)
        beam = kang_ekf.off_peak_beam(state, covariance, k, offset / ELEMENTS)
        expected, jacobian = kang_ekf.amplitude_measurement(state, beam, ELEMENTS)
        error = math.sqrt(max(_power(run, k, beam, True) - run.noise_powers[k], 0.0)) - expected
        variances = np.full(1, run.noise_powers[k] / 2)
        kalman.update(state, covariance, np.full(1, error), jacobian, variances)
        estimates[k] = kang_ekf.sine_of(state, covariance)[0]
    return estimates


@cache
def _antenna() -> tuple[AntennaArray, Codebook]:
    array = AntennaArray(ArrayParams(rows=1, columns=ELEMENTS, element_exponent=0.0))
    return array, SteeredCodebook(array, CodebookParams(oversampling=8))


@cache
def _dead_reckoning(model: Mobility, start_m: float, slots: int) -> list[LineOfSight]:
    """The tracker's pose: the mobility model's prediction from the start, with no measurement."""
    transition, noise = kang_ekf.linear_model(model)
    covariance, sights = np.zeros_like(noise), []
    for slot in range(slots):
        place = np.array((start_m, START_SPEED_M_S * model.step_s * slot, 0.0))
        range_m, stamp_ns = math.hypot(*place), round(slot * model.step_s * NS_PER_S)
        variances = np.diag((covariance[POSITION, POSITION] / range_m**2, 0.0))
        azimuth = math.atan2(place[1], place[0])
        sights.append(LineOfSight(stamp_ns, azimuth, 0.0, variances, range_m, 0, place))
        covariance = transition @ covariance @ transition.T + noise
    return sights


@kernel
def _power(run: UplinkRun, slot: int, beam_sine: float, is_noisy: bool) -> float:
    field = math.sqrt(line_gain(run.sines[slot] - beam_sine, ELEMENTS))
    return abs(run.gains[slot] * field + run.noise[slot] * is_noisy) ** 2
