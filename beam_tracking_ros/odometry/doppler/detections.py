"""A cloud as rows of `X`, `Y`, `Z`, `RANGE`, `DOPPLER`, `STRENGTH` and `SHARE`.

Positions are from the radar, in the axes of the base. A row's share is one over the number of rows
in its patch of ground, so that a sum of shares counts the patches that some points cover.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ...core.errors import InputError
from ...core.records import RadarPoints
from ...core.types import Array, kernel
from ..params import doppler_advice

X, Y, Z, RANGE, DOPPLER, STRENGTH, SHARE = range(7)

MAX_DETECTIONS = 512  # Bounds the time for a scan. A car's radar gives a few hundred.

_PATCH_M = 5.0  # A car's length.
_PATCHES = 64  # Along each axis: 320 m, which covers a radar's range before the grid wraps.
_MAX_DOPPLER = 200.0  # m/s: faster than any two vehicles close.
_BISECTIONS = 12  # Resolves 1/4096 of the range of strengths, finer than a radar reports them.


def columns_of(scan: RadarPoints, field: str, sign: float) -> Array:
    """A cloud's x, y, z, Doppler and strength. A `field` overrides the Doppler's name."""
    others = scan.other_fields or {}
    field = field.strip().lower()
    doppler = scan.doppler if field in ("", "doppler") else others.get(field)
    if doppler is None and len(scan.points):
        raise InputError(
            f"the cloud has no Doppler field{f' {field!r}' * bool(field)}; {doppler_advice(others)}"
        )
    strength = scan.intensity if scan.rcs is None else scan.rcs
    cloud = np.zeros((5, len(scan.points)))
    cloud[:2] = scan.points[:, :2].T
    for row, column in enumerate((scan.z, doppler, strength), 2):
        if column is not None:
            cloud[row] = column
    if sign < 0:
        cloud[3] *= sign
    return cloud


@kernel
def has_elevation(cloud: Array) -> bool:
    """Whether a cloud's heights differ. A planar radar's driver gives all the same one."""
    for i in range(cloud.shape[1]):  # noqa: SIM110 - numba has no any() of a generator.
        if abs(cloud[Z, i] - cloud[Z, 0]) > 0.0:
            return True
    return False


@kernel
def detections_of(
    cloud: Array, rotation: Array, min_range_m: float, max_range_m: float, bias_per_m: float
) -> Array:
    """The valid points of a cloud from `columns_of`, thinned evenly to the limit."""
    size = min(cloud.shape[1], MAX_DETECTIONS)
    rows, patches = np.empty((size, 7)), np.empty(size, np.int64)
    counts, count = np.zeros(_PATCHES**2, np.int16), 0
    for pick in range(size):
        i = pick * cloud.shape[1] // size
        x, y, z, doppler, strength = cloud[0, i], cloud[1, i], cloud[2, i], cloud[3, i], cloud[4, i]
        range_m = math.sqrt(x * x + y * y + z * z)
        if not (min_range_m < range_m <= max_range_m and abs(doppler) < _MAX_DOPPLER):
            continue
        for axis in range(3):
            rows[count, axis] = (
                rotation[axis, 0] * x + rotation[axis, 1] * y + rotation[axis, 2] * z
            )
        rows[count, RANGE], rows[count, DOPPLER] = range_m, doppler - bias_per_m * range_m
        rows[count, STRENGTH] = strength if math.isfinite(strength) else 0.0
        column, row = math.floor(rows[count, X] / _PATCH_M), math.floor(rows[count, Y] / _PATCH_M)
        patches[count] = column % _PATCHES * _PATCHES + row % _PATCHES
        counts[patches[count]] += 1
        count += 1
    for i in range(count):
        rows[i, SHARE] = 1.0 / counts[patches[i]]
    return rows[:count]


@kernel
def selected(rows: Array, marks: NDArray[np.bool_], mark: bool) -> Array:
    """The rows that have a mark."""
    kept, count = np.empty(rows.shape), 0
    for i in range(len(rows)):
        for a in range(rows.shape[1]):
            kept[count, a] = rows[i, a]
        count += marks[i] == mark
    return kept[:count]


@kernel
def strongest(rows: Array, most: int) -> Array:
    """The rows above a strength that bisection finds, and then the first of those that tie."""
    low, high = math.inf, -math.inf
    for i in range(len(rows)):
        low, high = min(low, rows[i, STRENGTH]), max(high, rows[i, STRENGTH])
    spare, marks = most, np.zeros(len(rows), np.bool_)
    for _ in range(_BISECTIONS):
        middle, above = (low + high) / 2, 0
        for i in range(len(rows)):
            above += rows[i, STRENGTH] > middle
        if above > most:
            low = middle
        else:
            high, spare = middle, most - above
    for i in range(len(rows)):
        is_tied = spare > 0 and low <= rows[i, STRENGTH] <= high
        marks[i], spare = is_tied or rows[i, STRENGTH] > high, spare - is_tied
    return selected(rows, marks, True)
