"""The stages of one process, and the batches in which the two processes exchange their work."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ..core.display import Status
from ..core.topics import Topic
from ..core.types import NS_PER_S
from ..markers.painters import painters_for
from ..messages.codec import encode
from ..pipeline import Pipeline
from ..stages.monitor import StatusMonitor
from ..stages.stage import Output, Stage
from .columns import OutputLists


class Steps(NamedTuple):
    """The time of each step, and the records that arrive at it.

    A step whose index is in `displays` has no records, and asks for the markers and the statuses.
    """

    times_ns: list[int]
    records: OutputLists
    displays: set[int]


class Published(NamedTuple):
    """Serialised messages, and the statuses at each display, both with the index of their step."""

    messages: list[tuple[int, Topic, bytes]]
    statuses: dict[int, tuple[Status, ...]]


class Group(Pipeline):
    """Stages, with the markers and statuses that their live nodes would publish."""

    def __init__(self, stages: Sequence[Stage[Any]]) -> None:
        super().__init__(stages)
        self._monitors = [StatusMonitor(stage) for stage in stages]
        self._painters = [(s, painter) for s in stages for painter in painters_for(s.name)]

    def statuses(self, now_ns: int) -> tuple[Status, ...]:
        return tuple(monitor.status(now_ns / NS_PER_S) for monitor in self._monitors)

    def markers(self) -> list[Output]:
        return [output for stage, painter in self._painters for output in painter.paint(stage)]

    def run(self, steps: Steps) -> Published:
        """A record is serialised at once, while it is still in the CPU's cache."""
        published = Published([], {})
        for index, (now_ns, records) in enumerate(zip(steps.times_ns, steps.records, strict=True)):
            if index in steps.displays:
                published.statuses[index], outputs = self.statuses(now_ns), self.markers()
            else:
                outputs = self.feed_all(records, now_ns)
            for topic, record in outputs:
                published.messages.append((index, topic, encode(topic, record)))
        return published
