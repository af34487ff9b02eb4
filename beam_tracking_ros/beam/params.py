"""The parameters of beam steering."""

from dataclasses import dataclass, field

from ..core.errors import InputError, suggestion
from ..core.params import Params, param
from ..site.site import Site
from .antenna.array import ArrayParams
from .antenna.codebook import CodebookParams
from .antenna.panels import PanelParams
from .trackers.registry import TrackerParams


@dataclass(frozen=True)
class RadioParams(Params):
    """The hardware, which the link simulator must share."""

    array: ArrayParams = field(default_factory=ArrayParams)
    codebook: CodebookParams = field(default_factory=CodebookParams)
    panels: PanelParams = field(default_factory=PanelParams)
    at_station: str = param(
        "",
        "The name of the station whose array is steered; empty steers the vehicle's.",
        fixed=True,
    )
    antenna_xyz: tuple[float, ...] = param(
        (0.0, 0.0, 0.0),
        "The vehicle's antenna in the base frame.",
        unit="m",
        low=-100.0,
        high=100.0,
        length=3,
        fixed=True,
    )
    slot_rate_hz: float = param(
        20.0, "How often the radio can measure a set of probes.", unit="Hz", low=0.1, high=1000.0
    )

    def stations_in(self, site: Site) -> list[int]:
        """The stations that this end can have a link with, by their index in the site."""
        names = [station.name for station in site.stations]
        if not self.at_station:
            return list(range(len(names)))
        if self.at_station not in names:
            raise InputError(
                f"at_station is {self.at_station!r}, but the site has no such station"
                + suggestion(self.at_station, names)
            )
        return [names.index(self.at_station)]


@dataclass(frozen=True)
class SteeringParams(RadioParams, TrackerParams):
    """The policy."""

    max_probes: int = param(
        24, "The most beams measured in a slot; 0 switches the feedback off.", low=0, high=4096
    )
    reports: str = param(
        "auto",
        "Whether the radio reports `all` the beams that it measures or only the `best`, so that "
        "the others are known to be weaker; `auto` tells by its messages.",
        choices=("auto", "all", "best"),
    )
    resteer_loss_db: float = param(
        0.5,
        "The beam changes once it is this far under the best; 0 gives a command for every pose.",
        unit="dB",
        low=0.0,
        high=30.0,
    )
    heartbeat_hz: float = param(
        5.0, "How often an unchanged command is repeated.", unit="Hz", low=0.01, high=1000.0
    )
    lead_s: float = param(
        0.0,
        "From a pose's stamp to when its command takes effect: its age and the radio's delay.",
        unit="s",
        low=0.0,
        high=2.0,
    )
    handover_db: float = param(
        1.5,
        "How much better another station must be; another path of the same one needs a quarter.",
        unit="dB",
        low=0.0,
        high=30.0,
    )
    mounting_sigma_deg: float = param(
        2.0,
        "How far the antenna may be turned from its stated mount; it is learnt.",
        unit="deg",
        low=0.0,
        high=45.0,
        fixed=True,
    )
    station_sigma_m: float = param(
        0.5,
        "How far a station may be from its stated place, along each axis; it is learnt.",
        unit="m",
        low=0.0,
        high=100.0,
        fixed=True,
    )
    map_sigma_m: float = param(
        0.7,
        "How far the map's walls may be from their stated places, along each axis; it is learnt.",
        unit="m",
        low=0.0,
        high=100.0,
        fixed=True,
    )
    position_sigma_m: float = param(
        0.3, "Error of a position that has no covariance.", unit="m", low=0.0, high=1e3
    )
    attitude_sigma_deg: float = param(
        1.0, "Error of an orientation that has no covariance.", unit="deg", low=0.0, high=180.0
    )
    coast_after_s: float = param(
        0.75, "The state is `coasting` once the pose is this old.", unit="s", low=0.01, high=60.0
    )
    lost_after_s: float = param(
        3.0, "The state is `lost` once the pose is this old.", unit="s", low=0.01, high=600.0
    )
