"""What beam steering says of itself on `/diagnostics`, and the parameters that it suggests."""

import math

import numpy as np

from ..core.health import Health
from ..core.radio import BeamState
from ..core.types import NS_PER_S
from ..site.site import Site
from .antenna.panels import Panels
from .paths.belief import PathBelief
from .paths.forecast import Path
from .probing.reports import Reports

# No millimetre-wave link is this long, so the site and the pose must have different origins.
_FARTHEST_M = 20_000.0
# A mount is worth stating anew once it is known to be off by this much.
_NOTABLE_MOUNT_RAD = math.radians(0.5)


class SteeringDiagnostics:
    def __init__(
        self, site: Site, belief: PathBelief, reports: Reports, panels: Panels, health: Health
    ) -> None:
        self._site, self._belief, self._reports = site, belief, reports
        self._panels, self._health = panels, health
        self._had_radio = False
        self._serving: Path | None = None
        self._checked_ns = -math.inf

    def report_slot(self, stamp_ns: int, serving: Path, state: BeamState, has_radio: bool) -> None:
        health, values = self._health, self._health.values
        health.count("slots")
        if self._serving and serving is not self._serving:
            health.count(
                "path changes" if serving.station == self._serving.station else "handovers"
            )
        self._serving = serving
        if state is BeamState.SEARCHING and not has_radio:
            health.warn(
                "pose too vague",
                "the pose is too uncertain to point a beam; it needs a start, or more to go by",
            )
        values["pilots"] = "answering" if has_radio else "none; pointing from the pose alone"
        values["station"] = self._site.stations[serving.station].name
        values["path"] = serving.kind.label
        if has_radio:
            health.problems.pop("pilots stopped", None)
        elif self._had_radio:
            health.warn("pilots stopped", "the pilots have stopped; the pose alone points")
        self._had_radio = has_radio
        if stamp_ns - self._checked_ns >= NS_PER_S:
            self._checked_ns = stamp_ns
            self._check_range(stamp_ns, serving)
            if has_radio:
                self._report_radio(serving)

    def _check_range(self, stamp_ns: int, serving: Path) -> None:
        range_m = math.dist(self._belief.geometry.antenna_at(stamp_ns), serving.route.anchor)
        if range_m > _FARTHEST_M:
            self._health.warn(
                "stations far away",
                f"the station is {range_m / 1000:,.0f} km away; check the site's origin",
            )

    def _report_radio(self, serving: Path) -> None:
        values, (error, sigma) = self._health.values, self._belief.geometry.mounting()
        values["probe lag (s)"] = self._reports.lag_ns / NS_PER_S
        values["reports"] = "the best beams only" if self._reports.is_best_only else "every beam"
        values["panel gains (dB)"] = " ".join(
            f"{g:+.1f}" for g in self._belief.budget.panel_gains_db
        )
        values["paths"] = len(self._belief.paths)
        values["fading (dB)"] = math.sqrt(serving.fading_db2)
        values["mounting yaw error (deg)"] = math.degrees(error.item(2))
        if np.abs(error).max() > max(_NOTABLE_MOUNT_RAD, 3 * sigma):
            for name, angles in self._panels.learnt_mounts().items():
                self._health.suggest(f"panels.{name}", angles, "the mounts as the pilots show them")
