"""Trajectories that the datasets publish, as rows of x, y and yaw in ROS axes.

Yaw is continuous along a route: it is not wrapped, so it can be interpolated.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from ..core.errors import InputError
from ..core.pose import Pose
from ..core.types import Array
from ..files.table import CsvTable
from ..files.text import read_text

_FLIP_Y = np.array((1.0, -1.0, -1.0))


class Route(NamedTuple):
    """Stamps in nanoseconds, and a row of x, y and yaw for each."""

    stamps_ns: NDArray[np.int64]
    poses: Array


def read_oxford_route(path: Path) -> Route:
    """Chain the steps of an Oxford `radar_odometry.csv` from the origin. Stamps are mid-scan."""
    table = CsvTable(path, ("source_timestamp", "destination_timestamp", "x", "y", "yaw"))
    steps = np.column_stack([table.numbers(name) for name in ("x", "y", "yaw")]) * _FLIP_Y
    stamps_us = np.r_[
        table.integers("destination_timestamp")[0], table.integers("source_timestamp")
    ]
    yaw = np.r_[0.0, np.cumsum(steps[:, 2])]
    position = np.r_[0, np.cumsum((steps[:, 0] + 1j * steps[:, 1]) * np.exp(1j * yaw[:-1]))]
    return _route(path, stamps_us * 1000, np.column_stack((position.real, position.imag, yaw)))


def read_boreas_route(path: Path) -> Route:
    """The radar's poses in ENU from a Boreas `radar_poses.csv`, stamped in µs or ns."""
    table = CsvTable(path, ("GPSTime", "easting", "northing", "roll", "pitch", "heading"))
    stamps = table.integers("GPSTime")
    roll, pitch, heading = (table.numbers(name) for name in ("roll", "pitch", "heading"))
    # The first column of C1(roll) C2(pitch) C3(heading), in Barfoot's convention: forward, in ENU.
    east = np.cos(pitch) * np.cos(heading)
    north = np.sin(roll) * np.sin(pitch) * np.cos(heading) - np.cos(roll) * np.sin(heading)
    yaw = np.unwrap(np.arctan2(north, east))
    poses = np.column_stack((table.numbers("easting"), table.numbers("northing"), yaw))
    return _route(path, stamps if stamps[0] > 10**17 else stamps * 1000, poses)


def read_mulran_route(path: Path) -> Route:
    """The vehicle's poses from a MulRan `global_pose.csv`: a stamp, then a 3×4 matrix."""
    stamps_ns, matrices = read_stamped_rows(path, 12)
    return _route(path, stamps_ns, _planar(matrices))


def read_tum_route(path: Path) -> Route:
    """Poses as `run` writes them: seconds, a position and a quaternion on each line."""
    rows = np.array([numbers for _, numbers in _rows(path, 8)])
    x, y, z, w = rows[:, 4:].T
    yaw = np.unwrap(np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)))
    stamps_ns = np.rint(rows[:, 0] * 1e6).astype(np.int64) * 1000
    return _route(path, stamps_ns, np.column_stack((rows[:, 1:3], yaw)))


def read_kitti_poses(path: Path) -> Array:
    """Rows of x, y and yaw from unstamped 3×4 matrices in Oxford's axes, whose y is right."""
    return _planar(np.array([numbers for _, numbers in _rows(path, 12)])) * _FLIP_Y


def read_transform(path: Path) -> Pose:
    """A rigid transform that is written as a 4×4 matrix."""
    matrix = np.array([numbers for _, numbers in _rows(path, 4)])
    if len(matrix) != 4 or abs(np.linalg.det(matrix[:3, :3]) - 1) > 0.01:
        raise InputError(f"{path} does not hold the 4×4 matrix of a rigid transform")
    return Pose(matrix[:3, 3], Rotation.from_matrix(matrix[:3, :3]).as_quat())


def read_stamped_rows(path: Path, width: int) -> tuple[NDArray[np.int64], Array]:
    """A table with no header: a whole-number stamp, then `width` numbers, on each line."""
    rows = _rows(path, width + 1)
    for first, _ in rows:
        if not (first.isdecimal() and int(first) < 2**63):
            raise InputError(f"{path}: {first!r} is not a stamp with all its digits")
    stamps = np.array([int(first) for first, _ in rows], np.int64)
    return stamps, np.array([numbers[1:] for _, numbers in rows])


def _rows(path: Path, width: int) -> list[tuple[str, Array]]:
    """Each line's first cell as written, and all its numbers."""
    rows = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if cells := line.partition("#")[0].replace(",", " ").split():
            try:
                numbers = np.array(cells, float)
            except ValueError:
                numbers = np.empty(0)
            if len(numbers) != width or not np.isfinite(numbers).all():
                raise InputError(
                    f"{path}, line {number}: expected {width} finite numbers, not {line[:60]!r}"
                )
            rows.append((cells[0], numbers))
    if not rows:
        raise InputError(f"{path} has no rows")
    return rows


def _planar(matrices: Array) -> Array:
    yaw = np.unwrap(np.arctan2(matrices[:, 4], matrices[:, 0]))
    return np.column_stack((matrices[:, 3], matrices[:, 7], yaw))


def _route(path: Path, stamps_ns: NDArray[np.int64], poses: Array) -> Route:
    if len(late := np.flatnonzero(np.diff(stamps_ns) <= 0)):
        raise InputError(f"{path}: the stamps stop increasing after {stamps_ns[late[0]]} ns")
    return Route(stamps_ns, poses)
