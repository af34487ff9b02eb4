"""Successive pose estimation and beam tracking (Liu et al., 2023) on one panel, from power."""

import math
from dataclasses import dataclass

import numpy as np

from ...core.health import Health
from ...core.params import Params, param
from ...core.rotations import direction
from ...core.types import Array
from ..antenna.codebook import Codebook
from . import spebt_filter
from .correcting import Reading, TrainedTracker
from .tracker import Aim, LineOfSight

_STEP_RAD = 1e-4
_GATE_SIGMAS = 5.0
_TRAINED_GAIN_VARIANCE = 0.03**2
_FADING_VARIANCE_A_SECOND = 0.15**2


@dataclass(frozen=True)
class SpebtParams(Params):
    wander_deg: float = param(
        1.0, "How fast the pose's pointing error changes.", unit="deg/√s", low=0.01, high=90.0
    )
    retrain_sigma: float = param(
        0.2, "Train again when this unsure of an angle.", unit="beamwidths", low=0.01, high=10.0
    )
    retrain_angle_deg: float = param(
        7.5,
        "Published form: train again after the path has turned this far.",
        unit="deg",
        low=0.1,
        high=180.0,
    )
    retrain_gain: float = param(
        0.25,
        "Published form: train again after the amplitude has changed by this share.",
        low=0.01,
        high=10.0,
    )


class SpebtTracker(TrainedTracker):
    """The `published` form has one pilot on its own beam, takes the pose's errors to be white and
    trains by distance moved. The better one probes the flanks, and trains when it is unsure."""

    def __init__(
        self, params: SpebtParams, codebook: Codebook, health: Health, published: bool = False
    ) -> None:
        super().__init__(codebook, health)
        self._params, self._published = params, published
        self._state, self._covariance = np.zeros(3), np.zeros((3, 3))
        self._at_training = (1.0, 0.0, 0.0)
        self._trained_range_m = 1.0

    def _restart(self, sight: LineOfSight) -> None:
        left, up, sigma, _ = self._correction
        self._state = np.array((0.0, left, up))
        self._covariance = np.diag((_TRAINED_GAIN_VARIANCE, sigma**2, sigma**2))
        self._trained_range_m = sight.range_m
        self._at_training = self._channel(sight)

    def _pilots(self, sight: LineOfSight, aim: Aim, budget: int) -> list[int]:
        if self._published:
            return [self._beam_at(aim.azimuth, aim.elevation)]
        width, height = self._widths(aim)
        left, up = spebt_filter.probe_side(self._covariance, 1 / width, 1 / height)
        left, up = left * width / 2, up and up * height / 2
        flanks = (self._beam_at(aim.azimuth + s * left, aim.elevation + s * up) for s in (1, -1))
        return list(dict.fromkeys(flanks))

    def _follow(self, sight: LineOfSight, reading: Reading) -> bool:
        state, covariance, params = self._state, self._covariance, self._params
        width, height = self._widths(self.aim(sight))
        spebt_filter.predict(state, covariance, 1.0, self._process_noise(sight, height))
        gate = math.inf if self._published else _GATE_SIGMAS
        is_explained = True
        for beam, power in reading.powers.items():
            pattern, noise = self._pattern(sight, beam), reading.noise_power
            is_explained &= spebt_filter.update(
                state, covariance, power + noise, pattern, noise, gate
            )
        variance = max(covariance[1, 1], covariance[2, 2], 0.0)
        self._correct(sight, state.item(1), state.item(2), math.sqrt(variance))

        if self._published:
            limits = params.retrain_gain, math.radians(params.retrain_angle_deg)
            self._wants_training = spebt_filter.has_strayed(
                self._channel(sight), self._at_training, *limits
            )
        else:
            limits = params.retrain_sigma * width, params.retrain_sigma * height
            self._wants_training = spebt_filter.is_unsure(covariance, *limits)
        return is_explained

    def _process_noise(self, sight: LineOfSight, height: float) -> Array:
        """(16) adds the pose's whole error twice a slot; in truth only its change matters."""
        noise, elapsed_s = np.zeros((3, 3)), self._age_s(sight)
        noise[0, 0] = _FADING_VARIANCE_A_SECOND * elapsed_s
        if self._published:
            noise[1:, 1:] = 2 * sight.covariance
        else:
            noise[1, 1] = noise[2, 2] = math.radians(self._params.wander_deg) ** 2 * elapsed_s
        if math.isinf(height):
            noise[2] = noise[:, 2] = 0.0
        return noise

    def _channel(self, sight: LineOfSight) -> tuple[float, float, float]:
        """The amplitude, as a share of that at the last training, and the two angles."""
        gain, left, up = self._state.tolist()
        amplitude = (1 + gain) * self._trained_range_m / sight.range_m
        return amplitude, sight.azimuth + left, sight.elevation + up

    def _pattern(self, sight: LineOfSight, beam: int) -> tuple[float, float, float]:
        """(26) by differences, since a measured pattern has no formula."""
        _, azimuth, elevation = self._channel(sight)
        steps = ((0.0, 0.0), (_STEP_RAD, 0.0), (0.0, _STEP_RAD))
        stencil = np.array([direction(azimuth + left, elevation + up) for left, up in steps])
        gain, across, higher = self._codebook.gains([beam], stencil)[0].tolist()
        return gain, (across - gain) / _STEP_RAD, (higher - gain) / _STEP_RAD
