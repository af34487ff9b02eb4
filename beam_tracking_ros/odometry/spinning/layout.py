"""Detects a scan's geometry from the scan itself, so that a bag needs no flags."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.errors import InputError
from ...core.records import PolarImage, RadarPoints
from ...core.types import NS_PER_S, Array
from ..params import SensorParams
from . import models

METADATA_BYTES = 11  # At the start of a row: 8 of time, 2 of encoder angle, and a flag.
SET_RESOLUTION = (
    "set the parameter sensor.range_resolution_m to the length of a bin, which Navtech's driver "
    "logs as Bin Size, in tenths of a millimetre"
)

_ENCODER_COUNTS = 5600  # In one turn of a Navtech radar.
_MIN_SIDE = 32  # Pixels. A smaller image is not a polar scan.
_SAME_TIME_NS = 5_000_000  # A stamp this near a row's time was copied from it, and rounded.
_STAMPED_AT_END = ("mulran", "navtech")
_TURNS_TO_MIDDLE = {"start": 0.5, "middle": 0.0, "end": -0.5}


class PolarScan(NamedTuple):
    """An image with its geometry. `pixels` has a row for each azimuth, and is read-only."""

    stamp_ns: int
    model: str
    pixels: NDArray[np.uint8]
    first_bin: int
    resolution_m: float
    offset_m: float
    azimuths: Array
    times_s: Array
    doppler_s: float
    is_guess: bool


class CloudScan(NamedTuple):
    """A scan that came as a cloud, with its geometry.

    `turn` is the angle of one turn in the cloud's own axes, and `period_s` its duration, or 0.
    """

    stamp_ns: int
    model: str
    points: Array
    intensity: Array | None
    is_mirrored: bool
    turn: float
    period_s: float
    doppler_s: float

    def mirroring(self, sensor: SensorParams) -> tuple[str, str | bool]:
        """The parameter and value with which this cloud would be taken the other way round."""
        if self.is_mirrored:
            return "sensor.cloud_y", "left"
        return (
            ("sensor.cloud_y", "right") if sensor.cloud_y == "left" else ("sensor.clockwise", False)
        )


def interpret(image: PolarImage, sensor: SensorParams, interval_s: float) -> PolarScan:
    """Find an image's geometry; `interval_s` is the scan's period if nothing else gives it.

    Azimuths are counter-clockwise from x, and times count from the middle of the scan.
    """
    pixels = _with_azimuths_as_rows(image.pixels, sensor.azimuths)
    rows, width = pixels.shape
    turns = _encoder_turns(pixels)
    has_metadata = turns is not None or width - METADATA_BYTES in models.KNOWN_BINS
    if sensor.metadata != "auto":
        has_metadata = sensor.metadata == "present"
    first_bin = METADATA_BYTES if has_metadata else 0
    span = scan_span_ns(pixels) if has_metadata else None
    if turns is None or not has_metadata:
        turns = (np.arange(rows) + models.azimuth_phase(width - first_bin)) / rows
    if span:
        interval_s = (span[1] - span[0]) / NS_PER_S * rows / (rows - 1)
    period_s = sensor.sweep_s or interval_s
    date_ns = span[0] if span else image.stamp_ns
    model, is_guess = _model(sensor, image.frame_id, width - first_bin, date_ns, has_metadata)
    if span and sensor.stamp == "auto":
        stamp_ns = mid_scan_ns(image.stamp_ns, span)
    else:
        stamp_ns = _middle_ns(image.stamp_ns, sensor, model.name, period_s)
    # Up and down chirps shift neighbouring azimuths opposite ways, which a surface averages out.
    alternates = has_metadata and np.count_nonzero(pixels[1:, 10] != pixels[:-1, 10]) > rows // 2
    return PolarScan(
        stamp_ns,
        model.name,
        pixels,
        first_bin,
        model.resolution_m,
        model.offset_m + sensor.range_offset_m,
        turns * (-math.tau if sensor.clockwise else math.tau),
        # The rows' own stamps mark when packets arrived, in bursts; the antenna turns evenly.
        (turns - (turns[0] + turns[-1]) / 2) * period_s,
        0.0 if alternates else sensor.doppler_s,
        is_guess,
    )


def interpret_cloud(cloud: RadarPoints, sensor: SensorParams, interval_s: float) -> CloudScan:
    """Navtech's driver lays its clockwise azimuths out counter-clockwise, which mirrors y."""
    name = _stated_model(sensor, cloud.frame_id)
    counts_left = name == "navtech" or not sensor.clockwise
    period_s = sensor.sweep_s or (interval_s if name == "navtech" else 0.0)
    is_mirrored = counts_left if sensor.cloud_y == "auto" else sensor.cloud_y == "right"
    return CloudScan(
        _middle_ns(cloud.stamp_ns, sensor, name, period_s or interval_s),
        name,
        cloud.points,
        cloud.intensity,
        is_mirrored,
        math.tau if counts_left or is_mirrored else -math.tau,
        period_s,
        sensor.doppler_s if period_s else 0.0,
    )


def scan_span_ns(pixels: NDArray[np.uint8]) -> tuple[int, int] | None:
    """The times of the first and last row, if the image starts with them, in µs or in ns."""
    first, last = (int.from_bytes(pixels[row, :8].tobytes(), "little") for row in (0, -1))
    for unit_ns in (1000, 1):
        if NS_PER_S // 50 < (last - first) * unit_ns < 2 * NS_PER_S and last * unit_ns < 2**63:
            return first * unit_ns, last * unit_ns
    return None


def _with_azimuths_as_rows(pixels: NDArray[np.uint8], azimuths: str) -> NDArray[np.uint8]:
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


def _stated_model(sensor: SensorParams, frame_id: str) -> str:
    is_navtechs = sensor.model == "auto" and frame_id in models.NAVTECH_FRAMES
    return "navtech" if is_navtechs else sensor.model


def _model(
    sensor: SensorParams, frame_id: str, bins: int, date_ns: int, has_metadata: bool
) -> tuple[models.RadarModel, bool]:
    """The radar's geometry, and whether the length of its bins is a guess."""
    name = _stated_model(sensor, frame_id)
    if name == "auto":
        dataset, name = models.dataset_of(bins, date_ns, has_metadata), "other"
    else:
        dataset = models.dataset_named(name, bins, date_ns)
    model = dataset or models.RadarModel(name, bins, models.guessed_resolution_m(bins))
    if sensor.range_resolution_m:
        return model._replace(resolution_m=sensor.range_resolution_m), False
    if not model.resolution_m:
        raise InputError(f"a scan of {bins} range bins is not from a known radar; {SET_RESOLUTION}")
    return model, dataset is None


def _middle_ns(stamp_ns: int, sensor: SensorParams, model: str, period_s: float) -> int:
    usual = "end" if model in _STAMPED_AT_END else "middle"
    turns = _TURNS_TO_MIDDLE[usual if sensor.stamp == "auto" else sensor.stamp]
    return stamp_ns + round(turns * period_s * NS_PER_S)


def mid_scan_ns(stamp_ns: int, span: tuple[int, int] | None) -> int:
    """Move a stamp that is the first or last row's to the middle. Any other is left as it is."""
    if span and min(abs(stamp_ns - end_ns) for end_ns in span) < _SAME_TIME_NS:
        return (span[0] + span[1]) // 2
    return stamp_ns
