"""Records handed on in memory, between the nodes of one process."""

from collections import defaultdict, deque
from collections.abc import Callable
from typing import Any

# More than a subscription's queue, so a message is still known when DDS brings it back.
_REMEMBERED = 1000


class BusTopic:
    """One topic. Each of its `receivers` also subscribes over DDS, to other processes."""

    def __init__(self) -> None:
        self.receivers: list[Callable[[Any], None]] = []
        self._order: deque[bytes] = deque()
        self._sent: set[bytes] = set()

    def note_sent(self, data: bytes) -> None:
        """Call this before publishing a message that the receivers have already been given."""
        if self.receivers:
            self._order.append(key := _key(data))
            self._sent.add(key)
            if len(self._order) > _REMEMBERED:
                self._sent.discard(self._order.popleft())

    def is_echo(self, data: bytes) -> bool:
        """rclpy can neither ignore its own process's messages nor say who sent one."""
        return bool(self._sent) and _key(data) in self._sent


class Bus(defaultdict[str, BusTopic]):
    """The channels by their topics' full names, so that remapping works as it does over DDS."""

    def __init__(self) -> None:
        super().__init__(BusTopic)


def _key(data: bytes) -> bytes:
    """DDS may pad a message, and note that in its first four bytes."""
    return data[4:].rstrip(b"\0")
