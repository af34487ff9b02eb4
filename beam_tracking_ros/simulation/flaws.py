"""How a real radio and a real site fall short of their descriptions. Each flaw is optional."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ..beam.antenna.array import AntennaArray, ArrayParams
from ..beam.antenna.codebook import Codebook, CodebookParams, SteeredCodebook
from ..beam.antenna.panels import PanelParams, Panels
from ..core.params import Params, param
from ..core.types import Array, ComplexArray

# Dry asphalt, at millimetre waves.
_GROUND_PERMITTIVITY = 4.0


def _size(description: str, unit: str, high: float, fixed: bool = True) -> Any:
    return param(0.0, description, unit=unit, low=0.0, high=high, fixed=fixed)


@dataclass(frozen=True)
class FlawParams(Params):
    """An error is a standard deviation. It is drawn once from the seed, but for the jitter."""

    bandwidth_mhz: float = _size(
        "Paths add as fields over this band, and fade; 0 adds their powers.", "MHz", 1e4, False
    )
    ground_below_m: float = _size(
        "A level ground this far under the vehicle's antenna reflects; 0 is none.", "m", 1e3, False
    )
    element_phase_deg: float = _size("Error of each element's phase.", "deg", 180.0)
    element_gain_db: float = _size("Error of each element's gain.", "dB", 10.0)
    element_roll_off_db: float = _size(
        "What an element loses 45° off boresight, beyond its stated pattern.", "dB", 30.0
    )
    panel_mount_deg: float = _size("Error of each panel's mount, about each axis.", "deg", 45.0)
    panel_gain_db: float = _size("Error of each panel's gain.", "dB", 20.0)
    station_power_db: float = _size("How much stations differ in power.", "dB", 20.0)
    station_place_m: float = _size("Error of each station's stated place, by axis.", "m", 100.0)
    map_place_m: float = _size("Error of the whole map's place, by level axis.", "m", 100.0)
    jitter_db: float = _size("Error of each reading.", "dB", 20.0, False)
    step_db: float = _size("Readings are rounded to this step; 0 is exact.", "dB", 10.0, False)
    floor_db: float = _size("The least reading, above the noise; 0 is no floor.", "dB", 60.0, False)
    delay_s: float = _size("From measuring pilots to sending them.", "s", 2.0, False)


@dataclass(frozen=True)
class FarEndParams(Params):
    """The array at the end that this simulator does not stand in for."""

    beam: str = param(
        "isotropic",
        "The far end lights all paths alike, uses its `best` beam for each reading, or uses "
        "the one `commanded` on `far_end/command`.",
        choices=("isotropic", "best", "commanded"),
        fixed=True,
    )
    rows: int = param(8, "Its elements along z.", low=1, high=64, fixed=True)
    columns: int = param(8, "Its elements along y.", low=1, high=64, fixed=True)
    yaw_deg: tuple[float, ...] = param(
        (0.0, 120.0, 240.0), "Its panels' headings.", unit="deg", low=-360, high=360, fixed=True
    )


# The demo and the `city` study have these. The sizes are plausible, and are of no one product.
REALISTIC: dict[str, Any] = {
    "flaws.bandwidth_mhz": 200.0,
    "flaws.ground_below_m": 1.6,
    "flaws.element_phase_deg": 12.0,
    "flaws.element_gain_db": 0.8,
    "flaws.element_roll_off_db": 3.0,
    "flaws.panel_mount_deg": 0.5,
    "flaws.panel_gain_db": 1.0,
    "flaws.station_power_db": 2.0,
    "flaws.station_place_m": 0.4,
    "flaws.map_place_m": 0.6,
    "flaws.jitter_db": 1.0,
    "flaws.step_db": 1.0,
    "flaws.floor_db": 2.0,
    "flaws.delay_s": 0.03,
    "far_end.beam": "best",
}


class Hardware:
    """The panels as they were built: their fields differ from the codebook's patterns."""

    def __init__(
        self,
        flaws: FlawParams,
        codebook: Codebook,
        size: int,
        panels: int,
        rng: np.random.Generator,
    ) -> None:
        """`size` counts a panel's elements."""
        self._codebook, self._roll_off_db = codebook, flaws.element_roll_off_db
        self._weights = lru_cache(maxsize=1024)(codebook.weights)
        self.mount_errors = rng.normal(0.0, math.radians(flaws.panel_mount_deg), (panels, 3))
        self._gains = 10 ** (rng.normal(0.0, flaws.panel_gain_db, panels) / 20)
        self._elements = 10 ** (
            rng.normal(0.0, flaws.element_gain_db, (panels, size)) / 20
        ) * np.exp(1j * rng.normal(0.0, math.radians(flaws.element_phase_deg), (panels, size)))

    def responses(self, array: AntennaArray, panel: int, seen: Array) -> ComplexArray:
        """What each element receives of unit waves from rows of directions: a column a wave."""
        errors = self._elements[panel][:, None] * self._amplitudes(panel, seen)
        return array.responses(seen) * errors

    def fields(
        self, panel: int, beams: list[int], seen: Array, responses: ComplexArray
    ) -> ComplexArray:
        """A row a beam and a column a wave. Measured patterns have no phase and no elements."""
        if not isinstance(self._codebook, SteeredCodebook):
            return np.sqrt(self._codebook.gains(beams, seen) + 0j) * self._amplitudes(panel, seen)
        weights = np.array([self._weights(beam) for beam in beams]).reshape(
            len(beams), len(responses)
        )
        return weights @ responses

    def _amplitudes(self, panel: int, seen: Array) -> Array:
        """The roll-off is quadratic in dB, as in 3GPP's element, and ends at the panel's edge."""
        in_quarters = np.arccos(seen[:, 0].clip(0.0, 1.0)) / (math.pi / 4)
        return self._gains[panel] * 10 ** (-self._roll_off_db * in_quarters**2 / 20)


