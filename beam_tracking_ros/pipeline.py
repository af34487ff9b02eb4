"""The stages wired together without ROS: deterministic, and in one thread."""

from collections.abc import Sequence
from typing import Any

from .core import topics
from .core.topics import Topic
from .core.types import NS_PER_S
from .recordings.recording import Entry
from .stages.stage import Output, Stage

_TICK_NS = NS_PER_S // 10


class Pipeline:
    """Delivers each record to the stages that take its topic, and their outputs in turn."""

    def __init__(self, stages: Sequence[Stage[Any]]) -> None:
        self.stages = tuple(stages)
        self._receivers: dict[Topic, list[Stage[Any]]] = {topics.TF_STATIC: list(stages)}
        for stage in stages:
            for topic in stage.inputs:
                self._receivers.setdefault(topic, []).append(stage)
        self.inputs = frozenset(self._receivers)
        self._ticked_ns = 0

    def feed(self, entry: Entry) -> list[Output]:
        """Return all that the stages publish up to and in answer to one entry, in order."""
        return self.feed_all([(entry.topic, entry.record)], entry.arrival_ns)

    def feed_all(self, records: list[Output], arrival_ns: int) -> list[Output]:
        """The same, for any number of records that arrive together."""
        published = self._deliver(records, arrival_ns)
        if abs(arrival_ns - self._ticked_ns) >= _TICK_NS:
            self._ticked_ns = arrival_ns
            for stage in self.stages:
                outputs = stage.tick(arrival_ns)
                published += outputs + self._deliver(outputs, arrival_ns)
        return published

    def _deliver(self, records: list[Output], arrival_ns: int) -> list[Output]:
        queue = records.copy()
        for topic, record in queue:  # It grows meanwhile.
            for stage in self._receivers.get(topic, ()):
                queue += stage.receive(topic, record, arrival_ns)
        return queue[len(records) :]
