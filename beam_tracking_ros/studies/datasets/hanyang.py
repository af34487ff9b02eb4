"""Outdoor UWB ranges to four close anchors, from Hanyang University's ADIP laboratory."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...core.errors import InputError
from ...core.pose import Pose
from ...core.radio import RadioPath, RadioPaths
from ...core.types import Array
from ...files.table import CsvTable
from ...site.site import Station

_ANCHOR = ("field.x", "field.y", "field.z")
_TAG_HEIGHT_M = 1.0


class RangingRun(NamedTuple):
    """The anchors, each range in stamp order, and the tag's RTK truth as `read_track` gives it."""

    stations: tuple[Station, ...]
    ranges: list[RadioPaths]
    truth: Array


def read_hanyang(folder: Path) -> RangingRun:
    """Read an `A<id>.csv` for each anchor, and `trajectory.csv`."""
    files = sorted(folder.glob("A[0-9]*.csv"))
    if not files:
        raise InputError(f"{folder} holds no anchor's ranges, such as A3.csv")
    stations, ranges = [], []
    for index, path in enumerate(files):
        table = CsvTable(path, ("field.stamp", "field.distanceFromTag", *_ANCHOR))
        x, y, z = (table.numbers(name)[0] for name in _ANCHOR)
        stations.append(Station(path.stem, Pose.planar(x, y, z=z)))
        stamps_ns = table.integers("field.stamp").tolist()
        lengths_m = table.numbers("field.distanceFromTag", gaps=True).tolist()
        ranges += [
            RadioPaths(stamp_ns, (RadioPath(index, length_m),))
            for stamp_ns, length_m in zip(stamps_ns, lengths_m, strict=True)
        ]
    ranges.sort(key=lambda record: record.stamp_ns)
    truth = read_track(folder / "trajectory.csv")
    truth[:, 3] += _TAG_HEIGHT_M
    return RangingRun(tuple(stations), ranges, truth)


def read_track(path: Path) -> Array:
    """Rows of a stamp in nanoseconds, x, y and z: the truth, or one of the authors' estimates."""
    columns = ("timestamp", "x", "y", "z")
    table = CsvTable(path, columns)
    return np.column_stack([table.numbers(name) for name in columns])
