"""The particle filter of Kang and Kim (2019) on one panel, from power alone.

The paper's cloud is the mobile itself. Here the pose moves the beam, and the cloud is how far the
other end is from where the pose puts it: metres to the left of the line of sight, and above it. For
an array that cannot measure elevation, the second axis is along the line of sight, as in the paper.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...core.health import Health
from ...core.params import Params, param
from ...core.types import Array, kernel
from ..antenna.codebook import Codebook
from ..paths.noise import DETECTION_THRESHOLD
from . import particle_filter as particles
from .correcting import LEAST_TRAINING_BEAMS, NormalisedPilots, TrainedTracker
from .particle_filter import ACCELERATION, GAIN_REAL, POSITION, VELOCITY, WEIGHT, Mobility
from .tracker import Aim, LineOfSight

_PAPER = Mobility()
# A slot's pilots in the improved form: two are the fewest that separate a fade from a miss.
_PILOTS = 2
# In variances. Noise alone gives a larger squared error once in 160,000 pilots.
_WORST_MISFIT = 12.0
# In beamwidths. A wider cloud reaches past the main lobe.
_RETRAIN_SIGMA_IN_WIDTHS = 0.3
# The cloud's velocity is not trusted for longer than this with no pilots.
_LONGEST_PREDICTION_S = 0.25


@dataclass(frozen=True)
class ParticleParams(Params):
    count: int = param(1000, "Particles.", low=50, high=100_000)
    acceleration: float = param(
        2.0,
        "The Singer model's command: how hard the other end may manoeuvre unknown to the pose.",
        unit="m/s²",
        low=0.0,
        high=1000.0,
    )


class ParticleTracker(TrainedTracker):
    """The `published` form samples the gain and has one pilot on its own beam. The improved form
    marginalises the gain, and asks for the two pilots that best separate its particles."""

    def __init__(
        self, params: ParticleParams, codebook: Codebook, health: Health, published: bool = False
    ) -> None:
        super().__init__(codebook, health)
        self._params, self._published = params, published
        self._rng = np.random.default_rng(0)
        self._cloud = np.empty((0, 0))
        self._noise_power = 1.0
        self._velocity = np.zeros(2)
        self._sees_elevation = self._trains_in_one_slot = True

    def aim(self, sight: LineOfSight) -> Aim:
        aim = super().aim(sight)
        if self._published or self._is_training(sight):
            return aim
        left, up = (self._velocity * self._ahead_s(sight) / sight.range_m).tolist()
        return Aim(aim.azimuth + left, aim.elevation + up, aim.sigma)

    def _restart(self, sight: LineOfSight, pilots: NormalisedPilots) -> None:
        left, up, sigma, _ = self._correction
        self._sees_elevation = math.isfinite(self._widths(Aim(*sight[1:3], sigma))[1])
        self._cloud = particles.new_cloud(self._params.count, 1 + 0j)
        self._velocity, self._noise_power = np.zeros(2), pilots.noise_power
        lefts, ups = self._rng.normal((left, up), sigma, (self._params.count, 2)).T
        if self._sees_elevation:
            self._cloud[POSITION:VELOCITY] = sight.range_m * np.array((lefts, ups))
        else:
            self._cloud[POSITION:VELOCITY] = sight.range_m * np.array(
                (np.sin(lefts), np.cos(lefts) - 1)
            )

    def _tracking_beams(self, sight: LineOfSight, aim: Aim, budget: int) -> list[int]:
        if self._published:
            return [self._beam_at(aim.azimuth, aim.elevation)]
        self._trains_in_one_slot = budget >= LEAST_TRAINING_BEAMS
        scoring = particles.scoring_particles(self._cloud)
        left, up = self._offsets(sight, self._ahead_s(sight))[:, scoring]
        squared_errors = (sight.azimuth + left - aim.azimuth) ** 2
        squared_errors += (sight.elevation + up - aim.elevation) ** 2
        beams = self._candidates(aim)
        responses = self._responses(sight, beams, left, up)
        scores = particles.probe_scores(self._cloud, squared_errors, responses, self._noise_power)
        return [beams[place] for place in np.argsort(-scores)[:_PILOTS]]

    def _update(self, sight: LineOfSight, pilots: NormalisedPilots) -> bool:
        cloud, model = self._cloud, self._mobility(self._age_s(sight))
        particles.move(cloud, model, self._rng)
        # The paper's gain fades about a mean power of 1. A training may have met it in a fade.
        gain = particles.moments(cloud, cloud[GAIN_REAL])[0]
        mean_power = max(1.0, gain**2, DETECTION_THRESHOLD * pilots.noise_power / pilots.peak_gain)
        particles.fade(cloud, model.gain_memory, not self._published, self._rng, mean_power)
        offsets, self._noise_power = self._offsets(sight), pilots.noise_power
        responses = self._responses(sight, list(pilots.powers), *offsets)
        misfit = 0.0
        for response, power in zip(responses, pilots.powers.values(), strict=True):
            amplitude = complex(math.sqrt(max(power, 0.0)))
            error = particles.weigh(cloud, response, amplitude, pilots.noise_power, False)
            misfit = max(misfit, error)
        (left, across), (up, higher) = (particles.moments(cloud, row) for row in offsets)
        self._velocity = cloud[VELOCITY:ACCELERATION] @ cloud[WEIGHT] * (1, self._sees_elevation)
        particles.resample(cloud, self._rng)
        self._correct(sight, left, up, max(across, higher))
        # A training that takes several slots would leave the cloud with no updates, and the
        # improved form's own pilots already search a wide cloud.
        is_wide = max(across, higher) > _RETRAIN_SIGMA_IN_WIDTHS * self._widths(self.aim(sight))[0]
        self._wants_training = is_wide and self._trains_in_one_slot
        return misfit < _WORST_MISFIT

    def _ahead_s(self, sight: LineOfSight) -> float:
        return min(self._age_s(sight), _LONGEST_PREDICTION_S)

    def _mobility(self, step_s: float) -> Mobility:
        """The paper's memories are for its own step."""
        steps = step_s / _PAPER.step_s
        return _PAPER._replace(
            step_s=step_s,
            command=self._params.acceleration,
            command_stays=_PAPER.command_stays**steps,
            acceleration_memory=_PAPER.acceleration_memory**steps,
            gain_memory=_PAPER.gain_memory**steps,
        )

    def _offsets(self, sight: LineOfSight, ahead_s: float = 0.0) -> Array:
        """Each particle's azimuth and elevation from the line of sight, as two rows."""
        left, second = self._cloud[POSITION:VELOCITY] + ahead_s * self._cloud[VELOCITY:ACCELERATION]
        if self._sees_elevation:
            return np.array((left, second)) / sight.range_m
        return np.array((np.arctan2(left, sight.range_m + second), np.zeros_like(left)))

    def _candidates(self, aim: Aim) -> list[int]:
        width, height = self._widths(aim)
        beams = [
            self._beam_at(aim.azimuth + left, aim.elevation)
            for left in particles.probe_offsets(aim.sigma, width / 2).tolist()
        ]
        if math.isfinite(height):
            beams += [
                self._beam_at(aim.azimuth, aim.elevation + up)
                for up in particles.probe_offsets(aim.sigma, height / 2).tolist()
            ]
        return list(dict.fromkeys(beams))

    def _responses(self, sight: LineOfSight, beams: list[int], left: Array, up: Array) -> Array:
        directions = _directions(sight.azimuth + left, sight.elevation + up)
        return np.sqrt(self._codebook.gains(beams, directions))


@kernel
def _directions(azimuths: Array, elevations: Array) -> Array:
    directions = np.empty((len(azimuths), 3))
    for n in range(len(azimuths)):
        level, directions[n, 2] = math.cos(elevations[n]), math.sin(elevations[n])
        directions[n, 0] = level * math.cos(azimuths[n])
        directions[n, 1] = level * math.sin(azimuths[n])
    return directions
