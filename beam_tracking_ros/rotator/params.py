"""The rotator's parameters."""

from dataclasses import dataclass

from ..core.errors import InputError
from ..core.params import Params, param


@dataclass(frozen=True)
class RotatorParams(Params):
    """Angles are the rotator's own, as `rotctl` shows them."""

    host: str = param("127.0.0.1", "The host on which `rotctld` runs.", fixed=True)
    port: int = param(4533, "The TCP port of `rotctld`.", low=1, high=65535, fixed=True)
    timeout_s: float = param(
        3.0,
        "How long an answer may take before the connection is made again.",
        unit="s",
        low=0.1,
        high=60,
    )
    command_rate_hz: float = param(
        10.0,
        "How often the rotator is read and commanded, at most.",
        unit="Hz",
        low=0.2,
        high=100,
    )
    azimuth_limits_deg: tuple[float, ...] = param(
        (-720.0, 720.0),
        "End stops inside those that `rotctld` reports, as for a cable. Azimuth is clockwise.",
        unit="deg",
        low=-720,
        high=720,
        length=2,
    )
    elevation_limits_deg: tuple[float, ...] = param(
        (-90.0, 180.0), "The same for the elevation.", unit="deg", low=-90, high=180, length=2
    )
    tolerance_deg: float = param(
        3.0,
        "The pointing error that the link tolerates: about half of the beam's width. Beyond it "
        "the node reports a lag, and leaves an end stop to unwind.",
        unit="deg",
        low=0.01,
        high=90,
    )
    deadband_deg: float = param(
        0.3,
        "A smaller change is not commanded, which spares the motors and their relays.",
        unit="deg",
        low=0,
        high=45,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("azimuth_limits_deg", "elevation_limits_deg"):
            low, high = getattr(self, name)
            if low > high:
                raise InputError(f"{name} must have the lower end first, not {low:g}, {high:g}")
