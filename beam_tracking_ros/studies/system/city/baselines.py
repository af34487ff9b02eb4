"""Methods that use the radio and no position, run side by side on one simulated channel.

Their pilots have the closed loop's noise, flaws and delay. Their sweeps are favoured: a sweep takes
one slot and covers every station, but is counted as one pilot for each beam of each panel.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ....beam.antenna.panels import Panels
from ....beam.probing.slots import Slots
from ....core import rotations, topics
from ....core.radio import Pilot, Probe
from ....core.records import ImuSample
from ....core.types import NS_PER_S, Array
from ....pipeline import Pipeline
from ....simulation.link import LinkSimulator
from .loop import BestBeams, Trace, radio_for, stages_for
from .scenarios import SLOT_S, Scenario

# A beam and the ring around it, in a planar codebook.
_NEIGHBOURS = 9
# The new direction is the mean of the probed beams', weighted by their power to this exponent. On
# the tuning drive that did better than 1, 4, or the strongest beam alone.
_CENTROID_EXPONENT = 2.0
# A fade is measured from the highest level since the last sweep, smoothed with this gain per slot
# so that the readings' jitter does not start sweeps.
_LEVEL_GAIN = 0.3
# The gains per slot of an alpha-beta filter on the direction, tuned on that drive too. Without a
# rate, the beam lags by half its width as the car passes a station.
_ALPHA, _BETA = 0.6, 0.1
# A direction that is further from the prediction than this, about two beams, is of another path.
_NEW_PATH_RAD = 0.2


class Baseline(NamedTuple):
    """A method that sweeps every `period_s`, and extrapolates the direction at its measured rate.

    With a `fade_db` it also probes the neighbouring beams in each slot, moves towards the
    strongest, and sweeps after such a fade. With `uses_gyro` it takes out the vehicle's rotation.
    """

    period_s: float
    fade_db: float | None = None
    uses_gyro: bool = False

    @property
    def family(self) -> str:
        name = "periodic sweeps" if self.fade_db is None else "feedback"
        return f"{name} with a gyroscope" if self.uses_gyro else f"{name} alone"

    @property
    def title(self) -> str:
        fade = "" if self.fade_db is None else f" or {self.fade_db:g} dB"
        return f"{self.family}, {self.period_s:g} s{fade}"


class _Measurement(NamedTuple):
    """`attitude` is the vehicle's rotation matrix in that slot."""

    slot: int
    pilots: tuple[Pilot, ...]
    is_sweep: bool
    attitude: Array


class _Radio:
    """The simulator, with what the methods can share."""

    def __init__(self, simulator: LinkSimulator) -> None:
        self.simulator, self.codebook = simulator, simulator.codebook
        self.panels = Panels(simulator.params.panels)
        self.is_delayed = simulator.params.flaws.delay_s > 0
        self._neighbours = cache(self._find_neighbours)
        self._pilots: dict[Probe, tuple[Pilot, ...]] = {}

    def next_slot(self) -> None:
        self._pilots = {}

    def around(self, centre: Probe) -> tuple[Pilot, ...]:
        """The pilots of a beam and its neighbours."""
        if centre not in self._pilots:
            beams = self._neighbours(centre.panel, centre.beam_index)
            self._pilots[centre] = self.simulator.pilots(Probe(centre.station, *b) for b in beams)
        return self._pilots[centre]

    def sweep(self) -> tuple[Pilot, ...]:
        """Only the part of a sweep around the best beam is simulated."""
        best = self.simulator.best().beam
        return () if best is None else self.around(best)

    def direction(self, pilot: Pilot) -> Array:
        return self.panels.as_mounted[pilot.panel] @ self.codebook.directions[pilot.beam_index]

    def _find_neighbours(self, panel: int, beam: int) -> list[tuple[int, int]]:
        """Those of its own panel, and the same direction on a panel that faces it better."""
        codebook, axes = self.codebook, self.panels.as_mounted
        cosines = codebook.directions[codebook.indices] @ codebook.directions[beam]
        beams = [(panel, int(near)) for near in codebook.indices[cosines.argsort()[-_NEIGHBOURS:]]]
        towards = axes[panel] @ codebook.directions[beam]
        if (other := int(self.panels.facing(towards))) != panel:
            beams.append((other, codebook.best(towards @ axes[other])))
        return beams


