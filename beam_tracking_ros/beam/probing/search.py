"""The search for paths that are not known: reflections, or a direct path under a wrong pose.

Each station has a lattice of directions in `map`, a beam's width apart. A cell's value is the
probability that it holds an unknown path, times what finding that path would gain. The probability
is a prior (`reflectors`) times the cell's *odds*. A probe of the cell sets its odds to zero, and
they return with time. Every other pilot updates them by Bayes' rule too, since a strong path would
show in that beam's side lobes.
"""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core.rotations import wrap
from ...core.types import NS_PER_S, Array, kernel, subkernel
from ..antenna.bearing import steers_in_elevation
from ..antenna.codebook import Codebook
from ..antenna.envelope import Envelope, envelope_of, look_up
from ..antenna.panels import Panels
from ..antenna.patterns import Indices, best_of
from ..paths import levels
from ..paths.belief import PathBelief
from ..paths.budget import PATTERN_SIGMA_DB
from ..paths.forecast import Forecast, Key
from ..paths.measurement import SIDE_LOBE_FLOOR, Residuals
from ..paths.routes import Kind
from .reflectors import Lattice, cell_probability, unknown_paths
from .value import FAILURE_RISK, PROBE_COST

# A path between cells this far apart is at most 4 dB down on each axis. The range bounds the work
# for a very narrow beam, and resolves the lobes of a broad sector.
_STEP_IN_WIDTHS = 1.1
_STEP_RANGE_RAD = math.radians(1), math.radians(10)
# After a probe, a cell's odds return to 1 in about a second, as long as a reflection off a vehicle
# lasts. They go on to the resting odds, so that unlikely cells get a turn. Pilots can raise them
# more.
_RECOVERY_S, _RESTING_ODDS, _MOST_ODDS = 3.0, 3.0, 32.0
# A cell is left out if it would not be worth a probe even at these odds.
_HOPEFUL_ODDS = 8.0
# A wrong pose is off by about these angles in azimuth and in elevation, which gravity holds. This
# share of wrong poses may have any heading.
_HEADING_FAULT_RAD, _TILT_FAULT_RAD, _ANY_HEADING_SHARE = math.radians(15), math.radians(4), 0.4
# A reflection that is found goes on paying for about the first many slots. A wrong pose gets less,
# since its probability is taken at its root.
_FIND_WORTH, _FAULT_WORTH = 16.0, 8.0
# How much unknown paths matter is learnt over this time, as the share of it in which a found path
# serves. At the even share a probe costs `PROBE_COST`, and with fewer finds it costs more.
_MEMORY_S, _FIRST_SHARE, _EVEN_SHARE, _SHARE_RANGE = 30.0, 0.004, 0.025, (0.002, 0.2)
# What blocks a direct path blocks half of the reflections at this distance, about a block's length.
_HIDDEN_REACH_M = 60.0
# While the unit is being acquired, the true direct path may be this much stronger than expected,
# since a first side lobe is 13 dB down.
_SIDE_LOBE_AMPLITUDE = 4.0
# The power that an unknown path is taken to have, as a share of a clear one's: one bounce's loss.
_UNKNOWN_POWER = 0.25
# The density, by ln(power), of readings that fit no model. It bounds what one pilot can prove.
_CLUTTER = 0.03
# These bound the work of a slot: the messages and the pilots that update the odds.
_MESSAGES_KEPT, _PILOTS_KEPT = 32, 64
# An unknown path leaves its station at an unknown angle, and so with an unknown gain.
_UNKNOWN_LEVELS = levels.IN_VIEW[Kind.FOUND] @ levels.blur(PATTERN_SIGMA_DB)
# The share of an unknown path's amplitude that is lost by serving a rival, by ln(their ratio).
_RATIO_REACH = 4.0
_LOST_SHARES = np.array(
    [
        _UNKNOWN_LEVELS @ np.maximum(1 - 1 / (ratio * levels.AMPLITUDES), 0.0)
        for ratio in np.exp(np.linspace(-_RATIO_REACH, _RATIO_REACH, 65))
    ]
)


class Cell(NamedTuple):
    """A place in one station's lattice, and its direction in `map`."""

    value: float
    station: int
    number: int
    unit: list[float]


class _Station(NamedTuple):
    """`amplitude` is that of a clear path a metre long. `fault` is the value of finding the direct
    path, were the pose wrong, and `reach` is that of finding one of its reflections."""

    number: int
    direct: Array
    length_m: float
    amplitude: float
    fault: float
    reach: float


