"""What a message of pilots says, including what it says by leaving a beam out."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from heapq import nlargest

from ...core.health import Health
from ...core.radio import Pilot
from ...core.types import NS_PER_S
from ..antenna.codebook import Codebook
from ..paths.forecast import Forecast, Key, PilotReport

# The square of a larger power would overflow.
_LARGEST_POWER = 1e150
# An answer is matched to this many recent requests, if it was measured within the second time.
_REQUESTS_KEPT = 16
_LONGEST_LAG_NS = NS_PER_S // 2
# Messages that are stamped this close together are parts of one measurement.
_SAME_MEASUREMENT_NS = NS_PER_S // 250
# A radio's message size is judged over this many messages. A bearing needs the second many beams.
_MESSAGES_KEPT, _BEAMS_FOR_A_BEARING = 32, 5
# Of a long sweep, this many beams of each station are kept: the strongest, and as many at random.
_BEAMS_KEPT = 12
# A radio measures its serving station at least once in this many messages.
_MESSAGES_A_ROUND = 4
# A path keeps its beam from one report to the next. Best beams that do so less often are noise.
_LEAST_REPEAT_SHARE = 0.25


class Reports:
    """Matches pilots to requests, and learns how long after its stamp a request is measured.

    A radio that reports only its best beams is recognised by its messages: they hold the same
    number of rows, and are not simply the start of a request.
    """

    def __init__(
        self, codebook: Codebook, panels: int, stations: list[int], health: Health
    ) -> None:
        self._codebook, self._panels, self._health = codebook, panels, health
        self._stations, self._beams = set(stations), set(codebook.indices.tolist())
        self._requests: deque[tuple[int, list[Key], set[Key]]] = deque(maxlen=_REQUESTS_KEPT)
        self._sizes: deque[int] = deque(maxlen=_MESSAGES_KEPT)
        self._serving, self._unnamed = -1, 0
        self._previous: dict[Key, float] = {}
        self._repeat_share = 0.5
        self._split_ns = self._skipped_ns = -math.inf
        self._sweeps_all_stations = False
        self.lag_ns = 0
        self.answered_ns = -math.inf
        self.is_up_to_date = self.is_best_only = False

    @property
    def are_short(self) -> bool:
        """Whether no recent message has held enough pilots for a bearing."""
        return max(self._sizes) < _BEAMS_FOR_A_BEARING

    def asked(self, stamp_ns: int, keys: list[Key]) -> None:
        self._requests.append((stamp_ns, keys, set(keys)))

    def usable(self, stamp_ns: int, pilots: Sequence[Pilot]) -> dict[Key, float]:
        """The powers of a message, less the rows that make no sense."""
        stations, panels, beams = self._stations, range(self._panels), self._beams
        powers = {
            (p.station, p.panel, p.beam_index): p.power
            for p in pilots
            if 0 <= p.power < _LARGEST_POWER
            and p.station in stations
            and p.panel in panels
            and p.beam_index in beams
        }
        if len(powers) < len(pilots):  # Some rows must be repaired, or named in a warning.
            powers = {(p.station, p.panel, p.beam_index): p.power for p in self._checked(pilots)}
        if powers:
            if abs(stamp_ns - self.answered_ns) < _SAME_MEASUREMENT_NS:
                self._split_ns = stamp_ns
            self.answered_ns = max(stamp_ns, self.answered_ns)
            self._sizes.append(len(powers))
        return powers

    def read(self, now: Forecast, powers: dict[Key, float], serving: int, mode: str) -> PilotReport:
        """Usable powers, with the beams that are known to be weaker."""
        stamp_ns = now.view.stamp_ns
        is_split = stamp_ns - self._split_ns < 2 * NS_PER_S
        request = self._request_for(stamp_ns, powers)
        if request is None:
            weaker = self._swept(now, powers, serving, is_split)
            is_selective = len(powers) < len(self._codebook) and (len(powers) > 1 or not is_split)
        else:
            weaker = [] if is_split else request
            if len(powers) < len(request) and powers.keys() != set(request[: len(powers)]):
                self._skipped_ns = stamp_ns
            is_selective = stamp_ns - self._skipped_ns < 5 * NS_PER_S and not is_split
        is_recognised = is_selective and len(powers) == max(self._sizes) and len(self._sizes) > 1
        self.is_best_only = mode == "best" or (mode == "auto" and is_recognised)

        weaker = [key for key in weaker if key not in powers] if self.is_best_only else []
        shows_noise = request is not None or is_split or 2 * len(powers) > len(self._codebook)
        repeats = max(powers, key=powers.__getitem__) in self._previous
        self._previous, self._repeat_share = powers, 0.75 * self._repeat_share + 0.25 * repeats
        shows_noise |= self._repeat_share < _LEAST_REPEAT_SHARE and not is_split
        return PilotReport(_abridged(powers, now), weaker, min(powers.values()), shows_noise)

    def _request_for(self, stamp_ns: int, powers: dict[Key, float]) -> list[Key] | None:
        """The request that was answered. Only an answer that fits one alone tells of the lag."""
        fitting = [
            (stamp_ns - then_ns, keys)
            for then_ns, keys, asked in self._requests
            if 0 <= stamp_ns - then_ns < _LONGEST_LAG_NS and asked.issuperset(powers)
        ]
        if not fitting:
            return None
        if len(fitting) == 1:
            self.lag_ns += (fitting[0][0] - self.lag_ns) // 4
        _, keys = min(fitting, key=lambda pair: abs(pair[0] - self.lag_ns))
        self.is_up_to_date = keys is self._requests[-1][1]
        return keys

    def _swept(
        self, now: Forecast, powers: dict[Key, float], serving: int, is_split: bool
    ) -> list[Key]:
        """The best beams of the known paths that a radio's own sweep has surely covered."""
        stations = {station for station, _, _ in powers}
        is_named = serving in stations or serving != self._serving
        self._serving, self._unnamed = serving, 0 if is_named else self._unnamed + 1
        self._sweeps_all_stations |= len(stations) > 1
        if self._unnamed >= _MESSAGES_A_ROUND:
            stations.add(serving)
        if self._sweeps_all_stations and not is_split:
            stations = self._stations
        keys = now.best_keys()
        panels = {panel for _, panel, _ in powers} if is_split else range(self._panels)
        return [key for key in keys if key[0] in stations and key[1] in panels]

    def _checked(self, pilots: Sequence[Pilot]) -> Iterator[Pilot]:
        codebook, stations = self._codebook, self._stations
        for pilot in pilots:
            # A pilot need not name the only station.
            if pilot.station not in stations and len(stations) == 1:
                pilot = pilot._replace(station=min(stations))
            if math.isnan(pilot.power):
                pilot = pilot._replace(power=pilot.i * pilot.i + pilot.q * pilot.q)
            if not 0 <= pilot.power < _LARGEST_POWER:
                self._health.warn(
                    "pilots unusable",
                    f"a pilot's power is {pilot.power:g}, and must be linear, not dB; skipped",
                )
            elif pilot.beam_index not in codebook or not 0 <= pilot.panel < self._panels:
                self._health.warn(
                    "pilots unknown",
                    f"a pilot names panel {pilot.panel}, beam {pilot.beam_index}, but there are "
                    f"{self._panels} panels of {len(codebook)} beams; skipped",
                )
            elif pilot.station not in stations:
                self._health.warn(
                    "pilots unknown",
                    f"the site has no station {pilot.station}; its pilot is skipped",
                )
            else:
                yield pilot


def _abridged(powers: dict[Key, float], now: Forecast) -> dict[Key, float]:
    """Most of a long sweep only repeats the noise."""
    if len(powers) <= 3 * _BEAMS_KEPT:
        return powers
    kept = {key for key in now.best_keys() if key in powers}
    for station in {key[0] for key in powers}:
        own = [key for key in powers if key[0] == station]
        kept.update(
            nlargest(_BEAMS_KEPT, own, powers.__getitem__), own[:: len(own) // _BEAMS_KEPT + 1]
        )
    return {key: powers[key] for key in sorted(kept)}
