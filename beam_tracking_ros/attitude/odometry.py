"""Whether odometry's velocity changes as the IMU feels it. If not, it would tilt the estimate."""

import numpy as np

from ..core.types import Array
from .manoeuvres import BASELINE_S, Manoeuvres
from .state import GRAVITY

_MEMORY_S = 10.0  # A few manoeuvres, so that it is taken back soon after it recovers.
_SETTLING_S = 1.2  # One noisy first step would look like a mismatch for several seconds.
# Both limits must be passed to set it aside, and half of either to take it back.
_MISMATCH = 0.5  # m/s² RMS: twice what the noise of wheels or a radar causes.
_MISMATCH_SHARE = 0.5  # Of the IMU's own RMS, as from a mounting that is 30° off.
_BIAS_SIGMAS = 3.0


class OdometryCheck:
    """Frozen or mirrored odometry, or an IMU that is turned, fails it at the first manoeuvre."""

    def __init__(self) -> None:
        self.agrees = True
        self._manoeuvres = Manoeuvres(_MEMORY_S, _SETTLING_S)
        self._last: tuple[float, Array, Array] | None = None

    def interrupt(self) -> None:
        self._last = None
        self._manoeuvres.interrupt()

    def add(
        self, time_s: float, impulse: Array, velocity: Array, level: Array, bias_sigma: float
    ) -> None:
        """Take the base's impulse and velocity in the inertial frame.

        `level` holds the east and north axes in that frame. `bias_sigma` is the gyroscope's, in
        rad/s, which makes the IMU feel an acceleration of its own.
        """
        last, self._last = self._last, (time_s, impulse, velocity)
        if last is None:
            return
        step_s = time_s - last[0]
        self._manoeuvres.add((impulse - last[1]) / step_s, (velocity - last[2]) / step_s, step_s)
        moments, difference = self._manoeuvres.moments, np.hstack([level, -level])
        felt = np.sum(level @ moments[:3, :3] * level)
        mismatch = np.sum(difference @ moments * difference)
        drift = _BIAS_SIGMAS * bias_sigma * GRAVITY * BASELINE_S
        limit = max(_MISMATCH**2 + drift**2, _MISMATCH_SHARE**2 * felt)
        self.agrees = bool(mismatch < (limit if self.agrees else limit / 2))
