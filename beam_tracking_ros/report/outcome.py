"""All that a run gave, gathered for the metrics and the report."""

import math
from dataclasses import dataclass, field

from ..core.types import NS_PER_S
from ..site.site import Site
from .history import StatusHistory
from .series import PoseSeries, Series


@dataclass
class Outcome:
    """`beams` holds station, azimuth, elevation, sigma and state; `link` loss, SNR and blockage.

    `fixes` holds latitude, longitude and altitude. `history` holds what each node reported, and
    what the recording's reader did under "input".
    """

    description: str
    site: Site
    odometry: PoseSeries = field(default_factory=PoseSeries)
    attitude: PoseSeries = field(default_factory=PoseSeries)
    pose: PoseSeries = field(default_factory=PoseSeries)
    truth: PoseSeries = field(default_factory=PoseSeries)
    beams: Series = field(default_factory=lambda: Series(5))
    link: Series = field(default_factory=lambda: Series(3))
    fixes: Series = field(default_factory=lambda: Series(3))
    history: StatusHistory = field(default_factory=StatusHistory)
    pilots: int = 0
    truth_is_in_map: bool = False
    beams_are_in_base: bool = True
    is_interrupted: bool = False
    first_ns: int = 0
    last_ns: int = 0
    wall_s: float = math.nan

    @property
    def duration_s(self) -> float:
        """So far, while the run goes on."""
        return (self.last_ns - self.first_ns) / NS_PER_S
