"""Raw bearings for the position filter, from the pilots of paths whose anchor is known."""

import math
from typing import NamedTuple

import numpy as np

from ...core import rotations
from ...core.radio import RadioPath
from ...core.types import NS_PER_S, Array
from ..antenna.bearing import Aim, Bearing, fit_bearing, steers_in_elevation
from ..antenna.codebook import Codebook
from ..antenna.panels import Panels
from ..params import SteeringParams
from .belief import PathBelief
from .forecast import Forecast, Path
from .geometry import WALL_TURN_RAD
from .measurement import GLINT_IN_WIDTHS, WIDEST_LOBE_RAD, PathMeasurement
from .routes import Kind

# Fading decorrelates in about this time, so more bearings of one path would not be independent.
PERIOD_NS = NS_PER_S // 4
# On a small budget, a bearing's pilots are gathered over this long.
_GATHERING_NS = NS_PER_S * 3 // 10
# Out of its plane by more than this, a linear array's azimuth would depend too much on the pose.
_STEEPEST_AZIMUTH_ONLY_RAD = math.radians(40)
# The share of an amplitude that the fit leaves unexplained: at first, and at least. It is learnt.
_FIRST_MISFIT, _LEAST_MISFIT, _MISFIT_GAIN = 0.1, 0.03, 0.05
# The bearings of a mistaken path all err alike, so no filter could average them out.
_SURE_IDENTITY = 0.8
# Noise takes a true bearing this far from the belief less than once in a thousand times.
_GATE_SIGMAS = 4.0
# This is 9 dB above what its wall should give, so the path is probably off something else.
_STRONGEST_REFLECTION_DB = 3.0


class _Reading(NamedTuple):
    """A beam's power as at unit length, and the azimuth and elevation of the path at that time."""

    stamp_ns: int
    power: float
    angles: tuple[float, float]


