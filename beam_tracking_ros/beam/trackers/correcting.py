"""What the papers' trackers share when live: the pose moves the beam, and they correct it."""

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
from ..antenna.bearing import Bearing, fit_bearing, steers_in_elevation, telling_beams
from ..antenna.codebook import Codebook
from ..paths.noise import HEARD_ABOVE_NOISE
from .geometric import GeometricTracker
from .tracker import Aim, BearingMeasurement, LineOfSight

_CORRECTION_LASTS_S = 5.0
_TRAINING_BEAMS, _LEAST_TRAINING_BEAMS = 9, 5
_AGREES_IN_WIDTHS = 0.15
_MISSES_TO_TRAIN = 2
# Other paths and an inexact pattern spoil a pilot as noise this far under the peak would.
_PATTERN_NOISE = 0.005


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
        """0 for a late measurement."""
        return max(0, sight.stamp_ns - (self._corrected_ns or 0)) / NS_PER_S

    def _correct(self, sight: LineOfSight, left: float, up: float, sigma: float) -> None:
        self._correction = Aim(left, up, sigma)
        self._corrected_ns = max(sight.stamp_ns, self._corrected_ns or 0)


class Reading(NamedTuple):
    """A slot's pilots with the radio's unit and the range taken out.

    A power, less its noise, equals the beam's gain while the path is as strong as when it was
    trained. `noise_power` is in that unit too.
    """

    powers: dict[int, float]
    noise_power: float


