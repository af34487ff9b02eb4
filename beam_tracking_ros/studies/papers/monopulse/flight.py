"""Song and Ko's drone, circling over a square array, and the trackers that follow it.

Many runs fly at once. The SNR is that of one element, held by the paper's gain control, so only
the phase of the gain (5) changes. Every tracker gets the same draws.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....beam.trackers import monopulse_filter as monopulse
from ....core.rotations import wrap
from ....core.types import Array, ComplexArray, kernel
from . import song_beams
from .shipped import ShippedTrackers

FRAMES = 100
# The paper gives neither of these: a circle in one flight, and the gain's correlation over a frame.
_ROTATION = 2 * math.pi / FRAMES
_GAIN_MEMORY = 0.995

SHIPPED = "monopulse"
SHIPPED_PUBLISHED = "monopulse_published, true variance"
IMPROVED = "improved"
PUBLISHED = "published"
AS_PRINTED = "published, Jacobian ½"
MATCHED = "published, true variance"
BEAM_PAIR = "auxiliary beam pair"
CODEBOOK = "codebook"
CODEBOOK_FITTED = "codebook, estimating each gain"
CODEBOOK_TOLD = "codebook, told each gain"


class FlightSetting(NamedTuple):
    """The paper's Figure 7 by default. `height` is in radii of the circle.

    A `disturbed` array is turned by one to three half-power angles in one frame of twenty, between
    the pilot and the data.
    """

    size: int = 8
    snr_db: float = 10.0
    sigma: float = 0.005
    height: float = 8.0
    start_sigma: float = 5e-5
    realigns: bool = False
    disturbed: bool = False

    @property
    def noise_power(self) -> float:
        return 10 ** (-self.snr_db / 10)

    @property
    def half_power_step(self) -> float:
        return 0.89 * math.pi / self.size


class Flights(NamedTuple):
    """Frames × runs of: true and estimated spatial angles, the bound (30), gain, and alarms."""

    truth: Array
    estimates: Array
    bounds: Array
    gains: Array
    alarms: NDArray[np.bool_]

    @property
    def squared_errors(self) -> Array:
        return (wrap(self.estimates - self.truth) ** 2).sum(axis=-1)


def posterior_bound(setting: FlightSetting) -> Array:
    """The posterior Cramér-Rao bound on each frame's ‖ξ‖², with the gain's phase unknown."""
    information = setting.size**2 * (setting.size**2 - 1) / 6 / setting.noise_power
    variances = [setting.start_sigma**2]
    for _ in range(FRAMES):
        variances.append(1 / (1 / (variances[-1] + setting.sigma**2) + information))
    return 2 * np.array(variances[1:])


def fly(tracker: str, setting: FlightSetting, runs: int, seed: int) -> Flights:
    """Algorithm 1 over every frame."""
    rng = np.random.default_rng(seed)
    azimuth = rng.uniform(-math.pi / 6, math.pi / 6, runs)
    truth = math.pi / math.hypot(1, setting.height) * _unit(azimuth)
    fading = _normal(rng, runs)
    filters = _Filters(tracker, setting, fading / np.abs(fading), seed)
    filters.restart(np.full(runs, True), truth + setting.start_sigma * rng.normal(size=(runs, 2)))
    cos, sin = math.cos(_ROTATION), math.sin(_ROTATION)
    frames = []
    for _ in range(FRAMES):
        truth = truth @ ((cos, sin), (-sin, cos)) + setting.sigma * rng.normal(size=(runs, 2))
        fading = _GAIN_MEMORY * fading + math.sqrt(1 - _GAIN_MEMORY**2) * _normal(rng, runs)
        phasors = fading / np.abs(fading)
        filters.step(_snapshots(truth, phasors, setting, rng), phasors)
        if setting.disturbed:
            jumps = rng.uniform(1, 3, runs) * (rng.random(runs) < 0.05) * setting.half_power_step
            truth = truth + jumps[:, None] * _unit(rng.uniform(0, 2 * math.pi, runs))
        fields = song_beams.waves(truth - filters.states, setting.size).mean(axis=(1, 2))
        received = fields + math.sqrt(setting.noise_power) / setting.size * _normal(rng, runs)
        alarms, bounds = _check(np.abs(received) ** 2, filters.covariances)
        frames.append((truth, filters.states.copy(), bounds, np.abs(fields) ** 2, alarms))
        if setting.realigns:
            # The mount turns the boresight onto the drone, and the filter starts again there.
            truth = np.where(alarms[:, None], 0.0, truth)
            filters.restart(alarms, np.zeros((runs, 2)))
    return Flights(*map(np.array, zip(*frames, strict=True)))


class _Filters:
    """One kind of tracker, a filter a run."""

    def __init__(
        self, tracker: str, setting: FlightSetting, first_gains: ComplexArray, seed: int
    ) -> None:
        self._tracker, self._setting, self._first_gains = tracker, setting, first_gains
        self.states = np.zeros((len(first_gains), 2))
        self.covariances = np.zeros((len(first_gains), 2, 2, 2))
        self._variance = monopulse.PUBLISHED_RATIO_VARIANCE * 10 * setting.noise_power
        if tracker in (MATCHED, SHIPPED_PUBLISHED):
            rng = np.random.default_rng([seed, 1])
            snapshots = _snapshots(np.zeros((2000, 2)), np.ones(2000, complex), setting, rng)
            self._variance = float(np.var([monopulse.mean_ratios(each) for each in snapshots]))
        self._shipped: ShippedTrackers | None = None

    def restart(self, chosen: NDArray[np.bool_], states: Array) -> None:
        self.states[chosen] = states[chosen]
        self.covariances[chosen] = self._setting.start_sigma**2 * np.eye(2)

    def step(self, samples: ComplexArray, gains: ComplexArray) -> None:
        if self._tracker in (SHIPPED, SHIPPED_PUBLISHED):
            self._step_shipped(samples)
            return
        _predict(self.states, self.covariances, self._setting.sigma**2)
        noise_power = self._setting.noise_power
        if self._tracker == IMPROVED:
            _update_from_fits(self.states, self.covariances, samples)
        elif self._tracker == BEAM_PAIR:
            self._update(*song_beams.beam_pair_measurement(self.states, samples, noise_power))
        elif self._tracker in (CODEBOOK, CODEBOOK_FITTED, CODEBOOK_TOLD):
            known = gains if self._tracker == CODEBOOK_TOLD else self._first_gains
            if self._tracker == CODEBOOK_FITTED:
                known = song_beams.fitted_gains(self.states, samples)
            self._update(*song_beams.codebook_measurement(self.states, samples, known, noise_power))
        else:
            flat = self._tracker == AS_PRINTED
            _update_from_ratios(self.states, self.covariances, samples, self._variance, flat)

    def _step_shipped(self, samples: ComplexArray) -> None:
        if self._shipped is None:
            name = "monopulse" if self._tracker == SHIPPED else "monopulse_published"
            size, _, sigma, _, start_sigma, *_ = self._setting
            self._shipped = ShippedTrackers(
                name, size, self.states, start_sigma, sigma, self._variance
            )
        self.states = self._shipped.step(_ROTATION, samples)

    def _update(self, errors: Array, variances: Array) -> None:
        prior = self.covariances[:, 0]
        gains = prior @ np.linalg.inv(prior + variances[:, :, None] * np.eye(2))
        self.states += (gains @ errors[:, :, None])[:, :, 0]
        self.covariances[:, 0] = prior - gains @ prior


def _unit(angles: Array) -> Array:
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _normal(rng: np.random.Generator, count: int) -> ComplexArray:
    return (rng.standard_normal(2 * count) * math.sqrt(0.5)).view(np.complex128)


def _snapshots(
    truth: Array, gains: ComplexArray, setting: FlightSetting, rng: np.random.Generator
) -> ComplexArray:
    """(6)."""
    clean = gains[:, None, None] * song_beams.waves(truth, setting.size)
    return clean + math.sqrt(setting.noise_power) * _normal(rng, clean.size).reshape(clean.shape)


@kernel
def _predict(states: Array, covariances: Array, variance: float) -> None:
    for run in range(len(states)):
        monopulse.predict(states[run], covariances[run], _ROTATION, variance)


@kernel
def _update_from_fits(states: Array, covariances: Array, samples: ComplexArray) -> None:
    for run in range(len(states)):
        fit = monopulse.fit_wave(samples[run], states[run])
        monopulse.update_from_fit(states[run], covariances[run], fit)


@kernel
def _update_from_ratios(
    states: Array, covariances: Array, samples: ComplexArray, variance: float, flat: bool
) -> None:
    for run in range(len(states)):
        monopulse.update_from_ratios(states[run], covariances[run], samples[run], variance, flat)


@kernel
def _check(powers: Array, covariances: Array) -> tuple[NDArray[np.bool_], Array]:
    alarms, bounds = np.empty(len(powers), np.bool_), np.empty(len(powers))
    for run in range(len(powers)):
        alarms[run] = monopulse.is_misaligned(powers[run])
        bounds[run] = monopulse.mse_bound(covariances[run])
    return alarms, bounds
