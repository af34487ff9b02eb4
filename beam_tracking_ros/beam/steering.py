"""Beam steering: poses and pilots in; commands, probes and bearings out.

Each path that could carry the link has a belief, and the loop has four steps:

    predict   each path's direction from the pose and the map, and its level      paths/
    update    with whatever pilots came, asked for or not                         paths/
    decide    serve the path with the least expected loss                         decision.py
    probe     spend the slot's budget where it cuts the expected loss most        probing/
"""

import math
from dataclasses import fields

from ..core.errors import InputError
from ..core.health import Health
from ..core.radio import ElementValues, Pilots, Probes, RadioPath, RadioPaths
from ..core.records import Odometry
from ..core.types import NS_PER_S
from ..site.site import Site
from . import decision
from .antenna.array import AntennaArray
from .antenna.bearing import Bearing
from .antenna.codebook import Codebook, SteeredCodebook
from .antenna.panels import Panels
from .calibration import Calibration
from .commands import Commander, Steering, Target
from .diagnostics import SteeringDiagnostics
from .params import SteeringParams
from .paths.bearings import Bearings
from .paths.belief import PathBelief
from .paths.forecast import Forecast, Key, Path
from .paths.measurement import PathMeasurement
from .paths.poses import PoseHistory
from .paths.routes import Kind
from .probing.planner import ProbePlanner
from .probing.reports import Reports
from .probing.slots import Slots
from .trackers.attachment import Attachment
from .trackers.registry import TRACKERS, TrackerContext, TrackerParams
from .trackers.tracker import BeamTracker

# A radio that has not answered for this long has stopped. A handover pauses it for far less.
_RADIO_SILENT_NS = 2 * NS_PER_S
# Once the pose is this old, the beam follows the prediction without waiting for the next.
_POSES_APART_S = 0.075
_NOTHING = Steering()


