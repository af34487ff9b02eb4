"""Runs a scenario through the shipped stages, and scores the link slot by slot."""

import math
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from ....core import topics
from ....core.params import Params
from ....core.pose import Pose
from ....core.radio import LinkQuality
from ....core.records import Odometry
from ....pipeline import Pipeline
from ....report.metrics import HELD_DB
from ....simulation.link import Best, LinkSimulator
from ....site.site import Site
from ....stages.catalogue import stage_class
from ....stages.link_simulator import LinkSimulatorParams, LinkSimulatorStage
from ....stages.stage import Stage
from .scenarios import SLOT_S, Scenario

# The best beam of each slot, by the slot's time.
BestBeams = dict[float, Best]

_P = TypeVar("_P", bound=Params)


@dataclass
class Trace:
    """One run's values in each slot, and its totals. `beams` counts the beams of all panels."""

    beams: int
    loss_db: list[float] = field(default_factory=list)
    is_blocked: list[bool] = field(default_factory=list)
    error_m: list[float] = field(default_factory=list)
    probes: int = 0
    handovers: int = 0
    _station: int | None = None

    def add(self, quality: LinkQuality, station: int, error_m: float) -> None:
        self.loss_db.append(quality.loss_db)
        self.is_blocked.append(bool(quality.blocked) or math.isnan(quality.loss_db))
        self.error_m.append(error_m)
        self.handovers += self._station not in (None, station)
        self._station = station

    def recoveries_s(self) -> list[float]:
        """From the end of each blockage to the first slot within 3 dB, or the next blockage."""
        blocked, loss_db = np.array(self.is_blocked), np.array(self.loss_db)
        ends = np.flatnonzero(blocked[:-1] & ~blocked[1:]) + 1
        stops = np.append(np.flatnonzero((loss_db <= HELD_DB) | blocked), len(blocked))
        return ((stops[stops.searchsorted(ends)] - ends) * SLOT_S).tolist()

    def figures(self) -> dict[str, float]:
        loss_db, slots = np.array(self.loss_db), len(self.loss_db)
        linked, recoveries_s = loss_db[~np.isnan(loss_db)], self.recoveries_s() or [math.nan]
        return {
            "share_beyond_3db": float(np.mean(linked > HELD_DB)),
            "mean_loss_db": float(linked.mean()),
            "pilot_share": self.probes / (slots * self.beams),
            "probes_per_slot": self.probes / slots,
            "worst_recovery_s": max(recoveries_s),
            "median_position_error_m": float(np.median(self.error_m)),
            "max_position_error_m": float(np.max(self.error_m)),
            "handovers": self.handovers,
        }


class _SharingSimulator(LinkSimulator):
    """Finding the best beam is a third of a run's cost, and is the same for every method."""

    def __init__(self, like: LinkSimulator, site: Site, best_beams: BestBeams) -> None:
        super().__init__(like.params, site, like.codebook)
        self._best_beams = best_beams

    def move(self, time_s: float, map_from_base: Pose) -> None:
        super().move(time_s, map_from_base)
        self._time_s = time_s

    def best(self) -> Best:
        if self._time_s not in self._best_beams:
            self._best_beams[self._time_s] = super().best()
        return self._best_beams[self._time_s]


def radio_for(scenario: Scenario, best_beams: BestBeams | None) -> LinkSimulatorStage:
    """Runs may share `best_beams` if they have the same true motion, site and radio."""
    stage = LinkSimulatorStage(_params_from(LinkSimulatorParams, scenario.values), scenario.site)
    if best_beams is not None:
        stage.simulator = _SharingSimulator(stage.simulator, scenario.site, best_beams)
    return stage


def _params_from(kind: type[_P], values: dict[str, Any]) -> _P:
    known = kind().values()
    return kind.build({name: value for name, value in values.items() if name in known})


def stages_for(scenario: Scenario, *names: str) -> list[Stage[Any]]:
    kinds = map(stage_class, names)
    return [kind(_params_from(kind.params_type, scenario.values), scenario.site) for kind in kinds]


def _position_error_m(pose: Odometry | None, truth: Odometry) -> float:
    """In three dimensions, with the pose extrapolated to the truth's time."""
    if pose is None:
        return math.nan
    elapsed_s = (truth.stamp_ns - pose.stamp_ns) * 1e-9
    return math.dist(pose.pose.apply(pose.linear_velocity * elapsed_s), truth.pose.position)


def close_loop(scenario: Scenario, best_beams: BestBeams | None = None) -> Trace:
    """Attitude, position, steering and the link simulator, wired as their nodes are."""
    stages: list[Any] = stages_for(scenario, "attitude", "position_ekf", "beam_steering")
    stages.append(radio_for(scenario, best_beams))
    pipeline, position, steering = Pipeline(stages), stages[1], stages[2].steering
    trace = Trace(len(steering.codebook) * len(steering.panels))
    for entry in scenario.entries:
        for topic, record in pipeline.feed(entry):
            if topic == topics.LINK:
                error_m = _position_error_m(position.latest, entry.record)
                trace.add(record.rows[0], steering.commander.lobe.station, error_m)
            elif topic == topics.PILOTS:
                trace.probes += len(record.rows)
    return trace
