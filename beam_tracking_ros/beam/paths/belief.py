"""The one owner of the paths: it predicts them, updates them, and takes them on and drops them."""

import math

import numpy as np

from ...core.health import Health
from ...core.rotations import angles_of
from ...core.types import NS_PER_S, Array, kernel
from ...site.site import Site
from ..antenna.bearing import Aim, Bearing, most_likely_direction, steers_in_elevation
from ..antenna.codebook import Codebook
from ..antenna.panels import Panels
from ..antenna.patterns import Indices, best_of
from ..params import SteeringParams
from . import levels
from .budget import LinkBudget
from .candidates import MOST_PATHS, RESOLUTION, Candidates, Visibility
from .forecast import Forecast, Path, PilotReport
from .geometry import Geometry
from .identity import RouteIdentity
from .integrity import Integrity
from .measurement import WIDEST_LOBE_RAD, Association, PathMeasurement, Residuals, associate
from .noise import NoiseFloor
from .poses import PoseHistory
from .routes import Kind, SpecularRoute, bounce_points
from .shadows import Shadows

# One fan of rays can miss a wall, so this share of a path's ambiguity outlasts each survey.
_AMBIGUITY_KEPT = 0.7
# A direct path that is less likely than this to be what it is taken for is acquired again.
_MISTAKEN = 0.05
# What reflects a found path is taken to stand this far away, about a street's width. The detour
# that this gives is uncertain by the first share of itself, and by the second of the whole path.
_REFLECTOR_M, _DETOUR_SIGMA, _LENGTH_SIGMA = 12.0, 0.6, 0.1
# With this `pointing`, a path is known to a fifth of a beam's width.
_SHARP_POINTING = 0.9
# A weaker reflection is probably a side lobe of something else, and says nothing of its station.
_WEAKEST_USUAL_DB = levels.CLEAR_DB.item(Kind.REFLECTED) + levels.SHADOWED_DB.item(Kind.DIRECT)
# A path's fading is learnt from about ten successive levels, and is never taken for less than this.
_FADING_GAIN, _LEAST_FADING_DB2, _MOST_FADING_DB2 = 0.1, 0.2, 25.0
# A squared change beyond this many variances is the edge of a shadow, and counts only that much.
_FADING_OUTLIER = 6.0


