"""A trial of BROAD (Laidig, Caruso, Cereatti and Seel, Data 2021): one MAT file."""

from pathlib import Path

import numpy as np

from ...core.errors import InputError
from ...core.types import NS_PER_S
from ...files.mat_file import numbers_in, read_mat
from ..recording import Recording
from .imu_trial import TESLA_PER_MICROTESLA, ImuTrial


def recognises(path: Path) -> bool:
    """Any MAT file, or a folder of BROAD's, so that `open_folder` can say what is wrong."""
    if path.is_dir():
        return any(path.glob("[0-9][0-9]_*disturbed*.mat"))
    with path.open("rb") as file:
        return file.read(6) == b"MATLAB"


def open_folder(path: Path) -> Recording:
    if path.is_dir():
        first, *others = trial_files(path)
        if others:
            raise InputError(f"{path} holds {1 + len(others)} trials; name one, such as {first}")
        path = first
    return read_trial(path).recording("BROAD")


def trial_files(folder: Path) -> list[Path]:
    if files := sorted(folder.glob("[!.]*.mat")):
        return files
    raise InputError(f"{folder} holds no MAT file")


def read_trial(path: Path) -> ImuTrial:
    """The file has no clock, so the first sample is stamped one period after zero."""
    variables = read_mat(path)
    gyro = numbers_in(path, variables, "imu_gyr", (None, 3))
    count = len(gyro)
    rate_hz = float(numbers_in(path, variables, "sampling_rate", ()))
    if not 1 <= rate_hz <= 1e6:
        raise InputError(f"{path}: sampling_rate must be from 1 Hz to 1 MHz, not {rate_hz:g}")
    stamps_ns = np.rint(np.arange(1, count + 1) * (NS_PER_S / rate_hz)).astype(np.int64)
    return ImuTrial(
        path.stem,
        stamps_ns,
        gyro,
        numbers_in(path, variables, "imu_acc", (count, 3)),
        stamps_ns,
        numbers_in(path, variables, "imu_mag", (count, 3)) * TESLA_PER_MICROTESLA,
        stamps_ns,
        numbers_in(path, variables, "opt_pos", (count, 3)),
        np.roll(numbers_in(path, variables, "opt_quat", (count, 4)), -1, axis=1),  # from wxyz
        numbers_in(path, variables, "movement", (count,)) > 0,
    )
