"""What the IMU datasets share: a trial held in arrays."""

import heapq
from collections.abc import Iterator
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core import topics
from ...core.pose import Pose
from ...core.records import ImuSample, MagSample, Odometry
from ...core.types import Array
from ..recording import Entry, Recording

TESLA_PER_MICROTESLA = 1e-6

_FRAME = "base_link"
_arrival_of = attrgetter("arrival_ns")


class ImuTrial(NamedTuple):
    """Rows in SI units. The truth is the sensor's pose in ENU, xyzw, or NaN where hidden."""

    name: str
    imu_ns: NDArray[np.int64]
    gyro: Array
    accel: Array
    mag_ns: NDArray[np.int64]
    field: Array
    truth_ns: NDArray[np.int64]
    true_position: Array
    true_orientation: Array
    scored: NDArray[np.bool_]  # the rows of truth that the dataset's authors count

    def recording(self, dataset: str) -> Recording:
        poses = np.hstack((self.true_position, self.true_orientation))
        seen = np.flatnonzero(np.isfinite(poses).all(axis=1))
        counts = {
            topics.IMU_RAW: len(self.imu_ns),
            topics.IMU_MAG: len(self.mag_ns),
            topics.TRUTH: len(seen),
        }
        return Recording(
            f"{dataset} trial {self.name}",
            {topic: count for topic, count in counts.items() if count},
            lambda: heapq.merge(self.readings(), self._truths(seen), key=_arrival_of),
        )

    def readings(self) -> Iterator[Entry]:
        """The sensors' entries in order of stamp, a magnetometer's before an IMU's."""
        return heapq.merge(self._mags(), self._imus(), key=_arrival_of)

    def _imus(self) -> Iterator[Entry]:
        for stamp_ns, gyro, accel in zip(self.imu_ns.tolist(), self.gyro, self.accel, strict=True):
            yield Entry(topics.IMU_RAW, ImuSample(stamp_ns, gyro, accel, frame_id=_FRAME), stamp_ns)

    def _mags(self) -> Iterator[Entry]:
        for stamp_ns, field in zip(self.mag_ns.tolist(), self.field, strict=True):
            yield Entry(topics.IMU_MAG, MagSample(stamp_ns, field, _FRAME), stamp_ns)

    def _truths(self, seen: NDArray[np.intp]) -> Iterator[Entry]:
        poses = map(Pose, self.true_position[seen], self.true_orientation[seen])
        unmeasured = np.zeros(3)
        for stamp_ns, pose in zip(self.truth_ns[seen].tolist(), poses, strict=True):
            truth = Odometry(stamp_ns, pose, unmeasured, unmeasured, None, None, "map", _FRAME)
            yield Entry(topics.TRUTH, truth, stamp_ns)
