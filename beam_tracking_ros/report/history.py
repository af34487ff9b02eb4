"""What the nodes reported over a whole run, since a status says only how things stand."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import partial

from ..core.display import Status
from ..core.health import RESIDUAL
from ..core.types import NS_PER_S
from ..stages.monitor import SILENCE
from .series import Series

# Reports that are closer than this are one episode, as they are on `/diagnostics`.
_SAME_EPISODE_S = 5.0
_MOST_EPISODES = 100


class Episodes(list[tuple[float, float]]):
    """When something was seen: from and to, in seconds from the start of the run."""

    def add(self, from_s: float, to_s: float, joins_within_s: float = _SAME_EPISODE_S) -> None:
        if self and (from_s - self[-1][1] <= joins_within_s or len(self) == _MOST_EPISODES):
            self[-1] = self[-1][0], max(self[-1][1], round(to_s, 1))
        else:
            self.append((round(max(from_s, 0.0), 1), round(to_s, 1)))


@dataclass
class Problem:
    """One kind of problem that one node met, with its latest message."""

    source: str
    message: str
    count: int = 0
    seen_s: Episodes = field(default_factory=Episodes)


class StatusHistory:
    """Keeps a problem that its node has withdrawn, or has forgotten in a restart.

    `residuals` is by node and source, on the run's own clock; `silences` is by topic.
    """

    def __init__(self) -> None:
        self.statuses: dict[str, Status] = {}
        self.residuals: dict[tuple[str, str], Series] = defaultdict(partial(Series, 1))
        self.silences: dict[str, Episodes] = defaultdict(Episodes)
        self._problems: dict[tuple[str, str], Problem] = {}
        self._reported_s: dict[str, float] = {}

    @property
    def problems(self) -> list[Problem]:
        """In the order in which they were first seen."""
        return list(self._problems.values())

    def add(self, node: str, status: Status, now_s: float) -> None:
        for key, message in status.problems.items():
            problem = self._problems.setdefault((node, key), Problem(node, message))
            problem.message = message
            if added := self._new_sightings(node, key, status) or not problem.count:
                problem.count += added
                problem.seen_s.add(self._reported_s.get(node, 0.0), now_s)
        for key, value in status.values.items():
            if isinstance(value, str):
                continue
            if key.endswith(RESIDUAL):
                source = key.removesuffix(RESIDUAL)
                self.residuals[node, source].add(round(now_s * NS_PER_S), (value,))
            elif key.endswith(SILENCE):
                self.silences[key.removesuffix(SILENCE)].add(now_s - value, now_s, 0.0)
        self.statuses[node], self._reported_s[node] = status, now_s

    def _new_sightings(self, node: str, key: str, status: Status) -> int:
        """By how much a count has risen. One that fell has started again with its node."""
        last = self.statuses.get(node)
        count, before = _count(status, key), _count(last, key) if last else 0
        return count - before if count >= before else count


def _count(status: Status, key: str) -> int:
    """A problem that is not counted, such as a bad parameter, counts once while it lasts."""
    value = status.values.get(key)
    return value if isinstance(value, int) else int(key in status.problems)
