"""Successive pose estimation and beam tracking (Liu et al., 2023) on one panel, from power."""

import math
from dataclasses import dataclass

import numpy as np

from ...core.health import Health
from ...core.params import Params, param
from ...core.rotations import direction, wrap
from ..antenna.bearing import Bearing
from ..antenna.codebook import Codebook
from . import spebt_filter
from .correcting import PATTERN_NOISE, NormalisedPilots, TrainedTracker
from .flank_bearing import FlankBearing
from .pose_feedback import PoseFeedback
from .tracker import Aim, LineOfSight

# The step of the differences that give a pattern's slopes.
_STEP_RAD = 1e-4
# A pilot this many standard deviations from its prediction is an outlier.
_GATE_SIGMAS = 5.0
# The variance of the relative amplitude after a clean training, and what fading adds in a second.
_TRAINED_GAIN_VARIANCE, _FADING_VARIANCE_A_SECOND = 0.03**2, 0.15**2
# The noise is learnt from about the last 30 pilots, and one counts for at most this many sigmas.
_NOISE_GAIN, _LARGEST_NOISE_SIGMAS = 0.03, 4.0
# As a share of the trained peak power. Under more noise than this there is no link to follow.
_LARGEST_NOISE_SHARE = 4.0


@dataclass(frozen=True)
class SpebtParams(Params):
    wander_deg: float = param(
        1.0, "How fast the pose's pointing error changes.", unit="deg/√s", low=0.01, high=90.0
    )
    retrain_sigma: float = param(
        0.2,
        "Train again when an angle's sigma is over this.",
        unit="beamwidths",
        low=0.01,
        high=10.0,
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
    """An EKF on the path's amplitude and on its two offsets from the pose's line of sight.

    The `published` form has one pilot on its own beam, takes the pose's errors to be white and
    trains by distance moved. The improved form probes the flanks, follows the pose's covariance,
    trains when its own sigma is large, and turns its pilots into bearings for the position filter.
    """

    def __init__(
        self, params: SpebtParams, codebook: Codebook, health: Health, published: bool = False
    ) -> None:
        super().__init__(codebook, health)
        self._params, self._published = params, published
        self._state, self._covariance = np.zeros(3), np.zeros((3, 3))
        self._at_training = (1.0, 0.0, 0.0)
        self._trained_range_m = 1.0
        self._flanks = FlankBearing()
        self._feedback = PoseFeedback()

    def aim(self, sight: LineOfSight) -> Aim:
        aim = super().aim(sight)
        if self._published or self._is_training(sight) or not self._age_s(sight):
            return aim
        offsets, variances = self._state[1:], self._covariance.diagonal()[1:]
        left, up = self._feedback.carried(sight, offsets, variances)[0].tolist()
        return Aim(sight.azimuth + left, sight.elevation + up, aim.sigma)

    def _restart(self, sight: LineOfSight, pilots: NormalisedPilots) -> None:
        left, up, sigma, _ = self._correction
        self._state = np.array((0.0, left, up))
        self._trained_range_m = sight.range_m
        self._at_training = self._channel(sight)
        self._feedback.restart(sight)
        self._flanks.clear()
        # Half of the noise is in the amplitude, and the training has fitted two unknowns or more.
        errors = [
            math.sqrt(max(power, 0.0)) - math.sqrt(self._pattern(sight, beam)[0])
            for beam, power in pilots.powers.items()
        ]
        noise = 2 * float(np.square(errors).sum()) / max(len(errors) - 2, 1)
        self._set_noise(self._noise_share or max(noise, pilots.noise_power) / pilots.peak_gain)
        gain_variance = _TRAINED_GAIN_VARIANCE + self._noise_share / len(errors)
        self._covariance = np.diag((gain_variance, sigma**2, sigma**2))

    def _tracking_beams(self, sight: LineOfSight, aim: Aim, budget: int) -> list[int]:
        if self._published:
            return [self._beam_at(aim.azimuth, aim.elevation)]
        width, height = self._widths(aim)
        left, up = spebt_filter.probe_side(self._covariance, 1 / width, 1 / height)
        left, up = left * width / 2, up and up * height / 2
        flanks = (self._beam_at(aim.azimuth + s * left, aim.elevation + s * up) for s in (1, -1))
        return list(dict.fromkeys(flanks))

    def _update(self, sight: LineOfSight, pilots: NormalisedPilots) -> bool:
        state, covariance, params = self._state, self._covariance, self._params
        width, height = self._widths(self.aim(sight))
        self._predict(sight, height)
        explained = [self._take_pilot(sight, beam, pilots) for beam in pilots.powers]
        variance = max(covariance[1, 1], covariance[2, 2], 0.0)
        self._correct(sight, state.item(1), state.item(2), math.sqrt(variance))

        if self._published:
            limits = params.retrain_gain, math.radians(params.retrain_angle_deg)
            self._wants_training = spebt_filter.has_moved(
                self._channel(sight), self._at_training, *limits
            )
        else:
            limits = params.retrain_sigma * width, params.retrain_sigma * height
            self._wants_training = spebt_filter.is_uncertain(covariance, *limits)
        return all(explained)

    def _tracked_bearing(self, sight: LineOfSight) -> Bearing:
        if not sight.takes_bearings:
            return Bearing()
        offset = self._flanks.take(sight.stamp_ns, *self._widths(self.aim(sight)))
        if offset is None:
            return Bearing()
        self._feedback.sent(sight.stamp_ns, offset)
        return Bearing(
            wrap(sight.azimuth + offset.azimuth), sight.elevation + offset.elevation, offset.sigma
        )

    def _predict(self, sight: LineOfSight, height: float) -> None:
        """(16) adds the pose's whole error twice a slot. For a drift, only its growth matters."""
        state, covariance = self._state, self._covariance
        noise, elapsed_s = np.zeros((3, 3)), self._age_s(sight)
        noise[0, 0] = _FADING_VARIANCE_A_SECOND * elapsed_s
        if self._published:
            noise[1:, 1:] = 2 * sight.covariance
        elif elapsed_s:
            state[1:], kept, growth = self._feedback.carried(
                sight, state[1:], covariance.diagonal()[1:]
            )
            self._feedback.advance(sight)
            covariance[1:] *= kept[:, None]
            covariance[:, 1:] *= kept
            noise[1:, 1:] = np.diag(growth + math.radians(self._params.wander_deg) ** 2 * elapsed_s)
        if math.isinf(height):
            noise[2] = noise[:, 2] = 0.0
        spebt_filter.predict(state, covariance, 1.0, noise)

    def _take_pilot(self, sight: LineOfSight, beam: int, pilots: NormalisedPilots) -> bool:
        """Update the filter, the next bearing and the noise. False for an outlier.

        The noise floor is the learnt one, as steering cannot see it through a few aimed pilots.
        """
        state, pattern = self._state, self._pattern(sight, beam)
        power = pilots.powers[beam] + pilots.noise_power
        noise = self._noise_share * pilots.peak_gain
        expected, *slopes = spebt_filter.linearise(state, pattern)
        innovation = power - noise - expected
        value, variance = (
            innovation + float(state @ slopes),
            spebt_filter.power_variance(expected, noise),
        )
        gate = math.inf if self._published else _GATE_SIGMAS
        is_used = spebt_filter.update(state, self._covariance, power, pattern, noise, gate)
        if is_used and not self._published:
            self._flanks.add(sight.stamp_ns, np.array(slopes), value, variance)
        ratio = min(abs(innovation) / math.sqrt(variance), _LARGEST_NOISE_SIGMAS) ** 2
        self._set_noise(self._noise_share * (1 + _NOISE_GAIN * (ratio - 1)))
        return is_used

    def _set_noise(self, share: float) -> None:
        self._noise_share = min(max(share, PATTERN_NOISE), _LARGEST_NOISE_SHARE)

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
