"""The radio's slots, timed by the stamps of whatever arrives."""

from ...core.types import NS_PER_S

# A stamp this share of a period early still begins the slot.
_EARLY = 0.15


class Slots:
    """Says when a slot begins."""

    def __init__(self) -> None:
        self._next_ns: int | None = None

    def begin(self, stamp_ns: int, rate_hz: float) -> bool:
        """Whether a slot begins now. Stamps that jitter about the slot rate get one each."""
        period_ns = round(NS_PER_S / rate_hz)
        if self._next_ns is not None and stamp_ns < self._next_ns - _EARLY * period_ns:
            return False
        is_on_time = self._next_ns is not None and stamp_ns - self._next_ns < period_ns
        self._next_ns = (self._next_ns if is_on_time and self._next_ns else stamp_ns) + period_ns
        return True
