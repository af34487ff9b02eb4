"""Converts a driver's readings to SI, from the units that are given or that the readings show."""

import math

import numpy as np

from ..core.health import Health
from ..core.records import ImuSample
from .params import AttitudeParams
from .plausibility import ONE_G
from .state import GRAVITY, Counts, Plausibility

TO_SI = {"rad/s": 1.0, "deg/s": math.radians(1), "m/s2": 1.0, "g": GRAVITY}

_MAX_G = 5.0  # While g is assumed, a larger reading shows that the first was a start-up glitch.
_TURNING_RAD_S = 0.03  # Below this, odometry's rate of turn is mostly noise.
_TURNS_TO_CONFIRM = 8  # Successive readings of odometry, so that no glitch decides.
_RATIO_TOLERANCE = 2.0  # Covers a skidding robot's odometry, and is far from a factor of 57.


class _Unit:
    """A unit that may be tried once in place of SI. It is confirmed if it holds for a window."""

    def __init__(self, parameter: str, given: str, other: str, key: str, evidence: str) -> None:
        self.factor = TO_SI[given]
        self.may_try, self.is_tentative = given != other, False
        self._parameter, self._other, self._key, self._evidence = parameter, other, key, evidence

    def try_other(self) -> None:
        self.factor, self.may_try, self.is_tentative = TO_SI[self._other], False, True

    def confirm(self, health: Health) -> None:
        self.is_tentative = False
        remedy = f"set {self._parameter} to {self._other}"
        health.warn(self._key, f"{self._evidence}. It is converted; {remedy}")
        health.suggest(self._parameter, self._other, self._evidence)

    def revert(self) -> None:
        self.factor, self.is_tentative = 1.0, False


class Units:
    """A method that returns True has changed a unit, after which the filter must start again.

    A driver does not change its unit. So once a sensor has read correctly in SI, odd readings are a
    fault, and are only reported.
    """

    def __init__(self, params: AttitudeParams, health: Health) -> None:
        self._health = health
        self._gyro = _Unit(
            "gyro_unit",
            params.gyro_unit,
            "deg/s",
            "angular velocity in degrees",
            "the gyroscope reads many times faster than the vehicle can turn, as if in deg/s",
        )
        self._accel = _Unit(
            "accel_unit",
            params.accel_unit,
            "g",
            "acceleration in g",
            "the acceleration is about 1, so it seems to be in g",
        )
        self._is_first, self._has_rested = True, False
        self._turns_in_degrees = 0
        self._latest: ImuSample | None = None

    def check(self, sample: ImuSample) -> bool:
        """Gravity shows at once, so g is tried from the first sample on."""
        self._latest = sample
        if not (self._is_first or self._accel.is_tentative):
            return False
        size = math.hypot(*sample.linear_acceleration.tolist())
        if self._is_first:
            self._is_first = not size > 0
            if self._accel.may_try and ONE_G[0] < size < ONE_G[1]:
                self._accel.try_other()
        elif size > _MAX_G:
            self._accel.revert()
            return True
        return False

    def in_si(self, sample: ImuSample) -> ImuSample:
        """A driver's covariances are taken to be in the units of its readings."""
        gyro_factor, accel_factor = self._gyro.factor, self._accel.factor
        if gyro_factor == accel_factor == 1.0:
            return sample
        gyro, accel = sample.angular_velocity_covariance, sample.linear_acceleration_covariance
        with np.errstate(over="ignore"):
            return sample._replace(
                angular_velocity=sample.angular_velocity * gyro_factor,
                linear_acceleration=sample.linear_acceleration * accel_factor,
                angular_velocity_covariance=None if gyro is None else gyro * gyro_factor**2,
                linear_acceleration_covariance=None if accel is None else accel * accel_factor**2,
            )

    def compare_turn(self, odometry_rad_s: float) -> bool:
        """On level ground gravity cannot show that the gyroscope's unit is wrong, but this can."""
        if not (self._gyro.may_try and self._latest and abs(odometry_rad_s) > _TURNING_RAD_S):
            return False
        rate = math.hypot(*self._latest.angular_velocity.tolist())
        fits = 1 / _RATIO_TOLERANCE < rate / abs(math.degrees(odometry_rad_s)) < _RATIO_TOLERANCE
        self._turns_in_degrees = self._turns_in_degrees + 1 if fits else 0
        if self._turns_in_degrees < _TURNS_TO_CONFIRM:
            return False
        self._gyro.try_other()
        self._gyro.confirm(self._health)
        return True

    def note_rest(self) -> None:
        """In deg/s, a gyroscope's noise would have ruled rest out."""
        self._has_rested = True

    def take_window(self, result: Plausibility, counts: Counts) -> bool:
        """Take the result of a window of readings, with the events that it has counted."""
        gyro, accel = self._gyro, self._accel
        if accel.is_tentative and (counts.no_gravity or counts.implausible_accel):
            accel.revert()
            return True
        if accel.may_try and counts.accel_in_g:
            accel.try_other()
            return True
        if accel.is_tentative:
            accel.confirm(self._health)
        accel.may_try = False
        if gyro.is_tentative and (counts.implausible_gyro or counts.tilt_lost):
            gyro.revert()
            return True
        if gyro.may_try and result.is_gyro_too_fast and not self._has_rested:
            gyro.try_other()
            return True
        if gyro.is_tentative:
            gyro.confirm(self._health)
        return False
