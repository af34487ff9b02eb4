"""The methods that do not close the loop, all run side by side on one simulated channel.

Each is flattered by its sweeps: they are free of noise, take no time, and hear every station at
once. A sweep is charged as one pilot for each beam of each panel.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cache, partial

from ....beam.antenna.panels import Panels
from ....beam.params import SteeringParams
from ....beam.probing.slots import Slots
from ....beam.steering import BeamSteering
from ....core import topics
from ....core.radio import Probe
from ....core.records import Odometry
from ....core.types import NS_PER_S
from ....pipeline import Pipeline
from ....simulation.link import LinkSimulator
from ....stages.link_simulator import LinkSimulatorStage
from .loop import Trace, params_from, position_error_m, stages_for
from .scenarios import SLOT_S, Scenario

_NEIGHBOURS = 9
_SWEEP_AFTER_DROP = 0.25
_LEAST_SLOTS_BETWEEN_SWEEPS, _MOST_SLOTS_BETWEEN_SWEEPS = 5, 100


class _Method(ABC):
    """`beam` is in force, and is scored at the start of each slot."""

    uses_pose = False

    def __init__(self, scenario: Scenario, radio: LinkSimulator) -> None:
        self._radio, self._params = radio, params_from(SteeringParams, scenario.values)
        self._panels = Panels(self._params.panels)
        self.trace = Trace(len(radio.codebook) * len(self._panels))
        self.beam: Probe | None = None
        self._peak, self._slots_since_sweep = 0.0, math.inf

    def take_pose(self, pose: Odometry) -> None:  # noqa: B027
        """Take the estimate of a position filter that hears nothing from the radio."""

    @abstractmethod
    def take_slot(self, stamp_ns: int) -> None: ...

    def _sweep(self) -> None:
        self.beam = self._radio.best().beam or self.beam
        self.trace.probes += self.trace.beams
        self._peak, self._slots_since_sweep = 0.0, 0

    def _needs_sweep(self, power: float) -> bool:
        """At 6 dB under the most since the last sweep, or in time: nothing else hands over."""
        self._peak = max(self._peak, power)
        self._slots_since_sweep += 1
        if self._slots_since_sweep >= _MOST_SLOTS_BETWEEN_SWEEPS:
            return True
        is_rested = self._slots_since_sweep >= _LEAST_SLOTS_BETWEEN_SWEEPS
        return is_rested and power < _SWEEP_AFTER_DROP * self._peak


class _PoseAlone(_Method):
    uses_pose = True

    def __init__(self, scenario: Scenario, radio: LinkSimulator) -> None:
        super().__init__(scenario, radio)
        params = self._params.updated({"tracker": "geometric"})
        self._steering = BeamSteering(params, scenario.site, radio.codebook)

    def take_pose(self, pose: Odometry) -> None:
        if command := self._steering.take_pose(pose).command:
            self.beam = Probe(*command.rows[0][:3])

    def take_slot(self, stamp_ns: int) -> None:
        """It asks nothing of the radio."""


class _PeriodicSweeps(_Method):
    def __init__(self, scenario: Scenario, radio: LinkSimulator, period_s: float) -> None:
        super().__init__(scenario, radio)
        self._period_slots = round(period_s / SLOT_S)

    def take_slot(self, stamp_ns: int) -> None:
        self._slots_since_sweep += 1
        if self._slots_since_sweep >= self._period_slots:
            self._sweep()


class _FeedbackAlone(_Method):
    """Climbs to the strongest of its beam's neighbours each slot, and sweeps after a fade."""

    def __init__(self, scenario: Scenario, radio: LinkSimulator) -> None:
        super().__init__(scenario, radio)
        self._around = cache(self._neighbours)

    def take_slot(self, stamp_ns: int) -> None:
        if self.beam is None:
            self._sweep()
            return
        station, panel, beam = self.beam[:3]
        pilots = self._radio.pilots(Probe(station, *near) for near in self._around(panel, beam))
        best = max(pilots, key=lambda pilot: pilot.power)
        self.beam = Probe(station, best.panel, best.beam_index)
        self.trace.probes += len(pilots)
        if self._needs_sweep(best.power):
            self._sweep()

    def _neighbours(self, panel: int, beam: int) -> list[tuple[int, int]]:
        """Those of its own panel, and the same direction on a panel that faces it better."""
        codebook, axes = self._radio.codebook, self._panels.antenna_from_panel
        nearness = codebook.directions[codebook.indices] @ codebook.directions[beam]
        beams = [(panel, int(near)) for near in codebook.indices[nearness.argsort()[-_NEIGHBOURS:]]]
        towards = axes[panel] @ codebook.directions[beam]
        if (other := int(self._panels.facing(towards))) != panel:
            beams.append((other, codebook.best(towards @ axes[other])))
        return beams


METHODS: dict[str, Callable[[Scenario, LinkSimulator], _Method]] = {
    "pose alone": _PoseAlone,
    "feedback alone": _FeedbackAlone,
    "sweep every 5 s": partial(_PeriodicSweeps, period_s=5.0),
    "sweep every 0.2 s": partial(_PeriodicSweeps, period_s=0.2),
}


def run_baselines(scenario: Scenario, names: Sequence[str]) -> dict[str, Trace]:
    """Each slot is scored, then the sensors of its time are taken, then the methods measure."""
    (stage,) = stages_for(scenario, "link_simulator")
    assert isinstance(stage, LinkSimulatorStage)
    radio, pipeline = stage.simulator, Pipeline(stages_for(scenario, "attitude", "position_ekf"))
    methods = {name: METHODS[name](scenario, radio) for name in names}
    pose, slots, slot_ns, start_ns = None, Slots(), None, 0
    for entry in scenario.entries:
        if entry.topic != topics.TRUTH:
            for topic, record in pipeline.feed(entry):
                if topic == topics.FILTERED:
                    pose = record
                    for method in methods.values():
                        method.take_pose(record)
            continue
        if not slots.begin(entry.record.stamp_ns, 1 / SLOT_S):
            continue
        if slot_ns is None:
            start_ns = entry.record.stamp_ns
        else:
            for method in methods.values():
                method.take_slot(slot_ns)
        slot_ns = entry.record.stamp_ns
        radio.move((slot_ns - start_ns) / NS_PER_S, entry.record.pose)
        error_m = position_error_m(pose, entry.record)
        for method in methods.values():
            if beam := method.beam:
                own_error_m = error_m if method.uses_pose else math.nan
                method.trace.add(radio.quality(beam), beam.station, own_error_m)
    return {name: method.trace for name, method in methods.items()}
