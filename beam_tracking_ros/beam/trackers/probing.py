"""The default tracker: the pose moves the beam, and a few pilots say how far off the pose is."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from ...core.radio import Pilot
from ...core.rotations import angles_of, direction
from ...core.types import NS_PER_S
from ..antenna.codebook import Codebook
from ..bearing import fit_bearing, likeliest_direction, steers_in_elevation, telling_beams
from ..levels import HEARD_ABOVE_NOISE
from .tracker import Aim, Finding, Sight, Tracker

# How fast the pose's error may wander, whatever its covariance claims: rad² a second.
_WANDER = math.radians(1.0) ** 2
# A pose's variance that falls by less than this in a slot has only changed with the geometry.
_SHED_BY_AN_UPDATE = 0.15
# Sigmas, in beam widths, above which a bearing is taken, and taken with more beams.
_DOUBTFUL, _VAGUE = 0.08, 0.3
_WIDEST_RAD = math.radians(15)
_FEW, _MANY = 5, 9
_DROP, _SUDDEN_RISE = 0.6, 8.0
_HALF_POWER = 0.5
_SLOTS_TO_ANSWER = 8
_ANSWER_LASTS_NS, _READING_LASTS_NS = NS_PER_S // 50, NS_PER_S // 2


class _Reading(NamedTuple):
    power: float
    sight: Sight
    aim: Aim


class _Offset:
    """A scalar Kalman filter on how far one true angle is from the pose's."""

    def __init__(self, value: float, variance: float, pose_variance: float) -> None:
        self.value, self.variance, self._pose_variance = value, variance, pose_variance

    def predicted(self, pose_variance: float, elapsed_s: float) -> tuple[float, float]:
        """A position filter that takes a bearing moves its pose by the share of the variance that
        it sheds. That share of the offset is dropped, or the beam would be corrected twice."""
        grown = pose_variance - self._pose_variance
        variance = self.variance + _WANDER * elapsed_s
        if grown > -_SHED_BY_AN_UPDATE * self._pose_variance:
            return self.value, variance + max(grown, 0.0)
        within = 4 * math.sqrt(self._pose_variance)
        taken = max(-within, min(within, self.value)) * -grown / self._pose_variance
        return self.value - taken, variance

    def predict(self, pose_variance: float, elapsed_s: float) -> None:
        self.value, self.variance = self.predicted(pose_variance, elapsed_s)
        self._pose_variance = pose_variance

    def update(self, measured: float, variance: float) -> None:
        surprise = measured - self.value
        # A fit that is good in itself and far from the prediction shows that the pose has jumped.
        prior = max(self.variance, surprise**2 - 4 * variance)
        gain = prior / (prior + variance)
        self.value, self.variance = self.value + gain * surprise, gain * variance


