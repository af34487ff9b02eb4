"""The value of probing where no path is known: for a reflection, or because the pose is wrong."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core.rotations import angles_of, wrap
from ...core.types import NS_PER_S, Array, kernel
from ..antenna.bearing import steers_in_elevation
from ..antenna.codebook import Codebook
from ..antenna.panels import Panels
from ..antenna.patterns import Indices, best_of
from ..paths import levels
from ..paths.belief import PathBelief
from ..paths.forecast import Forecast, Key
from ..paths.routes import Kind
from .value import FAILURE_RISK, PROBE_COST, WATCH_VALUE, best_other, share_missed

_STEP_IN_WIDTHS = 1.1
_STEP_RANGE_RAD = math.radians(1), math.radians(10)
# A direction is as good as unsearched after this long, and gains in value up to the second time.
_FRESH_S, _STALEST_S = 1.0, 8.0
# What reflects in a street, such as walls and parked vehicles, mostly lies along it. These are the
# shares of unknown paths that arrive from anywhere, from about the road's axis, from about the
# direct path's mirror image in that axis, and off the ground, which is a path of its own only when
# near.
_ANYWHERE, _ALONG_ROAD, _MIRRORED, _OFF_GROUND = 0.3, 0.3, 0.3, 0.1
_ROAD_SPREAD_RAD, _MIRROR_SPREAD_RAD, _GROUND_SPREAD_RAD = np.radians((35.0, 12.0, 8.0)).tolist()
_ANTENNA_HEIGHT_M = 1.5
# A wrong pose is off by about these angles in azimuth and in elevation, which gravity holds.
_SLIP_RAD, _TILT_RAD = math.radians(15), math.radians(4)


# A find goes on paying for about this many slots' worth of a probe of a known path.
_FIND_WORTH = 8.0
# How much unknown paths matter is learnt as the share of the time in which a found one serves.
# These are its memory, its first value, its value where probes just cover their cost, and its
# range.
_MEMORY_S, _FIRST_SHARE, _EVEN_SHARE, _SHARE_RANGE = 30.0, 0.003, 0.025, (0.002, 0.2)
# While the unit is being acquired, the true direct path may be this much stronger than expected.
_SIDE_LOBE_AMPLITUDE = 4.0


class Cell(NamedTuple):
    """A place in one station's lattice, and its direction in `map`."""

    value: float
    station: int
    number: int
    unit: list[float]


class Search:
    """A lattice of directions in `map` for each station, a beam's width apart.

    A cell's value is the probability that it holds an unknown path, times what that would gain. The
    probability returns with the time since the cell was probed, so likely cells are visited often
    and the rest in time.
    """

    def __init__(self, belief: PathBelief, codebook: Codebook, panels: Panels) -> None:
        self._belief, self._patterns, self._panels = belief, codebook.patterns, panels
        ahead = codebook.best(np.array((1.0, 0.0, 0.0)))
        steps = np.clip(_STEP_IN_WIDTHS * codebook.widths[ahead], *_STEP_RANGE_RAD)
        rows = int(math.pi / 2 / steps[1]) * steers_in_elevation(codebook, ahead)
        self._azimuths = np.linspace(-math.pi, math.pi, math.ceil(math.tau / steps[0]), False)
        self._rises = np.arange(-rows, rows + 1) * steps[1]
        self._probed_s: dict[int, Array] = {}
        self._time_s, self._stamp_ns = 0.0, math.inf
        self._found_share = _FIRST_SHARE

    def cells(self, now: Forecast, serving: int, best: float, count: int) -> Iterator[Cell]:
        """Up to `count` cells a station that are worth a probe. A find must beat `best`."""
        self._advance(now, now.paths[serving].kind is Kind.FOUND)
        least = PROBE_COST * _EVEN_SHARE / self._found_share
        backup = best_other(now.expected_amplitudes, serving, serving)
        backup = max(backup, math.sqrt(self._belief.noise.power))
        for row, path in enumerate(now.paths):
            if (
                path.kind is Kind.DIRECT
                and sum(gains := self._gains(now, row, best, backup)) > least
            ):
                lattice = self._azimuths, self._rises, self._times_of(now, path.station)
                bearings = now.view.angles[row], _ground_angles(now, row), now.view.heading
                found = _best_cells(*lattice, self._time_s, *bearings, *gains, least, count)
                for value, number, unit in zip(*(part.tolist() for part in found), strict=True):
                    # No cell comes before the serving beam.
                    yield Cell(value / (1 + value / WATCH_VALUE), path.station, number, unit)

    def probe(self, now: Forecast, cells: list[Cell]) -> list[Key]:
        """Mark some cells as searched, and return the beams of those that a panel covers."""
        if not cells:
            return []
        units = np.array([cell.unit for cell in cells]) @ now.view.axes
        panels, seen = self._belief.budget.best_panels(units)
        beams, keys = best_of(self._patterns, seen)[0].tolist(), []
        for cell, panel, beam, cosine in zip(
            cells, panels.tolist(), beams, seen[:, 0], strict=True
        ):
            self._probed_s[cell.station].flat[cell.number] = self._time_s
            if cosine >= self._panels.edge_cosine:
                keys.append((cell.station, panel, beam))
        return keys

    def _advance(self, now: Forecast, is_found_serving: bool) -> None:
        elapsed_s = min(max(now.view.stamp_ns - self._stamp_ns, 0) / NS_PER_S, _MEMORY_S)
        self._time_s, self._stamp_ns = self._time_s + elapsed_s, now.view.stamp_ns
        share = self._found_share + (is_found_serving - self._found_share) * elapsed_s / _MEMORY_S
        self._found_share = min(max(share, _SHARE_RANGE[0]), _SHARE_RANGE[1])

    def _gains(self, now: Forecast, row: int, best: float, backup: float) -> tuple[float, float]:
        """The values of finding a station's unknown reflections, and its direct path elsewhere."""
        amplitude, integrity = now.clear_amplitudes.item(row), self._belief.integrity
        prior, usual = (
            levels.IN_VIEW[Kind.FOUND],
            amplitude / 10 ** (self._belief.budget.pattern_db(row) / 20),
        )
        reflection = share_missed(prior, usual, best) + FAILURE_RISK * share_missed(
            prior, usual, backup
        )
        # Effort goes best as the root of a probability.
        doubt = math.sqrt(integrity.pose_fault_probability(now.view.stamp_ns))
        if integrity.is_acquiring(now.view.stamp_ns):
            doubt, amplitude = 1.0, _SIDE_LOBE_AMPLITUDE * amplitude
        slip = doubt * now.visibility.item(row) * max(1 - best / amplitude, 0.0)
        return _FIND_WORTH * reflection, _FIND_WORTH * slip

    def _times_of(self, now: Forecast, station: int) -> Array:
        if station not in self._probed_s:
            self._probed_s = {s: t for s, t in self._probed_s.items() if now.direct_row(s) >= 0}
            shape = len(self._azimuths), len(self._rises)
            self._probed_s[station] = np.full(shape, self._time_s - _FRESH_S)
        return self._probed_s[station]


