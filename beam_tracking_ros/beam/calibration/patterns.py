"""Beam patterns: each beam's share of the best beam's power, by direction of arrival."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from ...core.rotations import wrap
from ...core.types import Array, kernel
from .model import ArrayCalibration
from .sweeps import SIGMAS_PER_MEDIAN, SweepParts

# The table's cell size in beamwidths. A pattern changes little across one cell.
_CELL_WIDTHS = 0.02
# A logged sweep stands for the directions within this many beamwidths of its own.
_REACH_WIDTHS = 0.1
# A cell averages this many sweeps, which cuts their fading to a third.
_SWEEPS_PER_CELL = 10
# The error of a pattern at its peak. A Gaussian lobe lacks the ripple that a logged pattern has.
_LOGGED_ERROR_DB, _LOBE_ERROR_DB = 0.2, 0.8
# A lower limit on a reading's noise, so that a clean log does not make the filter overconfident.
_MIN_NOISE_DB = 0.15
# The share outside a Gaussian lobe (-17 dB), typical of a uniform array's first few side lobes.
_SIDE_LOBE = 0.02


class BeamPatterns:
    """Measured patterns in the directions that were logged, and Gaussian lobes elsewhere.

    `widths_rad` are a typical beam's, and `noise_db` is the spread of a reading of the floor.
    """

    def __init__(self, array: ArrayCalibration, sweeps: SweepParts, arrivals: Array) -> None:
        self.widths_rad: Array = np.median(array.beam_widths_rad, axis=0)
        self._lobes = np.hstack((array.beam_angles_rad, array.beam_widths_rad))
        self._lobes[:, :2][np.isnan(self._lobes[:, :2])] = np.inf
        arrived = arrivals / self.widths_rad
        tree = cKDTree(arrived)
        # The rows of `unique` are sorted, as the search for the nearest one needs.
        self._cells = _CELL_WIDTHS * np.unique(np.round(arrived / _CELL_WIDTHS), axis=0)
        self._shares = _smoothed(sweeps, tree, self._cells)
        self.noise_db = _noise_db(array.power_db, sweeps.shares, tree)

    def shares(self, angles: Array, columns: NDArray[np.int64]) -> tuple[Array, Array]:
        """A row of shares for each direction, and each row's error in dB at the peak."""
        cells = _nearest_cells(self._cells, angles, self.widths_rad, _REACH_WIDTHS)
        shares = _look_up(self._shares, self._lobes, cells, angles, columns)
        return shares, np.where(cells < 0, _LOBE_ERROR_DB, _LOGGED_ERROR_DB)

    def covers(self, angles: Array) -> bool:
        """Whether a direction is within the half-power width of some beam."""
        lobes = self._lobes[np.isfinite(self._lobes[:, 0])]
        return bool(
            (np.linalg.norm(wrap(angles - lobes[:, :2]) / lobes[:, 2:], axis=1) < 0.5).any()
        )


def _smoothed(sweeps: SweepParts, tree: cKDTree, cells: Array) -> NDArray[np.float32]:
    """The mean of the sweeps from each cell's direction, weighted by their SNR."""
    distances, nearest = tree.query(cells, np.arange(min(_SWEEPS_PER_CELL, tree.n)) + 1)
    snr_weights = sweeps.peak / (sweeps.peak + 10 * sweeps.floor)
    weights = snr_weights[nearest] * np.exp(-2 * (distances / _REACH_WIDTHS) ** 2)
    shares = np.zeros((len(cells), sweeps.shares.shape[1]))
    for rows, weight in zip(nearest.T, weights.T, strict=True):
        shares += weight[:, None] * sweeps.shares[rows]
    return (shares / np.maximum(shares.max(axis=1, keepdims=True), 1e-300)).astype(np.float32)


def _noise_db(power_db: NDArray[np.float32], shares: Array, tree: cKDTree) -> float:
    """The noise of a reading, from how the weak beams of two similar sweeps differ."""
    nearest = tree.query(tree.data, [min(2, tree.n)])[1][:, 0]
    change_db = power_db[nearest] - power_db
    change_db -= np.median(change_db, axis=1, keepdims=True)
    is_weak = shares <= np.median(shares, axis=1, keepdims=True)
    spread_db = SIGMAS_PER_MEDIAN * float(np.median(np.abs(change_db[is_weak]))) / math.sqrt(2)
    return max(spread_db, _MIN_NOISE_DB)


@kernel
def _nearest_cells(cells: Array, angles: Array, widths: Array, reach: float) -> NDArray[np.int64]:
    """The nearest of cells sorted by azimuth to each direction, or -1 if none is within reach."""
    nearest = np.full(len(angles), -1)
    for n in range(len(angles)):
        across = ((angles[n, 0] + math.pi) % math.tau - math.pi) / widths[0]
        up, least = angles[n, 1] / widths[1], reach**2
        low, high = 0, len(cells)
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if cells[middle, 0] < across else (low, middle)
        for step in (1, -1):
            cell = low if step > 0 else low - 1
            while 0 <= cell < len(cells) and (cells[cell, 0] - across) ** 2 < least:
                distance = (cells[cell, 0] - across) ** 2 + (cells[cell, 1] - up) ** 2
                if distance < least:
                    nearest[n], least = cell, distance
                cell += step
    return nearest


@kernel
def _look_up(
    table: NDArray[np.float32],
    lobes: Array,
    cells: NDArray[np.int64],
    angles: Array,
    columns: NDArray[np.int64],
) -> Array:
    shares = np.empty((len(angles), len(columns)))
    for n in range(len(angles)):
        for k, column in enumerate(columns):
            if cells[n] >= 0:
                shares[n, k] = table[cells[n], column]
                continue
            shares[n, k] = _SIDE_LOBE
            up = (angles[n, 1] - lobes[column, 1]) / lobes[column, 3]
            if abs(up) < 2:
                across = (angles[n, 0] - lobes[column, 0] + math.pi) % math.tau - math.pi
                distance = (across / lobes[column, 2]) ** 2 + up**2
                shares[n, k] = max(math.exp(-math.log(16) * distance), _SIDE_LOBE)
    return shares
