"""An error-state quaternion EKF for a gyroscope, an accelerometer and a magnetometer.

Each IMU sample is integrated and gives an output (`strapdown.py`). Ten times a second, the filter
also predicts its covariance and makes these corrections:

1. At rest, the gyroscope's reading is its bias (`rest.py`).
2. A wrong tilt leaks gravity into the integrated velocity. So the tilt is corrected by comparing
   that velocity with odometry, with GNSS, or else with a weak prior of zero (`tilt.py`).
3. The magnetometer corrects the heading, and never the tilt (`heading.py`). A field that does not
   fit gets less weight (`disturbance.py`).

`steps.py` runs those steps as compiled kernels, on the state in `state.py`. This file is their
Python interface: it validates the inputs, converts units, and reports diagnostics.
"""

import math
from typing import NamedTuple, get_type_hints

import numpy as np
from numpy.typing import ArrayLike

from ..core import rotations
from ..core.errors import InputError
from ..core.health import Health
from ..core.pose import Pose
from ..core.records import GnssFix, ImuSample, MagSample, Odometry
from ..core.types import NS_PER_S, Array
from . import steps
from .aids import Aids
from .compass_axes import Axes, classify_axes
from .diagnostics import report_compass, report_counts, report_motion
from .heading import reject_compass
from .layout import allocate
from .params import AttitudeParams
from .state import AttitudeState, Settings, Tuning
from .units import TO_SI, Units

_CHECK_PERIOD_NS = NS_PER_S // 2  # Twice for each report on `/diagnostics`.
_MAX_SPEED = 1e3  # m/s: faster than any vehicle, so the reading is invalid.
# A driver states a huge variance for what it does not know. Above these, a reading is ignored.
_MAX_SPEED_VARIANCE = 25.0  # m²/s²: a sigma of 5 m/s.
_MAX_ACCEL_VARIANCE = 1e4  # m²/s⁴: a sigma of 10 g.
_MAX_FIX_VARIANCE = 2500.0  # m²: a sigma of 50 m.
_NOT_MEASURED = (math.nan,) * 3


class Attitudes(NamedTuple):
    """One row for each IMU sample, which is NaN where `add_imu` would give None.

    Unlike `add_imu`'s, the angular velocity is corrected for the estimated bias and scale.
    """

    orientation: Array
    angular_velocity: Array
    orientation_covariance: Array


