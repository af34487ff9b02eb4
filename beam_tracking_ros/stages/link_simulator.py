"""The `link_simulator` node's wiring. Beside the evaluation, it is the only reader of the truth."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..beam.antenna.array import AntennaArray
from ..beam.slots import Slots
from ..core import rotations, topics
from ..core.errors import InputError
from ..core.params import param
from ..core.pose import Pose
from ..core.radio import Beam, ElementValues, LinkQualities, Pilots, Probe, Probes, RadioPaths
from ..core.records import Odometry
from ..core.topics import Topic
from ..core.types import NS_PER_S, ComplexArray
from ..files.codebook_file import load_codebook
from ..simulation.link import LinkParams, LinkSimulator
from ..site.site import Site
from .frames import FrameParams
from .stage import Output, Stage

_TRUTH_LASTS_NS = NS_PER_S // 2


@dataclass(frozen=True)
class LinkSimulatorParams(LinkParams, FrameParams):
    publish_pilots: bool = param(True, "Answer `beam/probes` on `radio/pilots`.")
    publish_snapshot: bool = param(True, "Send the commanded panel's elements each slot.")
    publish_paths: bool = param(False, "Send the commanded station's paths each slot.")
    follow: str = param(
        "index",
        "What sets the beam that `radio/link` scores: a command's index, or `beam/weights`.",
        choices=("index", "weights"),
    )


class LinkSimulatorStage(Stage[LinkSimulatorParams]):
    """A command is in force from when it arrives, and a slot is scored before its own probes."""

    name = "link_simulator"
    params_type = LinkSimulatorParams
    inputs = (topics.TRUTH, topics.PROBES, topics.COMMAND, topics.WEIGHTS)
    outputs = (topics.PILOTS, topics.SNAPSHOT, topics.PATHS, topics.LINK)

    def __init__(self, params: LinkSimulatorParams, site: Site) -> None:
        super().__init__(params, site)
        codebook = load_codebook(params.codebook, AntennaArray(params.array))
        self.simulator = LinkSimulator(params, site, codebook)
        self._stations = set(params.stations_in(site))
        self._frame_id = params.at_station or params.base_frame
        if not site.stations:
            self.health.warn("no stations", "the site has no stations, so there is no link")
        self.reset()

    def retune(self, params: LinkSimulatorParams) -> None:
        super().retune(params)
        self.simulator.retune(params)

    def reset(self) -> None:
        self.simulator.reset()
        self._slots = Slots()
        self._truth: Odometry | None = None
        self._beam: Beam | None = None
        self._weights: ComplexArray | None = None
        self._start_ns = self._moved_ns = -1

    def warm_up(self) -> None:
        spare = LinkSimulator(self.params.updated({"iq": True}), self.site, self.simulator.codebook)
        for station in list(self._stations)[:1]:
            still = Odometry(0, self.site.stations[station].map_from_station, *np.zeros((2, 3)))
            spare.move(0.0, _moved_on(still, 0) @ Pose.planar(0.5))
            spare.quality(None)
            spare.pilots([Probe(station, 0, int(spare.codebook.indices[0]))])
            spare.snapshot(station, 0)

    def _handle(self, topic: Topic, record: Any) -> Iterable[Output]:
        if topic == topics.TRUTH:
            return self._take_truth(record)
        if topic == topics.PROBES:
            return self._answer(record)
        if topic == topics.COMMAND:
            self._beam = next(filter(self._exists, record.rows), self._beam)
        elif self.params.follow == "weights":
            shape = self.simulator.array.shape
            if record.values.shape != shape or not np.abs(record.values).max() < 1e6:
                raise InputError(f"the weights must be finite and of shape {shape}; skipped")
            self._weights = record.values
        return ()

    def _take_truth(self, truth: Odometry) -> Iterator[Output]:
        position, orientation = (part.tolist() for part in truth.pose)
        if not (math.hypot(*position) < 1e8 and abs(math.hypot(*orientation) - 1) < 0.01):
            raise InputError("a pose is not finite, or its quaternion is not a unit one; skipped")
        if self._truth is None:
            self._start_ns = truth.stamp_ns
        elif truth.stamp_ns <= self._truth.stamp_ns:
            return
        self._truth, beam, params = truth, self._beam, self.params
        if beam is None or not self._slots.begin(truth.stamp_ns, params.slot_rate_hz):
            return
        stamp_ns, simulator = self._move(truth, truth.stamp_ns), self.simulator
        quality = simulator.quality(beam, self._weights if params.follow == "weights" else None)
        yield topics.LINK, LinkQualities(stamp_ns, (quality,), self._frame_id)
        if params.publish_snapshot:
            samples = simulator.snapshot(beam.station, beam.panel)
            yield topics.SNAPSHOT, ElementValues(stamp_ns, samples, self._frame_id)
        if params.publish_paths and (paths := simulator.paths(beam.station)):
            yield topics.PATHS, RadioPaths(stamp_ns, tuple(paths), params.base_frame)

    def _answer(self, probes: Probes) -> Iterator[Output]:
        truth = self._truth
        if truth is None or probes.stamp_ns - truth.stamp_ns > _TRUTH_LASTS_NS:
            self.health.count("probes with no true pose")
        elif self.params.publish_pilots:
            stamp_ns = self._move(truth, max(probes.stamp_ns, truth.stamp_ns))
            rows = self.simulator.pilots(filter(self._exists, probes.rows))
            yield topics.PILOTS, Pilots(stamp_ns, rows, self._frame_id)

    def _move(self, truth: Odometry, stamp_ns: int) -> int:
        """The world never goes back: a late request is answered as of the last one."""
        if stamp_ns > self._moved_ns:
            self._moved_ns = stamp_ns
            pose = truth.pose if stamp_ns == truth.stamp_ns else _moved_on(truth, stamp_ns)
            self.simulator.move((stamp_ns - self._start_ns) / NS_PER_S, pose)
        return self._moved_ns

    def _exists(self, row: Beam | Probe) -> bool:
        simulator = self.simulator
        exists = row.station in self._stations and 0 <= row.panel < len(simulator.panels)
        if exists and row.beam_index in simulator.codebook:
            return True
        self.health.warn(
            "unknown beams",
            f"station {row.station}, panel {row.panel}, beam {row.beam_index} does not exist; give "
            "beam_steering and link_simulator the same site, array, codebook and panels",
        )
        return False


def _moved_on(truth: Odometry, stamp_ns: int) -> Pose:
    elapsed_s = (stamp_ns - truth.stamp_ns) / NS_PER_S
    twist = np.array((truth.linear_velocity, truth.angular_velocity))
    step, turn = np.where(np.abs(twist) < 1e4, twist, 0.0) * elapsed_s
    return truth.pose @ Pose(step, rotations.from_rotation_vector(turn))
