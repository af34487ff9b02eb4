"""Radars' clouds and `RadarScan`s, with the field names of the common drivers."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.records import RadarPoints
from ..core.types import Array
from .common import frame_of, message_type, stamp_of, to_header
from .tables import cloud_of, columns_of

MAX_POINTS = 2_000_000

# Each is the raw range rate, positive when receding. None is compensated for the vehicle's motion.
_DOPPLER_NAMES = (
    "doppler",  # Oculii's, and this package's own.
    "doppler_velocity",  # As in `radar_msgs`.
    "radial_speed",  # smartmicro's.
    "v_doppler_mps",
    "range_rate",
    "radial_velocity",
    "v_r",
    "vr",
    "velocity",  # TI's.
    "v",  # That of the driver for Continental's ARS548.
)
_INTENSITY_NAMES = ("intensity", "power", "i", "amplitude", "snr", "snr_db")
_OWN_NAMES = ("x", "y", "z", "intensity", "doppler", "rcs")


def from_points(message: Any) -> RadarPoints:
    columns = columns_of(message, MAX_POINTS)
    if not message.width * message.height:  # Some drivers give an empty cloud no fields.
        columns = {"x": np.empty(0), "y": np.empty(0), **columns}
    if not {"x", "y"} <= columns.keys():
        raise InputError(f"the cloud needs the fields x and y, and has {', '.join(columns)}")
    return RadarPoints(
        stamp_of(message),
        np.column_stack([columns["x"], columns["y"]]),
        next((columns[name] for name in _INTENSITY_NAMES if name in columns), None),
        frame_of(message),
        columns.get("z"),
        _doppler_of(columns),
        columns.get("rcs"),
        {name: column for name, column in columns.items() if name not in _OWN_NAMES},
    )


def to_points(record: RadarPoints) -> Any:
    x, y = record.points[:, 0], record.points[:, 1]
    z = np.zeros(len(x)) if record.z is None else record.z
    own = zip(_OWN_NAMES, (x, y, z, record.intensity, record.doppler, record.rcs), strict=True)
    columns = {name: column for name, column in own if column is not None}
    columns.update(record.other_fields or {})
    table = np.empty(len(x), [(name, "<f4") for name in columns])
    with np.errstate(over="ignore"):
        for name, column in columns.items():
            table[name] = column
    return cloud_of(record.stamp_ns, record.frame_id, table)


def from_scan(message: Any) -> RadarPoints:
    rows = [
        (r.range, r.azimuth, r.elevation, r.doppler_velocity, r.amplitude) for r in message.returns
    ]
    range_m, azimuth, elevation, doppler, amplitude = np.array(rows, float).reshape(-1, 5).T
    with np.errstate(invalid="ignore"):
        points = (range_m * np.cos(elevation) * (np.cos(azimuth), np.sin(azimuth))).T
        z = range_m * np.sin(elevation)
    return RadarPoints(stamp_of(message), points, amplitude, frame_of(message), z, doppler)


def to_scan(record: RadarPoints) -> Any:
    x, y = record.points[:, 0], record.points[:, 1]
    z, doppler, amplitude = (
        np.zeros(len(x)) if column is None else column
        for column in (record.z, record.doppler, record.intensity)
    )
    level_m = np.hypot(x, y)
    rows = zip(
        np.hypot(level_m, z),
        np.arctan2(y, x),
        np.arctan2(z, level_m),
        doppler,
        amplitude,
        strict=True,
    )
    returns = [message_type("radar_msgs/RadarReturn")(*row) for row in rows]
    return message_type("radar_msgs/RadarScan")(
        to_header(record.stamp_ns, record.frame_id), returns
    )


def _doppler_of(columns: Mapping[str, Array]) -> Array | None:
    """Continental's ARS408 gives a vector, known to be raw if a compensated one is beside it.

    Alone, `vx` and `vy` are as often a tracked object's velocity over the ground.
    """
    for name in _DOPPLER_NAMES:
        if name in columns:
            return columns[name]
    if not {"vx", "vy", "vx_comp"} <= columns.keys():
        return None
    x, y = columns["x"], columns["y"]
    with np.errstate(all="ignore"):
        return (columns["vx"] * x + columns["vy"] * y) / np.hypot(x, y)
