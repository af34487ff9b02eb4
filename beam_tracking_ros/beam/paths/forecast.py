"""What is expected of the paths at one time: all that decisions and probes are based on."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ...core.types import Array
from .gaussian import Indices
from .geometry import PathDirections
from .routes import Kind, SpecularRoute

# A station, a panel and a beam.
Key = tuple[int, int, int]

# Noise can be the strongest beam of a sweep once or twice in the right place, but hardly this
# often.
_HITS_TO_CONFIRM = 3


@dataclass(eq=False)
class Path:
    """A route and what the radio has said of it. Only `PathBelief` writes to one.

    `hits` counts the successive measurements that found it clear, the last of them at
    `detected_ns`. `level_db` is what that one measured, and `fading_db2` is the learnt variance of
    such levels.
    `measured_ns` is when a beam was last aimed at it, whatever that read.
    `ambiguity_rad` is how far a neighbouring route of the map could pull its apparent direction.
    """

    route: SpecularRoute
    hits: int = 0
    detected_ns: float = -math.inf
    measured_ns: float = -math.inf
    level_db: float = 0.0
    fading_db2: float = 2.0
    ambiguity_rad: float = 0.0

    def __post_init__(self) -> None:
        self.station: int = self.route.station
        self.kind: Kind = self.route.kind

    @property
    def is_confirmed(self) -> bool:
        return self.hits >= _HITS_TO_CONFIRM


class Forecast(NamedTuple):
    """A row for each of `paths`. Powers are in the radio's unit, and amplitudes are their roots.

    Each path has a best panel, which sees it along `seen`, and there a best beam with its gain.
    A level of 0 dB gives `panel_powers` at unit gain on each panel, and `clear_amplitudes` on the
    best beam. `levels` are histograms. `pointing`
    is the share of the amplitude that is left once the direction's uncertainty is allowed for.
    """

    paths: tuple[Path, ...]
    stations: Indices
    kinds: Indices
    view: PathDirections
    panels: Indices
    seen: Array
    beams: Indices
    gains: Array
    panel_powers: Array
    clear_amplitudes: Array
    visibility: Array
    levels: Array
    pointing: Array
    expected_amplitudes: Array

    def best_keys(self) -> list[Key]:
        return list(
            zip(self.stations.tolist(), self.panels.tolist(), self.beams.tolist(), strict=True)
        )

    def direct_row(self, station: int) -> int:
        """-1 if the station has no paths. Its direct path always comes before its others."""
        stations = self.stations.tolist()
        return stations.index(station) if station in stations else -1


class PilotReport(NamedTuple):
    """Linear powers. The beams in `weaker` were measured too, and read less than `bound`.

    The best few beams of a whole sweep do not show the noise while they hold a path.
    """

    powers: dict[Key, float]
    weaker: list[Key]
    bound: float = math.inf
    shows_noise: bool = True

    def of(self, station: int) -> "PilotReport":
        powers = {key: power for key, power in self.powers.items() if key[0] == station}
        return self._replace(powers=powers, weaker=[k for k in self.weaker if k[0] == station])
