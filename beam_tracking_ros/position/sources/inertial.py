"""Ten times a second, the IMU's measurements: the tilt, and the vehicle's constraints."""

import math

import numpy as np

from ...core.records import ImuSample
from ...core.types import NS_PER_S
from .. import state as s
from ..params import PositionParams
from ..strapdown import ACCEL_AXES, GRAVITY, GYRO_AXES, REACH_S
from ..timeline import Timeline
from .compass import Tilt, tilt_sigma
from .constraints import Constraints, NotTurning
from .imu import ImuLog, ImuStatistics

# A vehicle that is already accelerating tilts what its accelerometer takes for up by this much.
_FIRST_TILT_RAD, _FORCE_TILT_RAD = math.radians(5.0), math.radians(12.0)
_TILT_TIME_S = 1.0  # An attitude filter's errors last this long, or longer.


class Inertial:
    """`has_forces` says whether the accelerometer can be integrated."""

    def __init__(self, imu: ImuLog, timeline: Timeline, params: PositionParams) -> None:
        self.params = params
        self.has_forces = False
        self._imu, self._timeline = imu, timeline
        self._stamp_ns: int | None = None
        self._was_steady = self._is_levelled = False

    def is_fresh(self, stamp_ns: int) -> bool:
        return self._stamp_ns is not None and stamp_ns - self._stamp_ns < REACH_S * NS_PER_S

    def tick(self, sample: ImuSample, statistics: ImuStatistics) -> None:
        timeline, stamp_ns = self._timeline, sample.stamp_ns
        self._is_levelled &= self.is_fresh(stamp_ns)
        time_s = min((stamp_ns - (self._stamp_ns or 0)) / NS_PER_S, REACH_S)
        self._stamp_ns, self.has_forces = stamp_ns, self._imu.measures_gravity(statistics.force)
        self._imu.switch_forces(self.has_forces)
        if not self.params.imu.use:
            timeline.correct(stamp_ns, None)
            return

        state = timeline.predict(stamp_ns)
        is_searching = (
            timeline.latest is not None and len({h.origin for h in timeline.latest.bank}) > 1
        )
        at_rest = self._at_rest(statistics, time_s)
        timeline.correct(
            stamp_ns, Constraints(time_s, at_rest, self.params.moves_forward and is_searching)
        )
        if not self._is_levelled:
            # A force that is larger than gravity shows an acceleration, which tilts it.
            force = np.linalg.norm(
                self._imu.mounting[ACCEL_AXES : ACCEL_AXES + 3] @ statistics.force
            )
            least_rad = math.hypot(
                _FIRST_TILT_RAD, math.acos(GRAVITY / force) if force > GRAVITY else 0.0
            )
            if tilt := self._tilt(sample, statistics, least_rad, 1.0):
                timeline.correct(stamp_ns, tilt.level)
                self._is_levelled = True
        elif state.context[s.MOVED_BY] != s.BY_ACCELEROMETER:
            least_rad = 0.0 if tilt_sigma(sample) else math.radians(self.params.tilt_sigma_deg)
            if tilt := self._tilt(sample, statistics, least_rad, _TILT_TIME_S / time_s):
                timeline.correct(stamp_ns, tilt)

    def _tilt(
        self, sample: ImuSample, statistics: ImuStatistics, least_rad: float, repeats: float
    ) -> Tilt | None:
        """From the orientation, else from the mean force. `repeats` readings share one error."""
        orientation = self._imu.orientation_of_base(sample) if self.params.compass.use else None
        if orientation is not None:
            return Tilt.of(orientation, max(tilt_sigma(sample) or 0.0, least_rad) * repeats**0.5)
        if self.has_forces:
            up = self._imu.mounting[ACCEL_AXES : ACCEL_AXES + 3] @ statistics.force
            return Tilt(up, max(_FORCE_TILT_RAD, least_rad) * repeats**0.5)
        return None

    def _at_rest(self, statistics: ImuStatistics, time_s: float) -> NotTurning | None:
        """The statistics cover a second, of which all but `time_s` may have been used before."""
        was_steady, self._was_steady = self._was_steady, statistics.is_steady
        if not statistics.is_steady:
            return None
        axes = self._imu.mounting[GYRO_AXES : GYRO_AXES + 3]
        densities = np.square(axes) @ statistics.rate_noise + self.params.imu.gyro_noise**2
        return NotTurning(axes @ statistics.rate, densities / (time_s if was_steady else 1.0))
