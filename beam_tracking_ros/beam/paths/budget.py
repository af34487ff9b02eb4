"""What a radio's numbers mean: the power of a clear path, in a unit that is unknown."""

import math

import numpy as np

from ...core.types import Array, kernel
from ..antenna.panels import Panels
from .gaussian import Gaussian, Indices, condition, project
from .geometry import PathDirections
from .routes import Kind, SpecularRoute

_UNIT, _ROLL_OFF, _PANELS = 0, 1, 2
# Priors in dB: the unit as first guessed, an element's extra loss 45° off its boresight, one
# panel's gain, one station's power, and its pattern's gain along the direct path.
_UNIT_SIGMA, _ROLL_OFF_SIGMA, _PANEL_SIGMA, _STATION_SIGMA, _PATTERN_SIGMA = 8.0, 2.0, 1.0, 2.0, 3.5
# A station's power drifts by this many dB²/s, and its pattern changes over about this angle.
_STATION_WANDER, _PATTERN_SCALE_RAD = 0.05, math.radians(45)
# The errors of successive readings are alike, so each counts as if it had this variance in dB².
_READING_VARIANCE = 16.0
_PANEL_HYSTERESIS_DB = 0.3


class LinkBudget:
    """A Kalman filter on the dB that a clear direct path gives at a metre and at unit gain.

    That is the sum of the radio's unit, the station's power and pattern, the panel's gain, and the
    elements' roll-off beyond their stated pattern. Rows are paths, as in `Geometry`.
    """

    def __init__(self, panels: Panels) -> None:
        self._panels = panels
        sigmas = [_UNIT_SIGMA, _ROLL_OFF_SIGMA] + [_PANEL_SIGMA] * len(panels)
        self._gains = Gaussian(np.array(sigmas), 2)
        self._stations: dict[int, tuple[Array, Array]] = {}
        self._angles: dict[int, list[float]] = {}
        self._index([])

    def add(self, route: SpecularRoute) -> None:
        prior = np.zeros(2), np.diag((_STATION_SIGMA**2, _PATTERN_SIGMA**2))
        self._gains.append(*self._stations.get(route.station, prior))
        self._index([*self._routes, route])

    def keep(self, rows: Indices) -> None:
        for row, route in enumerate(self._routes):
            if route.kind is Kind.DIRECT:
                self._stations[route.station] = self._gains.block_of(row)
        self._gains.keep(rows)
        self._index([self._routes[row] for row in rows])

    def best_panels(self, units: Array, row: int = -1, held: int = -1) -> tuple[Indices, Array]:
        """The panel with the most gain for each direction, and the direction in its frame.

        The direction in `row` stays on the `held` panel until another is clearly better.
        """
        panels = self._panels
        return _best_panels(
            units, panels.antenna_from_panel, self._gains.mean, panels.edge_cosine, row, held
        )

    def powers(self, units: Array, lengths: Array, position_variance: float) -> Array:
        """Each path's power at 0 dB and unit gain: a row a path, a column a panel.

        The mean square length is used, or a vague position could make a clear path look blocked.
        """
        boresights = self._panels.boresights
        return _powers(
            self._gains.mean, self._columns, boresights, units, lengths, position_variance
        )

    def learn(
        self, row: int, panel: int, view: PathDirections, level_db: float, elapsed_s: float
    ) -> None:
        """Take the level that was measured on a clear direct path, which should be 0 dB."""
        station, angles = self._routes[row].station, view.angles[row].tolist()
        across, up = (b - a for a, b in zip(self._angles.get(station, angles), angles, strict=True))
        kept = math.exp(-math.hypot(math.remainder(across, math.tau), up) / _PATTERN_SCALE_RAD)
        self._angles[station] = angles
        gains, cosine = self._gains, view.units[row].dot(self._panels.boresights[panel])
        column = self._columns.item(row)
        _learn(gains.mean, gains.covariance, column, panel, cosine, level_db, kept, elapsed_s)

    def pattern_db(self, row: int) -> float:
        """What a station's pattern adds to its direct path alone."""
        return self._gains.mean.item(self._columns.item(row) + 1)

    def shift(self, row: int, by_db: float) -> None:
        """Correct one path's station, or the unit while no other station has been learnt."""
        is_alone = self._angles.keys() <= {self._routes[row].station}
        self._gains.mean[_UNIT if is_alone else self._columns[row]] += by_db
        self._gains.covariance[_UNIT, _UNIT] += is_alone * min(by_db**2, _UNIT_SIGMA**2)

    @property
    def panel_gains_db(self) -> Array:
        return self._gains.mean[_PANELS : self._gains.shared]

    def _index(self, routes: list[SpecularRoute]) -> None:
        self._routes = routes
        direct = {r.station: row for row, r in enumerate(routes) if r.kind is Kind.DIRECT}
        self._columns = self._gains.shared + 2 * np.array(
            [direct[r.station] for r in routes], np.int64
        )