class AttitudeFilter:
    """Finds the orientation of the IMU's frame in ENU.

    Each sensor is added at its own rate, in any order. Only an IMU sample gives an output.
    """

    def __init__(self, params: AttitudeParams | None = None, health: Health | None = None) -> None:
        self.params = params or AttitudeParams()
        self.health = health or Health()
        self._all_settings, self._settings = allocate(Settings)
        self._base_from_imu = self._base_from_mag = Pose.planar()
        self._has_compass = False
        self._units = Units(self.params, self.health)
        self.reset()
        self.retune(self.params)

    def reset(self) -> None:
        """Forget everything but the parameters, the mountings and the sensors' units."""
        self._states, self._state = allocate(AttitudeState)
        self._aids = Aids(self._states, self._state, self._settings)
        self._axes, self._axes_checked_rad = Axes.UNKNOWN, 0.0
        self._check_due_ns = self._windows_checked = 0

    def retune(self, params: AttitudeParams) -> None:
        """Take new parameters and keep the estimate."""
        if params.declination_deg != self.params.declination_deg or not params.use_mag:
            self._state.compass.is_referenced = False
        self.params = params
        for name in get_type_hints(Tuning):
            setattr(self._settings, name, getattr(params, name))
        self._settings.declination = math.radians(params.declination_deg)
        self.mount(self._base_from_imu, self._base_from_mag)

    def mount(self, base_from_imu: Pose, base_from_mag: Pose) -> None:
        """Say where the sensors sit in the frame of odometry's velocity."""
        self._base_from_imu, self._base_from_mag = base_from_imu, base_from_mag
        settings, soft_iron = self._settings, np.reshape(self.params.soft_iron, (3, 3))
        settings.imu_from_base = rotations.conjugate(base_from_imu.orientation)
        settings.imu_in_base = base_from_imu.position
        imu_from_mag = base_from_imu.rotation.T @ base_from_mag.rotation
        settings.imu_from_mag = (imu_from_mag @ soft_iron).ravel()

    def add_imu(self, sample: ImuSample) -> ImuSample | None:
        """The sample in SI units, with its orientation. Its rate is not corrected for bias.

        None before the first usable sample, and for a stamp that is no later than the last.
        """
        if self._units.check(sample):
            self.reset()
        stamp_ns, gyro, accel, _, _, frame_id, gyro_covariance, accel_covariance = (
            self._units.in_si(sample)
        )
        has_accel = accel_covariance is None or accel_covariance[0, 0] < _MAX_ACCEL_VARIANCE
        rate, orientation, covariance = tuple(gyro.tolist()), np.empty(4), np.empty((3, 3))
        is_filled = steps.add_imu(
            self._states,
            self._all_settings,
            stamp_ns,
            rate,
            tuple(accel.tolist()) if has_accel else _NOT_MEASURED,
            0.0 if gyro_covariance is None else gyro_covariance.item(0),
            orientation,
            covariance,
        )
        if is_filled and stamp_ns >= self._aids.due_ns:
            self._aids.catch_up(stamp_ns)
        if not is_filled or stamp_ns >= self._check_due_ns:
            self._check_due_ns = stamp_ns + _CHECK_PERIOD_NS
            self._check_units()
            self._check_health()
        if not is_filled:
            return None
        if not math.hypot(*rate) < steps.MAX_RATE:
            gyro = np.array(_NOT_MEASURED)
        return ImuSample(
            stamp_ns,
            gyro,
            accel,
            orientation,
            covariance,
            frame_id,
            gyro_covariance,
            accel_covariance,
        )

    def add_mag(self, sample: MagSample) -> None:
        if self.params.use_mag:
            self._has_compass, field = True, tuple(sample.field.tolist())
            steps.add_field(self._states, self._all_settings, sample.stamp_ns, field)

    def add_odometry(self, odometry: Odometry) -> None:
        """Take the velocity of the base, which may be over a second older than the IMU's sample."""
        if self._units.compare_turn(odometry.angular_velocity.item(2)):
            self.reset()
        if not self.params.use_odometry:
            return
        velocity, covariance = odometry.linear_velocity.tolist(), odometry.twist_covariance
        variance = 0.0 if covariance is None else covariance.item(0)
        if not (math.hypot(*velocity) < _MAX_SPEED and variance < _MAX_SPEED_VARIANCE):
            self.health.count("odometry without a velocity")
            return
        self._aids.add_odometry(odometry)
        if self._aids.odometry_check.agrees:
            steps.add_velocity(self._states, odometry.stamp_ns, tuple(velocity), variance)
        else:
            self.health.count("odometry that disagrees with the IMU")

    def add_gnss(self, fix: GnssFix, antenna_in_base: Array | None = None) -> None:
        """Take a fix. It corrects the tilt while there is no odometry, and never the heading.

        The antenna is taken to be at the IMU unless its place is given.
        """
        variance = 0.0 if fix.covariance is None else fix.covariance.item(0)
        if not (self.params.use_gnss and is_on_earth(fix) and variance < _MAX_FIX_VARIANCE):
            return
        if antenna_in_base is not None:
            offset = (antenna_in_base - self._base_from_imu.position).tolist()
            imu_from_base = self._settings.imu_from_base.tolist()
            self._aids.antenna_in_imu = rotations.rotated(imu_from_base, offset)
        self._aids.add_fix(fix)

    def add_batch(
        self,
        stamps_ns: ArrayLike,
        gyro: ArrayLike,
        accel: ArrayLike,
        mag_stamps_ns: ArrayLike = (),
        field: ArrayLike = (),
    ) -> Attitudes:
        """What `add_imu` and `add_mag` give for rows of readings, taken in order of stamp.

        A wrong unit or a faulty magnetometer is reported afterwards, and is not corrected.
        """
        if not self.params.use_mag:
            mag_stamps_ns = field = ()
        imu_ns, mag_ns = (
            np.array(stamps, np.int64).ravel() for stamps in (stamps_ns, mag_stamps_ns)
        )
        gyro = _rows("gyro", gyro, len(imu_ns)) * TO_SI[self.params.gyro_unit]
        accel = _rows("accel", accel, len(imu_ns)) * TO_SI[self.params.accel_unit]
        imu, mag = (imu_ns, gyro, accel), (mag_ns, _rows("field", field, len(mag_ns)))
        out = Attitudes(*(np.full((len(imu_ns), *row), math.nan) for row in ((4,), (3,), (3, 3))))
        steps.add_batch(self._states, self._all_settings, imu, mag, out[:])
        self._has_compass |= len(mag_ns) > 0
        self._check_health()
        return out

    def _check_units(self) -> None:
        state = self._state
        if state.rest.is_at_rest:
            self._units.note_rest()
        if (checked := state.plausibility.windows_checked) > self._windows_checked:
            self._windows_checked = checked
            if self._units.take_window(state.plausibility, state.counts):
                self.reset()

    def _check_health(self) -> None:
        """Check the magnetometer's axes, and bring `health` up to date."""
        state, turns = self._state, self._state.compass.turns
        if (turned_rad := turns.turned_rad + turns.unchanged_rad) != self._axes_checked_rad:
            self._axes_checked_rad, axes = turned_rad, classify_axes(turns, self._axes)
            if axes is not Axes.UNKNOWN or self._axes is Axes.FROZEN:
                self._axes = axes
                reject_compass(state, self._settings, axes in (Axes.EXCHANGED, Axes.FROZEN))
        report_counts(state.counts, self.health)
        report_motion(state, self._aids.has_fixes, self.health)
        if self._has_compass or "heading referenced" not in self.health.values:
            report_compass(state, self._settings, self._axes, self.health)


def is_on_earth(fix: GnssFix) -> bool:
    """Whether a fix holds a position. A receiver with no fix may give zeros or NaN."""
    latitude, longitude = abs(fix.latitude), abs(fix.longitude)
    return fix.has_fix and latitude <= 90 and longitude <= 360 and latitude + longitude > 0


def _rows(name: str, values: ArrayLike, count: int) -> Array:
    rows = np.require(values, float, ("C", "W"))
    if rows.shape != (count, 3) and (count or rows.size):
        raise InputError(f"{name} must have the shape ({count}, 3) of its stamps, not {rows.shape}")
    return rows.reshape(count, 3)
