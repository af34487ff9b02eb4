"""Tells a polar image's geometry from the image itself, so that a bag needs no flags."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.errors import InputError
from ...core.records import PolarImage
from ...core.types import NS_PER_S, Array
from ..params import SensorParams

METADATA_BYTES = 11

_ENCODER_COUNTS = 5600
_MIN_SIDE = 32
_BOREAS_START_NS = 1_577_836_800 * NS_PER_S  # 2020; MulRan was recorded in 2019.
_BOREAS_UPGRADE_NS = 1_632_182_400 * NS_PER_S  # 21 September 2021.
_MULRAN_LATE_NS = NS_PER_S // 8  # Its scans bear the time of their last azimuth.
_SAME_TIME_NS = 5_000_000
_MODEL_OF_BINS = {3768: "oxford", 3360: "mulran", 6848: "boreas", 576: "radiate"}
_RESOLUTION_M = {"oxford": 0.0432, "mulran": 0.05952, "boreas": 0.0596, "radiate": 0.17361}
_BOREAS_UPGRADED_RESOLUTION_M = 0.04381
_BOREAS_OFFSET_M = -0.31


class PolarScan(NamedTuple):
    """An image with its geometry. `pixels` has a row an azimuth, and is read-only."""

    stamp_ns: int
    model: str
    pixels: NDArray[np.uint8]
    first_bin: int
    resolution_m: float
    offset_m: float
    azimuths: Array
    times_s: Array
    doppler_s: float


def interpret(image: PolarImage, sensor: SensorParams, interval_s: float) -> PolarScan:
    """Find an image's geometry; `interval_s` stands in for a sweep time that nothing else gives.

    Azimuths are counter-clockwise from x, and times count from the middle of the sweep.
    """
    pixels = _a_row_an_azimuth(image.pixels, sensor.azimuths)
    rows, width = pixels.shape
    turns = _encoder_turns(pixels)
    has_metadata = turns is not None or width - METADATA_BYTES in _MODEL_OF_BINS
    if sensor.metadata != "auto":
        has_metadata = sensor.metadata == "present"
    first_bin = METADATA_BYTES if has_metadata else 0
    span = sweep_span_ns(pixels) if has_metadata else None
    if turns is None or not has_metadata:
        turns = (np.arange(rows) + 0.5) / rows
    if span:
        interval_s = (span[1] - span[0]) / NS_PER_S * rows / (rows - 1)
    model, resolution_m, offset_m = _ranges(
        sensor, width - first_bin, span[0] if span else image.stamp_ns
    )
    stamp_ns = mid_scan_ns(image.stamp_ns, span)
    if model == "mulran" and not span:
        stamp_ns -= _MULRAN_LATE_NS
    # Up and down chirps shift neighbouring azimuths opposite ways, which a surface averages out.
    alternates = has_metadata and np.count_nonzero(pixels[1:, 10] != pixels[:-1, 10]) > rows // 2
    return PolarScan(
        stamp_ns,
        model,
        pixels,
        first_bin,
        resolution_m,
        offset_m + sensor.range_offset_m,
        turns * (-math.tau if sensor.clockwise else math.tau),
        # The rows' own stamps mark when packets arrived, in bursts; the antenna turns evenly.
        (turns - (turns[0] + turns[-1]) / 2) * (sensor.sweep_s or interval_s),
        0.0 if alternates else sensor.doppler_s,
    )


def sweep_span_ns(pixels: NDArray[np.uint8]) -> tuple[int, int] | None:
    """The times of the first and last row, if the image starts with them, in µs or in ns."""
    first, last = (int.from_bytes(pixels[row, :8].tobytes(), "little") for row in (0, -1))
    for unit_ns in (1000, 1):
        if NS_PER_S // 50 < (last - first) * unit_ns < 2 * NS_PER_S and last * unit_ns < 2**63:
            return first * unit_ns, last * unit_ns
    return None


def _a_row_an_azimuth(pixels: NDArray[np.uint8], azimuths: str) -> NDArray[np.uint8]:
    if pixels.ndim != 2 or pixels.dtype != np.uint8 or min(pixels.shape) < _MIN_SIDE:
        raise InputError(
            f"a polar scan must be an 8-bit grey image of at least {_MIN_SIDE}×{_MIN_SIDE}, "
            f"not {'×'.join(map(str, pixels.shape))} of {pixels.dtype}"
        )
    if azimuths == "columns" or (azimuths == "auto" and pixels.shape[0] > pixels.shape[1]):
        pixels = pixels.T
    view = np.ascontiguousarray(pixels).view()
    view.flags.writeable = False  # As a message's buffer is, so that the filter compiles once.
    return view


def _encoder_turns(pixels: NDArray[np.uint8]) -> Array | None:
    """Each row's angle in turns, if the encoder's counts advance through about one turn."""
    counts = pixels[:, 8:10].view("<u2")[:, 0].astype(np.int64)
    steps = (counts[1:] - counts[:-1]) % _ENCODER_COUNTS
    if counts.max() > _ENCODER_COUNTS or not 0.8 < steps.sum() / _ENCODER_COUNTS < 1.1:
        return None
    counts[1:] = counts[0] + steps.cumsum()
    return counts / _ENCODER_COUNTS


def _ranges(sensor: SensorParams, bins: int, stamp_ns: int) -> tuple[str, float, float]:
    """The model, its range resolution and its range offset."""
    model = sensor.model
    if model == "auto":
        model = _MODEL_OF_BINS.get(bins, "other")
        if model == "mulran" and stamp_ns >= _BOREAS_START_NS:
            model = "boreas"
    resolution_m = _RESOLUTION_M.get(model, 0.0)
    if model == "boreas" and (bins > 3360 or stamp_ns >= _BOREAS_UPGRADE_NS):
        resolution_m = _BOREAS_UPGRADED_RESOLUTION_M
    if not (resolution_m := sensor.range_resolution_m or resolution_m):
        raise InputError(
            f"a scan of {bins} range bins is not from a known radar; set the parameter "
            "sensor.range_resolution_m to the length of a bin"
        )
    return model, resolution_m, _BOREAS_OFFSET_M if model == "boreas" else 0.0


def mid_scan_ns(stamp_ns: int, span: tuple[int, int] | None) -> int:
    """Move a stamp that is the first or last row's to the middle. Any other is left as it is."""
    if span and min(abs(stamp_ns - end_ns) for end_ns in span) < _SAME_TIME_NS:
        return (span[0] + span[1]) // 2
    return stamp_ns
