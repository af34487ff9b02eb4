"""Publishes a recording with `/clock`, at the pace that its receivers can keep."""

import math
import time
from collections.abc import Callable, Iterator

from rclpy.node import Node

from ..core import topics
from ..core.display import Diagnostics
from ..core.topics import Topic
from ..core.types import NS_PER_S
from ..markers.trail import Trail
from ..messages.codec import decode
from ..recordings.recording import Entry, Recording
from ..stages.catalogue import PlayParams
from ..stages.monitor import summarise
from .backlog import Backlog
from .ports import Inlet, Outlets, every

_STEP_S = 0.005
_SETTLE_S = _CATCH_UP_S = 1.0
_CLOCK_STEP_NS = NS_PER_S // 50
_LONGEST_PAUSE_S = 5.0


class Player:
    """Starts once each node in `wait_for` has reported, or else once anything subscribes."""

    def __init__(
        self,
        node: Node,
        recording: Recording,
        params: PlayParams,
        on_played: Callable[[Entry], None] = lambda _: None,
    ) -> None:
        self.params, self.played, self.now_ns = params, 0, 0
        self.awaited = set(params.wait_for.replace(",", " ").split())
        self._node, self._recording, self._on_played = node, recording, on_played
        own = (topics.CLOCK, topics.DIAGNOSTICS, topics.TRUTH_MARKERS)
        self._outlets = Outlets(node, (*recording.counts, *own))
        self._backlogs: list[Backlog] = []
        self._truth = Trail.of_truth()
        self._steps = self._play()
        self.is_done = False
        Inlet(node, topics.DIAGNOSTICS, self._hear_diagnostics)
        every(node, _STEP_S, self._step)
        every(node, 1.0, self._report)

    def _step(self) -> None:
        self.is_done = self.is_done or next(self._steps, True) is not None

    def _play(self) -> Iterator[None]:
        """Play the whole recording, and yield whenever it has to wait."""
        while self.awaited or not (self.params.wait_for.strip() or self._has_audience()):
            yield
        yield from _until(time.monotonic() + _SETTLE_S)
        self._watch_backlogs()
        yield from self._play_once()
        while self.params.loop and self.played:
            yield from self._play_once()

    def _play_once(self) -> Iterator[None]:
        due_s, last_ns, clock_ns = time.monotonic(), None, -math.inf
        for entry in self._entries():
            if last_ns is not None and self.params.rate:
                pause_s = min((entry.arrival_ns - last_ns) / NS_PER_S, _LONGEST_PAUSE_S)
                # A short wait for the nodes is made up for, and a long one is not.
                due_s = max(due_s + pause_s / self.params.rate, time.monotonic() - _CATCH_UP_S)
                yield from _until(due_s)
            while any(backlog.is_full() for backlog in self._backlogs):
                yield
            self.now_ns = last_ns = entry.arrival_ns
            if self.now_ns - clock_ns >= _CLOCK_STEP_NS:
                clock_ns = self.now_ns
                self._outlets.publish(topics.CLOCK, self.now_ns)
            self._publish(entry)
            if self.played % 50 == 0:
                yield
        # The simulated link answers by the slot, so it may never answer the last poses.
        while any(backlog for backlog in self._backlogs if backlog.output is not topics.LINK):
            yield

    def _entries(self) -> Iterator[Entry]:
        first_ns = None
        for entry in self._recording.read():
            first_ns = entry.arrival_ns if first_ns is None else first_ns
            start_ns = first_ns + round(self.params.start_s * NS_PER_S)
            if entry.arrival_ns >= start_ns or entry.topic is topics.TF_STATIC:
                yield entry._replace(arrival_ns=max(entry.arrival_ns, start_ns))

    def _publish(self, entry: Entry) -> None:
        self._on_played(entry)
        self._outlets.publish(entry.topic, entry.record)
        self.played += 1
        for backlog in self._backlogs:
            if backlog.played is entry.topic:
                backlog.sent(entry)
        if entry.topic is topics.TRUTH and self._outlets.has_subscribers(topics.TRUTH_MARKERS):
            self._truth.add(entry.record)

    def _has_audience(self) -> bool:
        return any(
            map(self._outlets.has_subscribers, self._recording.counts.keys() - {topics.TF_STATIC})
        )

    def _watch_backlogs(self) -> None:
        for backlog in Backlog.all_for(self._recording.counts):
            if self._node.count_publishers(backlog.output.name):
                self._backlogs.append(backlog)
                Inlet(self._node, backlog.output, self._hear_answer)

    def _hear_answer(self, topic: Topic, data: bytes) -> None:
        for backlog in self._backlogs:
            if backlog.output is topic:
                backlog.answered(decode(topic, data).stamp_ns)
        self._step()

    def _hear_diagnostics(self, topic: Topic, data: bytes) -> None:
        if self.awaited:
            prefix = self._node.get_namespace().strip("/")
            heard = {status.name for status in decode(topic, data).statuses}
            self.awaited = {n for n in self.awaited if f"{prefix}/{n}".lstrip("/") not in heard}

    def _report(self) -> None:
        status = summarise(self._node.get_fully_qualified_name()[1:], self._recording.health)
        if self.awaited:
            status = status._replace(summary=f"waiting for {', '.join(sorted(self.awaited))}")
        self._outlets.publish(topics.DIAGNOSTICS, Diagnostics(self.now_ns, (status,)))
        if self._outlets.has_subscribers(topics.TRUTH_MARKERS):
            self._outlets.publish(topics.TRUTH_MARKERS, self._truth.markers())


def _until(due_s: float) -> Iterator[None]:
    while time.monotonic() < due_s:
        yield
