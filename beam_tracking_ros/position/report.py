"""The state as an `Odometry` record: a pose in `map`, a twist in `base_link`, and covariances."""

import numpy as np

from ..core import matrices, rotations
from ..core.pose import Pose
from ..core.records import Odometry
from ..core.types import Array, kernel
from ..core.vectors import dot
from . import prediction, strapdown
from . import state as s
from .sources.imu import ImuLog
from .sources.paths import antenna_orientation
from .timeline import Timeline

_RATE_VARIANCE = 0.01**2  # One sample of a gyroscope on a vehicle.
# The rows of the covariance that a report needs.
_NEEDED = s.TRAVEL


def report(
    timeline: Timeline, imu: ImuLog, stamp_ns: int, extra_variances: Array, frames: tuple[str, str]
) -> Odometry:
    """Predict from the last event up to this time. `extra_variances` widens the pose's."""
    event, steps, tuning = timeline.leading_up_to(stamp_ns)
    times_s = imu.seconds(event.stamp_ns, stamp_ns)
    delay_s = timeline.gnss_delay_s
    out = np.zeros((15, 6))
    _report(
        out, *event.state, imu.rows, imu.mounting, steps, tuning, extra_variances, delay_s, *times_s
    )
    pose = Pose(out[12, :3], out[13, :4])
    linear, angular = out[14, :3], out[14, 3:]
    return Odometry(stamp_ns, pose, linear, angular, out[:6], out[6:12], *frames)


@kernel
def _report(
    out: Array,
    mean: Array,
    covariance: Array,
    orientation: Array,
    context: Array,
    log: Array,
    mounting: Array,
    steps: Array,
    tuning: Array,
    extra_variances: Array,
    gnss_delay_s: float,
    from_s: float,
    to_s: float,
) -> None:
    """Fill the rows of the two covariances, then the position, the orientation and the twist."""
    mean, orientation, context = mean.copy(), orientation.copy(), context.copy()
    jacobian, noise = prediction.transition(
        mean, covariance, orientation, context, log, mounting, steps, tuning, from_s, to_s, _NEEDED
    )
    # The frame that is reported is the antenna's, so that the pose points the beam.
    matrices.add_block(jacobian, s.ATTITUDE, s.ANTENNA, rotations.to_matrix(orientation), 1.0)
    orientation = antenna_orientation(mean, orientation)
    moved = matrices.product(jacobian, covariance)
    for j in range(_NEEDED):
        for k in range(s.SIZE):
            if jacobian[j, k] != 0.0:
                for i in range(_NEEDED):
                    noise[i, j] += moved[i, k] * jacobian[j, k]

    velocity, slopes = s.body_velocity(mean, orientation)
    samples, has_rates, _ = strapdown.samples_over(log, to_s - 1e-9, to_s)
    has_rates &= mounting[strapdown.GYRO_AXES, 0] < np.inf
    # No stamp is early. If GNSS seems so, the IMU is late, and the position is carried forward by
    # that much. The orientation is not: it shakes too fast, and stays on the stamps of `imu/data`.
    late_s = max(-mean[s.GNSS_DELAY] - gnss_delay_s, 0.0)
    for i in range(3):
        out[12, i], out[14, i] = mean[i] + late_s * mean[s.VELOCITY + i], velocity[i]
        out[14, 3 + i] = context[s.ANGULAR_VELOCITY + i]
        out[9 + i, 3 + i] = _RATE_VARIANCE if has_rates else noise[s.TURN_RATE, s.TURN_RATE]
        if has_rates:
            rate = dot(mounting[i], samples[-1, strapdown.GYRO : strapdown.GYRO + 3])
            out[14, 3 + i] = rate * (1 + mean[s.GYRO_SCALE + i]) - mean[s.GYRO_BIAS + i]
        for j in range(3):
            total = 0.0
            for k in range(s.ATTITUDE, s.TURN_RATE):
                for m in range(s.ATTITUDE, s.TURN_RATE):
                    total += slopes[i, k] * noise[k, m] * slopes[j, m]
            out[6 + i, j] = total
    for i in range(4):
        out[13, i] = orientation[i]
    for i in range(6):
        for j in range(6):
            out[i, j] = noise[max(i, j), min(i, j)]
        out[i, i] += extra_variances[i]
