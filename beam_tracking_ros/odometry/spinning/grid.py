"""Rows sorted into square cells, so that a point's neighbours are a few runs of memory."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.types import Array, kernel


class Grid(NamedTuple):
    """Cell (i, j) holds `rows[starts[c] : starts[c + 1]]`, where `c = j * side + i`."""

    rows: Array
    starts: NDArray[np.uint32]
    corner_x: float
    corner_y: float
    cell_m: float
    side: int


def grid_of(rows: Array, centre: tuple[float, float], reach_m: float, cell_m: float) -> Grid:
    """Sort rows that start with x and y. Those outside the square about `centre` are left out."""
    half = math.ceil(reach_m / cell_m)
    x, y = centre[0] - half * cell_m, centre[1] - half * cell_m
    return Grid(*_counting_sort(rows, x, y, cell_m, 2 * half), x, y, cell_m, 2 * half)


@kernel
def cell_of(x: float, y: float, cell_m: float, side: int) -> int:
    """The cell of a place that is measured from the corner, or -1 outside the grid."""
    i, j = x / cell_m, y / cell_m
    return int(j) * side + int(i) if 0 <= i < side and 0 <= j < side else -1


@kernel
def cell_span(coordinate: float, reach_m: float, cell_m: float, side: int) -> tuple[int, int]:
    """The first cell within reach of a coordinate from the corner, and the one after the last."""
    first = min(max((coordinate - reach_m) / cell_m, 0.0), float(side))
    return int(first), int(min(max((coordinate + reach_m) / cell_m + 1.0, 0.0), float(side)))


@kernel
def _counting_sort(
    rows: Array, corner_x: float, corner_y: float, cell_m: float, side: int
) -> tuple[Array, NDArray[np.uint32]]:
    cells = np.empty(len(rows), np.int64)
    starts = np.zeros(side * side + 2, np.uint32)
    for index in range(len(rows)):
        cells[index] = cell_of(rows[index, 0] - corner_x, rows[index, 1] - corner_y, cell_m, side)
        if cells[index] >= 0:
            starts[cells[index] + 2] += 1
    total = 0
    for cell in range(len(starts)):
        total += starts[cell]
        starts[cell] = total
    ordered = np.empty((total, rows.shape[1]))
    for index in range(len(rows)):
        if cells[index] >= 0:
            place = starts[cells[index] + 1]
            starts[cells[index] + 1] += 1
            for column in range(rows.shape[1]):
                ordered[place, column] = rows[index, column]
    return ordered, starts
