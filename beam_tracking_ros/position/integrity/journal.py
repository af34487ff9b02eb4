"""The last half minute of inputs, so that a slip can be corrected from before it did harm."""

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from ...core.types import NS_PER_S
from ..state import State

_KEPT_NS, _CHECKPOINT_NS = 25 * NS_PER_S, 5 * NS_PER_S


class Chapter(NamedTuple):
    """Calls, and the state before them. That is None at the very start."""

    stamp_ns: int
    before: State | None
    calls: list[tuple[Callable[..., Any], tuple[Any, ...]]]


class Journal:
    def __init__(self) -> None:
        self._chapters: deque[Chapter] = deque()

    @property
    def start(self) -> State | None:
        """The state from which `replay` goes on."""
        return self._chapters[0].before

    def add(self, stamp_ns: int, state: State, call: Callable[..., Any], *arguments: Any) -> None:
        """Note a call that is about to be made in this state."""
        chapters = self._chapters
        if not chapters or stamp_ns - chapters[-1].stamp_ns >= _CHECKPOINT_NS:
            chapters.append(Chapter(stamp_ns, state.copy() if chapters else None, []))
            while len(chapters) > 1 and stamp_ns - chapters[1].stamp_ns > _KEPT_NS:
                chapters.popleft()
        chapters[-1].calls.append((call, arguments))

    def replay(self, state_at: Callable[[int], State]) -> None:
        """Make every call again, and renew the states between them."""
        for index, chapter in enumerate(list(self._chapters)):
            if index:
                self._chapters[index] = chapter._replace(before=state_at(chapter.stamp_ns).copy())
            for call, arguments in chapter.calls:
                call(*arguments)
