"""What the datasets' IMU and INS files have in common."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from ...core import rotations
from ...core.errors import InputError
from ...core.health import Health
from ...core.records import ImuSample
from ...core.types import Array
from .scan_folder import ScanFile, within

IMU_FRAME = "imu"

_ENU_FROM_NED = np.array((math.sqrt(0.5), math.sqrt(0.5), 0.0, 0.0))
_FRD_FROM_FLU = np.array((1.0, 0.0, 0.0, 0.0))
_NOT_MEASURED = np.full(3, math.nan)


@contextmanager
def optional_imu(health: Health) -> Iterator[None]:
    """The scans are of use without the IMU, so a file that cannot be read is only a warning."""
    try:
        yield
    except InputError as error:
        health.warn("bad IMU file", f"{error}; running without the IMU")


def raw_samples(
    stamps_ns: NDArray[np.int64], rates: Array, forces: Array, scans: Sequence[ScanFile]
) -> list[ImuSample]:
    """The readings that the scans' span covers."""
    return [
        ImuSample(int(stamps_ns[i]), rates[i], forces[i], frame_id=IMU_FRAME)
        for i in within(stamps_ns, scans)
    ]


def orientation_sample(stamp_ns: int, orientation: Array, covariance: Array | None) -> ImuSample:
    """An orientation in ENU, from a source that gives no rates."""
    return ImuSample(stamp_ns, _NOT_MEASURED, _NOT_MEASURED, orientation, covariance, IMU_FRAME)


def in_ros_axes(ned_from_frd: Array) -> Array:
    """The orientation of forward-right-down axes in NED, as that of forward-left-up ones in ENU."""
    return rotations.multiply(rotations.multiply(_ENU_FROM_NED, ned_from_frd), _FRD_FROM_FLU)
