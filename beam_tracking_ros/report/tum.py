"""Poses that are kept for scoring, and written as a TUM file some hundreds at a time."""

from collections.abc import Callable
from typing import TextIO

import numpy as np

from ..core.pose import Pose
from ..core.rotations import product
from .series import PoseSeries

_BATCH = 512  # Larger batches are no quicker.
_ROW = "%s %.6f %.6f %.6f %.9f %.9f %.9f %.9f\n"


class TumWriter:
    """`open_file` is called when there is a first row to write."""

    def __init__(self, series: PoseSeries, open_file: Callable[[], TextIO]) -> None:
        self._series, self._open_file = series, open_file
        self._stamps_ns: list[int] = []
        self._poses: list[bytes] = []
        self._mount: Pose | None = None

    def add(self, stamp_ns: int, pose: bytes) -> None:
        """`pose` is seven doubles: the position and the quaternion."""
        self._stamps_ns.append(stamp_ns)
        self._poses.append(pose)
        if len(self._stamps_ns) == _BATCH:
            self.flush()

    def mount(self, base_from_sensor: Pose) -> None:
        """Say that the orientations from here on are a sensor's, and are to be the base's."""
        if base_from_sensor is not self._mount:
            self.flush()
            self._mount = base_from_sensor

    def flush(self) -> None:
        if not self._stamps_ns:
            return
        rows = np.frombuffer(bytearray().join(self._poses)).reshape(-1, 7)
        if self._mount is not None:
            sensor_from_base = self._mount.orientation * (-1, -1, -1, 1)
            rows[:, 3:] = np.transpose(product(rows[:, 3:].T, sensor_from_base))
        self._series.extend(self._stamps_ns, rows)
        lines = zip(map(as_seconds, self._stamps_ns), *rows.T.tolist(), strict=True)
        self._open_file().write("".join(map(_ROW.__mod__, lines)))
        self._stamps_ns, self._poses = [], []


def as_seconds(stamp_ns: int) -> str:
    """Exactly, which a float could not hold."""
    if stamp_ns < 0:
        return "-" + as_seconds(-stamp_ns)
    digits = str(stamp_ns).zfill(10)
    return f"{digits[:-9]}.{digits[-9:]}"