@kernel
def _roll_off(cosine: float) -> float:
    """0 on the boresight and 1 at 45°."""
    return (1 - max(cosine, 0.0)) / (1 - math.sqrt(0.5))


@kernel
def _best_panels(
    units: Array, axes: Array, gains: Array, edge_cosine: float, row: int, held: int
) -> tuple[Indices, Array]:
    panels, seen = np.zeros(len(units), np.int64), np.zeros((len(units), 3))
    for n in range(len(units)):
        most = -math.inf
        for panel in range(len(axes)):
            cosine = 0.0
            for i in range(3):
                cosine += units[n, i] * axes[panel, i, 0]
            gain = 10 * math.log10(max(cosine, 0.01)) + cosine / 100 + gains[_PANELS + panel]
            gain += min(gains[_ROLL_OFF], 0.0) * _roll_off(cosine) - 100 * (cosine < edge_cosine)
            gain += _PANEL_HYSTERESIS_DB * (n == row and panel == held)
            if gain > most:
                panels[n], most = panel, gain
        for i in range(3):
            for j in range(3):
                seen[n, j] += units[n, i] * axes[panels[n], i, j]
    return panels, seen


@kernel
def _powers(
    gains: Array,
    stations: Indices,
    boresights: Array,
    units: Array,
    lengths: Array,
    variance: float,
) -> Array:
    powers = np.empty((len(units), len(boresights)))
    for n in range(len(units)):
        # A path round an edge seems to come from that edge, but is no shorter than the direct one.
        direct = (stations[n] - _PANELS - len(boresights)) // 2
        length = max(lengths[n], lengths[direct])
        for panel in range(len(boresights)):
            cosine = 0.0
            for i in range(3):
                cosine += units[n, i] * boresights[panel, i]
            gain_db = gains[_UNIT] + gains[stations[n]] + gains[_PANELS + panel]
            gain_db += gains[_ROLL_OFF] * _roll_off(cosine) + gains[stations[n] + 1] * (n == direct)
            powers[n, panel] = math.exp(gain_db * math.log(10) / 10) / (length**2 + variance)
    return powers


@kernel
def _learn(
    gains: Array,
    covariance: Array,
    station: int,
    panel: int,
    cosine: float,
    level_db: float,
    kept: float,
    elapsed_s: float,
) -> None:
    """`kept` is the share of the pattern's gain that still holds since the last level."""
    pattern = station + 1
    level_db += (1 - kept) * gains[pattern]
    gains[pattern] *= kept
    for i in range(len(gains)):
        covariance[i, pattern] *= kept
        covariance[pattern, i] *= kept
    covariance[pattern, pattern] += (1 - kept**2) * _PATTERN_SIGMA**2
    covariance[station, station] += _STATION_WANDER * elapsed_s
    columns, jacobian = np.empty(5, np.int64), np.ones((1, 5))
    for n, column in enumerate((_UNIT, _ROLL_OFF, _PANELS + panel, station, pattern)):
        columns[n] = column
    jacobian[0, 1] = _roll_off(cosine)
    variance = np.full((1, 1), _READING_VARIANCE)
    project(covariance, columns, jacobian, variance)
    pull, shrink = np.full(1, level_db / variance[0, 0]), np.full((1, 1), 1 / variance[0, 0])
    condition(gains, covariance, columns, jacobian, pull, shrink)
