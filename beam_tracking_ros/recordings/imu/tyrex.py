"""A trial of Tyrex's smartphone benchmark (Michel, Fourati, Genevès and Layaïda): one folder."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...core.errors import InputError
from ...core.types import NS_PER_S, Array
from ...files.mat_file import numbers_in, read_mat
from ...files.text import read_text
from ..recording import Recording
from .imu_trial import TESLA_PER_MICROTESLA, ImuTrial

_MAX_TIME_S = 4e9
_M_PER_MM = 1e-3


def recognises(path: Path) -> bool:
    return (path / "accelerometer.txt").is_file()


def open_folder(path: Path) -> Recording:
    return read_trial(path).recording("Tyrex")


def read_trial(folder: Path) -> ImuTrial:
    """Stamps are the phone's. As in a driver, each rate takes the latest acceleration."""
    accel_ns, accel = _read_sensor(folder / "accelerometer.txt")
    gyro_ns, gyro = _read_sensor(folder / "gyroscope-calibrated.txt")
    mag_ns, field = _read_sensor(folder / "magnetometer-calibrated.txt")
    paired = (gyro_ns >= accel_ns[0]) & (gyro_ns <= accel_ns[-1])
    if not paired.any():
        raise InputError(f"{folder}: the gyroscope's and the accelerometer's times do not overlap")
    latest = np.searchsorted(accel_ns, gyro_ns[paired], side="right") - 1
    truth_ns, position, orientation = _read_truth(folder)
    return ImuTrial(
        folder.resolve().name,
        gyro_ns[paired],
        gyro[paired],
        accel[latest],
        mag_ns,
        field * TESLA_PER_MICROTESLA,
        truth_ns,
        position,
        orientation,
        np.ones(len(truth_ns), bool),
    )


def _read_sensor(path: Path) -> tuple[NDArray[np.int64], Array]:
    rows = _read_rows(path, 4)
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    return _stamps(path, rows[:, 0]), np.ascontiguousarray(rows[:, 1:])


def _read_truth(folder: Path) -> tuple[NDArray[np.int64], Array, Array]:
    from scipy.spatial.transform import Rotation

    path = min(folder.glob("[!.]*.mat"), default=None)
    if path is None:
        return np.empty(0, np.int64), np.empty((0, 3)), np.empty((0, 4))
    capture = next(iter(read_mat(path).values()), None)
    columns = numbers_in(path, capture, "RigidBodies.Rotations", (9, None))
    position = numbers_in(path, capture, "RigidBodies.Positions", (3, columns.shape[1])).T
    rate_hz = float(numbers_in(path, capture, "FrameRate", ()))
    if not rate_hz >= 1:
        raise InputError(f"{path}: FrameRate must be at least 1 Hz, not {rate_hz:g}")
    matrices = columns.T.reshape(-1, 3, 3).transpose(0, 2, 1)
    seen = np.abs(np.linalg.det(np.nan_to_num(matrices)) - 1) < 0.01
    orientation = np.full((len(matrices), 4), np.nan)
    if seen.any():
        orientation[seen] = Rotation.from_matrix(matrices[seen]).as_quat()
    # The cameras' time is the phone's plus the alignment.
    alignment = folder / "timeAlignment.txt"
    times_s = np.arange(len(matrices)) / rate_hz - _read_rows(alignment, 1)[0, 0]
    kept = times_s > 0
    return _stamps(alignment, times_s[kept]), position[kept] * _M_PER_MM, orientation[kept]


def _read_rows(path: Path, width: int) -> Array:
    lines = [line for line in read_text(path).split("\n") if line.partition("#")[0].strip()]
    try:
        rows = np.loadtxt(lines, ndmin=2) if lines else np.empty((0, 0))
    except ValueError as error:
        raise InputError(f"{path} is not a table of numbers: {str(error).split(';')[0]}") from None
    if rows.shape[1] != width:
        raise InputError(f"{path} must hold rows of {width} numbers, not of {rows.shape[1]}")
    return rows


def _stamps(path: Path, times_s: Array) -> NDArray[np.int64]:
    if not (np.abs(times_s) <= _MAX_TIME_S).all():
        raise InputError(f"{path}: times must be in seconds, and at most {_MAX_TIME_S:g}")
    return np.rint(times_s * NS_PER_S).astype(np.int64)