class TrainedTracker(CorrectingTracker):
    """Follows the path on a few pilots between trainings, each a bearing from up to nine beams.

    Training repeats until its bearing agrees with the aim. The bearings are published, and the
    pose that takes one moves, which would otherwise leave the beam corrected twice.
    """

    def __init__(self, codebook: Codebook, health: Health) -> None:
        super().__init__()
        self._codebook, self._health = codebook, health
        self._asked: deque[Sequence[int]] = deque(maxlen=3)
        self._trained: dict[int, tuple[float, LineOfSight]] = {}
        self._level = 0.0
        self._misses = 0
        self._wants_training = True

    def probes(self, sight: LineOfSight, budget: int) -> Sequence[int]:
        aim = self.aim(sight)
        if self._is_training(sight):
            count = min(max(budget, _LEAST_TRAINING_BEAMS), _TRAINING_BEAMS)
            beams = [b for b in telling_beams(self._codebook, aim, count) if b not in self._trained]
        else:
            beams = self._pilots(sight, aim, budget)
        self._asked.append(beams[:budget])
        return self._asked[-1]

    def take_pilots(self, sight: LineOfSight, pilots: Sequence[Pilot]) -> BearingMeasurement:
        aim, wanted = self.aim(sight), {beam for beams in self._asked for beam in beams}
        if len(pilots) > _TRAINING_BEAMS and self._is_training(sight):
            wanted.update(telling_beams(self._codebook, aim, _TRAINING_BEAMS))
        powers = {pilot.beam_index: pilot.power for pilot in pilots if pilot.beam_index in wanted}
        if not powers:
            return BearingMeasurement()
        if self._is_training(sight):
            return self._train(sight, aim, powers)
        level, peak_gain = self._strength(sight, aim, powers)
        power = max(level * peak_gain + sight.noise_power, *powers.values())
        unit = self._level / sight.range_m**2
        clean = {beam: (value - sight.noise_power) / unit for beam, value in powers.items()}
        reading = Reading(clean, sight.noise_power / unit + _PATTERN_NOISE * peak_gain)
        is_followed = _is_clear(sight, power) and self._follow(sight, reading)
        self._misses = 0 if is_followed else self._misses + 1
        return BearingMeasurement(power=power)

    def realign(self, sight: LineOfSight, found: Aim) -> None:
        super().realign(sight, found)
        self._trained.clear()
        self._wants_training = True

    @abstractmethod
    def _restart(self, sight: LineOfSight) -> None:
        """Start the filter from the correction, which a training has just set."""

    @abstractmethod
    def _pilots(self, sight: LineOfSight, aim: Aim, budget: int) -> list[int]:
        """The beams for an ordinary slot, the most useful first."""

    @abstractmethod
    def _follow(self, sight: LineOfSight, reading: Reading) -> bool:
        """Update the filter and the correction. False if the filter cannot explain the pilots.

        It may set `_wants_training`.
        """

    def _is_training(self, sight: LineOfSight) -> bool:
        return self._wants_training or self._misses >= _MISSES_TO_TRAIN or not self._is_fresh(sight)

    def _beam_at(self, azimuth: float, elevation: float) -> int:
        return self._codebook.best(direction(azimuth, elevation))

    def _widths(self, aim: Aim) -> tuple[float, float]:
        """The aim's beam in azimuth and elevation; infinite where it cannot tell elevation."""
        beam = self._beam_at(aim.azimuth, aim.elevation)
        width, height = self._codebook.widths[beam].tolist()
        return width, height if steers_in_elevation(self._codebook, beam) else math.inf

    def _strength(
        self, sight: LineOfSight, aim: Aim, powers: dict[int, float]
    ) -> tuple[float, float]:
        """The path's power at unit gain if it is where the aim says, and the best beam's gain."""
        towards = direction(aim.azimuth, aim.elevation)
        gains = self._codebook.gains([self._codebook.best(towards), *powers], towards)[:, 0]
        signal = max(sum(powers.values()) - len(powers) * sight.noise_power, 0.0)
        return signal / max(gains[1:].sum(), 0.25 * gains[0], 1e-30), float(gains[0])

    def _train(self, sight: LineOfSight, aim: Aim, powers: dict[int, float]) -> BearingMeasurement:
        """With a small budget a training takes several slots, and is of their mean time."""
        self._trained.update((beam, (power, sight)) for beam, power in powers.items())
        if len(self._trained) < min(_LEAST_TRAINING_BEAMS, len(self._codebook)):
            return BearingMeasurement()
        powers = {beam: power for beam, (power, _) in self._trained.items()}
        angles = np.mean(
            [(old.azimuth, old.elevation) for _, old in self._trained.values()], axis=0
        )
        then = sight._replace(azimuth=angles.item(0), elevation=angles.item(1))
        self._trained.clear()
        strongest = BearingMeasurement(power=max(powers.values()))
        if not _is_clear(sight, strongest.power):
            return strongest
        bearing = fit_bearing(self._codebook, powers, aim, sight.noise_power)
        if math.isnan(bearing.azimuth):
            return strongest
        near = _AGREES_IN_WIDTHS * self._widths(aim)[0]
        self._start_from(then, bearing, powers)
        self._wants_training = _apart(self.aim(sight), aim) > near or not self._level > 0
        return (
            BearingMeasurement(*bearing[:3], strongest.power)
            if _apart(sight, then) < near / 2
            else strongest
        )

    def _start_from(self, sight: LineOfSight, bearing: Bearing, powers: dict[int, float]) -> None:
        up = sight.elevation if math.isnan(bearing.elevation) else bearing.elevation
        self._correct(sight, bearing.azimuth - sight.azimuth, up - sight.elevation, bearing.sigma)
        self._level = self._strength(sight, self.aim(sight), powers)[0] * sight.range_m**2
        self._misses = 0
        self._restart(sight)
        self._health.count("trainings")


def _is_clear(sight: LineOfSight, power: float) -> bool:
    """What is left of a faded path may be a reflection, and must not move the beam."""
    return power > HEARD_ABOVE_NOISE * sight.noise_power and power >= sight.least_power


def _apart(first: Aim | LineOfSight, second: Aim | LineOfSight) -> float:
    return math.hypot(first.azimuth - second.azimuth, first.elevation - second.elevation)
