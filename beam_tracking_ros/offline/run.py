"""Feeds a recording through the stages, and gives what they publish to the collector.

    this process   read ─▶ attitude, radar_odometry ─┬──────────────────────────────────┬─▶ write
    a helper                                         └─▶ position_ekf, beam_steering … ─┘

The upstream stages take nothing from the downstream ones, so they can run ahead. Each stage
gets the same records in the same order with or without the helper, so the results are the same.
"""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from importlib import import_module
from typing import Any

from ..core import topics
from ..core.display import Diagnostics
from ..core.interrupt import Interrupt
from ..core.types import NS_PER_S
from ..fork import helper_for
from ..markers.painters import painters_for
from ..markers.trail import Trail
from ..odometry.point_map import PointMap
from ..pipeline import Pipeline
from ..plan import Plan
from ..recordings.recording import Entry, Recording
from ..report.collector import Collector
from ..stages.monitor import StatusMonitor
from ..stages.stage import Output, Stage
from .columns import OutputLists

_UPSTREAM = ("attitude", "radar_odometry")
# Markers are far larger than the results, so the bag gets fewer than a live RViz does.
_DISPLAY_STEP_NS = NS_PER_S // 2
_BATCH_S = 0.02  # Of upstream work. It evens out the steps' costs, and bounds the memory.
_BATCHES_AHEAD = 16  # More would even out the load further, and delay an interrupt.

# An entry, and what the upstream stages publish in answer. An entry on `/diagnostics` asks for the
# statuses and markers, and holds the health of the recording's reader at that time.
_Step = tuple[Entry, list[Output]]
# Each step's time, whether it is such a request, and the records for the downstream stages.
_Job = tuple[list[int], list[bool], OutputLists]


def run_offline(
    plan: Plan,
    collector: Collector,
    stop: Interrupt,
    step: Callable[[], None],
    point_map: PointMap | None = None,
    may_fork: bool = True,
) -> None:
    """Feed the whole recording through the stages, calling `step` for each entry."""
    stages = plan.stages()
    upstream = _Group([stage for stage in stages if stage.name in _UPSTREAM])
    downstream = _Group([stage for stage in stages if stage.name not in _UPSTREAM])
    waiting: deque[list[_Step]] = deque()
    with helper_for(downstream.run, may_fork and bool(downstream.stages)) as helper:
        for batch in _batches(_run_upstream(upstream, plan.recording, stop, step, point_map)):
            helper.submit(downstream.job_for(batch))
            waiting.append(batch)
            while len(waiting) > _BATCHES_AHEAD or (waiting and helper.has_result()):
                _collect(collector, waiting.popleft(), helper.result())
        # Load matplotlib while the helper catches up. If that fails, the report says so.
        with suppress(Exception):
            import_module("..report.page", __package__)
        for batch in waiting:
            _collect(collector, batch, helper.result())


class _Group(Pipeline):
    """Stages, with the markers and diagnostics that their live nodes would publish."""

    def __init__(self, stages: Sequence[Stage[Any]]) -> None:
        super().__init__(stages)
        self._monitors = [StatusMonitor(stage) for stage in stages]
        self._painters = [(s, painter) for s in stages for painter in painters_for(s.name)]

    def display(self, now_ns: int) -> list[Output]:
        """The diagnostics come first."""
        statuses = tuple(monitor.status(now_ns / NS_PER_S) for monitor in self._monitors)
        drawn = [output for stage, painter in self._painters for output in painter.paint(stage)]
        return [(topics.DIAGNOSTICS, Diagnostics(now_ns, statuses)), *drawn]

    def job_for(self, batch: list[_Step]) -> _Job:
        taken = self.inputs
        records = OutputLists(
            [each for each in (entry[:2], *outputs) if each[0] in taken] for entry, outputs in batch
        )
        are_displays = [entry.topic is topics.DIAGNOSTICS for entry, _ in batch]
        return [entry.arrival_ns for entry, _ in batch], are_displays, records

    def run(self, job: _Job) -> OutputLists:
        return OutputLists(
            self.display(now_ns) if is_display else self.feed_all(records, now_ns)
            for now_ns, is_display, records in zip(*job, strict=True)
        )


def _run_upstream(
    group: _Group,
    recording: Recording,
    stop: Interrupt,
    step: Callable[[], None],
    point_map: PointMap | None,
) -> Iterator[_Step]:
    stages: dict[str, Any] = {stage.name: stage for stage in group.stages}
    truth = Trail.of_truth()

    def display(now_ns: int) -> _Step:
        outputs = group.display(now_ns)
        if truth:
            outputs.append((topics.TRUTH_MARKERS, truth.markers()))
        return Entry(topics.DIAGNOSTICS, recording.health.copy(), now_ns), outputs

    now_ns = shown_ns = 0
    for entry in recording.read():
        now_ns, outputs = entry.arrival_ns, group.feed(entry)
        if point_map is not None and any(topic is topics.RADAR_ODOMETRY for topic, _ in outputs):
            point_map.add(stages["radar_odometry"].latest)
        if entry.topic is topics.TRUTH:
            truth.add(entry.record)
        yield entry, outputs
        if now_ns - shown_ns >= _DISPLAY_STEP_NS:
            shown_ns = now_ns
            yield display(now_ns)
        step()
        if stop:
            break
    yield display(now_ns)


def _batches(steps: Iterable[_Step]) -> Iterator[list[_Step]]:
    batch, due_s = [], time.monotonic() + _BATCH_S
    for step in steps:
        batch.append(step)
        if time.monotonic() > due_s:
            yield batch
            batch, due_s = [], time.monotonic() + _BATCH_S
    yield batch


def _collect(collector: Collector, batch: list[_Step], answers: OutputLists) -> None:
    for (entry, outputs), later in zip(batch, answers, strict=True):
        if entry.topic is topics.DIAGNOSTICS:
            collector.reader = entry.record
            statuses = outputs[0][1].statuses + later.pop(0)[1].statuses
            outputs[0] = topics.DIAGNOSTICS, Diagnostics(entry.arrival_ns, statuses)
        else:
            collector.add_input(entry)
        collector.add_outputs(outputs + later, entry.arrival_ns)
