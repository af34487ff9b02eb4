"""Turns measured paths into explanations: direct, through the site's map, or off a wall."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.health import Health
from ...core.radio import RadioPath, RadioPaths
from ...core.types import Array
from ...site.site import Site
from .. import state as s
from ..multipath import BackTracer, Candidate, snapshot_fix
from ..params import PositionParams
from .path_models import BOUNCE, DIRECT, EXPLANATION
from .paths import Anchor, Paths
from .source import Source

MAX_PATHS = 64

_MAX_RANGE_M = 1e6
_MIN_SIGMA = 1e-5
_BOUNCE_PENALTY = 4.0  # An unmapped wall is as unlikely as a path through a mapped one.
_SAME_ANCHOR_M = 1.0


class RadioMeasurement(Paths):
    """One message's measurement, with the paths and the candidates that it came from.

    A row's group is its path's index, and `routes` holds each row's candidate, if it has one.
    """

    paths: list[RadioPath]
    routes: list[Candidate | None]

    def polylines(self, chosen: Sequence[int], antenna: Array) -> list[Array]:
        """The route of each chosen row, where it is known."""
        lines = []
        for index in chosen:
            route, row = self.routes[index], self.rows[index]
            if route is not None:
                lines.append(route.polyline)
            elif row["kind"] == DIRECT and math.isnan(self.paths[row["group"]].anchor_x):
                lines.append(np.array((row["anchor"], antenna)))
        return lines

    def snapshot(self) -> Array | None:
        """The place where the traced paths agree, if two do."""
        candidates: list[list[Candidate]] = [[] for _ in self.paths]
        for group, route in zip(self.rows["group"], self.routes, strict=True):
            if route is not None:
                candidates[group].append(route)
        fix = snapshot_fix(self.paths, candidates)
        return None if fix is None else fix.position


class AnchorSlots:
    """Which anchors have their offsets in the state. The one longest unused gives up its slot."""

    def __init__(self) -> None:
        self._known: list[tuple[Array, Anchor]] = []
        self._made = 0

    def take(self, place: Array, sigma_m: float) -> Anchor:
        known = self._known
        near = [k for k, (old, _) in enumerate(known) if math.dist(old, place) < _SAME_ANCHOR_M]
        if near:
            anchor = known.pop(near[0])[1]
        else:
            slot = len(known) if len(known) < s.ANCHOR_SLOTS else known.pop(0)[1].slot
            self._made += 1
            anchor = Anchor(slot, self._made, sigma_m)
        known.append((place, anchor))
        return anchor


class RadioSource(Source[RadioPaths]):
    """Knows the stations and the map. All radio sources share `slots`."""

    is_absolute = True

    def __init__(
        self, name: str, site: Site, slots: AnchorSlots, params: PositionParams, health: Health
    ) -> None:
        super().__init__(name, "radio", params, health)
        self._slots, self._mesh = slots, site.mesh
        self._stations = [station.map_from_station for station in site.stations]
        self._axes = [pose.rotation for pose in self._stations]

    def read(self, record: RadioPaths, lever: Array, state: s.State) -> RadioMeasurement | None:
        """Every way in which each valid path could have come to the antenna."""
        height_m, clock_m = state.mean[2] + lever[2], state.mean[s.CLOCK]
        if len(record.rows) > MAX_PATHS:
            self._health.warn(
                "too many paths", f"only a message's first {MAX_PATHS} paths are used"
            )
        paths = [path for row in record.rows[:MAX_PATHS] if (path := self._cleaned(row))]
        if not paths:
            return None
        rows: list[tuple[Any, ...]] = []
        routes: list[Candidate | None] = []
        anchors: list[Anchor] = []
        for group, candidates in enumerate(self._traced(paths, height_m, clock_m)):
            path = paths[group]
            measured = path[1:6], (path.range_sigma, *(path.angle_sigma,) * 4)
            place, axes = self._stations[path.station].position, self._axes[path.station]
            for route in candidates:
                rows.append(
                    (DIRECT, group, -1, route.cost, *measured, route.anchor, route.mirror @ axes)
                )
                routes.append(route)
            if not candidates:
                place = place if math.isnan(path.anchor_x) else np.array(path[8:11])
                slot = -1
                if 0.0 < path.anchor_sigma < _MAX_RANGE_M:
                    anchors.append(self._slots.take(place, path.anchor_sigma))
                    slot = anchors[-1].slot
                rows.append((DIRECT, group, slot, 0.0, *measured, place, axes))
                routes.append(None)
                if not math.isnan(path.range + path.azimuth + path.mobile_azimuth):
                    rows.append((BOUNCE, group, slot, _BOUNCE_PENALTY, *measured, place, axes))
                    routes.append(None)
        mounting_rad = math.radians(self.params.radio.mounting_sigma_deg)
        radio = RadioMeasurement(np.array(rows, EXPLANATION), lever, anchors, mounting_rad)
        radio.paths, radio.routes = paths, routes
        return radio

    def _traced(
        self, paths: list[RadioPath], height_m: float, clock_m: float
    ) -> list[list[Candidate]]:
        if self._mesh is None or all(math.isnan(path.range + path.azimuth) for path in paths):
            return [[] for _ in paths]
        stations = [self._stations[path.station] for path in paths]
        lengths = [path._replace(range=path.range - clock_m) for path in paths]
        return BackTracer(self._mesh, self.params.multipath).trace(stations, lengths, height_m)

    def _cleaned(self, path: RadioPath) -> RadioPath | None:
        """With NaN for each absurd value, and the parameters for missing sigmas."""
        if not 0 <= path.station < len(self._stations):
            self._health.warn(
                "unknown station",
                f"a path names station {path.station}, and the site has {len(self._stations)}; "
                "it is skipped",
            )
            return None
        shortest_m = -_MAX_RANGE_M if self.params.unknown_clock else 0.0
        range_sigma = _sigma(path.range_sigma, self.params.range_sigma_m)
        angle_sigma = _sigma(path.angle_sigma, math.radians(self.params.angle_sigma_deg))
        has_range = shortest_m < path.range < _MAX_RANGE_M and range_sigma < _MAX_RANGE_M
        values = [path.range if has_range else math.nan]
        for angle, limit in zip(path[2:6], (math.tau, math.pi / 2) * 2, strict=True):
            values.append(angle if abs(angle) < limit + 0.1 and angle_sigma < math.pi else math.nan)
        anchor = path[8:11] if math.hypot(*path[8:11]) < _MAX_RANGE_M else (math.nan,) * 3
        if not math.isnan(anchor[0]):  # An anchor alone does not say how the station was mirrored.
            values[1:3] = math.nan, math.nan
        if all(map(math.isnan, values)):
            self._health.warn(
                "empty path", "a path has no usable range or angle (metres, radians); it is skipped"
            )
            return None
        sigmas = range_sigma, angle_sigma
        return RadioPath._make((path.station, *values, *sigmas, *anchor, path.anchor_sigma))


def _sigma(given: float, otherwise: float) -> float:
    return max(given, _MIN_SIGMA) if given > 0.0 else otherwise
