"""One path that could carry the link: its panel, its tracker and what the radio last said of it."""

import math
from collections.abc import Callable, Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

from ..core.radio import Pilot
from ..core.rotations import direction
from ..core.types import NS_PER_S, Array, ComplexArray
from .antenna.codebook import Codebook
from .antenna.panels import Panels
from .levels import FADE, HEARD_ABOVE_NOISE, ClearLevels, NoiseFloor
from .sighting import Route, Sighter
from .survey import REFLECTANCE
from .trackers.tracker import Aim, Finding, Sight, Tracker

ANTENNA_AXES = np.eye(3)

_POWER_LASTS_NS = NS_PER_S * 6 // 10
_TREND_LASTS_NS, _TREND_ABOVE_NOISE = NS_PER_S // 8, 40.0


class Kind(Enum):
    """How a path is known: the line of sight, a wall of the map, or only a search."""

    DIRECT = "direct"
    REFLECTED = "reflected"
    FOUND = "found"


class Rig(NamedTuple):
    """What all the links share. `make_tracker` takes the station, the panel and the kind."""

    codebook: Codebook
    panels: Panels
    sighter: Sighter
    noise: NoiseFloor
    levels: ClearLevels
    make_tracker: Callable[[int, int, Kind], Tracker]


class Link:
    """`power` is the best beam's as last measured, and `clear_power` what it would be unblocked."""

    def __init__(self, rig: Rig, route: Route, kind: Kind, stamp_ns: int) -> None:
        self._rig, self.route, self.kind = rig, route, kind
        sight = rig.sighter.look(route, stamp_ns, ANTENNA_AXES)
        self.panel = int(rig.panels.facing(direction(sight.azimuth, sight.elevation)))
        self.tracker = rig.make_tracker(route.station, self.panel, kind)
        self.surveyed_ns = stamp_ns
        self.heard_ns = -math.inf
        self.length_m, self.is_hidden = sight.range_m, False
        self.bounce: Array | None = None
        self.power = self.clear_power = self._previous_power = 0.0
        self.is_heard = self.is_clear = self.wants_search = False
        self._spreading = 0.0
        self._measured_ns: int | None = None
        self._is_informed = False
        self._tracked_axes: Array | None = None

    def is_measured(self, stamp_ns: int) -> bool:
        return self._measured_ns is not None and stamp_ns - self._measured_ns < _POWER_LASTS_NS

    @property
    def is_sound(self) -> bool:
        """Whether this is a line of sight, and clear."""
        return self.kind is Kind.DIRECT and self.is_clear

    @property
    def promise(self) -> float:
        """The most that the next pilot may well show."""
        if self.kind is Kind.FOUND:
            return self.power
        is_unknown = not self.clear_power and self.kind is Kind.DIRECT and not self.is_hidden
        return math.inf if is_unknown else max(self.clear_power, self.power)

    @property
    def outlook(self) -> float:
        """The power to expect at the next pilot. In a shadow the amplitude goes as one over the
        distance to its edge, so two readings of a path that is emerging say when it will be out."""
        least = _TREND_ABOVE_NOISE * self._rig.noise.power
        is_emerging = 0 < least < self._previous_power < self.power < FADE * self.clear_power
        if self.kind is not Kind.DIRECT or not is_emerging:
            return self.power
        depth = 2 * self.power**-0.5 - self._previous_power**-0.5
        return max(depth, self.clear_power**-0.5) ** -2

    @property
    def level(self) -> float:
        """The last power, as at a metre and unit gain."""
        return self.power / self._spreading

    def look(self, stamp_ns: int) -> Sight:
        """Where the pose, and the mounting as now learnt, put the path on its panel."""
        return self._rig.sighter.look(self.route, stamp_ns, self._axes)

    def aim(self, stamp_ns: int) -> tuple[Sight, Aim]:
        """Where to point, after a change of panel if one is due."""
        sight = self._tracked_sight(stamp_ns)
        aim = self.tracker.aim(sight)
        if aim.beam_index < 0:
            panel = self._rig.panels.after(self.panel, aim.azimuth, aim.elevation)
            if panel != self.panel:
                towards = self._rig.panels.from_panel(self.panel, aim.azimuth, aim.elevation)
                self._move_to(panel)
                if self._is_informed:
                    self.realign(towards, aim.sigma, stamp_ns)
                sight = self._tracked_sight(stamp_ns)
                aim = self.tracker.aim(sight)
        return sight, aim

    def realign(self, towards: Array, sigma: float, stamp_ns: int) -> None:
        """Start again from a direction in the antenna's axes."""
        if (panel := int(self._rig.panels.facing(towards))) != self.panel:
            self._move_to(panel)
        found = Aim(*self._rig.panels.to_panel(panel, towards), sigma)
        self._tracked_axes = self._axes
        self.tracker.realign(self.look(stamp_ns), found)
        self._is_informed, self.wants_search = True, False

    def take_pilots(
        self, stamp_ns: int, pilots: Sequence[Pilot], is_outshone: bool = False
    ) -> Finding:
        """The beam of a reflection that is outshone may hear the direct path too. So its tracker
        must not move, and it is credited with no more than a wall could pass on."""
        sight, codebook = self._tracked_sight(stamp_ns), self._rig.codebook
        aim = self.tracker.aim(sight)
        towards = direction(aim.azimuth, aim.elevation)
        # A vague position may put the station far too near, and so make a clear path look blocked.
        mean_square_range = sight.range_m**2 + self._rig.sighter.position_variance
        spreading = codebook.gains([codebook.best(towards)], towards).item() / mean_square_range
        clear_power = self._rig.levels.of(self.route.station) * spreading
        is_direct, noise_power = self.kind is Kind.DIRECT, self._rig.noise.power
        least_power = FADE * clear_power if is_direct else math.inf if is_outshone else 0.0
        sight = Sight(*sight[:-2], noise_power, least_power)

        finding = self._note(self.tracker.take_pilots(sight, pilots))
        self.clear_power = clear_power * (REFLECTANCE if self.kind is Kind.REFLECTED else 1.0)
        if math.isfinite(finding.power):
            is_next = stamp_ns - self.heard_ns < _TREND_LASTS_NS
            self._previous_power = self.power if is_next else 0.0
            self.power = min(finding.power, self.clear_power) if is_outshone else finding.power
            self._measured_ns = stamp_ns
            self._spreading = max(spreading, 1e-30)
            self.is_heard = self.power > HEARD_ABOVE_NOISE * noise_power
            self.is_clear = self.is_heard and self.power >= FADE * clear_power
            if self.is_heard:
                self.heard_ns = stamp_ns
        return finding

    def take_snapshot(self, stamp_ns: int, samples: ComplexArray) -> Finding:
        return self._note(self.tracker.take_snapshot(self._tracked_sight(stamp_ns), samples))

    def adopt(self, pilot: Pilot, stamp_ns: int) -> None:
        """Begin from a pilot that a search asked for."""
        self.power, self._measured_ns, self.is_heard = pilot.power, stamp_ns, True

    def take_over(self, other: "Link") -> None:
        """Take the measurements of a link that has turned out to be this one."""
        self.power, self._measured_ns = other.power, other._measured_ns
        self.is_heard, self.is_clear = other.is_heard, other.is_clear

    @property
    def _axes(self) -> Array:
        return self._rig.panels.antenna_from_panel[self.panel]

    def _tracked_sight(self, stamp_ns: int) -> Sight:
        """A tracker that has found the path has taken out the mounting's error with the rest. It
        keeps the axes of that time, or what is learnt later would be taken out twice."""
        axes = self._axes if self._tracked_axes is None else self._tracked_axes
        return self._rig.sighter.look(self.route, stamp_ns, axes)

    def _note(self, finding: Finding) -> Finding:
        self._is_informed = True
        if self._tracked_axes is None and math.isfinite(finding.azimuth):
            self._tracked_axes = self._axes
        self.wants_search = finding.realign or (self.wants_search and math.isnan(finding.azimuth))
        return finding

    def _move_to(self, panel: int) -> None:
        self.panel, self._tracked_axes = panel, None
        self.tracker = self._rig.make_tracker(self.route.station, panel, self.kind)
