"""Corrects the stamps of a stage's inputs, so that its estimator sees one clock."""

from collections.abc import Sequence

from ..core.health import Health
from ..core.topics import Topic
from ..core.types import NS_PER_S
from .strays import JUMP_NS

_AHEAD_NS = 2 * NS_PER_S
_BEHIND_NS = 30 * NS_PER_S
_FRESH_NS = NS_PER_S


class InputClock:
    """Follows the stamps of the leading input: the first in `inputs` that is still arriving.

    Arrival times only bridge the moments between two messages, so a slow or absent `/clock`
    changes no result while the stamps are valid.
    """

    def __init__(self, inputs: Sequence[Topic], health: Health) -> None:
        self._rank = {topic.name: rank for rank, topic in enumerate(inputs)}
        self._health = health
        self.leader = ""
        self._stamp_ns = 0
        self._arrival_ns = 0
        self._unstamped: set[str] = set()

    def now_ns(self, arrival_ns: int) -> int | None:
        """The inputs' time at an arrival time; None before the first input."""
        if not self.leader:
            return None
        # Until the first /clock message, simulated time reads zero.
        return self._stamp_ns + (max(0, arrival_ns - self._arrival_ns) if self._arrival_ns else 0)

    def correct(self, topic: str, stamp_ns: int, arrival_ns: int) -> tuple[int, bool]:
        """Return the stamp to use, and whether time has gone back so that a reset is due."""
        if topic == self.leader and stamp_ns > self._stamp_ns and stamp_ns - arrival_ns < _AHEAD_NS:
            self._stamp_ns, self._arrival_ns = stamp_ns, arrival_ns
            return stamp_ns, False
        follows = (
            bool(self.leader)
            and self._rank[topic] > self._rank[self.leader]
            and abs(arrival_ns - self._arrival_ns) < _FRESH_NS
        )
        now_ns = self._stamp_ns + arrival_ns - self._arrival_ns if follows else arrival_ns
        # A simulator's first message is rightly stamped zero, and arrives at about that time.
        if stamp_ns == 0 and now_ns > _FRESH_NS:
            self._health.warn(
                f"{topic} zero stamps", f"{topic} has zero stamps; using the time of arrival"
            )
            self._unstamped.add(topic)
            stamp_ns = now_ns
        if follows:
            return self._beside_leader(topic, stamp_ns, now_ns), False

        back_ns = self._stamp_ns - stamp_ns if self.leader else 0
        limit_ns = JUMP_NS if topic == self.leader else 2 * JUMP_NS
        if back_ns > limit_ns:
            self._health.warn(
                "time jumped back",
                f"{topic} jumped back by {back_ns / NS_PER_S:.1f} s, as when a bag loops; "
                "starting again",
            )
        elif topic == self.leader and 0 < arrival_ns < stamp_ns - _AHEAD_NS:
            self._health.warn(
                f"{topic} future stamps",
                f"{topic} is stamped {(stamp_ns - arrival_ns) / NS_PER_S:.1f} s in the future; "
                "check that the hosts' clocks agree",
            )
        self.leader, self._stamp_ns, self._arrival_ns = topic, stamp_ns, arrival_ns
        return stamp_ns, back_ns > limit_ns

    def _beside_leader(self, topic: str, stamp_ns: int, now_ns: int) -> int:
        if -_BEHIND_NS < stamp_ns - now_ns < _AHEAD_NS:
            return stamp_ns
        side = "in the future of" if stamp_ns > now_ns else "behind"
        clock = "its arrival" if self.leader in self._unstamped else self.leader
        self._health.warn(
            f"{topic} on another clock",
            f"{topic} is stamped {abs(stamp_ns - now_ns) / NS_PER_S:.1f} s {side} "
            f"{clock}; using the time of arrival",
        )
        return now_ns
