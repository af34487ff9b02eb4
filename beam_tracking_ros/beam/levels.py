"""What a radio's numbers mean: its noise floor, and how strong a clear path is."""

import math
import statistics
from collections import deque

import numpy as np

from ..core.types import Array
from .antenna.codebook import Codebook

HEARD_ABOVE_NOISE = 10.0
# A path this far under its clear level is blocked or missed. A reflection usually loses more.
FADE = 10 ** (-4 / 10)

_DARK = 10 ** (-30 / 10)
_SAMPLE_BEAMS = 16
_FIRST_SAMPLES, _SAMPLES = 8, 48
_SLOTS_A_SAMPLE = 10
_FOLLOWING = 0.05
_FORGETTING_DB_S = 1.0


class NoiseFloor:
    """The mean power of a pilot with no signal, from beams that look away. 0 while unknown."""

    def __init__(self, codebook: Codebook) -> None:
        self._codebook = codebook
        places = np.linspace(0, len(codebook) - 1, min(len(codebook), _SAMPLE_BEAMS))
        self._spread = codebook.indices[places.astype(int)]
        self._samples: deque[float] = deque(maxlen=_SAMPLES)
        self.power = 0.0

    def is_due(self, slot: int) -> bool:
        return slot % (_SLOTS_A_SAMPLE if self._samples else 2) == 0

    def dark_beams(self, direction: Array) -> list[int]:
        """Beams that hear nothing from a direction. A codebook of broad sectors has none."""
        best = self._codebook.best(direction)
        gains = self._codebook.gains([best, *self._spread], direction)[:, 0]
        darkest = gains[1:].argsort()[: 1 if len(self._samples) >= _FIRST_SAMPLES else 4]
        return self._spread[darkest[gains[1:][darkest] < _DARK * gains[0]]].tolist()

    def add(self, powers: list[float]) -> None:
        self._samples.extend(powers[-_FIRST_SAMPLES:])
        # The median ignores a beam that met a reflection; noise power is exponential.
        self.power = statistics.median(self._samples) / math.log(2)


class ClearLevels:
    """Each station's power at a metre and at unit gain while its direct path is clear.

    A station that has not been heard is taken to be as strong as the last that was.
    """

    def __init__(self) -> None:
        self._levels: dict[int, float] = {}
        self._previous: dict[int, float] = {}
        self._latest = 0.0

    def of(self, station: int) -> float:
        """0 while unknown."""
        return self._levels.get(station, self._latest)

    def learn(self, station: int, level: float) -> None:
        """A leap upwards must be seen twice, or one spike would make a clear path look blocked."""
        known, previous = self.of(station), self._previous.get(station, 0.0)
        self._previous[station] = level
        if known and level * FADE > known:
            level = max(min(level, previous), known)
        is_news = level * FADE > known
        self._latest = self._levels[station] = known + (level - known) * (is_news or _FOLLOWING)

    def doubt(self, station: int, elapsed_s: float) -> None:
        """Lower a level that a direct path has long been under: the station may just be weaker."""
        self._levels[station] = self.of(station) * 10 ** (-_FORGETTING_DB_S * elapsed_s / 10)
