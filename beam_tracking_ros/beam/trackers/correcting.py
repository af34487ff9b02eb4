"""What the papers' trackers share in the node: the pose moves the beam, and they correct it."""

import math
from abc import abstractmethod
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.health import Health
from ...core.radio import Pilot
from ...core.rotations import direction, wrap
from ...core.types import NS_PER_S
from ..antenna.bearing import Bearing, fit_bearing, informative_beams, steers_in_elevation
from ..antenna.codebook import Codebook
from ..paths.noise import DETECTION_THRESHOLD
from .geometric import GeometricTracker
from .tracker import Aim, BearingMeasurement, LineOfSight

# After this long the pose's error has changed, and an old correction would do more harm than good.
_CORRECTION_LASTS_S = 5.0
# Five beams fit a level and two angles with two to spare. Beams beyond nine add little.
_TRAINING_BEAMS, LEAST_TRAINING_BEAMS = 9, 5
# In beamwidths. A pointing error this small costs 0.3 dB.
_SMALL_ERROR_IN_WIDTHS = 0.15
# In beamwidths. With a larger sigma the aim may be off the main lobe, and cannot start a filter.
_LARGEST_START_SIGMA_IN_WIDTHS = 0.3
# One unexplained slot may be an outlier. This many in a row start a training.
_MISSES_TO_TRAIN = 2
# A new direction that is more standard deviations than this from the aim replaces it.
_GATE_SIGMAS = 4.0
# Other paths and an inexact pattern disturb a pilot like noise of this share of the peak power.
PATTERN_NOISE = 0.005
# A pilot at the noise floor counts as faded only if that is under this share of the trained power.
_FADED_SHARE = 0.1


class CorrectingTracker(GeometricTracker):
    """Adds its latest correction to the line of sight, and is geometric while it has none."""

    def __init__(self) -> None:
        self._correction = Aim(0.0, 0.0, 0.0)
        self._corrected_ns: int | None = None

    def aim(self, sight: LineOfSight) -> Aim:
        if not self._is_fresh(sight):
            return super().aim(sight)
        left, up, sigma, _ = self._correction
        return Aim(sight.azimuth + left, sight.elevation + up, sigma)

    def realign(self, sight: LineOfSight, found: Aim) -> None:
        left, up = wrap(found.azimuth - sight.azimuth), found.elevation - sight.elevation
        self._correct(sight, left, up, found.sigma)

    def _is_fresh(self, sight: LineOfSight) -> bool:
        return self._corrected_ns is not None and self._age_s(sight) < _CORRECTION_LASTS_S

    def _age_s(self, sight: LineOfSight) -> float:
        """The time since the last correction, which is 0 for a late measurement."""
        return max(0, sight.stamp_ns - (self._corrected_ns or 0)) / NS_PER_S

    def _correct(self, sight: LineOfSight, left: float, up: float, sigma: float) -> None:
        self._correction = Aim(left, up, sigma)
        self._corrected_ns = max(sight.stamp_ns, self._corrected_ns or 0)


class NormalisedPilots(NamedTuple):
    """Pilots by beam, with the noise floor, the radio's unit and the range taken out.

    A power equals the beam's gain while the path is as strong as it was at the last training.
    `noise_power` is in that unit too, and `peak_gain` is the gain of the best beam.
    """

    powers: dict[int, float]
    noise_power: float
    peak_gain: float


