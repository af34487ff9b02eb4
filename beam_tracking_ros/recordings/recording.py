"""What every reader gives: records on topics, in the order in which they arrived."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..core.health import Health
from ..core.topics import GNSS, IMU_RAW, PATHS, RADAR_POLAR, WHEEL_ODOMETRY, Topic

NEEDED = "One of these is needed:" + "".join(
    f"\n  {topic.name} ({topic.message})"
    for topic in (RADAR_POLAR, IMU_RAW, WHEEL_ODOMETRY, GNSS, PATHS)
)


class Entry(NamedTuple):
    """One record, with the time at which it arrived, which is no earlier than the last one's."""

    topic: Topic
    record: Any
    arrival_ns: int


@dataclass
class Recording:
    """A dataset folder, a bag or a simulation. `read()` streams it, and may be called again.

    `counts` holds the expected number of entries of each topic that is present. A reader skips
    what it cannot read and says so in `health`. `radar_params` are those of `radar_odometry` that
    the recording itself shows to be needed; the user's own come first.
    """

    description: str
    counts: dict[Topic, int]
    read: Callable[[], Iterator[Entry]]
    health: Health = field(default_factory=Health)
    radar_params: Mapping[str, Any] = field(default_factory=dict)

    def without(self, topics: Collection[Topic]) -> "Recording":
        """The same recording with some topics left out."""
        return Recording(
            self.description,
            {topic: count for topic, count in self.counts.items() if topic not in topics},
            lambda: (entry for entry in self.read() if entry.topic not in topics),
            self.health,
            self.radar_params,
        )