class _Follower:
    """One baseline's state. `beam` is in force, and is scored at the start of each slot."""

    def __init__(self, baseline: Baseline, radio: _Radio) -> None:
        self._baseline, self._radio = baseline, radio
        self.trace = Trace(len(radio.codebook) * len(radio.panels))
        self.beam: Probe | None = None
        self._strongest: Pilot | None = None
        self._direction, self._rate = np.zeros((2, 3))
        self._slot = self._measured_slot = 0
        self._in_flight: _Measurement | None = None
        self._level = self._peak = 0.0
        self._slots_since_sweep = math.inf
        self._has_faded = False

    def take_slot(self, attitude: Array, next_attitude: Array) -> None:
        """Measure, and choose the next slot's beam. Delayed pilots arrive one slot later."""
        if not self._baseline.uses_gyro:
            attitude = next_attitude = np.eye(3)
        self._slot += 1
        self._take(self._in_flight)
        measurement = self._measure(attitude)
        if self._radio.is_delayed:
            self._in_flight = measurement
        else:
            self._take(measurement)
        self.beam = self._beam_at(self._slot + 1, next_attitude)

    def _measure(self, attitude: Array) -> _Measurement | None:
        self._slots_since_sweep += 1
        is_due = self._slots_since_sweep >= round(self._baseline.period_s / SLOT_S)
        centre = self._beam_at(self._slot, attitude)
        if is_due or self._has_faded or centre is None:
            self._slots_since_sweep, self._has_faded = 0, False
            self.trace.probes += self.trace.beams
            return _Measurement(self._slot, self._radio.sweep(), True, attitude)
        if self._baseline.fade_db is None:
            return None
        pilots = self._radio.around(centre)
        self.trace.probes += len(pilots)
        return _Measurement(self._slot, pilots, False, attitude)

    def _take(self, measurement: _Measurement | None) -> None:
        if measurement is None or not measurement.pilots:
            return
        slot, pilots, is_sweep, attitude = measurement
        self._strongest = best = max(pilots, key=lambda pilot: pilot.power)
        weights = [(pilot.power / best.power) ** _CENTROID_EXPONENT for pilot in pilots]
        centroid = np.dot(weights, [self._radio.direction(pilot) for pilot in pilots])
        self._filter(slot, attitude @ centroid / np.linalg.norm(centroid))
        if is_sweep:
            self._level = self._peak = best.power
        elif self._baseline.fade_db is not None:
            self._has_faded = best.power < self._peak * 10 ** (-self._baseline.fade_db / 10)
            self._level += _LEVEL_GAIN * (best.power - self._level)
            self._peak = max(self._peak, self._level)

    def _filter(self, slot: int, measured: Array) -> None:
        """The gains compound over the slots since the last measurement."""
        predicted, slots = self._predicted(slot), slot - self._measured_slot
        residual = measured - predicted
        if np.linalg.norm(residual) < _NEW_PATH_RAD:
            self._direction = predicted + (1 - (1 - _ALPHA) ** slots) * residual
            self._rate = self._rate + (1 - (1 - _BETA) ** slots) * residual / slots
        else:
            self._direction, self._rate = measured, np.zeros(3)
        self._measured_slot = slot

    def _predicted(self, slot: int) -> Array:
        direction = self._direction + (slot - self._measured_slot) * self._rate
        return direction / (np.linalg.norm(direction) or 1.0)

    def _beam_at(self, slot: int, attitude: Array) -> Probe | None:
        if (best := self._strongest) is None:
            return None
        seen = self._predicted(slot) @ attitude @ self._radio.panels.as_mounted[best.panel]
        return Probe(best.station, best.panel, self._radio.codebook.best(seen))


def run_baselines(
    scenario: Scenario, baselines: Sequence[Baseline], best_beams: BestBeams | None = None
) -> list[Trace]:
    """Each slot is scored, then the sensors of its time are taken, then the methods measure."""
    radio = _Radio(radio_for(scenario, best_beams).simulator)
    attitude_filter = Pipeline(stages_for(scenario, "attitude"))
    followers = [_Follower(baseline, radio) for baseline in baselines]
    imu, slots, start_ns = None, Slots(), None
    for entry in scenario.entries:
        if entry.topic != topics.TRUTH:
            imu = dict(attitude_filter.feed(entry)).get(topics.IMU, imu)
            continue
        if not slots.begin(entry.record.stamp_ns, 1 / SLOT_S):
            continue
        if start_ns is None:
            start_ns = entry.record.stamp_ns
        else:
            attitudes = _attitudes(imu)
            for follower in followers:
                follower.take_slot(*attitudes)
        radio.simulator.move((entry.record.stamp_ns - start_ns) / NS_PER_S, entry.record.pose)
        radio.next_slot()
        quality = cache(radio.simulator.quality)
        for follower in followers:
            if beam := follower.beam:
                follower.trace.add(quality(beam), beam.station, math.nan)
    return [follower.trace for follower in followers]


def _attitudes(imu: ImuSample | None) -> tuple[Array, Array]:
    """The attitude filter's rotation matrix, and its prediction for the next slot."""
    if imu is None or imu.orientation is None:
        return np.eye(3), np.eye(3)
    now = rotations.to_matrix(imu.orientation)
    step = rotations.from_rotation_vector(imu.angular_velocity * SLOT_S)
    return now, now @ rotations.to_matrix(step)
