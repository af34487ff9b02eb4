"""Beam steering: poses and pilots in; commands, probes and bearings out."""

import math
from dataclasses import fields
from typing import NamedTuple

import numpy as np

from ..core.errors import InputError
from ..core.health import Health
from ..core.radio import (
    BeamCommand,
    BeamState,
    Direction,
    ElementValues,
    Pilots,
    Probes,
    RadioPath,
    RadioPaths,
)
from ..core.records import Odometry
from ..core.types import NS_PER_S
from ..site.site import Site
from .antenna.array import AntennaArray
from .antenna.codebook import Codebook, SteeredCodebook
from .antenna.panels import Panels
from .calibration import Calibration
from .commands import Commander
from .feedback import Feedback
from .handover import Handover
from .levels import ClearLevels, NoiseFloor
from .link import Kind, Link, Rig
from .mounting import Mounting
from .params import SteeringParams
from .sighting import Sighter
from .slots import ProbeLag, Slots
from .survey import Survey
from .trackers.registry import TRACKERS, Kit, TrackerParams
from .trackers.tracker import Aim, Tracker

_RADIO_SILENT_NS = 2 * NS_PER_S
_POSES_APART_S = 0.075
_AIMLESS_RAD = math.radians(30.0)
_FARTHEST_M = 20_000.0


class Steering(NamedTuple):
    """What to publish after one event. Each part is None unless there is news."""

    command: BeamCommand | None = None
    direction: Direction | None = None
    weights: ElementValues | None = None
    probes: Probes | None = None
    bearings: RadioPaths | None = None


_NOTHING = Steering()


