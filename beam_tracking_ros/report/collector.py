"""Streams a run's outputs into the TUM files, `beams.csv` and the bag."""

import csv
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from ..core import topics
from ..core.display import Status
from ..core.health import Health
from ..core.radio import BeamCommand, BeamState
from ..core.records import ImuSample, Odometry
from ..messages.codec import encode
from ..recordings.bags.writer import BagWriter, write_bag
from ..recordings.recording import Entry
from ..stages.frames import FrameParams, StaticFrames
from ..stages.monitor import summarise
from ..stages.stage import Output
from .outcome import Outcome
from .tum import TumWriter, as_seconds

_BEAM_COLUMNS = "stamp,station,azimuth_deg,elevation_deg,panel,beam_index,sigma_deg,state"
_COPIED_INPUTS = {topics.TF_STATIC, topics.TRUTH, topics.PILOTS, topics.IMU, topics.FILTERED}
_ORIGIN = np.zeros(3)


class Collector:
    """Each file appears with its first row. `reader` is the health of the recording."""

    def __init__(
        self, folder: Path, files: ExitStack, outcome: Outcome, frames: FrameParams, reader: Health
    ) -> None:
        self.reader = reader
        self.outcome = outcome
        self.bag: BagWriter = files.enter_context(write_bag(folder / "bag"))
        self._folder, self._files, self._frames = folder, files, frames
        self._open: dict[str, TextIO] = {}
        self._mounts = StaticFrames(frames.base_frame, Health())
        self._odometry, self._pose, self._attitude = (
            TumWriter(getattr(outcome, name), partial(self._file, f"{name}.tum"))
            for name in ("odometry", "pose", "attitude")
        )
        self._receivers: dict[topics.Topic, Callable[[Any], None]] = {
            topics.RADAR_ODOMETRY: lambda state: self._odometry.add(state.stamp_ns, *state.pose),
            topics.FILTERED: lambda state: self._pose.add(state.stamp_ns, *state.pose),
            topics.IMU: self._add_attitude,
            topics.COMMAND: self._add_beams,
            topics.TRUTH: self._add_truth,
            topics.TF_STATIC: self._mounts.add,
            topics.PILOTS: self._add_pilots,
            topics.LINK: self._add_link,
            topics.DIAGNOSTICS: lambda report: self.note_statuses(report.statuses),
        }

    def add_input(self, entry: Entry) -> None:
        """Take an entry of the recording; those that belong beside the results are kept."""
        self.outcome.first_ns = self.outcome.first_ns or entry.arrival_ns
        self.outcome.last_ns = entry.arrival_ns
        if entry.topic in _COPIED_INPUTS:
            self.add_outputs([(entry.topic, entry.record)], entry.arrival_ns)
        elif entry.topic is topics.GNSS and (fix := entry.record).has_fix:
            self.outcome.fixes.add(fix.stamp_ns, (fix.latitude, fix.longitude, fix.altitude))

    def add_outputs(self, outputs: Iterable[Output], arrival_ns: int) -> None:
        for topic, record in outputs:
            self.bag.write_serialised(topic, encode(topic, record), arrival_ns)
            if take := self._receivers.get(topic):
                take(record)

    def add_serialised(self, entry: Entry, data: bytes) -> None:
        """Take an output that a live node has published as these bytes."""
        self.bag.write_serialised(entry.topic, data, entry.arrival_ns)
        if take := self._receivers.get(entry.topic):
            take(entry.record)

    def note_statuses(self, statuses: Iterable[Status] = ()) -> None:
        """Add the nodes' statuses to the history, and that of the recording's reader."""
        for status in (summarise("input", self.reader), *statuses):
            node = status.name.rpartition("/")[2]
            if node != "player":  # It repeats what the reader says.
                self.outcome.history.add(node, status, self.outcome.duration_s)

    def flush(self) -> None:
        for writer in (self._odometry, self._pose, self._attitude):
            writer.flush()

    def _add_attitude(self, sample: ImuSample) -> None:
        if sample.orientation is not None:
            self._attitude.mount(self._mounts.base_from(sample.frame_id))
            self._attitude.add(sample.stamp_ns, _ORIGIN, sample.orientation)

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
        collector.note_statuses()


def as_text(cell: str) -> str:
    """A leading apostrophe keeps a spreadsheet from taking a name for a formula."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
