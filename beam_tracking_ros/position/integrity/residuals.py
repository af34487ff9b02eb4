"""How one source's recent measurements have fitted the state."""

import math
from collections import deque

from ...core.types import NS_PER_S
from ..update import UpdateResult

# A pothole or a jittery stamp gives residuals of up to this many squared sigmas; a fault more.
MAX_TRANSIENT = 50.0

_MAX_MESSAGES = 400
_LEAST_MESSAGES = 4
_SILENCE_NS = 12 * NS_PER_S  # After this long, old messages say nothing of new ones.
_FRESH_NS = 4 * NS_PER_S
_SUSPECT_SHARE = 0.4  # Blocked paths and multipath spoil fewer messages than this.
# The noise is learnt over this time, up to this factor in variance. A square counts only up to the
# limit, so that a few outliers do not raise it.
_LEARNING_S, _MAX_FACTOR, _SQUARE_LIMIT = 3.0, 25.0, 6.0


class ResidualHistory:
    """`rms` is that of the normalised residuals. `noise_factor` grows while it is over 1."""

    def __init__(self) -> None:
        self.rms = math.nan
        self.noise_factor = 1.0
        self._messages: deque[tuple[int, bool]] = deque()
        self._rejected = 0
        self._persistence_ns = 0

    def add(self, stamp_ns: int, fit: UpdateResult, scatter: float, persistence_s: float) -> None:
        """Rejections count as a disagreement after `persistence_s`. `scatter` adapts the noise."""
        messages, self._persistence_ns = self._messages, round(persistence_s * NS_PER_S)
        elapsed_ns = abs(stamp_ns - messages[-1][0]) if messages else 0
        if elapsed_ns > _SILENCE_NS:
            self.clear()
        while len(messages) == _MAX_MESSAGES or (
            len(messages) >= _LEAST_MESSAGES and messages[1][0] <= stamp_ns - self._persistence_ns
        ):
            self._rejected -= not messages.popleft()[1]
        messages.append((stamp_ns, fit.used))
        self._rejected += not fit.used

        share, square = min(elapsed_ns / NS_PER_S / _LEARNING_S, 0.2), min(fit.squared, 1e4)
        before = square if math.isnan(self.rms) else self.rms**2
        self.rms = math.sqrt(before + share * (square - before))
        if fit.squared < MAX_TRANSIENT:
            factor = self.noise_factor * math.exp(share * (min(scatter, _SQUARE_LIMIT) - 1.2))
            self.noise_factor = min(max(factor, 1.0), _MAX_FACTOR)

    def clear(self) -> None:
        """The state has been reset, so the earlier residuals no longer apply."""
        self._messages.clear()
        self._rejected = 0

    @property
    def rejected_share(self) -> float:
        """Zero until there are enough messages to tell."""
        count = len(self._messages)
        if count < _LEAST_MESSAGES:
            return 0.0
        long_enough = self._messages[-1][0] - self._messages[0][0] >= self._persistence_ns
        return self._rejected / count if long_enough or count == _MAX_MESSAGES else 0.0

    @property
    def disagrees(self) -> bool:
        return self.rejected_share >= _SUSPECT_SHARE and not self._messages[-1][1]

    @property
    def is_rejected(self) -> bool:
        """Whether its last two messages failed the gate."""
        return len(self._messages) > 1 and not (self._messages[-1][1] or self._messages[-2][1])

    @property
    def first_rejected_ns(self) -> int:
        return next(stamp_ns for stamp_ns, used in self._messages if not used)

    @property
    def interval_s(self) -> float:
        """Between its last two messages."""
        return abs(self._messages[-1][0] - self._messages[-2][0]) / NS_PER_S

    def agrees(self, now_ns: int) -> bool:
        """Whether it has lately confirmed the state."""
        is_fresh = bool(self._messages) and now_ns - self._messages[-1][0] < _FRESH_NS
        return is_fresh and self._rejected < _SUSPECT_SHARE * len(self._messages)
