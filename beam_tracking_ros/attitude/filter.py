"""An error-state quaternion EKF for a gyroscope, an accelerometer and a magnetometer."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core import rotations
from ..core.errors import InputError
from ..core.health import Health
from ..core.pose import Pose
from ..core.records import ImuSample, MagSample, Odometry
from ..core.types import NS_PER_S, Array
from . import state, steps
from .diagnostics import report
from .params import AttitudeParams

_REPORT_NS = NS_PER_S // 2
_MAX_SPEED = 1e3  # m/s
_MAX_SPEED_VARIANCE = 25.0  # m²/s²: above it, odometry does not know its velocity
_MAX_ACCEL_VARIANCE = 1e4  # m²/s⁴
_NOT_MEASURED = (math.nan,) * 3
_TO_SI = {"rad/s": 1.0, "deg/s": math.radians(1), "m/s2": 1.0, "g": state.GRAVITY}


class Attitudes(NamedTuple):
    """A row an IMU sample, which is NaN where `add_imu` would give None.

    Unlike `add_imu`'s, the angular velocity is corrected for the estimated bias and scale.
    """

    orientation: Array
    angular_velocity: Array
    orientation_covariance: Array


class AttitudeFilter:
    """Finds the orientation of the IMU's frame in ENU. `steps.py` holds the outline.

    Each sensor is added at its own rate, in any order. Only an IMU sample gives an output.
    """

    def __init__(self, params: AttitudeParams | None = None, health: Health | None = None) -> None:
        self.params = params or AttitudeParams()
        self.health = health or Health()
        self._base_from_imu = self._base_from_mag = Pose.planar()
        self._to_si = _TO_SI[self.params.gyro_unit], _TO_SI[self.params.accel_unit]
        self.reset()

    def reset(self) -> None:
        """Forget everything but the parameters and the mountings."""
        self._states = np.zeros(1, state.STATE)
        self._report_due_ns = 0
        self.retune(self.params)

    def retune(self, params: AttitudeParams) -> None:
        """Take new parameters and keep the estimate."""
        s = self._states[0]
        if params.declination_deg != self.params.declination_deg:
            s["referenced"] = False
        self.params = params
        for name in state.SETTINGS:
            s[name] = getattr(params, name)
        s["declination"] = math.radians(params.declination_deg)
        s["hard_iron"] = params.hard_iron
        self.mount(self._base_from_imu, self._base_from_mag)

    def mount(self, base_from_imu: Pose, base_from_mag: Pose) -> None:
        """Say where the sensors sit in the frame of odometry's velocity."""
        self._base_from_imu, self._base_from_mag = base_from_imu, base_from_mag
        s = self._states[0]
        s["imu_from_base"] = rotations.conjugate(base_from_imu.orientation)
        s["imu_in_base"] = base_from_imu.position
        imu_from_mag = base_from_imu.rotation.T @ base_from_mag.rotation
        s["imu_from_mag"] = (imu_from_mag @ np.reshape(self.params.soft_iron, (3, 3))).ravel()

    def add_imu(self, sample: ImuSample) -> ImuSample | None:
        """The sample in SI units, with its orientation. Its rate is not corrected for bias.

        None before the first usable sample, and for a stamp that is no later than the last.
        """
        if self._to_si != (1.0, 1.0):
            sample = _scaled(sample, *self._to_si)
        stamp_ns, gyro, accel, _, _, frame_id, gyro_covariance, accel_covariance = sample
        trusted = accel_covariance is None or accel_covariance[0, 0] < _MAX_ACCEL_VARIANCE
        out = np.empty(steps.OUT_SIZE)
        filled = steps.add_imu(
            self._states,
            stamp_ns,
            tuple(gyro.tolist()),
            tuple(accel.tolist()) if trusted else _NOT_MEASURED,
            0.0 if gyro_covariance is None else gyro_covariance.item(0),
            out,
        )
        if not filled or stamp_ns >= self._report_due_ns:
            self._report_due_ns = stamp_ns + _REPORT_NS
            report(self._states[0], self.health)
        if not filled:
            return None
        return ImuSample(
            stamp_ns,
            gyro if math.isfinite(out[steps.OUT_RATE.start]) else np.array(_NOT_MEASURED),
            accel,
            out[steps.OUT_ORIENTATION],
            out[steps.OUT_COVARIANCE].reshape(3, 3),
            frame_id,
            gyro_covariance,
            accel_covariance,
        )

    def add_mag(self, sample: MagSample) -> None:
        if self.params.use_mag:
            steps.add_field(self._states, sample.stamp_ns, tuple(sample.field.tolist()))

    def add_odometry(self, odometry: Odometry) -> None:
        """Take the velocity of the base, which may be over a second older than the IMU's sample."""
        if not self.params.use_odometry:
            return
        velocity, covariance = odometry.linear_velocity.tolist(), odometry.twist_covariance
        variance = 0.0 if covariance is None else covariance.item(0)
        if math.hypot(*velocity) < _MAX_SPEED and variance < _MAX_SPEED_VARIANCE:
            steps.add_velocity(self._states, odometry.stamp_ns, tuple(velocity), variance)
        else:
            self.health.count("odometry without a velocity")

    def add_batch(
        self,
        stamps_ns: ArrayLike,
        gyro: ArrayLike,
        accel: ArrayLike,
        mag_stamps_ns: ArrayLike = (),
        field: ArrayLike = (),
    ) -> Attitudes:
        """What `add_imu` and `add_mag` give for rows of readings, taken in order of stamp."""
        if not self.params.use_mag:
            mag_stamps_ns = field = ()
        imu_ns, mag_ns = (
            np.array(stamps, np.int64).ravel() for stamps in (stamps_ns, mag_stamps_ns)
        )
        out = np.full((len(imu_ns), steps.OUT_SIZE), math.nan)
        gyro = _rows("gyro", gyro, len(imu_ns)) * self._to_si[0]
        accel = _rows("accel", accel, len(imu_ns)) * self._to_si[1]
        field = _rows("field", field, len(mag_ns))
        steps.add_batch(self._states, imu_ns, gyro, accel, mag_ns, field, out)
        report(self._states[0], self.health)
        covariance = out[:, steps.OUT_COVARIANCE].reshape(-1, 3, 3)
        return Attitudes(out[:, steps.OUT_ORIENTATION], out[:, steps.OUT_RATE], covariance)


def _scaled(sample: ImuSample, gyro_factor: float, accel_factor: float) -> ImuSample:
    """A driver's covariances are taken to be in the units of its readings."""
    gyro, accel = sample.angular_velocity_covariance, sample.linear_acceleration_covariance
    with np.errstate(over="ignore"):
        return sample._replace(
            angular_velocity=sample.angular_velocity * gyro_factor,
            linear_acceleration=sample.linear_acceleration * accel_factor,
            angular_velocity_covariance=None if gyro is None else gyro * gyro_factor**2,
            linear_acceleration_covariance=None if accel is None else accel * accel_factor**2,
        )


def _rows(name: str, values: ArrayLike, count: int) -> Array:
    rows = np.require(values, float, ("C", "W"))
    if rows.shape != (count, 3) and (count or rows.size):
        raise InputError(f"{name} must have the shape ({count}, 3) of its stamps, not {rows.shape}")
    return rows.reshape(count, 3)
