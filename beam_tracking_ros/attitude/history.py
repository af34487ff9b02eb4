"""The recent samples, and the queues in which other readings wait for the IMU to reach them.

The history, turned by the present `enu_from_inertial`, is the best estimate of the recent past. A
late reading is compared with it at its own stamp.
"""

from ..core.rotations import Quaternion, exponential, product, quaternion
from ..core.types import subkernel
from ..core.vectors import Vector, scaled, store, vector
from .state import HISTORY_ROWS, QUEUE_ROWS, Kalman, Queue, Sample, SampleHistory

_REACH_BACK_S = 0.1  # The oldest sample's rate is taken to have held for this long before it.
_MAX_WAIT_S = 3.0  # A reading that is further ahead of the IMU is on another clock.


@subkernel
def newest(history: SampleHistory) -> Sample:
    return history.samples[(history.count - 1) % HISTORY_ROWS]


@subkernel
def append(
    history: SampleHistory, time_s: float, orientation: Quaternion, rate: Vector, impulse: Vector
) -> None:
    sample = history.samples[history.count % HISTORY_ROWS]
    history.count += 1
    sample.time_s = time_s
    store(sample.inertial_from_imu, orientation)
    store(sample.rate, rate)
    store(sample.impulse, impulse)


@subkernel
def row_at(history: SampleHistory, time_s: float) -> int:
    """The row of the sample whose step holds a time, or the last; -1 if it is too old."""
    index, oldest = history.count - 1, max(history.first_since_gap, history.count - HISTORY_ROWS)
    if time_s < history.samples[oldest % HISTORY_ROWS].time_s - _REACH_BACK_S:
        return -1
    while index > oldest and history.samples[(index - 1) % HISTORY_ROWS].time_s >= time_s:
        index -= 1
    return index % HISTORY_ROWS


@subkernel
def inertial_at(sample: Sample, time_s: float) -> Quaternion:
    """The IMU's orientation in the inertial frame at a time near that of a sample."""
    onward = exponential(scaled(vector(sample.rate), time_s - sample.time_s))
    return product(quaternion(sample.inertial_from_imu), onward)


@subkernel
def attitude_at(kalman: Kalman, sample: Sample, time_s: float) -> Quaternion:
    """The same in ENU."""
    return product(quaternion(kalman.enu_from_inertial), inertial_at(sample, time_s))


@subkernel
def push(queue: Queue, time_s: float, value: Vector, variance: float) -> bool:
    """Return whether there was room."""
    if queue.length == QUEUE_ROWS:
        return False
    reading = queue.readings[queue.length]
    reading.time_s, reading.variance = time_s, variance
    store(reading.value, value)
    queue.length += 1
    return True


@subkernel
def drop_due(queue: Queue, now_s: float) -> int:
    """Keep only the readings of the near future; return how many were further ahead."""
    kept = too_early = 0
    for index in range(queue.length):
        wait_s = queue.readings[index].time_s - now_s
        too_early += wait_s > _MAX_WAIT_S
        if 0 < wait_s <= _MAX_WAIT_S:
            queue.readings[kept] = queue.readings[index]
            kept += 1
    queue.length = kept
    return too_early