class PathBelief:
    """Everything else reads the paths through a `Forecast`. Rows are in the order of `paths`."""

    def __init__(
        self,
        params: SteeringParams,
        site: Site,
        poses: PoseHistory,
        codebook: Codebook,
        panels: Panels,
        health: Health,
    ) -> None:
        self._codebook, self._panels, self._health = codebook, panels, health
        self.geometry = Geometry(params, site, poses, panels)
        self.budget, self.noise = LinkBudget(panels, bool(params.at_station)), NoiseFloor()
        self.integrity = Integrity(poses, float(np.nanmax(codebook.peak_gains)))
        self._width = min(float(np.nanmin(codebook.widths[:, 0])), WIDEST_LOBE_RAD)
        self._candidates = Candidates(params, site, self.geometry, self._width)
        self._identity = RouteIdentity(params, poses, self._width, RESOLUTION * self._width)
        self._poses, self._at_station = poses, bool(params.at_station)
        self.paths: tuple[Path, ...] = ()
        self._shadows = Shadows()
        self._stations = self._kinds = np.empty(0, np.int64)
        self._levels, self._levels_ns = np.empty((0, len(levels.LEVELS_DB))), 0
        self._was_visible, self._visibility = np.empty(0), Visibility()

    def advance(self, stamp_ns: int, has_radio: bool) -> None:
        """Let the geometry's errors change until the time of a new pose."""
        self.geometry.predict(stamp_ns, has_radio, has_radio * self.integrity.fault_rate(stamp_ns))

    def predict(self, stamp_ns: int, ahead_ns: int = 0) -> Forecast:
        """Directions at `stamp_ns`, and levels `ahead_ns` later. This changes nothing."""
        view, then_ns = self.geometry.look(stamp_ns), max(stamp_ns + ahead_ns, self._levels_ns)
        panels, seen = self.budget.best_panels(view.units)
        beams, gains = best_of(self._codebook.patterns, seen)
        powers = self.budget.powers(view, self._kinds, self.geometry.position_variance)
        visibility, elapsed_s = self._visibility.at(then_ns), (then_ns - self._levels_ns) / NS_PER_S
        level = levels.predicted(
            self._levels,
            self._kinds,
            elapsed_s,
            self._was_visible,
            visibility,
            self._visibility.edge_rate,
        )
        clear, pointing, expected = _expected(
            level, powers, panels, beams, gains, view.covariances, self._codebook.widths
        )
        beam = panels, seen, beams, gains, powers, clear
        belief = visibility, level, pointing, expected
        forecast = Forecast(self.paths, self._stations, self._kinds, view, *beam, *belief)
        if ahead_ns:
            self._shadows.extrapolate(forecast, then_ns)
        return forecast

    def aim(self, path: Path, stamp_ns: int, held_panel: int) -> tuple[int, Aim]:
        """The best panel for one path, and the path's direction on it."""
        view = self.geometry.look(stamp_ns, self.paths.index(path))
        panels, seen = self.budget.best_panels(view.units, 0, held_panel)
        sigma = math.sqrt(max(view.covariances.item(0), view.covariances.item(3)))
        return panels.item(0), Aim(*angles_of(seen[0].tolist()), sigma)

    def bounces(self, path: Path) -> Array:
        """Where a path meets the map's walls, starting at the vehicle's end."""
        if path.kind is Kind.FOUND:
            return np.empty((0, 3))
        return bounce_points(path.route, self.geometry.antenna_at(self._levels_ns))

    def update(
        self, now: Forecast, report: PilotReport
    ) -> tuple[list[tuple[Path, PathMeasurement]], Residuals]:
        """Take a report of a forecast's time. Return the measurements of the paths that were clear,
        and what the paths leave unexplained."""
        stamp_ns = now.view.stamp_ns
        if excess := self.integrity.excess_power(now, report):
            self.budget.shift(*excess)
            self._forget_levels(now)
            if self.integrity.is_acquiring(stamp_ns):  # What it was learnt from was a side lobe.
                self.geometry.forget_pose()
            now = self.predict(stamp_ns)
        self._levels, self._was_visible = now.levels.copy(), now.visibility
        self._levels_ns = max(stamp_ns, self._levels_ns)
        association = self._associate(now, report, self._levels)
        detected_first = sorted(association.evidence, key=lambda evidence: not evidence.is_detected)
        observations = [(now.paths[e.row], e) for e in detected_first if self._take(now, e)]
        self.noise.add(association.noise_samples)
        for key in association.unexplained:
            self._discover(stamp_ns, report, key[0])
        row = self.integrity.misplaced_direct_path(now, self._levels)
        if row >= 0 and self.identity(now, now.direct_row(now.paths[row].station), row) > 0.5:
            self._relocate(stamp_ns, row)
        return observations, association.residuals

    def identity(self, now: Forecast, row: int, seen_row: int) -> float:
        """The probability that what is tracked in `seen_row` is the route in `row`."""
        stamp_ns = now.view.stamp_ns
        axes = now.view.axes if self._at_station else self._poses.at(stamp_ns).rotation
        unit = axes.dot(now.view.units[seen_row])
        return self._identity.probability(now.paths[row].route, stamp_ns, unit)

    def take_bearing(self, path: Path, panel: int, stamp_ns: int, bearing: Bearing) -> None:
        """Take a direction that a tracker measured, with or without its elevation."""
        row, has_elevation = self.paths.index(path), math.isfinite(bearing.elevation)
        believed = self._panels.to_panel(panel, self.geometry.look(stamp_ns, row).units[0])
        elevation = bearing.elevation if has_elevation else believed[1]
        unit = self._panels.from_panel(panel, bearing.azimuth, elevation)
        variances = np.array((bearing.sigma**2, bearing.sigma**2 if has_elevation else 1.0))
        self.geometry.take_bearing(stamp_ns, row, panel, unit, variances)

    def refresh(self, stamp_ns: int, serving: Path | None, has_radio: bool) -> None:
        """Take on the routes that are coming into view, and drop those that have left it."""
        if not self._candidates.is_due(stamp_ns, has_radio):
            return
        now = self.predict(stamp_ns)
        if serving and self._is_mistaken(now, serving):
            self.geometry.forget_pose()
            self._forget_levels(now)
            now = self.predict(stamp_ns)
        selection = self._candidates.select(now, serving, has_radio)
        self._levels, self._was_visible = now.levels, now.visibility
        self._levels_ns = max(stamp_ns, self._levels_ns)
        for row, twin in selection.merged:
            if self.paths[row].hits > self.paths[twin].hits:
                self._inherit(now, twin, row)
        self._keep(selection.kept)
        for route, visibility in zip(
            selection.added, selection.visibility.at(stamp_ns)[len(self.paths) :], strict=True
        ):
            self._add(route, visibility, now.view.antenna)
        self._visibility = selection.visibility
        self._identity.take_survey(*selection.surveyed)
        for path, ambiguity in zip(self.paths, selection.ambiguities, strict=True):
            path.ambiguity_rad = max(ambiguity, _AMBIGUITY_KEPT * path.ambiguity_rad)

    def include(self, stations: set[int], stamp_ns: int) -> None:
        """Take on the stations that a radio reports unasked, wherever they are."""
        for station in stations.difference(self._stations.tolist()):
            if len(self.paths) < 2 * MOST_PATHS:
                self._add_unsurveyed(
                    self._candidates.direct(station), self.geometry.antenna_at(stamp_ns)
                )

    def _associate(self, now: Forecast, report: PilotReport, histograms: Array) -> Association:
        hardware = self._codebook.patterns, self._panels.antenna_from_panel
        return associate(report, now, histograms, *hardware, self.noise.power)

    def _take(self, now: Forecast, evidence: PathMeasurement) -> bool:
        """Update one path, and return whether it was detected and clear."""
        row, panel, is_clear = evidence.row, evidence.panel, evidence.is_clear
        path, stamp_ns = self.paths[row], now.view.stamp_ns
        if evidence.is_aimed:
            path.measured_ns = stamp_ns
        if evidence.is_informative:
            self.geometry.update(now.view, row, panel, evidence.score, evidence.information)
        if path.kind is Kind.DIRECT and evidence.is_aimed and evidence.is_detected:
            # A clear path's histogram lags a trend, and only the histogram reaches into a shadow.
            measured = 10 ** (evidence.level_db / 20)
            amplitude = measured if is_clear else self._levels[row].dot(levels.AMPLITUDES)
            self._shadows.take(path, stamp_ns, amplitude)
        if not (is_clear and evidence.is_detected):
            is_missed = (
                evidence.is_aimed and path.detected_ns < stamp_ns
            )  # Another panel may have it.
            path.hits *= is_clear and not is_missed
            if path.kind is Kind.DIRECT and evidence.is_detected and now.visibility[row] > 0.5:
                self.budget.shift(row, self.integrity.fade_accepted_db(stamp_ns))
            return False
        if not evidence.is_aimed:
            return True
        elapsed_s = min(max(stamp_ns - path.detected_ns, 0) / NS_PER_S, 1.0)
        if path.hits and elapsed_s:
            change = (evidence.level_db - path.level_db) ** 2 / 2 - evidence.level_variance
            most = min(_FADING_OUTLIER * path.fading_db2, _MOST_FADING_DB2)
            fading = path.fading_db2 + _FADING_GAIN * (min(change, most) - path.fading_db2)
            path.fading_db2 = max(fading, _LEAST_FADING_DB2)
        path.hits += elapsed_s > 0
        path.detected_ns, path.level_db = max(stamp_ns, path.detected_ns), evidence.level_db
        is_usual = evidence.level_db > _WEAKEST_USUAL_DB
        if path.is_confirmed and (
            path.kind is Kind.DIRECT or (path.kind is Kind.REFLECTED and is_usual)
        ):
            self.budget.learn(row, panel, now.view, evidence.level_db, elapsed_s)
        if path.is_confirmed and path.kind is not Kind.FOUND:
            self.integrity.confirm(stamp_ns, path.kind)
        return True

    def _discover(self, stamp_ns: int, report: PilotReport, station: int) -> None:
        """Start a path at a beam that is still unexplained now that the others have moved."""
        now, report = self.predict(stamp_ns), report.of(station)
        unexplained = self._associate(now, report, now.levels).unexplained
        if not unexplained or len(self.paths) >= 2 * MOST_PATHS:
            return
        (_, panel, beam), direct = unexplained[0], now.direct_row(station)
        powers = {key[2]: power for key, power in report.powers.items() if key[1] == panel}
        seen = most_likely_direction(self._codebook, powers, beam)
        unit = now.view.axes @ self._panels.antenna_from_panel[panel] @ seen
        if not steers_in_elevation(self._codebook, beam):
            unit[2] = math.tan(now.view.angles[direct, 1]) * math.hypot(*unit[:2])
        unit /= np.linalg.norm(unit)
        is_close = now.view.units @ (unit @ now.view.axes) > math.cos(RESOLUTION * self._width)
        if (is_close & (now.stations == station) & (now.pointing > _SHARP_POINTING)).any():
            return  # It is a known path that is coming out of a shadow.
        far_end = now.view.lengths[direct] * now.view.axes.dot(now.view.units[direct])
        near_m = min(_REFLECTOR_M, now.view.lengths.item(direct))
        length_m = near_m + math.dist(near_m * unit, far_end)
        route = self._candidates.found(station, now.view.antenna, length_m * unit)
        self._add_unsurveyed(route, now.view.antenna)
        self.geometry.tie_to_pose(stamp_ns, panel)
        self._health.count("paths found")
        now = self.predict(stamp_ns)
        for evidence in self._associate(now, report, now.levels).evidence:
            if evidence.row == len(self.paths) - 1:
                self._levels[-1] = now.levels[-1]
                self._take(now, evidence)

    def _is_mistaken(self, now: Forecast, path: Path) -> bool:
        """Whether what is tracked as a direct path has turned out to be one of its reflections."""
        if not (path.kind is Kind.DIRECT and path.is_confirmed and self._poses.has_covariance):
            return False
        row = now.paths.index(path)
        return self.identity(now, row, row) < _MISTAKEN

    def _relocate(self, stamp_ns: int, row: int) -> None:
        """A found path has turned out to be its station's direct one."""
        now = self.predict(stamp_ns)
        direct = now.direct_row(self.paths[row].station)
        variance = now.view.covariances[row].trace() / 2
        self.geometry.relocate(stamp_ns, direct, now.panels[row], now.view.units[row], variance)
        self._forget_levels(now, but=row)
        self._inherit(now, direct, row)
        self._keep([n for n, path in enumerate(self.paths) if path.kind is not Kind.FOUND])
        self.integrity.confirm(stamp_ns, Kind.DIRECT)
        self._health.count("realignments")

    def _inherit(self, now: Forecast, row: int, other: int) -> None:
        """Give one path what was measured of another, which has turned out to be the same."""
        path, twin = self.paths[row], self.paths[other]
        amplitude = self._levels[other] @ levels.AMPLITUDES
        level_db = 20 * math.log10(
            amplitude * now.clear_amplitudes[other] / now.clear_amplitudes[row]
        )
        self._levels[row] = levels.around(level_db)
        path.hits = twin.hits * (level_db > levels.SHADOWED_DB[path.kind])
        path.detected_ns, path.level_db = twin.detected_ns, level_db

    def _forget_levels(self, now: Forecast, but: int = -1) -> None:
        for row, path in enumerate(now.paths):
            if row != but:
                self._levels[row], path.hits = levels.prior(path.kind, self._was_visible[row]), 0

    def _add(self, route: SpecularRoute, visibility: float, antenna: Array) -> None:
        covariance = None
        if route.kind is Kind.FOUND:  # A beam gives its direction, but hardly its length.
            line = route.anchor - antenna
            covariance = (self._width / 3) ** 2 * (line @ line) * np.eye(3)
            direct_m = math.dist(self._candidates.direct(route.station).anchor, antenna)
            detour = max(1 - direct_m / max(math.hypot(*line), 1e-9), 0.0)
            covariance += (_DETOUR_SIGMA * detour + _LENGTH_SIGMA) ** 2 * np.outer(line, line)
        self.geometry.add(route, covariance)
        self.budget.add(route)
        self.paths += (Path(route),)
        self._stations = np.append(self._stations, route.station)
        self._kinds = np.append(self._kinds, route.kind)
        self._levels = np.vstack((self._levels, levels.prior(route.kind, visibility)))
        self._was_visible = np.append(self._was_visible, visibility)

    def _add_unsurveyed(self, route: SpecularRoute, antenna: Array) -> None:
        self._add(route, 1.0, antenna)
        samples = self._visibility.samples
        self._visibility = self._visibility._replace(
            samples=np.vstack((samples, np.ones(samples.shape[1])))
        )

    def _keep(self, kept: list[int]) -> None:
        rows = np.array(kept, np.int64)
        self.geometry.keep(rows)
        self.budget.keep(rows)
        self.paths = tuple(self.paths[row] for row in kept)
        self._shadows.keep(self.paths)
        self._kinds, self._levels = self._kinds[rows], self._levels[rows]
        self._stations, self._was_visible = self._stations[rows], self._was_visible[rows]
        self._visibility = self._visibility._replace(samples=self._visibility.samples[rows])


@kernel
def _expected(
    histograms: Array,
    powers: Array,
    panels: Indices,
    beams: Indices,
    gains: Array,
    covariances: Array,
    widths: Array,
) -> tuple[Array, Array, Array]:
    """A `Forecast`'s clear amplitudes, pointing and expected amplitudes."""
    clear, pointing, expected = np.empty(len(gains)), np.ones(len(gains)), np.zeros(len(gains))
    for n in range(len(gains)):
        clear[n] = math.sqrt(powers[n, panels[n]] * gains[n])
        for axis in range(2):  # A Gaussian beam under a Gaussian error
            in_widths = covariances[n, axis, axis] / widths[beams[n], axis] ** 2
            pointing[n] /= math.sqrt(1 + 4 * math.log(2) * in_widths)
        for k in range(len(levels.AMPLITUDES)):
            expected[n] += histograms[n, k] * levels.AMPLITUDES[k] * clear[n]
    return clear, pointing, expected
