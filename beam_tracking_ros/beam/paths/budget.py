"""What a radio's numbers mean: the power of a clear path, in a unit that is unknown."""

import math

import numpy as np

from ...core.types import Array, kernel, subkernel
from ...core.vectors import dot
from ..antenna.panels import Panels
from .gaussian import Gaussian, Indices, condition, project
from .geometry import PathDirections
from .levels import CLEAR_DB
from .routes import Kind, SpecularRoute, reflect

# The shared entries of the state. Each path then has two: its station's power, which only the
# direct path's row uses, and its own gain.
_UNIT, _ROLL_OFF, _FAR_ROLL_OFF, _PANELS = 0, 1, 2, 3
# Priors in dB. The unit is first guessed from one pilot, which may be of a side lobe. An element
# loses a few dB more or less than stated at 45° off its boresight, and so does the far end at 45°
# above or below the horizon. Panels and stations differ by the tolerances of their parts.
_UNIT_SIGMA, _ROLL_OFF_SIGMA, _FAR_ROLL_OFF_SIGMA = 8.0, 2.0, 3.0
_PANEL_SIGMA, _STATION_SIGMA = 1.0, 2.0
# A path's own gain in dB. A station with three sectors varies by the first all round. A wall's
# material and fading add to that for a reflection.
PATTERN_SIGMA_DB, _REFLECTION_SIGMA_DB = 3.5, 5.0
# A station's power drifts by this many dB²/s, and its pattern changes over about a sector's half.
_STATION_WANDER, _PATTERN_SCALE_RAD = 0.05, math.radians(45)
# The errors of successive readings are alike, so each counts as if it had this variance in dB².
_READING_VARIANCE = 16.0
# Enough to stop a direction that trembles from changing panels.
_PANEL_HYSTERESIS_DB = 0.3
# Concrete, brick, stone and glass have relative permittivities of 4 to 7 (ITU-R P.2040).
_PERMITTIVITY = 5.3
# The power that a wall is taken to reflect in the priors of `levels`.
_USUAL_REFLECTANCE = 10 ** (CLEAR_DB.item(Kind.REFLECTED) / 10)


class LinkBudget:
    """A Kalman filter on the dB that a clear direct path gives at a metre and at unit gain.

    That is the sum of the radio's unit, the station's power and pattern, the panel's gain, and the
    roll-off of both ends beyond their stated patterns. Rows are paths, as in `Geometry`.
    """

    def __init__(self, panels: Panels, at_station: bool) -> None:
        self._panels, self._at_station = panels, at_station
        sigmas = [_UNIT_SIGMA, _ROLL_OFF_SIGMA, _FAR_ROLL_OFF_SIGMA] + [_PANEL_SIGMA] * len(panels)
        self._gains = Gaussian(np.array(sigmas), 2)
        self._stations: dict[int, tuple[Array, Array]] = {}
        self._angles: dict[int, list[float]] = {}
        self._normals = np.empty((0, 2, 3))
        self._index([])

    def add(self, route: SpecularRoute) -> None:
        own_sigma = PATTERN_SIGMA_DB if route.kind is Kind.DIRECT else _REFLECTION_SIGMA_DB
        prior = np.zeros(2), np.diag((_STATION_SIGMA**2, own_sigma**2))
        is_known = route.kind is Kind.DIRECT and route.station in self._stations
        self._gains.append(*(self._stations[route.station] if is_known else prior))
        normals = np.zeros((1, 2, 3))  # in their order from the steered end
        normals[0, : len(route.walls)] = route.walls[:: -1 if self._at_station else 1, :3]
        self._normals = np.concatenate((self._normals, normals))
        self._index([*self._routes, route])

    def keep(self, rows: Indices) -> None:
        for row, route in enumerate(self._routes):
            if route.kind is Kind.DIRECT:
                self._stations[route.station] = self._gains.block_of(row)
        self._gains.keep(rows)
        self._normals = self._normals[rows]
        self._index([self._routes[row] for row in rows])

    def best_panels(self, units: Array, row: int = -1, held: int = -1) -> tuple[Indices, Array]:
        """The panel with the most gain for each direction, and the direction in its frame.

        The direction in `row` stays on the `held` panel until another is clearly better.
        """
        panels = self._panels
        return _best_panels(
            units, panels.antenna_from_panel, self._gains.mean, panels.edge_cosine, row, held
        )

    def powers(self, view: PathDirections, kinds: Indices, position_variance: float) -> Array:
        """Each path's power at 0 dB and unit gain: a row a path, a column a panel.

        By the mean square length, or a wrong position could make a clear path look blocked.
        """
        paths = self._columns, kinds, self._normals, view.angles, view.units, view.lengths
        return _powers(self._gains.mean, self._panels.boresights, *paths, position_variance)

    def learn(
        self, row: int, panel: int, view: PathDirections, level_db: float, elapsed_s: float
    ) -> None:
        """Take the level that was measured on a clear path, direct or off one mapped wall."""
        route, angles, gains = self._routes[row], view.angles[row].tolist(), self._gains
        own, kept = gains.shared + 2 * row + 1, 1.0
        if route.kind is Kind.DIRECT:
            last, self._angles[route.station] = self._angles.get(route.station, angles), angles
            turn = math.hypot(math.remainder(angles[0] - last[0], math.tau), angles[1] - last[1])
            kept = math.exp(-turn / _PATTERN_SCALE_RAD)
        else:  # Its own gain is in its level, and not in `powers`.
            level_db -= CLEAR_DB.item(route.kind) + gains.mean.item(own)
        cosines = view.units[row].dot(self._panels.boresights[panel]), math.cos(angles[1])
        columns = _PANELS + panel, self._columns.item(row), own
        _learn(gains.mean, gains.covariance, columns, cosines, level_db, kept, elapsed_s)

    def station_db(self, row: int) -> float:
        """What a path of this row's station gives at a metre and at unit gain, in any direction."""
        return self._gains.mean.item(_UNIT) + self._gains.mean.item(self._columns.item(row))

    def roll_off(self, count: int) -> Array:
        """The elements' learnt extra gain, at `count` cosines from 0 to 1."""
        return _roll_off_table(self._gains.mean.item(_ROLL_OFF), count)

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


