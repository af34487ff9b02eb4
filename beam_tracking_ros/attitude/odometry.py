"""Checks that odometry's accelerations are the IMU's. If not, it would corrupt the tilt."""

from typing import NamedTuple

import numpy as np

from ..core.types import Array
from .manoeuvres import BASELINE_S, IMU, Manoeuvres
from .state import GRAVITY

_MEMORY_S = 10.0  # A few manoeuvres, so that it is used again soon after it recovers.
_SETTLING_S = 1.2  # One noisy first step would look like a mismatch for several seconds.
# It is rejected above both limits, and used again below half of the larger mean square.
_MISMATCH = 0.5  # m/s² RMS: twice what the noise of wheels or a radar causes.
_MISMATCH_SHARE = 0.5  # Of the IMU's own RMS, as from a mounting that is 30° off.
_BIAS_SIGMAS = 3.0  # Allows for the drift that an unknown gyroscope bias causes.


class _BaseMotion(NamedTuple):
    time_s: float
    impulse: Array
    velocity: Array


class OdometryCheck:
    """Frozen or mirrored odometry, or an IMU that is turned, fails it at the first manoeuvre."""

    def __init__(self) -> None:
        self.agrees = True
        self._manoeuvres = Manoeuvres(_MEMORY_S, _SETTLING_S)
        self._last: _BaseMotion | None = None

    def interrupt(self) -> None:
        self._last = None
        self._manoeuvres.interrupt()

    def add(
        self, time_s: float, impulse: Array, velocity: Array, level: Array, bias_sigma: float
    ) -> None:
        """Take the base's impulse and velocity in the inertial frame.

        `level` holds the east and north axes in that frame. `bias_sigma` is the gyroscope's, in
        rad/s, whose drift looks like an acceleration.
        """
        last, self._last = self._last, _BaseMotion(time_s, impulse, velocity)
        if last is None:
            return
        step_s = time_s - last.time_s
        by_imu, by_odometry = impulse - last.impulse, velocity - last.velocity
        self._manoeuvres.add(by_imu / step_s, by_odometry / step_s, step_s)
        moments, difference = self._manoeuvres.moments, np.hstack([level, -level])
        imu_power = np.sum(level @ moments[IMU, IMU] * level)
        mismatch = np.sum(difference @ moments * difference)
        drift = _BIAS_SIGMAS * bias_sigma * GRAVITY * BASELINE_S
        limit = max(_MISMATCH**2 + drift**2, _MISMATCH_SHARE**2 * imu_power)
        self.agrees = bool(mismatch < (limit if self.agrees else limit / 2))
