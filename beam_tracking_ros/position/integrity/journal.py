"""The last half minute of inputs, so that a fault can be corrected from its beginning."""

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from ...core.types import NS_PER_S
from ..state import State

_KEPT_NS, _CHECKPOINT_NS = 25 * NS_PER_S, 5 * NS_PER_S


class Segment(NamedTuple):
    """Calls, and the state before them. That is None at the very start."""

    stamp_ns: int
    before: State | None
    calls: list[tuple[Callable[..., Any], tuple[Any, ...]]]


class Journal:
    def __init__(self) -> None:
        self._segments: deque[Segment] = deque()

    @property
    def start(self) -> State | None:
        """The state from which `replay` goes on."""
        return self._segments[0].before

    def add(self, stamp_ns: int, state: State, call: Callable[..., Any], *arguments: Any) -> None:
        """Note a call that is about to be made in this state."""
        segments = self._segments
        if not segments or stamp_ns - segments[-1].stamp_ns >= _CHECKPOINT_NS:
            segments.append(Segment(stamp_ns, state.copy() if segments else None, []))
            while len(segments) > 1 and stamp_ns - segments[1].stamp_ns > _KEPT_NS:
                segments.popleft()
        segments[-1].calls.append((call, arguments))

    def replay(self, state_at: Callable[[int], State]) -> None:
        """Make every call again, and renew the states between them."""
        for index, segment in enumerate(list(self._segments)):
            if index:
                self._segments[index] = segment._replace(before=state_at(segment.stamp_ns).copy())
            for call, arguments in segment.calls:
                call(*arguments)
