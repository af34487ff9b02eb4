"""Extracts a scan's returns, and corrects them for the vehicle's motion during the scan.

Returns are rows of `X`, `Y`, `INTENSITY`, `WEIGHT` and `TIME` (seconds from mid-scan).
"""

import math

import numpy as np
from numpy.typing import NDArray

from ...core.simd import BLOCK, brighter_mask, lowest_bit
from ...core.types import Array, kernel
from ..params import FilterParams
from .layout import CloudScan, PolarScan

X, Y, INTENSITY, WEIGHT, TIME = range(5)

MAX_CLOUD_POINTS = 50_000  # Bounds the time for a scan.

_PEAK_GAP_M = 0.2  # Speckle cuts holes this wide into one echo.


def k_strongest(scan: PolarScan, params: FilterParams) -> Array:
    """The K brightest bins of each azimuth above the threshold; of equal ones, the nearest."""
    zero_m = scan.offset_m + (0.5 - scan.first_bin) * scan.resolution_m  # The range of column 0.
    start = max(scan.first_bin, math.ceil((params.min_range_m - zero_m) / scan.resolution_m))
    stop = math.floor((params.max_range_m - zero_m) / scan.resolution_m) + 1
    return _k_strongest(
        scan.pixels,
        scan.azimuths,
        scan.times_s,
        start,
        min(stop, scan.pixels.shape[1]),
        zero_m,
        scan.resolution_m,
        params.strongest,
        params.min_intensity,
        max(1, round(_PEAK_GAP_M / scan.resolution_m)) if params.peaks else 0,
    )


def cloud_returns(cloud: CloudScan, params: FilterParams) -> Array:
    """A cloud's points within range, thinned evenly to the limit and with equal weights."""
    with np.errstate(over="ignore"):
        range_m = np.hypot(cloud.points[:, 0], cloud.points[:, 1])
    kept = np.flatnonzero((range_m >= params.min_range_m) & (range_m <= params.max_range_m))
    kept = kept[:: max(1, math.ceil(len(kept) / MAX_CLOUD_POINTS))]
    returns = np.ones((len(kept), 5))
    returns[:, :2] = cloud.points[kept, :2]
    if cloud.intensity is not None:
        returns[:, INTENSITY] = cloud.intensity[kept]
    turns = np.arctan2(returns[:, Y], returns[:, X]) / cloud.turn
    returns[:, TIME] = (turns % 1 - 0.5) * cloud.period_s
    if cloud.is_mirrored:
        returns[:, Y] *= -1
    return returns


@kernel
def undistort(returns: Array, base_from_radar: Array, twist: Array, doppler_s: float) -> Array:
    """The returns in `base_link` at mid-scan, given its twist and the radar's 2×3 mounting."""
    vx, vy, yaw_rate = twist[0], twist[1], twist[2]
    mount = base_from_radar
    radar_vx, radar_vy = vx - yaw_rate * mount[1, 2], vy + yaw_rate * mount[0, 2]
    points = np.empty(returns.shape)
    for i in range(len(returns)):
        x = mount[0, 0] * returns[i, X] + mount[0, 1] * returns[i, Y]
        y = mount[1, 0] * returns[i, X] + mount[1, 1] * returns[i, Y]
        stretch = 1.0 + doppler_s * (radar_vx * x + radar_vy * y) / (x * x + y * y + 1e-9)
        x, y = x * stretch + mount[0, 2], y * stretch + mount[1, 2]
        # The exponential of the twist, as a series: half a scan turns through a small angle.
        time = returns[i, TIME]
        angle = yaw_rate * time
        along, across = 1.0 - angle * angle / 6.0, angle * (0.5 - angle * angle / 24.0)
        cos, sin = 1.0 - angle * across, angle * along
        points[i, X] = cos * x - sin * y + time * (along * vx - across * vy)
        points[i, Y] = sin * x + cos * y + time * (across * vx + along * vy)
        points[i, INTENSITY], points[i, WEIGHT] = returns[i, INTENSITY], returns[i, WEIGHT]
        points[i, TIME] = time
    return points


@kernel
def _k_strongest(
    pixels: NDArray[np.uint8],
    azimuths: Array,
    times_s: Array,
    start: int,
    stop: int,
    zero_m: float,
    resolution_m: float,
    strongest: int,
    threshold: int,
    gap: int,
) -> Array:
    """Bins at most `gap` apart merge into one return at their centroid. `pixels` is read-only."""
    returns = np.empty((len(pixels) * strongest, 5))
    columns = np.empty(pixels.shape[1], np.uint32)
    histogram = np.zeros(256, np.int32)
    count = 0
    for index in range(len(pixels)):
        row = pixels[index]
        found = _brighter_columns(row, start, stop, threshold, columns)
        if found > strongest:
            found = _keep_strongest(row, columns, found, strongest, histogram)
        cos, sin = math.cos(azimuths[index]), math.sin(azimuths[index])
        weight = moment = peak = 0
        for i in range(found):
            column, level = int(columns[i]), int(row[columns[i]])
            weight += level - threshold
            moment += (level - threshold) * column
            peak = max(peak, level)
            if i + 1 == found or columns[i + 1] - column > gap:
                range_m = zero_m + resolution_m * moment / weight
                returns[count, X], returns[count, Y] = range_m * cos, range_m * sin
                returns[count, INTENSITY], returns[count, TIME] = peak, times_s[index]
                returns[count, WEIGHT] = weight if gap else 1
                count += 1
                weight = moment = peak = 0
    return returns[:count]


@kernel
def _brighter_columns(
    row: NDArray[np.uint8], start: int, stop: int, threshold: int, columns: NDArray[np.uint32]
) -> int:
    """List the columns above the threshold. Most blocks have none, and cost one comparison."""
    found = 0
    while start + BLOCK <= stop:
        mask = brighter_mask(row, start, threshold)
        while mask:
            columns[np.uint64(found)] = start + lowest_bit(mask)
            found += 1
            mask &= mask - np.uint64(1)
        start += BLOCK
    for column in range(start, stop):
        if row[column] > threshold:
            columns[found] = column
            found += 1
    return found


@kernel
def _keep_strongest(
    row: NDArray[np.uint8],
    columns: NDArray[np.uint32],
    found: int,
    strongest: int,
    histogram: NDArray[np.int32],
) -> int:
    """Shorten the list to its brightest, in order. A histogram finds the cut with no sorting."""
    for level in range(256):
        histogram[level] = 0
    cut = 0
    for i in range(found):
        histogram[row[columns[i]]] += 1
        cut = max(cut, int(row[columns[i]]))
    ties = strongest
    while histogram[cut] < ties:
        ties -= histogram[cut]
        cut -= 1
    kept = 0
    for i in range(found):
        level = int(row[columns[i]])
        columns[np.uint64(kept)] = columns[i]
        ties -= level == cut
        kept += (level > cut) | ((level == cut) & (ties >= 0))
    return kept