@subkernel
def _roll_off(cosine: float) -> float:
    """0 on the boresight and 1 at 45°."""
    return (1 - max(cosine, 0.0)) / (1 - math.sqrt(0.5))


@kernel
def _roll_off_table(gain_db: float, count: int) -> Array:
    gains = np.empty(count)
    for n in range(count):
        gains[n] = math.exp(gain_db * _roll_off(n / (count - 1)) * math.log(10) / 10)
    return gains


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
    boresights: Array,
    stations: Indices,
    kinds: Indices,
    normals: Array,
    angles: Array,
    units: Array,
    lengths: Array,
    variance: float,
) -> Array:
    powers, rays = np.empty((len(units), len(boresights))), np.empty((len(units), 3))
    for n in range(len(units)):
        ray, level, reflectance = rays[n], math.cos(angles[n, 1]), 1.0
        ray[0], ray[1] = level * math.cos(angles[n, 0]), level * math.sin(angles[n, 0])
        ray[2] = math.sin(angles[n, 1])
        for wall in range(2):
            if kinds[n] != Kind.FOUND and wall < kinds[n]:
                reflectance *= _reflectance(abs(dot(ray, normals[n, wall]))) / _USUAL_REFLECTANCE
            reflect(ray, normals[n, wall], 0.0)
        # A path that leaves the far end near the direct one shares its gain in that end's pattern.
        direct = (stations[n] - _PANELS - len(boresights)) // 2
        apart = math.sqrt(2 * max(1 - dot(ray, rays[direct]), 0.0))
        shared_db = gains[_UNIT] + gains[stations[n]] + gains[_FAR_ROLL_OFF] * _roll_off(level)
        shared_db += gains[stations[n] + 1] * math.exp(-apart / _PATTERN_SCALE_RAD)
        # A path round an edge seems to come from that edge, but is no shorter than the direct one.
        scale = reflectance / (max(lengths[n], lengths[direct]) ** 2 + variance)
        for panel in range(len(boresights)):
            gain_db = shared_db + gains[_PANELS + panel]
            gain_db += gains[_ROLL_OFF] * _roll_off(dot(units[n], boresights[panel]))
            powers[n, panel] = scale * math.exp(gain_db * math.log(10) / 10)
    return powers


@subkernel
def _reflectance(cosine: float) -> float:
    """Fresnel's, by the cosine of the angle of incidence, for a field parallel to the wall."""
    root = math.sqrt(_PERMITTIVITY - 1 + cosine**2)
    return ((root - cosine) / (root + cosine)) ** 2


@kernel
def _learn(
    gains: Array,
    covariance: Array,
    entries: tuple[int, int, int],
    cosines: tuple[float, float],
    level_db: float,
    kept: float,
    elapsed_s: float,
) -> None:
    """`kept` is the share of the path's own gain that still holds since its last level."""
    panel, station, own = entries
    level_db += (1 - kept) * gains[own]
    gains[own] *= kept
    for i in range(len(gains)):
        covariance[i, own] *= kept
        covariance[own, i] *= kept
    covariance[own, own] += (1 - kept**2) * PATTERN_SIGMA_DB**2
    covariance[station, station] += _STATION_WANDER * elapsed_s
    columns, jacobian = np.empty(6, np.int64), np.ones((1, 6))
    for n, column in enumerate((_UNIT, _ROLL_OFF, _FAR_ROLL_OFF, panel, station, own)):
        columns[n] = column
    jacobian[0, 1], jacobian[0, 2] = _roll_off(cosines[0]), _roll_off(cosines[1])
    variance = np.full((1, 1), _READING_VARIANCE)
    project(covariance, columns, jacobian, variance)
    pull, shrink = np.full(1, level_db / variance[0, 0]), np.full((1, 1), 1 / variance[0, 0])
    condition(gains, covariance, columns, jacobian, pull, shrink)