class TrainedTracker(CorrectingTracker):
    """Follows the path on a few pilots between trainings.

    A training measures five to nine beams. They give the path's power and, if they are clean
    enough, a bearing. The bearing is published, and the pose moves when it takes one, so training
    repeats until the bearing agrees with the aim. Otherwise the beam would be corrected twice.
    """

    def __init__(self, codebook: Codebook, health: Health) -> None:
        super().__init__()
        self._codebook, self._health = codebook, health
        self._requests: deque[Sequence[int]] = deque(maxlen=3)
        self._training: dict[int, tuple[float, LineOfSight]] = {}
        self._power_at_1_m = 0.0
        # A pilot's noise as a share of the peak power. A filter that learns it keeps it here.
        self._noise_share = 0.0
        self._misses = 0
        self._wants_training = True

    def probes(self, sight: LineOfSight, budget: int) -> Sequence[int]:
        aim = self.aim(sight)
        if self._is_training(sight):
            count = min(max(budget, LEAST_TRAINING_BEAMS), _TRAINING_BEAMS)
            beams = informative_beams(self._codebook, aim, count)
            beams = [beam for beam in beams if beam not in self._training]
        else:
            beams = self._tracking_beams(sight, aim, budget)
        self._requests.append(beams[:budget])
        return self._requests[-1]

    def take_pilots(self, sight: LineOfSight, pilots: Sequence[Pilot]) -> BearingMeasurement:
        aim, wanted = self.aim(sight), {beam for beams in self._requests for beam in beams}
        if len(pilots) > _TRAINING_BEAMS and self._is_training(sight):
            wanted.update(informative_beams(self._codebook, aim, _TRAINING_BEAMS))
        powers = {pilot.beam_index: pilot.power for pilot in pilots if pilot.beam_index in wanted}
        if not powers:
            return BearingMeasurement()
        if self._is_training(sight):
            return self._train(sight, aim, powers)
        level, peak_gain = self._level_and_peak_gain(sight, aim, powers)
        power = max(level * peak_gain + sight.noise_power, *powers.values())
        is_explained = not self._is_faded(sight, power, peak_gain) and self._update(
            sight, self._normalised(sight, powers, peak_gain)
        )
        self._misses = 0 if is_explained else self._misses + 1
        return BearingMeasurement(*self._tracked_bearing(sight)[:3], power)

    def realign(self, sight: LineOfSight, found: Aim) -> None:
        super().realign(sight, found)
        self._training.clear()
        self._wants_training = True

    @abstractmethod
    def _restart(self, sight: LineOfSight, pilots: NormalisedPilots) -> None:
        """Start the filter from the correction, which a training on these pilots has just set."""

    @abstractmethod
    def _tracking_beams(self, sight: LineOfSight, aim: Aim, budget: int) -> list[int]:
        """The beams for a slot between trainings, the most useful first."""

    @abstractmethod
    def _update(self, sight: LineOfSight, pilots: NormalisedPilots) -> bool:
        """Update the filter and the correction. False if the filter cannot explain the pilots.

        It may set `_wants_training`.
        """

    def _tracked_bearing(self, sight: LineOfSight) -> Bearing:
        """A raw bearing from the pilots between trainings, if one is due."""
        return Bearing()

    def _is_training(self, sight: LineOfSight) -> bool:
        return self._wants_training or self._misses >= _MISSES_TO_TRAIN or not self._is_fresh(sight)

    def _beam_at(self, azimuth: float, elevation: float) -> int:
        return self._codebook.best(direction(azimuth, elevation))

    def _widths(self, aim: Aim) -> tuple[float, float]:
        """The aim's beam in azimuth and elevation; infinite where it cannot measure elevation."""
        beam = self._beam_at(aim.azimuth, aim.elevation)
        width, height = self._codebook.widths[beam].tolist()
        return width, height if steers_in_elevation(self._codebook, beam) else math.inf

    def _level_and_peak_gain(
        self, sight: LineOfSight, aim: Aim, powers: dict[int, float]
    ) -> tuple[float, float]:
        """The path's power at unit gain if it is where the aim says, and the best beam's gain."""
        towards = direction(aim.azimuth, aim.elevation)
        gains = self._codebook.gains([self._codebook.best(towards), *powers], towards)[:, 0]
        signal = max(sum(powers.values()) - len(powers) * sight.noise_power, 0.0)
        return signal / max(gains[1:].sum(), 0.25 * gains[0], 1e-30), float(gains[0])

    def _normalised(
        self, sight: LineOfSight, powers: dict[int, float], peak_gain: float
    ) -> NormalisedPilots:
        unit = self._power_at_1_m / sight.range_m**2
        clean = {beam: (power - sight.noise_power) / unit for beam, power in powers.items()}
        noise_power = sight.noise_power / unit + PATTERN_NOISE * peak_gain
        return NormalisedPilots(clean, noise_power, peak_gain)

    def _is_faded(self, sight: LineOfSight, power: float, peak_gain: float) -> bool:
        """What is left of a faded path may be a reflection, and must not move the beam.

        On a weak link, noise alone makes some pilots low. To drop those would bias the rest.
        """
        trained = peak_gain * self._power_at_1_m / sight.range_m**2
        if power <= DETECTION_THRESHOLD * sight.noise_power < _FADED_SHARE * trained:
            return True
        noise_amplitude = math.sqrt(self._noise_share * trained)
        return math.sqrt(power) + noise_amplitude < math.sqrt(sight.least_power)

    def _train(self, sight: LineOfSight, aim: Aim, powers: dict[int, float]) -> BearingMeasurement:
        """With a small budget a training takes several slots, and holds for their mean time."""
        self._training.update((beam, (power, sight)) for beam, power in powers.items())
        if len(self._training) < min(LEAST_TRAINING_BEAMS, len(self._codebook)):
            return BearingMeasurement()
        powers = {beam: power for beam, (power, _) in self._training.items()}
        angles = np.mean([old[1:3] for _, old in self._training.values()], axis=0)
        then = sight._replace(azimuth=angles.item(0), elevation=angles.item(1))
        self._training.clear()
        strongest, width = max(powers.values()), self._widths(aim)[0]
        if strongest < sight.least_power:
            return BearingMeasurement(power=strongest)

        bearing = Bearing()
        if strongest > DETECTION_THRESHOLD * sight.noise_power:
            bearing = fit_bearing(self._codebook, powers, aim, sight.noise_power)
            bearing = bearing._replace(sigma=max(bearing.sigma, self._least_sigma(width, powers)))
        left, up = aim.azimuth - sight.azimuth, aim.elevation - sight.elevation
        correction = Aim(left, up, aim.sigma)
        if math.isfinite(bearing.azimuth):
            up = up if math.isnan(bearing.elevation) else bearing.elevation - then.elevation
            measured = Aim(wrap(bearing.azimuth - then.azimuth), up, bearing.sigma)
            correction = _combined(correction, measured)
        elif aim.sigma > _LARGEST_START_SIGMA_IN_WIDTHS * width:
            return BearingMeasurement(power=strongest)
        self._start_from(sight, then, correction, powers)

        small = _SMALL_ERROR_IN_WIDTHS * width
        self._wants_training |= _angle_between(self.aim(sight), aim) > small
        is_current = _angle_between(sight, then) < small / 2
        return BearingMeasurement(*(bearing if is_current else Bearing())[:3], strongest)

    def _least_sigma(self, width: float, powers: dict[int, float]) -> float:
        """A few noisy pilots may fit well by chance, so the learnt noise bounds a bearing's sigma.

        On a flank the amplitude changes by about the peak's in a beamwidth.
        """
        return width * math.sqrt(self._noise_share / 2 / len(powers))

    def _start_from(
        self, sight: LineOfSight, then: LineOfSight, correction: Aim, powers: dict[int, float]
    ) -> None:
        left, up, sigma, _ = correction
        aim_then = Aim(then.azimuth + left, then.elevation + up, sigma)
        level, peak_gain = self._level_and_peak_gain(sight, aim_then, powers)
        self._wants_training = not level > 0
        if level > 0:
            self._correct(sight, left, up, sigma)
            self._power_at_1_m, self._misses = level * sight.range_m**2, 0
            self._restart(then, self._normalised(sight, powers, peak_gain))
            self._health.count("trainings")


def _combined(prior: Aim, measured: Aim) -> Aim:
    """The inverse-variance mean of two directions, or the measured one if they disagree."""
    total = prior.sigma**2 + measured.sigma**2
    if _angle_between(prior, measured) ** 2 >= _GATE_SIGMAS**2 * total:
        return measured
    gain = prior.sigma**2 / total
    return Aim(
        prior.azimuth + gain * (measured.azimuth - prior.azimuth),
        prior.elevation + gain * (measured.elevation - prior.elevation),
        measured.sigma * math.sqrt(gain),
    )


def _angle_between(first: Aim | LineOfSight, second: Aim | LineOfSight) -> float:
    return math.hypot(wrap(first.azimuth - second.azimuth), first.elevation - second.elevation)