class BeamSteering:
    """Keeps one end of a link pointed. Its records are in that end's frame, named `frame_id`.

    The codebook is the array's DFT grid unless one is given. A calibration's fitted mounts replace
    the stated ones, and its map of beam power is the default tracker's prior.
    """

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

    def reset(self) -> None:
        self._sighter = Sighter(self.params, self.site)
        self._slots, self._lag = Slots(), ProbeLag()
        self.mounting = Mounting(self.panels, self.params.mounting_sigma_deg)
        self.commander = Commander(self.array, self.codebook, self.panels)
        self._forget_paths()

    def retune(self, params: SteeringParams) -> None:
        old, self.params = self.params, params
        self._sighter.retune(params)
        if any(getattr(params, f.name) != getattr(old, f.name) for f in fields(TrackerParams)):
            self._forget_paths()

    def take_pose(self, pose: Odometry) -> Steering:
        """Take the vehicle's pose in `map`."""
        if not self._sighter.add(pose):
            self.health.count("poses late or repeated")
            return _NOTHING
        return self._step(pose.stamp_ns, is_pose=True) if self._stations else _NOTHING

    def take_pilots(self, pilots: Pilots) -> Steering:
        if not self._can_listen(pilots.stamp_ns):
            return _NOTHING
        self._lag.answered(pilots.stamp_ns, pilots.rows)
        return self._answer(pilots.stamp_ns, self._feedback.take_pilots(*pilots[:2]))

    def take_snapshot(self, snapshot: ElementValues) -> Steering:
        """Take the serving panel's element samples."""
        link, samples = self._handover.serving, snapshot.values
        if link is None or type(link.tracker).take_snapshot is Tracker.take_snapshot:
            return _NOTHING
        if samples.shape != self.array.shape or not np.abs(samples).max() < 1e75:
            raise InputError(
                f"a snapshot must be finite and of shape {self.array.shape}, and this one of shape "
                f"{samples.shape} is not; skipped"
            )
        # It names no panel, so until the radio has surely switched it may be of the last one.
        settling_ns = self._lag.lag_ns + NS_PER_S / self.params.slot_rate_hz / 2
        is_settled = snapshot.stamp_ns > self.commander.switched_ns + settling_ns
        if not (self._can_listen(snapshot.stamp_ns) and is_settled):
            return _NOTHING
        return self._answer(snapshot.stamp_ns, self._feedback.take_snapshot(link, *snapshot[:2]))

    def idle(self, now_ns: int) -> Steering:
        """Let time pass: follow the prediction between slow poses, then coast, then give up."""
        is_due = self._pose_age_s(now_ns) > min(_POSES_APART_S, self.params.coast_after_s)
        return self._step(now_ns) if is_due and self.commander.lobe else _NOTHING

    @property
    def serving(self) -> Link | None:
        """The path in use: its `route`, `kind`, `panel`, and `bounce` if off a mapped wall."""
        return self._handover.serving

    def _step(self, stamp_ns: int, is_pose: bool = False) -> Steering:
        """Between slots only the beam follows the pose, which is cheap."""
        link, probes = self._handover.serving, None
        is_lost = self._pose_age_s(stamp_ns) > self.params.lost_after_s
        if (not is_lost and self._slots.begin(stamp_ns, self.params.slot_rate_hz)) or link is None:
            link, probes = self._slot(stamp_ns)
        beats = is_pose or self._pose_age_s(stamp_ns) > self.params.coast_after_s
        insists = is_pose and not self.params.resteer_loss_db
        return Steering(*self._command(link, stamp_ns, beats, insists), probes)

    def _slot(self, stamp_ns: int) -> tuple[Link, Probes | None]:
        """While a radio answers, the map is asked then, so that no pose waits for it."""
        if not self._has_radio(stamp_ns):
            if self._feedback.answered_ns is not None:
                self.health.warn("pilots stopped", "the pilots have stopped; the pose alone points")
                self._forget_paths()
            self._handover.refresh(stamp_ns)
        link = self._handover.choose(stamp_ns, self.params.handover_db)
        rows = self._feedback.probes(link, stamp_ns + self._lag.lag_ns, self.params.max_probes)
        self._lag.asked(stamp_ns, rows)
        self.health.count("slots")
        self.health.count("probes", len(rows))
        self._report(link, stamp_ns)
        return link, Probes(stamp_ns, rows, self.frame_id) if rows else None

    def _answer(self, stamp_ns: int, bearings: list[RadioPath]) -> Steering:
        now_ns = max(stamp_ns, self._sighter.stamp_ns or 0)
        self._handover.refresh(now_ns)
        link = self._handover.choose(now_ns, self.params.handover_db)
        self.health.count("bearings", len(bearings))
        measured = RadioPaths(stamp_ns, tuple(bearings), self.frame_id) if bearings else None
        return Steering(*self._command(link, now_ns, False, False), None, measured)

    def _command(
        self, link: Link, now_ns: int, beats: bool, insists: bool
    ) -> tuple[BeamCommand | None, Direction | None, ElementValues | None]:
        commander, params = self.commander, self.params
        stamp_ns = now_ns + round(params.lead_s * NS_PER_S)
        if commander.stamp_ns is not None:
            stamp_ns = max(stamp_ns, commander.stamp_ns + 1)
        state, aim = self._aim(link, stamp_ns, self._state(link, now_ns))
        lobe = commander.lobe_for(link.route.station, link.panel, aim, params)
        is_new = lobe is not commander.lobe
        is_news = is_new or insists or state is not commander.state
        if not (is_news or (beats and commander.is_beat_due(stamp_ns, params))):
            return None, None, None
        row, towards = commander.issue(stamp_ns, lobe, aim, state)
        weights = commander.weights(lobe) if is_new else None
        return (
            BeamCommand(stamp_ns, (row,), self.frame_id),
            Direction(stamp_ns, towards, self.frame_id),
            None if weights is None else ElementValues(stamp_ns, weights, self.frame_id),
        )

    def _aim(self, link: Link, stamp_ns: int, state: BeamState) -> tuple[BeamState, Aim]:
        """With no fresh pose the beam is no surer than the prediction that moves it."""
        sight, aim = link.aim(stamp_ns)
        if state is BeamState.COASTING or state is BeamState.LOST:
            return state, aim._replace(sigma=max(aim.sigma, math.sqrt(sight.covariance.max())))
        if sight.range_m > _FARTHEST_M:
            self.health.warn(
                "stations far away",
                f"the station is {sight.range_m / 1000:,.0f} km away; check the site's origin",
            )
        if state is BeamState.TRACKING and aim.sigma > _AIMLESS_RAD:
            self.health.warn(
                "pose too vague",
                "the pose is too uncertain to point a beam; it needs a start, or more to go by",
            )
            return BeamState.SEARCHING, aim
        return state, aim

    def _state(self, link: Link, now_ns: int) -> BeamState:
        age_s = self._pose_age_s(now_ns)
        if age_s > self.params.lost_after_s:
            return BeamState.LOST
        if age_s > self.params.coast_after_s:
            return BeamState.COASTING
        if link.wants_search:
            return BeamState.SEARCHING
        if not link.is_measured(now_ns) or link.is_sound:
            return BeamState.TRACKING
        return (
            BeamState.BLOCKED
            if self._feedback.recovery.trusts_pose(now_ns)
            else BeamState.SEARCHING
        )

    def _report(self, link: Link, stamp_ns: int) -> None:
        values, has_radio = self.health.values, self._has_radio(stamp_ns)
        values["pilots"] = "answering" if has_radio else "none; pointing from the pose alone"
        values["station"] = self.site.stations[link.route.station].name
        values["path"] = link.kind.value
        if has_radio:
            self.health.problems.pop("pilots stopped", None)
            values["probe lag (s)"] = self._lag.lag_ns / NS_PER_S
            values["mounting yaw error (deg)"] = math.degrees(self.mounting.error.item(2))

    def _can_listen(self, stamp_ns: int) -> bool:
        age_s = self._pose_age_s(stamp_ns)
        if self._handover.serving is None or not -1.0 < age_s <= self.params.lost_after_s:
            self.health.count("radio readings with no pose")
            return False
        return True

    def _pose_age_s(self, now_ns: int) -> float:
        return (now_ns - (self._sighter.stamp_ns or 0)) / NS_PER_S

    def _has_radio(self, now_ns: int) -> bool:
        answered_ns = self._feedback.answered_ns
        patience_ns = max(_RADIO_SILENT_NS, 3 * NS_PER_S / self.params.slot_rate_hz)
        return answered_ns is not None and now_ns - answered_ns < patience_ns

    def _forget_paths(self) -> None:
        noise, levels = NoiseFloor(self.codebook), ClearLevels()
        rig = Rig(self.codebook, self.panels, self._sighter, noise, levels, self._make_tracker)
        self._handover = Handover(rig, Survey(self.site, self._stations), self.health)
        self._feedback = Feedback(rig, self._handover, self.mounting, self._stations, self.health)

    def _make_tracker(self, station: int, panel: int, kind: Kind) -> Tracker:
        installation = self._installation if self.params.tracker == "auto" else None
        if installation and kind is Kind.DIRECT:
            calibrated = installation.tracker(station, panel, self.panels)
            if calibrated is not None:
                return calibrated
        kit = Kit(self.params, self.array, self.codebook, self.health)
        return TRACKERS[self.params.tracker](kit)
