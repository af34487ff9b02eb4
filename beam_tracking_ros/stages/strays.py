"""Tells one stray stamp from a jump of the clock, by waiting for the message after it."""

from typing import Any

from ..core.health import Health
from ..core.types import NS_PER_S

JUMP_NS = 2 * NS_PER_S

_JUMP_INTERVALS = 10  # A gap of up to this many messages is no jump.
_HOLD_NS = NS_PER_S  # How long a message is held when no other follows it.

Arrival = tuple[Any, int]  # A record, and when it arrived.


class StrayScreen:
    """For one topic. A stray stamp that was accepted at once would reset the estimator."""

    def __init__(self, topic: str, health: Health) -> None:
        self._topic, self._health = topic, health
        self._first_ns = self._stamp_ns = self._arrival_ns = self._interval_ns = 0
        self._held: Arrival | None = None

    def admit(self, record: Any, arrival_ns: int) -> list[Arrival]:
        """The messages to process now, in order."""
        held, self._held = self._held, None
        if not self._jumps(record.stamp_ns, arrival_ns):
            if held is not None:
                off_s = (held[0].stamp_ns - self._stamp_ns) / NS_PER_S
                self._health.warn(
                    f"{self._topic} stray stamps",
                    f"{self._topic} has a lone stamp {off_s:+.1f} s from its neighbours, in the "
                    f"{'future' if off_s > 0 else 'past'}; skipped",
                )
            return [self._accept(record, arrival_ns)]
        if held is None:
            self._held = record, arrival_ns
            return []
        return [self._accept(*held), self._accept(record, arrival_ns)]

    def overdue(self, arrival_ns: int) -> list[Arrival]:
        """A held message that no later one has contradicted in time."""
        held = self._held
        if held is None or abs(arrival_ns - held[1]) < _HOLD_NS + 2 * self._interval_ns:
            return []
        self._held = None
        return [self._accept(*held)]

    def _jumps(self, stamp_ns: int, arrival_ns: int) -> bool:
        """Whether the stamp has jumped, and neither the time of arrival nor a loop explains it."""
        step_ns = stamp_ns - self._stamp_ns
        if abs(step_ns) <= JUMP_NS or not self._interval_ns:
            return False
        if abs(stamp_ns - self._first_ns) <= 2 * self._interval_ns:
            return False
        waited_ns, usual_ns = arrival_ns - self._arrival_ns, _JUMP_INTERVALS * self._interval_ns
        return not min(waited_ns, 0) - JUMP_NS <= step_ns <= max(waited_ns, 0) + usual_ns + JUMP_NS

    def _accept(self, record: Any, arrival_ns: int) -> Arrival:
        stamp_ns = record.stamp_ns
        if self._stamp_ns and stamp_ns > self._stamp_ns:
            self._interval_ns = stamp_ns - self._stamp_ns
        self._first_ns = self._first_ns or stamp_ns
        self._stamp_ns, self._arrival_ns = stamp_ns, arrival_ns
        return record, arrival_ns