class _Link(NamedTuple):
    """The amplitudes that a find must beat, now and if the serving path fails, and the noise's.

    `gains` is the best beam's, by the cosine from a panel's boresight. `panels` are axes in `map`.
    """

    best: float
    backup: float
    noise: float
    gains: Array
    panels: Array
    heading: float
    up: Array


class _Cells(NamedTuple):
    """The cells that could be worth a probe: their directions, the power of an unknown path there
    at unit gain, and their values at even odds for a reflection and for a wrong pose."""

    numbers: Indices
    units: Array
    powers: Array
    values: Array


class Search:
    """Keeps the odds of each station's cells, and offers the most valuable cells to the planner."""

    def __init__(self, belief: PathBelief, codebook: Codebook, panels: Panels) -> None:
        self._belief, self._patterns, self._panels = belief, codebook.patterns, panels
        ahead = codebook.best(np.array((1.0, 0.0, 0.0)))
        steps = np.clip(_STEP_IN_WIDTHS * codebook.widths[ahead], *_STEP_RANGE_RAD)
        rows = int(math.pi / 2 / steps[1]) * steers_in_elevation(codebook, ahead)
        self._azimuths = np.linspace(-math.pi, math.pi, math.ceil(math.tau / steps[0]), False)
        self._rises, self._step = np.arange(-rows, rows + 1) * steps[1], steps.item(1)
        self._envelope = envelope_of(codebook, ahead, steps)
        self._odds: dict[int, Array] = {}
        self._residuals: deque[Residuals] = deque(maxlen=_MESSAGES_KEPT)
        self._stamp_ns, self._found_share = math.inf, _FIRST_SHARE

    def take(self, residuals: Residuals) -> None:
        """Keep a message's pilots until the next slot is planned."""
        self._residuals.append(residuals)

    def cells(
        self, now: Forecast, serving: int, rivals: tuple[float, float, float], count: int
    ) -> Iterator[Cell]:
        """Up to `count` cells a station that are worth a probe. `rivals` begins a `_Link`."""
        elapsed_s = self._advance(now, now.paths[serving].kind is Kind.FOUND)
        least = PROBE_COST * _EVEN_SHARE / self._found_share
        axes, pilots = now.view.axes, self._pilots(now)
        gains = self._envelope.by_cosine * self._belief.budget.roll_off(
            len(self._envelope.by_cosine)
        )
        panels = axes @ self._panels.antenna_from_panel
        link = _Link(*rivals, gains, panels, now.view.heading, axes[:, 2].copy())
        for row, path in enumerate(now.paths):
            if path.kind is not Kind.DIRECT:
                continue
            station, odds = self._station(now, row, link.best), self._odds_of(now, path.station)
            # Reflections are longer than the direct path, and so lie a little nearer the horizon.
            elevation = station.direct.item(1)
            elevation -= math.copysign(min(0.3 * abs(elevation), 0.3 * self._step), elevation)
            lattice = Lattice(self._azimuths, self._rises + elevation)
            hardware = self._envelope, self._patterns.directions
            found = _search(
                odds, elapsed_s, lattice, station, link, pilots, *hardware, least, count
            )
            for value, number, unit in zip(*(part.tolist() for part in found), strict=True):
                yield Cell(value, path.station, number, unit)

    def probe(self, now: Forecast, cells: list[Cell]) -> list[Key]:
        """Mark some cells as searched, and return the beams of those that a panel covers."""
        if not cells:
            return []
        units = np.array([cell.unit for cell in cells]) @ now.view.axes
        panels, seen = self._belief.budget.best_panels(units)
        beams, keys = best_of(self._patterns, seen)[0].tolist(), []
        for cell, panel, beam, cosine in zip(
            cells, panels.tolist(), beams, seen[:, 0].tolist(), strict=True
        ):
            self._odds[cell.station].flat[cell.number] = 0.0
            if cosine >= self._panels.edge_cosine:
                keys.append((cell.station, panel, beam))
        return keys

    def _advance(self, now: Forecast, is_found_serving: bool) -> float:
        elapsed_s = min(max(now.view.stamp_ns - self._stamp_ns, 0) / NS_PER_S, _MEMORY_S)
        share = self._found_share + (is_found_serving - self._found_share) * elapsed_s / _MEMORY_S
        self._found_share = min(max(share, _SHARE_RANGE[0]), _SHARE_RANGE[1])
        self._stamp_ns = now.view.stamp_ns
        return elapsed_s

    def _pilots(self, now: Forecast) -> Residuals:
        """Those since the last slot, as one message."""
        messages = list(self._residuals)
        self._residuals.clear()
        if not messages:
            return Residuals(np.empty((0, 3), np.int64), np.empty((0, 2)), np.empty((0, 3, 3)))
        keys, powers, axes = zip(*messages, strict=True)
        return Residuals(
            np.concatenate(keys)[-_PILOTS_KEPT:], np.concatenate(powers)[-_PILOTS_KEPT:], axes[-1]
        )

    def _station(self, now: Forecast, row: int, best: float) -> _Station:
        view, integrity = now.view, self._belief.integrity
        direct, visibility = now.clear_amplitudes.item(row), now.visibility.item(row)
        # A search's effort is best spent as the root of a probability.
        effort = math.sqrt(integrity.pose_fault_probability(view.stamp_ns))
        if integrity.is_acquiring(view.stamp_ns):
            effort, direct = 1.0, _SIDE_LOBE_AMPLITUDE * direct
        fault = _FAULT_WORTH * effort * visibility * max(1 - best / direct, 0.0)
        amplitude = 10 ** (self._belief.budget.station_db(row) / 20)
        clear = sum(now.levels[row, : levels.CLEAR_BINS[Kind.DIRECT]].tolist())
        reach = _FIND_WORTH * (
            clear + (1 - clear) / (1 + (view.lengths.item(row) / _HIDDEN_REACH_M) ** 2)
        )
        geometry = view.angles[row], view.lengths.item(row)
        return _Station(now.paths[row].station, *geometry, amplitude, fault, reach)

    def _odds_of(self, now: Forecast, station: int) -> Array:
        if station not in self._odds:
            self._odds = {s: odds for s, odds in self._odds.items() if now.direct_row(s) >= 0}
            self._odds[station] = np.ones(len(self._azimuths) * len(self._rises))
        return self._odds[station]