class BeamSteering:
    """Keeps one end of a link pointed. Its records are in that end's frame, named `frame_id`.

    The codebook is the array's DFT grid unless one is given. A calibration's fitted mounts replace
    the stated ones, and its map of beam power is the prior of the direct paths that it covers.
    """

    serving: Path | None

    def __init__(
        self,
        params: SteeringParams,
        site: Site,
        codebook: Codebook | None = None,
        health: Health | None = None,
        frame_id: str = "",
        calibration: Calibration | None = None,
    ) -> None:
        self.params, self.site, self.frame_id = params, site, frame_id
        self.health = health or Health()
        self.array = AntennaArray(params.array)
        self.codebook = codebook or SteeredCodebook(self.array, params.codebook)
        self._installation = None
        if calibration is not None:
            from .calibration.installation import Installation  # It loads much of SciPy.

            self._installation = Installation(calibration, site, params, self.codebook, self.health)
        self.panels = Panels(
            self._installation.panel_params if self._installation else params.panels
        )
        self._stations = params.stations_in(site)
        if not self._stations:
            self.health.warn("no stations", "the site has no stations, so no beam is steered")
        self.reset()

    def take_pilots(self, pilots: Pilots) -> Steering:
        """Take what the radio measured: predict for that time, update, and decide anew."""
        powers = self._can_listen(pilots.stamp_ns) and self._reports.usable(*pilots[:2])
        if not powers:
            return _NOTHING
        then = self._predict(pilots.stamp_ns, powers)
        bearings = self._update(then, powers)
        now_ns = max(pilots.stamp_ns, self._poses.stamp_ns or 0)
        self._decide(now_ns)
        return self._with_bearings(self._command(now_ns), pilots.stamp_ns, bearings)

    def take_pose(self, pose: Odometry) -> Steering:
        """Take the vehicle's pose in `map`: move the beam with it, and probe if a slot begins."""
        if not self._poses.add(pose):
            self.health.count("poses late or repeated")
            return _NOTHING
        return self._step(pose.stamp_ns, is_pose=True) if self._stations else _NOTHING

    def idle(self, now_ns: int) -> Steering:
        """Let time pass: follow the prediction between slow poses, then coast, then give up."""
        is_due = self._pose_age_s(now_ns) > min(_POSES_APART_S, self.params.coast_after_s)
        return self._step(now_ns, is_pose=False) if is_due and self.serving else _NOTHING

    def _predict(self, stamp_ns: int, powers: dict[Key, float]) -> Forecast:
        """Every path's forecast for the time of some pilots, whatever stations they name."""
        self.belief.include({station for station, _, _ in powers}, stamp_ns)
        return self.belief.predict(stamp_ns)

    def _update(self, then: Forecast, powers: dict[Key, float]) -> list[RadioPath]:
        """Update the belief and any tracker, and return the raw bearings that the pilots give."""
        path = self._choice.path
        report = self._reports.read(then, powers, path.station, self.params.reports)
        if self._reports.is_up_to_date:
            self._planner.answered()
        report, bearing = self._attachment.take_report(then, report)
        clear: list[tuple[Path, PathMeasurement]] = []
        if report.powers:
            clear, residuals = self.belief.update(then, report)
            self._planner.search.take(residuals)
        if self._attachment.tracker:
            clear = [pair for pair in clear if pair[0] is not path]
        rows = self._bearings.take(then, clear, self._reports.are_short)
        return rows + self._tracked_rows(then.view.stamp_ns, bearing)

    def _decide(self, now_ns: int) -> None:
        """Choose the path to serve while the next command is in force."""
        has_radio, old, params = self._has_radio(now_ns), self.serving, self.params
        ahead = self.belief.predict(now_ns, max(round(params.lead_s * NS_PER_S), self._slot_ns))
        self._choice = decision.least_expected_loss(
            ahead, old, params.handover_db, has_radio, self.belief.noise.power
        )
        self.serving, self._decided_ns = self._choice.path, now_ns

    def _probe(self, stamp_ns: int) -> Probes | None:
        """Until a radio answers, it is only asked about the serving beam."""
        budget, path = self.params.max_probes, self._choice.path
        if not budget or self.params.tracker == "geometric":
            return None
        measured_ns = stamp_ns + self._reports.lag_ns
        target = self._target(measured_ns)
        keys = self._attachment.probes(measured_ns, budget)
        if self._has_radio(stamp_ns) and len(keys) < budget:
            ahead = self.belief.predict(measured_ns, self._slot_ns)
            is_tracked = bool(keys) and path.hits > 0
            keys += self._planner.plan(
                ahead, ahead.paths.index(path), budget - len(keys), is_tracked
            )
        keys = list(dict.fromkeys(keys or [self.commander.key_of(target)]))
        self._reports.asked(stamp_ns, keys)
        return self.commander.probes(stamp_ns, keys)

    def _step(self, stamp_ns: int, is_pose: bool) -> Steering:
        """Between slots the beam only follows the pose, which is cheap."""
        is_lost = self._pose_age_s(stamp_ns) > self.params.lost_after_s
        is_slot = not is_lost and self._slots.begin(stamp_ns, self.params.slot_rate_hz)
        has_radio = self._has_radio(stamp_ns)
        if is_slot or self.belief.geometry.has_stale_covariance():
            self.belief.advance(stamp_ns, has_radio)
        if not is_slot:
            return self._command(stamp_ns, is_pose)
        # The map is asked here, so that it never delays the answer to a message of pilots.
        self.belief.refresh(stamp_ns, self.serving, has_radio)
        is_stale = stamp_ns - self._decided_ns > 1.5 * self._slot_ns
        if is_stale or not has_radio or self.serving not in self.belief.paths:
            self._decide(stamp_ns)
        output = self._command(stamp_ns, is_pose)._replace(probes=self._probe(stamp_ns))
        self._diagnostics.report_slot(stamp_ns, self._choice.path, self.commander.state, has_radio)
        self.health.count("probes", len(output.probes.rows) if output.probes else 0)
        return output

    def _command(self, now_ns: int, is_pose: bool = False) -> Steering:
        params, age_s = self.params, self._pose_age_s(now_ns)
        stamp_ns = self.commander.next_stamp(now_ns + round(params.lead_s * NS_PER_S))
        target = self._target(stamp_ns)
        evidence = self._has_radio(now_ns), self.belief.integrity.trusts_pose(now_ns)
        state = decision.link_state(params, age_s, self._choice, target.aim, *evidence)
        return self.commander.command(stamp_ns, target, state, params, is_pose)

    def _target(self, stamp_ns: int) -> Target:
        path, lobe = self._choice.path, self.commander.lobe
        panel, believed = self.belief.aim(path, stamp_ns, lobe.panel if lobe else -1)
        return Target(path.station, panel, self._attachment.follow(path, panel, stamp_ns, believed))

    def take_snapshot(self, snapshot: ElementValues) -> Steering:
        """Take the serving panel's element samples, if the tracker has a use for them."""
        samples, stamp_ns = snapshot.values, snapshot.stamp_ns
        if not self._attachment.takes_snapshots:
            return _NOTHING
        if samples.shape != self.array.shape or not abs(samples).max() < 1e75:
            raise InputError(
                f"a snapshot must be finite and of shape {self.array.shape}, and this one of shape "
                f"{samples.shape} is not; skipped"
            )
        # It names no panel, so until the radio has surely switched it may be of the last one.
        settled_ns = self.commander.switched_ns + self._reports.lag_ns + self._slot_ns // 2
        if not (self._can_listen(stamp_ns) and stamp_ns > settled_ns):
            return _NOTHING
        bearings = self._tracked_rows(stamp_ns, self._attachment.take_snapshot(stamp_ns, samples))
        output = self._command(max(stamp_ns, self._poses.stamp_ns or 0))
        return self._with_bearings(output, stamp_ns, bearings)

    def reset(self) -> None:
        params, site, hardware = self.params, self.site, (self.codebook, self.panels)
        self._poses, self._slots = PoseHistory(params), Slots()
        self.commander = Commander(self.array, *hardware, self.frame_id)
        self.belief = belief = PathBelief(params, site, self._poses, *hardware, self.health)
        self._bearings = Bearings(params, belief, *hardware)
        self._planner = ProbePlanner(belief, self._bearings, *hardware)
        self._reports = Reports(self.codebook, len(self.panels), self._stations, self.health)
        self._attachment = Attachment(self._make_tracker, belief, *hardware)
        self._diagnostics = SteeringDiagnostics(
            site, belief, self._reports, self.panels, self.health
        )
        self.serving = None
        self._decided_ns = 0

    def retune(self, params: SteeringParams) -> None:
        old, self.params = self.params, params
        self._poses.retune(params)
        if any(getattr(params, f.name) != getattr(old, f.name) for f in fields(TrackerParams)):
            self._attachment.detach()

    @property
    def _slot_ns(self) -> int:
        return round(NS_PER_S / self.params.slot_rate_hz)

    def _pose_age_s(self, now_ns: int) -> float:
        return (now_ns - (self._poses.stamp_ns or 0)) / NS_PER_S

    def _has_radio(self, now_ns: int) -> bool:
        return now_ns - self._reports.answered_ns < max(_RADIO_SILENT_NS, 3 * self._slot_ns)

    def _can_listen(self, stamp_ns: int) -> bool:
        if self.serving and -1.0 < self._pose_age_s(stamp_ns) <= self.params.lost_after_s:
            return self.params.tracker != "geometric"
        self.health.count("radio readings with no pose")
        return False

    def _tracked_rows(self, stamp_ns: int, bearing: Bearing) -> list[RadioPath]:
        """A tracker's bearing counts unless pilots show that the path is not clear."""
        path, panel = self._choice.path, self._attachment.panel
        has_radio = self._has_radio(stamp_ns)
        if (
            math.isnan(bearing.azimuth)
            or (has_radio and not path.hits)
            or path not in self.belief.paths
        ):
            return []
        self.belief.take_bearing(path, panel, stamp_ns, bearing)
        if has_radio and not self._bearings.is_usable(path, stamp_ns):
            return []
        return self._bearings.as_rows(path, panel, self._target(stamp_ns).aim, bearing)

    def _with_bearings(self, output: Steering, stamp_ns: int, rows: list[RadioPath]) -> Steering:
        self.health.count("bearings", len(rows))
        return (
            output._replace(bearings=RadioPaths(stamp_ns, tuple(rows), self.frame_id))
            if rows
            else output
        )

    def _make_tracker(self, path: Path, panel: int) -> BeamTracker | None:
        if self.params.tracker != "auto":
            context = TrackerContext(self.params, self.array, self.codebook, self.health)
            return TRACKERS[self.params.tracker](context)
        if self._installation and path.kind is Kind.DIRECT:
            return self._installation.tracker(path.station, panel)
        return None