def _ground_angles(now: Forecast, row: int) -> tuple[float, float]:
    """Of a direct path's image in the ground, which slopes as the steered end does."""
    x, y, z = now.view.units[row].tolist()
    drop = abs(z) + 2 * _ANTENNA_HEIGHT_M / now.view.lengths.item(row)
    return angles_of(now.view.axes.dot((x, y, -drop)).tolist())


@kernel
def _best_cells(
    azimuths: Array,
    rises: Array,
    probed_s: Array,
    time_s: float,
    direct: Array,
    ground: tuple[float, float],
    heading: float,
    reflection_gain: float,
    slip_gain: float,
    least: float,
    count: int,
) -> tuple[Array, Indices, Array]:
    width = math.tau / len(azimuths)
    height = rises[1] - rises[0] if len(rises) > 1 else math.pi
    is_ground_apart = abs(ground[1] - direct[1]) > height
    road = heading + math.pi * (math.cos(direct[0] - heading) < 0)
    by_row, centres = np.empty(len(rises)), np.empty(len(azimuths))
    for j in range(len(rises)):
        by_row[j] = _share(rises[j], 0.15 * abs(direct[1]) + 0.4 * height, height)
    values, cells, units = np.full(count, least), np.full(count, -1), np.zeros((count, 3))
    for i in range(len(azimuths)):
        # Off a wall along the road a path is longer, and so lower, by the ratio of two cosines.
        shortness = math.cos(azimuths[i] - road) / max(math.cos(direct[0] - road), 0.3)
        centres[i] = direct[1] * min(max(shortness, 0.5), 1.0)
        apart = wrap(azimuths[i] - direct[0])
        by_wall = _ANYWHERE / len(azimuths)
        by_wall += _ALONG_ROAD * _share(wrap(azimuths[i] - road), _ROAD_SPREAD_RAD, width)
        mirrored = wrap(azimuths[i] + direct[0] - 2 * road)
        by_wall += _MIRRORED * _share(mirrored, _MIRROR_SPREAD_RAD, width)
        by_ground = _OFF_GROUND * is_ground_apart
        by_ground *= _share(wrap(azimuths[i] - ground[0]), _GROUND_SPREAD_RAD, width)
        by_slip = slip_gain * (0.4 / len(azimuths) + 0.6 * _share(apart, _SLIP_RAD, width))
        for j in range(len(rises)):
            elevation = centres[i] + rises[j]
            off_ground = by_ground * _share(elevation - ground[1], _GROUND_SPREAD_RAD, height)
            # A path that came since the last probe is likelier, and has been missed for longer, the
            # longer ago that was. A wrong pose hardly changes, so it is looked for once a round.
            age = min(time_s - probed_s[i, j], _STALEST_S) / _FRESH_S
            recent = min(age, 1.0)
            value = reflection_gain * (by_wall * by_row[j] + off_ground) * age * recent
            value += by_slip * _share(elevation - direct[1], _TILT_RAD, height) * age * recent**4
            place = count
            while place > 0 and value > values[place - 1]:
                place -= 1
                if place + 1 < count:
                    values[place + 1], cells[place + 1] = values[place], cells[place]
            if place < count:
                values[place], cells[place] = value, i * len(rises) + j
    for n in range(count):
        if cells[n] < 0:
            return values[:n], cells[:n], units[:n]
        i, j = divmod(cells[n], len(rises))
        azimuth, elevation = azimuths[i], centres[i] + rises[j]
        units[n, 0] = math.cos(elevation) * math.cos(azimuth)
        units[n, 1] = math.cos(elevation) * math.sin(azimuth)
        units[n, 2] = math.sin(elevation)
    return values, cells, units


@kernel
def _share(offset: float, scale: float, step: float) -> float:
    """The probability of one cell, under Student's t with three degrees of freedom."""
    return min(0.37 * step / scale, 1.0) / (1 + (offset / scale) ** 2 / 3) ** 2