@kernel
def _search(
    odds: Array,
    elapsed_s: float,
    lattice: Lattice,
    station: _Station,
    link: _Link,
    pilots: Residuals,
    envelope: Envelope,
    aims: Array,
    least: float,
    count: int,
) -> tuple[Array, Indices, Array]:
    """Update one station's odds. Return its best cells' values, numbers and directions."""
    cells = _cells(lattice, station, link, least)
    for n in range(len(pilots.keys)):
        if pilots.keys[n, 0] == station.number:
            axes, aim = pilots.axes[pilots.keys[n, 1]], aims[pilots.keys[n, 2]]
            _update(odds, cells, axes, aim, pilots.powers[n], envelope, link)
    recovered = -math.expm1(-elapsed_s / _RECOVERY_S)
    for number in range(len(odds)):
        odds[number] += recovered * (_RESTING_ODDS - odds[number])
    return _best_cells(odds, cells, link, envelope, least, count)


@kernel
def _cells(lattice: Lattice, station: _Station, link: _Link, least: float) -> _Cells:
    azimuths, elevations = lattice
    direct, panels = station.direct, link.panels
    counts, nearness = unknown_paths(lattice, direct, station.length_m, link.heading, link.up)
    width = math.tau / len(azimuths)
    height = elevations[1] - elevations[0] if len(elevations) > 1 else math.pi
    columns = np.empty((len(elevations), 3))
    for j in range(len(elevations)):
        columns[j, 0], columns[j, 1] = math.cos(elevations[j]), math.sin(elevations[j])
        columns[j, 2] = cell_probability(elevations[j] - direct[1], _TILT_FAULT_RAD, height)
    numbers, units = np.empty(counts.size, np.int64), np.empty((counts.size, 3))
    powers, values, size = np.empty(counts.size), np.empty((counts.size, 2)), 0
    least /= _HOPEFUL_ODDS
    for i in range(len(azimuths)):
        cos, sin = math.cos(azimuths[i]), math.sin(azimuths[i])
        turned = cell_probability(wrap(azimuths[i] - direct[0]), _HEADING_FAULT_RAD, width)
        turned = _ANY_HEADING_SHARE / len(azimuths) + (1 - _ANY_HEADING_SHARE) * turned
        for j in range(len(elevations)):
            fault, count = station.fault * turned * columns[j, 2], station.reach * counts[i, j]
            if fault + count * _LOST_SHARES[-1] < least:
                continue
            x, y, z, cosine = columns[j, 0] * cos, columns[j, 0] * sin, columns[j, 1], 0.0
            for p in range(len(panels)):
                cosine = max(
                    cosine, x * panels[p, 0, 0] + y * panels[p, 1, 0] + z * panels[p, 2, 0]
                )
            amplitude = station.amplitude * (
                station.reach * nearness[i, j] + fault / station.length_m
            )
            amplitude /= count + fault
            received = amplitude * math.sqrt(look_up(link.gains, cosine))
            gain = _lost_share(received / link.best)
            gain += FAILURE_RISK * _lost_share(received / link.backup)
            numbers[size], powers[size] = i * len(elevations) + j, _UNKNOWN_POWER * amplitude**2
            units[size, 0], units[size, 1], units[size, 2] = x, y, z
            values[size, 0], values[size, 1] = count * gain, fault
            size += 1
    return _Cells(numbers[:size], units[:size], powers[:size], values[:size])


