"""Direct paths that are moving into a shadow or out of one."""

from typing import NamedTuple

from ...core.types import NS_PER_S
from .forecast import Forecast, Path

# One over the amplitude: a path is in a shadow from the first, and its readings are of other paths
# beyond the second.
_DEPTH_RANGE = 1.4, 16.0
# A vehicle keeps its speed across an edge for about this long.
_TREND_LASTS_NS = NS_PER_S // 6
# The probability that two such readings are of one edge. This much fading halves it.
_EDGE_SHARE, _FADING_DB2 = 0.7, 1.0


class _Depth(NamedTuple):
    stamp_ns: int
    depth: float
    rate_per_ns: float


class Shadows:
    """Behind an edge, one over the amplitude is proportional to the distance from that edge.

    Two readings of a shadowed path therefore say when it will be out, or that it will go deeper.
    """

    def __init__(self) -> None:
        self._depths: dict[Path, _Depth] = {}

    def take(self, path: Path, stamp_ns: int, amplitude: float) -> None:
        """Take a direct path's amplitude, as a share of a clear one's."""
        depth, last = 1 / amplitude, self._depths.get(path)
        elapsed_ns, rate = stamp_ns - last.stamp_ns if last else 0, 0.0
        if last and 0 < elapsed_ns < _TREND_LASTS_NS and last.depth < _DEPTH_RANGE[1]:
            rate = (depth - last.depth) / elapsed_ns * (depth > _DEPTH_RANGE[0])
        self._depths[path] = _Depth(stamp_ns, depth, rate)

    def keep(self, paths: tuple[Path, ...]) -> None:
        self._depths = {path: self._depths[path] for path in paths if path in self._depths}

    def extrapolate(self, forecast: Forecast, stamp_ns: int) -> None:
        """Correct a new forecast's expected amplitudes, which are for this time."""
        for path, (then_ns, depth, rate) in self._depths.items():
            if rate and 0 < stamp_ns - then_ns < _TREND_LASTS_NS:
                row, expected = forecast.paths.index(path), forecast.expected_amplitudes
                amplitude = forecast.clear_amplitudes[row] / max(
                    depth + rate * (stamp_ns - then_ns), 1
                )
                share = _EDGE_SHARE / (1 + (path.fading_db2 / _FADING_DB2) ** 2)
                expected[row] += share * (amplitude - expected[row])
