"""Streams a run's outputs into the TUM files, `beams.csv` and the bag."""

import csv
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TextIO

from ..core import topics
from ..core.display import Diagnostics, Status
from ..core.health import Health
from ..core.radio import BeamCommand, BeamState
from ..core.records import ImuSample, Odometry
from ..core.types import NS_PER_S
from ..messages.codec import decode, encode
from ..messages.packed import stamp_and_pose
from ..recordings.bags.writer import BagWriter, write_bag
from ..recordings.recording import Entry
from ..stages.frames import FrameParams, StaticFrames
from ..stages.monitor import summarise
from .outcome import Outcome
from .tum import TumWriter, as_seconds

_BEAM_COLUMNS = "stamp,station,azimuth_deg,elevation_deg,panel,beam_index,sigma_deg,state"
_COPIED_INPUTS = {topics.TF_STATIC, topics.TRUTH, topics.PILOTS, topics.IMU, topics.FILTERED}
_ORIGIN = bytes(24)  # Three doubles.


class Collector:
    """Each file appears with its first row. `reader` is the health of the recording."""

    def __init__(
        self, folder: Path, files: ExitStack, outcome: Outcome, frames: FrameParams, reader: Health
    ) -> None:
        self._reader = reader
        self.outcome = outcome
        self.bag: BagWriter = files.enter_context(write_bag(folder / "bag"))
        self._folder, self._files, self._frames = folder, files, frames
        self._open: dict[str, TextIO] = {}
        self._mounts = StaticFrames(frames.base_frame, Health())
        self._odometry, self._pose, self._attitude = (
            TumWriter(getattr(outcome, name), partial(self._file, f"{name}.tum"))
            for name in ("odometry", "pose", "attitude")
        )
        self._poses = {topics.RADAR_ODOMETRY: self._odometry, topics.FILTERED: self._pose}
        self._receivers: dict[topics.Topic, Callable[[Any], None]] = {
            topics.IMU: self._add_attitude,
            topics.COMMAND: self._add_beams,
            topics.TRUTH: self._add_truth,
            topics.TF_STATIC: self._mounts.add,
            topics.PILOTS: self._add_pilots,
            topics.LINK: self._add_link,
            topics.DIAGNOSTICS: self._add_diagnostics,
        }

    def add_input(self, entry: Entry) -> None:
        """Take an entry of the recording; those that belong beside the results are kept."""
        if self.note_input(entry):
            data = encode(entry.topic, entry.record)
            self.bag.write_serialised(entry.topic, data, entry.arrival_ns)
            self.note(entry.topic, data, entry.record)

    def add_output(self, topic: topics.Topic, data: bytes, arrival_ns: int) -> None:
        self.bag.write_serialised(topic, data, arrival_ns)
        self.note(topic, data)

    def note_input(self, entry: Entry) -> bool:
        """Return whether the entry is to be kept, like an output."""
        self.outcome.first_ns = self.outcome.first_ns or entry.arrival_ns
        self.outcome.last_ns = entry.arrival_ns
        if entry.topic is topics.GNSS and (fix := entry.record).has_fix:
            self.outcome.fixes.add(fix.stamp_ns, (fix.latitude, fix.longitude, fix.altitude))
        return entry.topic in _COPIED_INPUTS

    def note(self, topic: topics.Topic, data: bytes, record: Any = None) -> None:
        """Put an output in all but the bag. It is decoded if its record is needed and not given."""
        if poses := self._poses.get(topic):
            poses.add(*stamp_and_pose(data))
        elif take := self._receivers.get(topic):
            take(decode(topic, data) if record is None else record)

    def reader_status(self) -> Status:
        return summarise("input", self._reader)

    def note_statuses(self, statuses: Iterable[Status], now_ns: int) -> None:
        for status in statuses:
            node = status.name.rpartition("/")[2]
            if node != "player":  # It repeats what the reader says.
                self.outcome.history.add(node, status, (now_ns - self.outcome.first_ns) / NS_PER_S)

    def flush(self) -> None:
        for writer in (self._odometry, self._pose, self._attitude):
            writer.flush()

    def _add_attitude(self, sample: ImuSample) -> None:
        if sample.orientation is not None:
            self._attitude.mount(self._mounts.base_from(sample.frame_id))
            self._attitude.add(sample.stamp_ns, _ORIGIN + sample.orientation.tobytes())

    def _add_diagnostics(self, report: Diagnostics) -> None:
        self.note_statuses((self.reader_status(), *report.statuses), self.outcome.last_ns)

    def _add_pilots(self, pilots: Any) -> None:
        self.outcome.pilots += len(pilots.rows)

    def _add_link(self, link: Any) -> None:
        for row in link.rows:
            self.outcome.link.add(link.stamp_ns, (row.loss_db, row.snr_db, row.blocked))

    def _add_truth(self, state: Odometry) -> None:
        if math.isfinite(state.pose.position.sum()):
            self.outcome.truth.add_pose(state.stamp_ns, state.pose)
            self.outcome.truth_is_in_map = state.frame_id == self._frames.map_frame

    def _add_beams(self, command: BeamCommand) -> None:
        self.outcome.beams_are_in_base = command.frame_id == self._frames.base_frame
        writer = csv.writer(self._file("beams.csv", _BEAM_COLUMNS + "\n"), lineterminator="\n")
        for beam in command.rows:
            angles = (beam.azimuth, beam.elevation, beam.sigma)
            self.outcome.beams.add(command.stamp_ns, (beam.station, *angles, beam.state))
            azimuth, elevation, sigma = (f"{math.degrees(angle):.4f}" for angle in angles)
            name = as_text(self.outcome.site.stations[beam.station].name)
            state = BeamState(beam.state).name.lower()
            stamp = as_seconds(command.stamp_ns)
            writer.writerow(
                (stamp, name, azimuth, elevation, beam.panel, beam.beam_index, sigma, state)
            )

    def _file(self, name: str, heading: str = "") -> TextIO:
        if name not in self._open:
            file = (self._folder / name).open("w", encoding="utf-8", newline="")
            self._open[name] = self._files.enter_context(file)
            file.write(heading)
        return self._open[name]


@contextmanager
def collect(
    folder: Path, outcome: Outcome, frames: FrameParams, reader: Health
) -> Iterator[Collector]:
    with ExitStack() as files:
        collector = Collector(folder, files, outcome, frames, reader)
        yield collector
        collector.flush()
        collector.note_statuses([collector.reader_status()], outcome.last_ns)


def as_text(cell: str) -> str:
    """A leading apostrophe keeps a spreadsheet from taking a name for a formula."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
