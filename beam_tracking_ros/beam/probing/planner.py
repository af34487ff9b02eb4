"""Spends a slot's budget on the probes that cut the expected loss most."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from ...core.types import NS_PER_S, Array
from ..antenna.bearing import STEP_RAD, informative_beams_of
from ..antenna.codebook import Codebook
from ..antenna.panels import Panels
from ..antenna.patterns import best_of
from ..paths.bearings import PERIOD_NS, Bearings
from ..paths.belief import PathBelief
from ..paths.forecast import Forecast, Key, Path
from ..paths.routes import Kind
from ..paths.sightlines import directions_around
from .search import Cell, Search
from .value import PROBE_COST, WATCH_VALUE, path_values

# A probe whose answer is still on its way leaves this share of the value of another.
_REPEAT_SHARE = 0.3
# A path that goes unprobed in this slot will probably go unprobed for as long again, so its value
# grows with the time since its last probe, in units of the first, up to the second.
_OVERDUE_NS, _MOST_OVERDUE = NS_PER_S // 5, 5.0
# One probe on a flank gives the direction to about this many beamwidths.
_FLANK_SIGMA_IN_WIDTHS = 0.2
# A beam has four flanks, and twelve beams cover a sigma of about one beamwidth.
_MOST_FLANKS, _MOST_COVERING = 4, 12
# Each further probe is worth this share of the last: one that covers, and one on a flank.
_COVERING_DECAY, _FLANK_DECAY = 0.9, 0.6
# With less than this `pointing`, the direction's sigma is over a third of a beam's width.
_COARSE_POINTING = 0.75
# With more than this, the belief is keeping up with a tracker on that tracker's pilots alone.
_SURE_POINTING = 0.93
# A bearing fits a level and two angles, with two beams to spare. Each of its probes gains this
# value for each second since the path's last bearing; a reflection's anchor is less sure, and gains
# less.
_BEARING_BEAMS, _BEARING_VALUE, _REFLECTED_BEARING_SHARE = 5, 0.008, 0.3
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2
_STENCIL = STEP_RAD * np.array(((0.0, 0.0), (1.0, 0.0), (0.0, 1.0)))


class _Offer(NamedTuple):
    """One more probe for the path in `row`, or one in a `cell` of the search."""

    value: float
    row: int = -1
    cell: Cell | None = None


class ProbePlanner:
    """Each use of a probe makes an offer, and the best offers that cover their cost are taken."""

    def __init__(
        self, belief: PathBelief, bearings: Bearings, codebook: Codebook, panels: Panels
    ) -> None:
        self._belief, self._bearings = belief, bearings
        self._patterns, self._panels = codebook.patterns, panels
        self.search = Search(belief, codebook, panels)
        self._unanswered: dict[Path, int] = {}
        self._spirals = 0

    def answered(self) -> None:
        """The radio has answered the latest request."""
        self._unanswered = {}

    def plan(self, now: Forecast, serving: int, budget: int, is_tracked: bool) -> list[Key]:
        """The probes, the most valuable first. A tracker may be seeing to the serving path's."""
        noise = max(math.sqrt(self._belief.noise.power), 1e-150)
        levels, needs, best, backup = path_values(now.levels, now.clear_amplitudes, serving, noise)
        values = self._probe_values(now, serving, levels, needs)
        bearing_row = self._add_bearing(now, values, serving if is_tracked else -1)
        if is_tracked and now.pointing[serving] > _SURE_POINTING:
            del values[serving]
        else:
            values[serving][0] = math.inf  # The link's state rests on this one.
        offers = [_Offer(v, row) for row, own in values.items() for v in own if v > PROBE_COST]
        cells = self.search.cells(now, serving, (best, backup, noise), budget)
        offers += [_Offer(cell.value, cell=cell) for cell in cells]
        taken = sorted(offers, key=lambda offer: -offer.value)[:budget]

        counts = Counter(offer.row for offer in taken if offer.cell is None)
        self._unanswered = {now.paths[row]: count for row, count in counts.items()}
        keys = {row: self._keys(now, row, n, row == bearing_row) for row, n in counts.items()}
        keys[-1] = self.search.probe(now, [offer.cell for offer in taken if offer.cell])
        return [keys[offer.row].pop(0) for offer in taken if keys[offer.row]]

    def _probe_values(
        self, now: Forecast, serving: int, levels: Array, needs: Array
    ) -> dict[int, list[float]]:
        """By row, the falling values of a path's probes: enough of them to cover its direction's
        uncertainty, and then some on the flanks."""
        values = {}
        for row, (level, need, pointing) in enumerate(
            zip(levels.tolist(), needs.tolist(), now.pointing.tolist(), strict=True)
        ):
            variance = (1 / pointing - 1) / (4 * math.log(2))  # in squared beamwidths
            flank = need * (1 - pointing) * variance / (2 * variance + _FLANK_SIGMA_IN_WIDTHS**2)
            if row == serving:
                level = max(level, WATCH_VALUE)
            elif now.paths[row] in self._unanswered:
                level, flank = _REPEAT_SHARE * level, _REPEAT_SHARE * flank
            else:
                age_ns = now.view.stamp_ns - now.paths[row].measured_ns
                level *= min(max(age_ns / _OVERDUE_NS, 1.0), _MOST_OVERDUE)
            if (first := (level + flank) * pointing**2) > PROBE_COST or row == serving:
                count = min(round(pointing**-2), _MOST_COVERING)
                covering = [first * _COVERING_DECAY**n for n in range(count)]
                flank = min(flank, covering[-1])
                values[row] = covering + [flank * _FLANK_DECAY**n for n in range(_MOST_FLANKS)]
        return values

    def _add_bearing(self, now: Forecast, values: dict[int, list[float]], excluded: int) -> int:
        """Add to the values of the path whose bearing is most overdue. Return its row, or -1."""
        best, most = -1, PROBE_COST
        for row, path in enumerate(now.paths):
            age_ns = self._bearings.age_ns(path, now.view.stamp_ns)
            is_asked = self._unanswered.get(path, 0) >= _BEARING_BEAMS - 1
            if age_ns >= PERIOD_NS and row != excluded and not is_asked:
                value = _BEARING_VALUE * min(age_ns / NS_PER_S, 4.0)
                value *= 1.0 if path.kind is Kind.DIRECT else _REFLECTED_BEARING_SHARE
                best, most = (row, value) if value > most else (best, most)
        if best >= 0:
            own = values.get(best, [0.0] * _BEARING_BEAMS)
            values[best] = [value + most * (n < _BEARING_BEAMS) for n, value in enumerate(own)]
        return best

    def _keys(self, now: Forecast, row: int, count: int, is_for_bearing: bool) -> list[Key]:
        """The beams that show most of a path's direction, or a spiral if that is uncertain."""
        path, panel, best = now.paths[row], now.panels.item(row), now.beams.item(row)
        is_coarse = now.pointing[row] < _COARSE_POINTING
        if count == 1 and not (is_coarse or is_for_bearing):
            return [(path.station, panel, best)]
        axes = now.view.axes @ self._panels.antenna_from_panel[panel]
        angles, spread = now.view.angles[row], now.view.covariances[row]
        if is_coarse:
            offsets = self._spiral(count) @ np.linalg.cholesky(spread).T
            beams = best_of(self._patterns, directions_around(angles, offsets, axes))[0].tolist()
        elif is_for_bearing:  # It must stand on its own, and may take several slots.
            stencil, size = directions_around(angles, _STENCIL, axes), max(count, _BEARING_BEAMS)
            beams = informative_beams_of(self._patterns, stencil, size, np.eye(2)).tolist()
            gathered = self._bearings.gathered(path, panel) if count < _BEARING_BEAMS - 1 else ()
            beams = [beam for beam in beams if beam not in gathered] or beams
        else:
            stencil = directions_around(angles, _STENCIL, axes)
            beams = informative_beams_of(self._patterns, stencil, count, spread).tolist()
        return [(path.station, panel, beam) for beam in beams[:count]]

    def _spiral(self, count: int) -> Array:
        """Points spread evenly over the inner 90 % of a standard normal, and new ones each time."""
        self._spirals += 1
        shares = 0.9 * (np.arange(count) + self._spirals * math.sqrt(2) % 1) / count
        turns = math.tau * _GOLDEN_RATIO * (np.arange(count) + self._spirals)
        return (np.sqrt(-2 * np.log1p(-shares)) * (np.cos(turns), np.sin(turns))).T
