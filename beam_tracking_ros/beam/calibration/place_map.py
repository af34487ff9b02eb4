"""The map of beam power: a prior for any place, from the sweeps that were logged near it."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ...core.angles import directions_at
from ...core.rotations import direction, wrap
from ...core.types import Array
from .lag import AzimuthRate, fit_lag_s, logged_rates, rate_difference
from .model import ArrayCalibration
from .patterns import BeamPatterns
from .sweeps import SIGMAS_PER_MEDIAN, arrivals, split

# A prior uses this many logged sweeps: enough to span several passes and their GNSS errors.
_NEIGHBOURS = 60
# The unit of distance between sweeps, a "step", in place and in the sightline's angle. They are
# about a GNSS error and a beamwidth.
_STEP_M, _STEP_RAD = 1.5, 0.1
# GNSS measures height about three times worse than horizontal position.
_HEIGHT_WEIGHT = 0.3
# Geometry alone counts as one sweep this many steps away, so it takes over 12 m from the log.
_GEOMETRY_STEPS = 8.0
# The sigma of each component of the prior, in beamwidths: the error of one sweep's arrival.
_KERNEL_WIDTHS = 0.1
# An offset's drift is fitted to this many sweeps before and after it, which is under a second.
# Those that differ by more than this many beamwidths are of another path.
_RUN_SWEEPS, _RUN_WIDTHS = 4, 2.0
# The lag is one number, and this many sweeps are enough to fit it.
_SWEEPS_FOR_THE_LAG = 1000


class MapQuery(NamedTuple):
    """What the pose gives at one time: the place, and the sightline with its variances and rate."""

    stamp_ns: int
    place_m: Array
    sightline_rad: Array
    variances: Array
    azimuth_rate: AzimuthRate = AzimuthRate()


class Prior(NamedTuple):
    """The direction of arrival as a mixture of offsets from the sightline, and its power.

    `drift` is 2×3: the change of the offset per metre of travel. `unmapped_weight` is near 0 at a
    logged place and 1 far from any. `extra_variances` are the sightline's, less the log's scatter.
    """

    offsets: Array
    sigmas: Array
    weights: Array
    drift: Array
    peak_db: float
    floor_db: float
    unmapped_weight: float
    extra_variances: Array


class PlaceMap:
    """A calibration prepared for look-up.

    `fading_db` is the spread from sweep to sweep, and `lag_s` how late the log's positions were.
    """

    def __init__(self, array: ArrayCalibration) -> None:
        self.array = array
        sweeps = split(10 ** (array.power_db.astype(float) / 10))
        arrived = arrivals(sweeps.shares, array.beam_angles_rad, array.beam_widths_rad)
        self.patterns = BeamPatterns(array, sweeps, arrived)
        self._offsets = wrap(arrived - array.sightlines_rad)
        self._drifts = _drifts(array.places_m, self._offsets, self.patterns.widths_rad)
        self._tree = cKDTree(_key(array.places_m, directions_at(*array.sightlines_rad.T)))
        self._ranks = np.arange(min(_NEIGHBOURS, self._tree.n)) + 1
        self._rates = logged_rates(array.times_s, array.sightlines_rad[:, 0])
        self.lag_s = self._fit_lag_s()

        peak_db = 10 * np.log10(sweeps.peak)
        ranges_m = np.linalg.norm(array.places_m, axis=1)
        at_a_metre_db = peak_db + 20 * np.log10(np.maximum(ranges_m, 1.0))
        self._levels_db = np.stack((at_a_metre_db, 10 * np.log10(sweeps.floor)), axis=1)
        second_differences_db = np.abs(np.diff(peak_db, 2)) if len(peak_db) > 2 else 0.0
        self.fading_db = SIGMAS_PER_MEDIAN * float(np.median(second_differences_db)) / math.sqrt(6)

    def prior(self, query: MapQuery) -> Prior:
        range_m = max(math.hypot(*query.place_m), 1.0)
        key = _key(query.place_m, direction(*query.sightline_rad))
        steps, rows = self._tree.query(key, self._ranks)
        # The log's own scatter already holds an error of the pose as large as the log's was.
        extra_variances = np.maximum(query.variances - self.array.scatter_rad**2, 0.0)
        blur = 1 + extra_variances[0] * ((range_m / _STEP_M) ** 2 + _STEP_RAD**-2)
        squared_steps = np.append(steps**2 / blur, _GEOMETRY_STEPS**2)
        weights = _weights(squared_steps)
        logged = weights[:-1] / weights[:-1].sum()
        weights[:-1] *= 1 / (1 + (squared_steps[0] / squared_steps[-1]) ** 2)
        weights /= weights.sum()

        offsets, variances = np.zeros((2, len(weights), 2))
        offsets[:-1] = self._offsets[rows]
        offsets[:-1, 0] += self.lag_s * rate_difference(
            np.array(query.azimuth_rate.rate), self._rates[rows]
        )
        variances += (
            extra_variances + (_KERNEL_WIDTHS * self.patterns.widths_rad) ** 2 * self.resolves
        )
        variances[-1] += self.array.scatter_rad**2 * self.resolves
        drift = (weights[:-1] @ self._drifts[rows]).reshape(2, 3)
        at_a_metre_db, floor_db = logged @ self._levels_db[rows]
        peak_db = at_a_metre_db - 20 * math.log10(range_m)
        return Prior(
            offsets,
            np.sqrt(variances),
            weights,
            drift,
            peak_db,
            floor_db,
            weights[-1],
            extra_variances,
        )

    @property
    def resolves(self) -> Array:
        """1 for azimuth; for elevation 1, or 0 if the beams are fans."""
        return np.array((1.0, self.patterns.widths_rad[1] < math.pi / 2))

    def _fit_lag_s(self) -> float:
        rows = np.arange(0, self._tree.n, math.ceil(self._tree.n / _SWEEPS_FOR_THE_LAG))
        steps, neighbours = self._tree.query(self._tree.data[rows], self._ranks)
        log = self.array.times_s, self._rates, self._offsets[:, 0]
        return fit_lag_s(*log, rows, neighbours, _weights(steps**2))


def _weights(squared_steps: Array) -> Array:
    """Heavy-tailed weights, so that the nearest sweep counts most even when all are far."""
    return (1 + squared_steps / 3) ** -2.5


def _key(places_m: Array, sightlines: Array) -> Array:
    scaled = places_m * (1.0, 1.0, _HEIGHT_WEIGHT) / _STEP_M
    return np.concatenate((scaled, sightlines / _STEP_RAD), axis=-1)


def _drifts(places_m: Array, offsets: Array, widths: Array) -> Array:
    """How each sweep's offset changed along its own run, by ridge regression: rows of 2×3.

    Neighbours from other runs are not used, because each run has its own GNSS error.
    """
    count = len(places_m)
    run = np.clip(
        np.arange(count)[:, None] + np.arange(-_RUN_SWEEPS, _RUN_SWEEPS + 1), 0, count - 1
    )
    moves, changes = places_m[run] - places_m[:, None], wrap(offsets[run] - offsets[:, None])
    steps_m = np.linalg.norm(np.diff(places_m, axis=0, prepend=places_m[:1]), axis=1)
    breaks = np.cumsum(steps_m > 4 * np.median(steps_m[run], axis=1) + _STEP_M)
    is_on_path = np.linalg.norm(changes / widths, axis=2) < _RUN_WIDTHS
    weights = (is_on_path & (breaks[run] == breaks[:, None])).astype(float)
    weights /= weights.sum(axis=1, keepdims=True)
    moves -= np.einsum("nk,nkj->nj", weights, moves)[:, None]
    spread = np.einsum("nk,nkj->n", weights, moves**2) + 0.1
    return np.einsum("nk,nki,nkj->nij", weights, changes, moves).reshape(-1, 6) / spread[:, None]