class Bearings:
    """The belief says which path was detected and where to look. The fit itself has no prior.

    A bearing is by the antenna's stated mount, less only its own panel's learnt error. The position
    filter learns how the whole antenna is turned, and the two do not chase each other.
    """

    def __init__(
        self, params: SteeringParams, belief: PathBelief, codebook: Codebook, panels: Panels
    ) -> None:
        self._params, self._belief, self._codebook, self._panels = params, belief, codebook, panels
        self._gathered: dict[tuple[Path, int], dict[int, _Reading]] = {}
        self._taken_ns: dict[Path, int] = {}
        self._misfit_variance = _FIRST_MISFIT**2

    def age_ns(self, path: Path, stamp_ns: int) -> float:
        """Since the path's last bearing; 0 if it cannot give one."""
        if not (path.hits and self.is_usable(path, stamp_ns)):
            return 0
        return stamp_ns - self._taken_ns.get(path, -math.inf)

    def gathered(self, path: Path, panel: int) -> set[int]:
        """The beams that its next bearing has so far."""
        return set(self._gathered.get((path, panel), ()))

    def take(
        self, now: Forecast, observations: list[tuple[Path, PathMeasurement]], gathers: bool
    ) -> list[RadioPath]:
        """`gathers` says that one message cannot hold all the pilots of a bearing."""
        stamp_ns, rows = now.view.stamp_ns, []
        gathered = self._gathered = {
            key: fresh
            for key, old in self._gathered.items()
            if (fresh := {b: r for b, r in old.items() if stamp_ns - r.stamp_ns < _GATHERING_NS})
        }
        for path, evidence in observations:
            if (len(evidence.beams) < 4 and not gathers) or self.age_ns(path, stamp_ns) < PERIOD_NS:
                continue
            row, panel = evidence.row, evidence.panel
            if path.kind is not Kind.DIRECT and now.visibility[row] < 0.9:
                continue
            pairs = zip(evidence.beams.tolist(), evidence.powers.tolist(), strict=True)
            powers = {beam: power for beam, power in pairs if power >= 0}
            angles = self._panels.to_panel(panel, now.view.units[row])
            # A level and the angles are fitted with two beams to spare, or one if no more come.
            needed = 4 + steers_in_elevation(self._codebook, next(iter(powers))) - gathers
            readings = gathered.get((path, panel), {}) if gathers and len(powers) < needed else {}
            scale = now.view.lengths.item(row) ** 2
            readings.update((b, _Reading(stamp_ns, p * scale, angles)) for b, p in powers.items())
            gathered[path, panel] = readings
            if len(readings) >= needed + (gathers and len(powers) < needed):
                del gathered[path, panel]
                self._taken_ns = {p: t for p, t in self._taken_ns.items() if p in now.paths}
                self._taken_ns[path] = stamp_ns
                if self._belief.identity(now, row, row) < _SURE_IDENTITY:
                    continue
                aim = Aim(*angles, math.sqrt(now.view.covariances[row].trace() / 2))
                rows += self.as_rows(path, panel, aim, self._fit(aim, readings))
        return rows

    def as_rows(self, path: Path, panel: int, aim: Aim, bearing: Bearing) -> list[RadioPath]:
        """A row for a bearing in a panel's frame, unless it is unfit or far from the aim."""
        has_elevation = math.isfinite(bearing.elevation)
        if not math.isfinite(bearing.azimuth + bearing.sigma) or path.kind is Kind.FOUND:
            return []
        if not has_elevation and abs(aim.elevation) > _STEEPEST_AZIMUTH_ONLY_RAD:
            return []
        elevation = bearing.elevation if has_elevation else aim.elevation
        seen = rotations.direction(bearing.azimuth, elevation)
        width = min(self._codebook.widths.item(self._codebook.best(seen), 0), WIDEST_LOBE_RAD)
        error, panel_variance = self._belief.geometry.panel_error(panel)
        variance = bearing.sigma**2 + path.fading_db2 * (GLINT_IN_WIDTHS * width) ** 2
        apart = math.hypot(bearing.azimuth - aim.azimuth, elevation - aim.elevation)
        if apart**2 > _GATE_SIGMAS**2 * (variance + aim.sigma**2):
            return []
        turn = rotations.from_rotation_vector(error)
        azimuth, elevation = rotations.angles_of(
            rotations.rotate(turn, self._panels.as_mounted[panel] @ seen)
        )
        angles, unknown = (azimuth, elevation if has_elevation else math.nan), (math.nan,) * 2
        ends = (*angles, *unknown) if self._params.at_station else (*unknown, *angles)
        variance += path.ambiguity_rad**2
        sigma = math.sqrt(variance + panel_variance + len(path.route.walls) * WALL_TURN_RAD**2)
        anchor, anchor_sigma_m = self._anchor(path)
        row = path.station, math.nan, *ends, math.nan, sigma, *anchor.tolist(), anchor_sigma_m
        return [RadioPath._make(row)]

    def is_usable(self, path: Path, stamp_ns: int) -> bool:
        """An anchor says where a reflection arrives from, but not where it leaves a station.

        One that is stronger than a wall could make it is of something else.
        """
        integrity = self._belief.integrity
        if not path.is_confirmed or path.kind is Kind.FOUND or integrity.is_acquiring(stamp_ns):
            return False
        return path.kind is Kind.DIRECT or (
            not self._params.at_station
            and path.level_db < _STRONGEST_REFLECTION_DB
            and integrity.knows_reflections(stamp_ns)
        )

    def _fit(self, aim: Aim, readings: dict[int, _Reading]) -> Bearing:
        """The path's own motion brings older readings to this time."""
        shifts = None
        if any(reading.angles != aim[:2] for reading in readings.values()):
            shifts = {
                beam: (reading.angles[0] - aim.azimuth, reading.angles[1] - aim.elevation)
                for beam, reading in readings.items()
            }
        powers = {beam: reading.power for beam, reading in readings.items()}
        bearing = fit_bearing(self._codebook, powers, aim, 0.0, shifts, self._misfit_variance)
        if math.isfinite(bearing.misfit_variance):
            change = max(bearing.misfit_variance, _LEAST_MISFIT**2) - self._misfit_variance
            self._misfit_variance += _MISFIT_GAIN * change
        return bearing

    def _anchor(self, path: Path) -> tuple[Array, float]:
        """An image moves twice as far as its wall."""
        if path.kind is Kind.DIRECT:
            return np.full(3, math.nan), self._params.station_sigma_m
        walls_m = 2 * self._params.map_sigma_m * math.sqrt(len(path.route.walls) / 2)
        return path.route.anchor, math.hypot(self._params.station_sigma_m, walls_m)