class FarEnd:
    """Its beams are the default codebook's, and have unit gain on a panel's boresight."""

    def __init__(self, params: FarEndParams) -> None:
        self._array = AntennaArray(ArrayParams(rows=params.rows, columns=params.columns))
        self.codebook = SteeredCodebook(self._array, CodebookParams())
        self.panels = Panels(PanelParams(yaw_deg=params.yaw_deg))
        self._weights = lru_cache(maxsize=1024)(self.codebook.weights)

    def fields(self, directions: Array, commanded: tuple[int, int] | None) -> ComplexArray:
        """A column a path, and a row for a commanded panel and beam, or else each path's best."""
        seen = directions @ self.panels.as_mounted
        facing = enumerate(self.panels.facing(directions).tolist())
        beams = (
            [commanded] if commanded else {(p, self.codebook.best(seen[p, n])) for n, p in facing}
        )
        rows = [
            self._array.fields(self._weights(beam), seen[panel]) for panel, beam in sorted(beams)
        ]
        return np.array(rows) / math.sqrt(self._array.size)


def off_the_ground(
    arrivals: Array, departures: Array, lengths: Array, height_m: float
) -> tuple[Array, Array, Array, Array]:
    """The twins of paths off upright walls that also bounce on the ground.

    They have these arrivals, departures and lengths, and amplitudes relative to the paths' own:
    Fresnel's coefficient for vertical polarisation, which is -1 at grazing incidence.
    """
    level = lengths * np.hypot(arrivals[:, 0], arrivals[:, 1])
    drop = np.maximum(lengths * arrivals[:, 2] + 2 * height_m, height_m)
    longer = np.hypot(level, drop)
    sines = drop / longer

    def lowered(units: Array) -> Array:
        return np.column_stack((units[:, :2] * (lengths / longer)[:, None], -sines))

    root = np.sqrt(_GROUND_PERMITTIVITY - 1 + sines**2)
    fresnel = (_GROUND_PERMITTIVITY * sines - root) / (_GROUND_PERMITTIVITY * sines + root)
    return lowered(arrivals), lowered(departures), longer, fresnel * lengths / longer


def as_read(snr: Array, flaws: FlawParams, rng: np.random.Generator) -> Array:
    """Powers over the noise's, as a receiver reports them."""
    if not (flaws.jitter_db or flaws.step_db or flaws.floor_db):
        return snr
    level_db = 10 * np.log10(snr + 1e-30) + rng.normal(0.0, flaws.jitter_db, len(snr))
    if flaws.step_db:
        level_db = flaws.step_db * np.round(level_db / flaws.step_db)
    return 10 ** (np.maximum(level_db, flaws.floor_db or -np.inf) / 10)
