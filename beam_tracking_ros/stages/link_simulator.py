"""The `link_simulator` node's wiring. Beside the evaluation, it is the only reader of the truth."""

import statistics
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from heapq import nlargest
from typing import Any

import numpy as np

from ..beam.antenna.array import AntennaArray
from ..beam.probing.slots import Slots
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

# A true pose that is older than this no longer says where the vehicle is.
_TRUTH_LASTS_NS = NS_PER_S // 2
# A command that comes this late is a beam's width off in an ordinary turn, once its pilots are as
# late too. It is a problem when this share of the recent commands is.
_LATE_S, _LATE_SHARE, _RECENT_COMMANDS = 0.06, 0.1, 50


@dataclass(frozen=True)
class LinkSimulatorParams(LinkParams, FrameParams):
    publish_pilots: bool = param(True, "Answer `beam/probes` on `radio/pilots`.")
    publish_snapshot: bool = param(True, "Send the commanded panel's elements each slot.")
    publish_paths: bool = param(False, "Send the commanded station's paths each slot.")
    sweeps: str = param(
        "none",
        "Each slot, measure every beam of the `serving` station or of `all`, and ignore probes.",
        choices=("none", "serving", "all"),
    )
    reported_beams: int = param(
        0, "Report only this many of the strongest beams; 0 reports all.", low=0, high=4096
    )
    follow: str = param(
        "index",
        "What sets the beam that `radio/link` scores: a command's index, or `beam/weights`.",
        choices=("index", "weights"),
    )


class LinkSimulatorStage(Stage[LinkSimulatorParams]):
    """A command is in force from when it arrives, and a slot is scored before its own probes."""

    name = "link_simulator"
    params_type = LinkSimulatorParams
    inputs = (topics.TRUTH, topics.PROBES, topics.COMMAND, topics.WEIGHTS, topics.FAR_COMMAND)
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
        self._unsent: deque[Pilots] = deque()
        self._lateness_s: deque[float] = deque(maxlen=_RECENT_COMMANDS)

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
            self._time_command(record.stamp_ns)
        elif topic == topics.FAR_COMMAND:
            self._steer_far_end(record.rows)
        elif self.params.follow == "weights":
            shape = self.simulator.array.shape
            if record.values.shape != shape or not np.abs(record.values).max() < 1e6:
                raise InputError(f"the weights must be finite and of shape {shape}; skipped")
            self._weights = record.values
        return ()

    def _take_truth(self, truth: Odometry) -> Iterator[Output]:
        if not truth.pose.is_valid():
            raise InputError("a pose is not finite, or its quaternion is zero; skipped")
        truth = truth._replace(pose=truth.pose.normalised())
        if self._truth is None:
            self._start_ns = truth.stamp_ns
        elif truth.stamp_ns <= self._truth.stamp_ns:
            return
        self._truth, beam, params = truth, self._beam, self.params
        if beam is not None and self._slots.begin(truth.stamp_ns, params.slot_rate_hz):
            yield from self._slot(self._move(truth, truth.stamp_ns), beam)
        yield from self._due_pilots(truth.stamp_ns)

    def _slot(self, stamp_ns: int, beam: Beam) -> Iterator[Output]:
        params, simulator = self.params, self.simulator
        quality = simulator.quality(beam, self._weights if params.follow == "weights" else None)
        yield topics.LINK, LinkQualities(stamp_ns, (quality,), self._frame_id)
        if params.publish_snapshot:
            samples = simulator.snapshot(beam.station, beam.panel)
            yield topics.SNAPSHOT, ElementValues(stamp_ns, samples, self._frame_id)
        if params.publish_paths and (paths := simulator.paths(beam.station)):
            yield topics.PATHS, RadioPaths(stamp_ns, tuple(paths), params.base_frame)
        if params.publish_pilots and params.sweeps != "none":
            self._measure(
                stamp_ns, simulator.sweep(beam.station if params.sweeps == "serving" else None)
            )

    def _answer(self, probes: Probes) -> Iterator[Output]:
        truth = self._truth
        if truth is None or probes.stamp_ns - truth.stamp_ns > _TRUTH_LASTS_NS:
            self.health.count("probes with no true pose")
        elif self.params.publish_pilots and self.params.sweeps == "none":
            stamp_ns = self._move(truth, max(probes.stamp_ns, truth.stamp_ns))
            self._measure(stamp_ns, filter(self._exists, probes.rows))
            yield from self._due_pilots(stamp_ns)

    def _measure(self, stamp_ns: int, probes: Iterable[Probe]) -> None:
        rows = self.simulator.pilots(probes)
        if count := self.params.reported_beams:
            rows = tuple(nlargest(count, rows, key=lambda pilot: pilot.power))
        self._unsent.append(Pilots(stamp_ns, rows, self._frame_id))

    def _due_pilots(self, now_ns: int) -> Iterator[Output]:
        delay_ns = round(self.params.flaws.delay_s * NS_PER_S)
        while self._unsent and self._unsent[0].stamp_ns + delay_ns <= now_ns:
            yield topics.PILOTS, self._unsent.popleft()

    def _steer_far_end(self, beams: Iterable[Beam]) -> None:
        far_end = self.simulator.far_end
        for beam in beams:
            if far_end is None or self.params.far_end.beam != "commanded":
                raise InputError("it is used only with far_end.beam set to commanded; skipped")
            if not (0 <= beam.panel < len(far_end.panels) and beam.beam_index in far_end.codebook):
                raise InputError(
                    f"the far end has no panel {beam.panel}, beam {beam.beam_index}; set "
                    "far_end.rows, columns and yaw_deg to its array"
                )
            self.simulator.steer_far_end(beam)

    def _time_command(self, stamp_ns: int) -> None:
        """A command is stamped with the time that it is meant for."""
        if self._truth is None:
            return
        self._lateness_s.append((self._truth.stamp_ns - stamp_ns) / NS_PER_S)
        self.health.values["command lateness (ms)"] = 1e3 * statistics.median(self._lateness_s)
        late_s = [lateness_s for lateness_s in self._lateness_s if lateness_s > _LATE_S]
        if self._lateness_s[-1] > _LATE_S and len(late_s) >= _LATE_SHARE * _RECENT_COMMANDS:
            self.health.warn(
                "commands late",
                f"{len(late_s)} of the last {len(self._lateness_s)} commands were late, by "
                f"{1e3 * statistics.median(late_s):.0f} ms at the median and "
                f"{1e3 * max(late_s):.0f} ms at most; if the machine is overloaded, play more "
                "slowly (--rate), and otherwise raise beam_steering's lead_s",
            )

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