@subkernel
def _lost_share(ratio: float) -> float:
    return look_up(_LOST_SHARES, (1 + math.log(ratio) / _RATIO_REACH) / 2)


@subkernel
def _update(
    odds: Array,
    cells: _Cells,
    axes: Array,
    aim: Array,
    powers: Array,
    envelope: Envelope,
    link: _Link,
) -> None:
    """Bayes' rule for one pilot. `powers` is its reading, and what the known paths explain."""
    # Many radios round a reading up to a floor, so one that is near the noise proves nothing.
    background = powers[1] + link.noise**2
    reading = max(powers[0], background)
    without = _likelihood(reading / background)
    for n in range(len(cells.numbers)):
        x, y, z = cells.units[n, 0], cells.units[n, 1], cells.units[n, 2]
        cosine = x * axes[0, 0] + y * axes[1, 0] + z * axes[2, 0]
        if cosine > 0:
            across = x * axes[0, 1] + y * axes[1, 1] + z * axes[2, 1] - aim[1]
            up = x * axes[0, 2] + y * axes[1, 2] + z * axes[2, 2] - aim[2]
            gain = look_up(envelope.across, abs(across)) * look_up(envelope.up, abs(up))
            added = cells.powers[n] * gain * look_up(link.gains, cosine)
            ratio = _likelihood(reading / (background + added)) / without
            odds[cells.numbers[n]] = min(odds[cells.numbers[n]] * ratio, _MOST_ODDS)


@subkernel
def _likelihood(ratio: float) -> float:
    """The density of ln(reading), given its ratio to the expected power.

    Where in a cell a path lies decides whether it meets a side lobe or a null, so this is as broad
    as Rayleigh fading, with a heavier tail (Lomax's distribution).
    """
    return ratio / (1 + ratio / 3) ** 4 + _CLUTTER


@kernel
def _best_cells(
    odds: Array, cells: _Cells, link: _Link, envelope: Envelope, least: float, count: int
) -> tuple[Array, Indices, Array]:
    """Chosen greedily. Each choice discounts the cells that its beam's side lobes will cover."""
    offers, places, size = np.empty(len(cells.numbers)), cells.numbers.copy(), 0
    for n in range(len(offers)):
        # A path that came since the last probe is more likely, and has been missed for longer, the
        # longer ago that was. A wrong pose hardly changes, so it is looked for once a round.
        ratio = odds[cells.numbers[n]]
        recent = min(ratio, 1.0)
        offers[size] = ratio * (cells.values[n, 0] * recent + cells.values[n, 1] * recent**4)
        places[size], size = n, size + (offers[size] > least)
    values, numbers, units = np.empty(count), np.empty(count, np.int64), np.empty((count, 3))
    background = 2 * link.noise**2 + SIDE_LOBE_FLOOR * link.best**2
    for taken in range(count):
        best = 0
        for n in range(size):
            best = n if offers[n] > offers[best] else best
        if not (size and offers[best] > least):
            return values[:taken], numbers[:taken], units[:taken]
        values[taken], numbers[taken], offers[best] = offers[best], cells.numbers[places[best]], 0.0
        for i in range(3):
            units[taken, i] = cells.units[places[best], i]
        for n in range(size):
            unit, aim = cells.units[places[n]], units[taken]
            across = math.sqrt((unit[0] - aim[0]) ** 2 + (unit[1] - aim[1]) ** 2)
            if across < 1:
                gain = look_up(envelope.across, across) * look_up(
                    envelope.up, abs(unit[2] - aim[2])
                )
                added = cells.powers[places[n]] * gain * link.gains[-1]
                offers[n] *= _likelihood(background / (background + added)) / _likelihood(1.0)
    return values, numbers, units
