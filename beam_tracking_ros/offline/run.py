"""Feeds a recording through the stages, and gives what they publish to the collector.

    this process   read ─▶ attitude, radar_odometry ─┬──────────────────────────────────┬─▶ write
    a helper                                         └─▶ position_ekf, beam_steering … ─┘

The upstream stages take nothing from the downstream ones, so they can run ahead. Each stage gets
the same records in the same order with or without the helper, so the results are the same.
"""

import time
from collections import deque
from collections.abc import Callable, Collection, Iterator
from operator import itemgetter
from typing import Any

from ..core import topics
from ..core.display import Diagnostics
from ..core.interrupt import Interrupt
from ..core.topics import Topic
from ..core.types import NS_PER_S
from ..fork import helper_for
from ..markers.trail import Trail
from ..messages.codec import encode
from ..odometry.point_map import PointMap
from ..plan import Plan
from ..recordings.recording import Entry, Recording
from ..report.collector import Collector
from ..stages.stage import Output
from .columns import OutputLists
from .group import Group, Published, Steps

_UPSTREAM = ("attitude", "radar_odometry")
# Markers are far larger than the results, so the bag gets fewer than a live RViz does.
_DISPLAY_STEP_NS = NS_PER_S // 2
_BATCH_S = 0.02  # Of upstream work. It evens out the steps' costs, and bounds the memory.
_BATCHES_AHEAD = 16  # More would even out the load further, and delay an interrupt.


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
    downstream = Group([stage for stage in stages if stage.name not in _UPSTREAM])
    group = Group([stage for stage in stages if stage.name in _UPSTREAM])
    upstream = _Upstream(group, downstream.inputs, collector, point_map)
    waiting: deque[tuple[list[int], Published]] = deque()
    with helper_for(downstream.run, may_fork and bool(downstream.stages)) as helper:
        for steps, published in upstream.batches(plan.recording, stop, step):
            helper.submit(steps)
            waiting.append((steps.times_ns, published))
            while len(waiting) > _BATCHES_AHEAD or (waiting and helper.has_result()):
                _write(collector, *waiting.popleft(), helper.result())
        for batch in waiting:
            _write(collector, *batch, helper.result())


class _Upstream:
    """Runs its stages, and gathers the records of `passed_on` as steps for the downstream ones."""

    def __init__(
        self,
        group: Group,
        passed_on: Collection[Topic],
        collector: Collector,
        point_map: PointMap | None,
    ) -> None:
        self._group, self._passed_on = group, passed_on
        self._collector, self._point_map = collector, point_map
        self._stages: dict[str, Any] = {stage.name: stage for stage in group.stages}
        self._truth = Trail.of_truth()
        self._begin_batch()

    def batches(
        self, recording: Recording, stop: Interrupt, step: Callable[[], None]
    ) -> Iterator[tuple[Steps, Published]]:
        now_ns = shown_ns = 0
        for entry in recording.read():
            self._feed(entry)
            if (now_ns := entry.arrival_ns) - shown_ns >= _DISPLAY_STEP_NS:
                self._display(shown_ns := now_ns)
            step()
            if stop:
                break
            if time.monotonic() > self._due_s:
                yield self._steps, self._published
                self._begin_batch()
        self._display(now_ns)
        yield self._steps, self._published

    def _begin_batch(self) -> None:
        self._steps, self._published = Steps([], OutputLists(), set()), Published([], {})
        self._due_s = time.monotonic() + _BATCH_S

    def _feed(self, entry: Entry) -> None:
        outputs = self._group.feed(entry)
        if self._point_map is not None and topics.RADAR_ODOMETRY in dict(outputs):
            self._point_map.add(self._stages["radar_odometry"].latest)
        if entry.topic is topics.TRUTH:
            self._truth.add(entry.record)
        records = [entry[:2], *outputs]
        kept = records if self._collector.note_input(entry) else outputs
        self._add_step(entry.arrival_ns, kept, [r for r in records if r[0] in self._passed_on])

    def _display(self, now_ns: int) -> None:
        index, reader = len(self._steps.times_ns), self._collector.reader_status()
        self._steps.displays.add(index)
        self._published.statuses[index] = reader, *self._group.statuses(now_ns)
        markers = self._group.markers()
        if self._truth:
            markers.append((topics.TRUTH_MARKERS, self._truth.markers()))
        self._add_step(now_ns, markers, [])

    def _add_step(self, now_ns: int, kept: list[Output], passed_on: list[Output]) -> None:
        index = len(self._steps.times_ns)
        self._steps.times_ns.append(now_ns)
        self._steps.records.append(passed_on)
        for topic, record in kept:
            self._published.messages.append((index, topic, data := encode(topic, record)))
            self._collector.note(topic, data, record)


def _write(collector: Collector, times_ns: list[int], early: Published, late: Published) -> None:
    """Put both groups' messages in the bag, step by step."""
    diagnostics = []
    for index, (reader, *statuses) in early.statuses.items():
        report = Diagnostics(times_ns[index], (*statuses, *late.statuses[index]))
        collector.note_statuses((reader, *report.statuses), report.stamp_ns)
        diagnostics.append((index, topics.DIAGNOSTICS, encode(topics.DIAGNOSTICS, report)))
    for _, topic, data in late.messages:
        collector.note(topic, data)
    messages = diagnostics + early.messages + late.messages
    for index, topic, data in sorted(messages, key=itemgetter(0)):
        collector.bag.write_serialised(topic, data, times_ns[index])
