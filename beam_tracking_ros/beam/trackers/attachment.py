"""Lets a paper's tracker, or the calibrated one, aim the serving path's beam."""

import math
from collections.abc import Callable

import numpy as np

from ...core.radio import Pilot
from ...core.rotations import angles_of, direction
from ...core.types import ComplexArray
from ..antenna.bearing import Aim, Bearing
from ..antenna.codebook import Codebook
from ..antenna.panels import Panels
from ..paths import levels
from ..paths.belief import PathBelief
from ..paths.forecast import Forecast, Path, PilotReport
from ..paths.routes import Kind
from ..paths.sightlines import directions_around
from .tracker import BeamTracker, BearingMeasurement, LineOfSight

# The step of the differences that turn a covariance into the panel's angles.
_STEP_RAD = 1e-4
_STENCIL = _STEP_RAD * np.array(((0.0, 0.0), (1.0, 0.0), (0.0, 1.0)))
# A tracker whose aim is this many beamwidths from a confirmed path has lost it.
_LOST_IN_WIDTHS = 0.6


class Attachment:
    """The tracker sees the pose alone, aims the beam and chooses its own probes.

    The belief still gets every pilot. It watches for blockage, hands over and searches, and starts
    the tracker again when that has lost the path. `make_tracker` may return None, for no tracker.
    """

    def __init__(
        self,
        make_tracker: Callable[[Path, int], BeamTracker | None],
        belief: PathBelief,
        codebook: Codebook,
        panels: Panels,
    ) -> None:
        self._make_tracker, self._belief = make_tracker, belief
        self._codebook, self._panels = codebook, panels
        self.tracker: BeamTracker | None = None
        self._path: Path | None = None
        self.panel = -1
        self._wants_realignment = False

    @property
    def takes_snapshots(self) -> bool:
        return self.tracker is not None and self.tracker.takes_snapshots

    def detach(self) -> None:
        self.tracker = self._path = None

    def follow(self, path: Path, panel: int, stamp_ns: int, believed: Aim) -> Aim:
        """Where to point. A new path or panel gets a new tracker, which starts from the belief."""
        if path is not self._path or panel != self.panel:
            self._path, self.panel = path, panel
            self.tracker = self._make_tracker(path, panel)
            self._wants_realignment = path.detected_ns > 0
        if self.tracker is None:
            return believed
        sight = self._sight(stamp_ns)
        if self._wants_realignment and path.hits:
            self._wants_realignment = False
            self.tracker.realign(sight, believed)
        return self.tracker.aim(sight)

    def probes(self, stamp_ns: int, budget: int) -> list[tuple[int, int, int]]:
        if self.tracker is None or self._path is None:
            return []
        beams = self.tracker.probes(self._sight(stamp_ns), budget)[:budget]
        return [(self._path.station, self.panel, int(beam)) for beam in beams]

    def take_report(self, now: Forecast, report: PilotReport) -> tuple[PilotReport, Bearing]:
        """Give the tracker its pilots. Return the report for the belief, and the tracker's bearing.

        Where the codebook's patterns are not the radio's, the belief gets only the tracker's power.
        """
        tracker, path = self.tracker, self._path
        if tracker is None or path is None or path not in now.paths:
            return report, Bearing()
        link = path.station, self.panel
        pilots = [Pilot(key[2], power) for key, power in report.powers.items() if key[:2] == link]
        if not pilots:
            return report, Bearing()
        row, sight = now.paths.index(path), self._sight(now.view.stamp_ns)
        sight = sight._replace(takes_bearings=path.is_confirmed)
        if path.kind is Kind.DIRECT and self._belief.integrity.trusts_pose(sight.stamp_ns):
            clear_power = now.clear_amplitudes[row] ** 2
            sight = sight._replace(least_power=clear_power * 10 ** (levels.SHADOWED_DB[0] / 10))
        measurement = self._note_realignment(tracker.take_pilots(sight, pilots))
        seen = now.view.units[row] @ self._panels.antenna_from_panel[self.panel]
        if not tracker.uses_codebook:
            powers = {key: power for key, power in report.powers.items() if key[:2] != link}
            if measurement.power >= 0:
                powers[(*link, self._codebook.best(seen))] = measurement.power
            report = report._replace(
                powers=powers, weaker=[k for k in report.weaker if k[:2] != link]
            )
        elif path.is_confirmed:
            apart = math.acos(min(direction(*tracker.aim(sight)[:2]) @ seen, 1.0))
            limit = _LOST_IN_WIDTHS * self._codebook.widths[now.beams[row]].min()
            self._wants_realignment |= apart > limit + 2 * math.sqrt(
                now.view.covariances[row].trace()
            )
        return report, Bearing(*measurement[:3])

    def take_snapshot(self, stamp_ns: int, samples: ComplexArray) -> Bearing:
        assert self.tracker is not None
        return Bearing(
            *self._note_realignment(self.tracker.take_snapshot(self._sight(stamp_ns), samples))[:3]
        )

    def _note_realignment(self, measurement: BearingMeasurement) -> BearingMeasurement:
        self._wants_realignment |= measurement.realign
        return measurement

    def _sight(self, stamp_ns: int) -> LineOfSight:
        """Uses the stated mount, since a tracker corrects the mounting's error with the rest."""
        assert self._path is not None
        view, position = self._belief.geometry.look_by_pose(
            stamp_ns, self._belief.paths.index(self._path)
        )
        axes = view.axes @ self._panels.as_mounted[self.panel]
        centre, *steps = map(angles_of, directions_around(view.angles[0], _STENCIL, axes))
        slopes = (np.array(steps).T - np.array(centre)[:, None] + math.pi) % math.tau - math.pi
        covariance = np.clip(slopes @ view.covariances[0] @ slopes.T / _STEP_RAD**2, -10.0, 10.0)
        range_m, station, noise_power = (
            view.lengths.item(0),
            self._path.station,
            self._belief.noise.power,
        )
        return LineOfSight(stamp_ns, *centre, covariance, range_m, station, position, noise_power)