class ProbingTracker(Tracker):
    """Checks its beam's power each slot, and takes a bearing when its uncertainty calls for one.

    Until a pilot has answered it is the geometric tracker.
    """

    def __init__(self, codebook: Codebook) -> None:
        self._codebook = codebook
        self._offsets: tuple[_Offset, ...] = ()
        self._stamp_ns = 0
        self._asked: deque[Sequence[int]] = deque(maxlen=_SLOTS_TO_ANSWER)
        self._readings: dict[int, _Reading] = {}
        self._power = self._peak = math.nan
        self._is_clear = True
        self._has_jumped = self._is_gathering = False

    def aim(self, sight: Sight) -> Aim:
        across, up = sight.covariance.item(0), sight.covariance.item(3)
        if not self._offsets:
            return Aim(sight.azimuth, sight.elevation, math.sqrt(max(across, up)))
        elapsed_s = max(0, sight.stamp_ns - self._stamp_ns) / NS_PER_S
        left, across = self._offsets[0].predicted(across, elapsed_s)
        higher, up = self._offsets[1].predicted(up, elapsed_s)
        return Aim(sight.azimuth + left, sight.elevation + higher, math.sqrt(max(across, up)))

    def probes(self, sight: Sight, budget: int) -> Sequence[int]:
        self._advance(sight)
        aim = self.aim(sight)
        centre = self._codebook.best(direction(aim.azimuth, aim.elevation))
        beams, count = [centre], self._beams_called_for(aim, centre)
        self._is_gathering = count > 0 and budget < _FEW
        if count:
            beams += [b for b in telling_beams(self._codebook, aim, count) if b != centre]
            if self._is_gathering:
                beams = [beam for beam in beams if beam not in self._readings] or beams
            del beams[min(count, budget) :]
        self._has_jumped = False
        self._asked.append(beams)
        return beams

    def take_pilots(self, sight: Sight, pilots: Sequence[Pilot]) -> Finding:
        self._advance(sight)
        aim = self.aim(sight)
        powers = self._own(aim, pilots)
        if not powers:
            return Finding()
        self._remember(sight, aim, powers)
        aimed, strongest = self._aimed_power(aim, powers), max(powers.values())
        if math.isnan(aimed) and len(powers) < _FEW:
            return self._bearing(sight, aim) if self._is_clear else Finding()

        was_clear, is_heard = self._is_clear, strongest > HEARD_ABOVE_NOISE * sight.noise_power
        self._is_clear = is_heard and strongest >= sight.least_power
        has_dropped = was_clear and aimed < _DROP * self._peak
        has_risen = is_heard and aimed > _SUDDEN_RISE * self._power
        self._has_jumped = len(powers) < _FEW and (has_dropped or has_risen)
        finding = Finding(power=aimed)
        if self._is_clear:
            finding = self._follow(sight, aim, powers, aimed)
        else:  # What is left may be a reflection, and must not move the beam.
            self._readings.clear()
        if math.isfinite(finding.power):
            is_new_peak = len(powers) >= _FEW or has_dropped or not finding.power < self._peak
            self._power, self._peak = finding.power, finding.power if is_new_peak else self._peak
        return finding

    def realign(self, sight: Sight, found: Aim) -> None:
        offsets = found.azimuth - sight.azimuth, found.elevation - sight.elevation
        self._offsets = tuple(
            _Offset(math.remainder(offset, math.tau), found.sigma**2, variance)
            for offset, variance in zip(offsets, sight.covariance.diagonal().tolist(), strict=True)
        )
        self._stamp_ns, self._is_clear = sight.stamp_ns, True

    def _beams_called_for(self, aim: Aim, centre: int) -> int:
        """None while the path is faded, since the one beam will hear it return."""
        if math.isnan(self._power) or not (self._is_clear or self._has_jumped):
            return 0
        in_widths = aim.sigma / self._width(centre)
        if in_widths > _VAGUE:
            return _MANY
        return _FEW if in_widths > _DOUBTFUL or self._has_jumped or not self._offsets else 0

    def _advance(self, sight: Sight) -> None:
        if self._offsets and sight.stamp_ns >= self._stamp_ns:
            elapsed_s = (sight.stamp_ns - self._stamp_ns) / NS_PER_S
            self._offsets[0].predict(sight.covariance.item(0), elapsed_s)
            self._offsets[1].predict(sight.covariance.item(3), elapsed_s)
            self._stamp_ns = sight.stamp_ns

    def _own(self, aim: Aim, pilots: Sequence[Pilot]) -> dict[int, float]:
        """The pilots that were asked for, and those of a sweep that would have been."""
        wanted = {beam for beams in self._asked for beam in beams}
        if len(pilots) > _MANY:
            wanted.update(telling_beams(self._codebook, aim, _MANY))
        return {pilot.beam_index: pilot.power for pilot in pilots if pilot.beam_index in wanted}

    def _aimed_power(self, aim: Aim, powers: dict[int, float]) -> float:
        """What a beam that covers the aim got; NaN if none was measured."""
        towards = direction(aim.azimuth, aim.elevation)
        if (centre := self._codebook.best(towards)) in powers:
            return powers[centre]
        best, *gains = self._codebook.gains([centre, *powers], towards)[:, 0].tolist()
        gain, power = max(zip(gains, powers.values(), strict=True))
        return power if gain > _HALF_POWER * best else math.nan

    def _follow(self, sight: Sight, aim: Aim, powers: dict[int, float], aimed: float) -> Finding:
        """Move the aim by a bearing, or failing that to a beam that is much stronger."""
        bearing, strongest = self._bearing(sight, aim), max(powers, key=powers.__getitem__)
        if math.isnan(bearing.azimuth):
            if aimed + HEARD_ABOVE_NOISE * sight.noise_power >= _HALF_POWER * powers[strongest]:
                return Finding(power=aimed)
            azimuth, elevation = angles_of(likeliest_direction(self._codebook, powers))
            if not steers_in_elevation(self._codebook, strongest):
                elevation = aim.elevation
            self.realign(sight, Aim(azimuth, elevation, self._width(strongest) / 4))
        return bearing._replace(power=powers[strongest])

    def _width(self, beam: int) -> float:
        return min(self._codebook.widths.item(beam, 0), _WIDEST_RAD)

    def _remember(self, sight: Sight, aim: Aim, powers: dict[int, float]) -> None:
        """A bearing's pilots may come a message each, or on a small budget over several slots."""
        lasts_ns = _READING_LASTS_NS if self._is_gathering else _ANSWER_LASTS_NS
        self._readings = {
            beam: old
            for beam, old in self._readings.items()
            if len(powers) < _FEW and abs(sight.stamp_ns - old.sight.stamp_ns) < lasts_ns
        }
        self._readings.update((beam, _Reading(power, sight, aim)) for beam, power in powers.items())

    def _bearing(self, sight: Sight, aim: Aim) -> Finding:
        """The pose's own motion brings older readings to this time."""
        if len(self._readings) < min(_FEW, len(self._codebook)):
            return Finding()
        readings, self._readings = self._readings, {}
        powers = {b: r.power * (r.sight.range_m / sight.range_m) ** 2 for b, r in readings.items()}
        shifts = None
        if any(reading.sight is not sight for reading in readings.values()):
            shifts = {
                beam: (old.aim.azimuth - aim.azimuth, old.aim.elevation - aim.elevation)
                for beam, old in readings.items()
            }
        bearing = fit_bearing(self._codebook, powers, aim, sight.noise_power, shifts)
        if math.isnan(bearing.azimuth):
            return bearing
        if not self._offsets:
            self.realign(sight, aim._replace(sigma=max(aim.sigma, 10 * bearing.sigma)))
        self._offsets[0].update(bearing.azimuth - sight.azimuth, bearing.sigma**2)
        higher = 0.0 if math.isnan(bearing.elevation) else bearing.elevation - sight.elevation
        self._offsets[1].update(higher, bearing.sigma**2)
        return bearing
