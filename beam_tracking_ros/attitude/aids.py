"""Pairs odometry and GNSS with the IMU's motion at their stamps, a few times a second."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from ..core.records import GnssFix, Odometry
from ..core.rotations import rotated, to_matrix
from ..core.types import NS_PER_S, Array
from ..core.vectors import ZERO, Vector, scaled
from . import steps
from .gnss import FixSpans
from .odometry import OdometryCheck
from .state import GYRO_BIAS, AttitudeState, Settings
from .velocity_changes import Span, VelocityChanges

_FIX_STEP_S = 0.19  # Five fixes a second follow any manoeuvre.
_ODOMETRY_STEP_S = 0.45  # Twice a second is enough for a check.
_MAX_STEP_S = 3.2  # Two lost fixes at 1 Hz. After a longer silence a source starts again.
_MIN_SLOPE = 0.3  # Of its accelerations on the IMU's. Odometry with less is stuck, not rotated.
_MAX_WAITING = 20  # A reading may be some seconds ahead of the IMU.

_Record = TypeVar("_Record", GnssFix, Odometry)


@dataclass
class _Waiting(Generic[_Record]):
    record: _Record
    is_contiguous: bool  # No gap lies between the record before it and this one.


class _RecordQueue(Generic[_Record]):
    """Thins a source's records, and holds them until the IMU has reached their stamps."""

    def __init__(self, step_s: float) -> None:
        self.waiting: deque[_Waiting[_Record]] = deque(maxlen=_MAX_WAITING)
        self._step_s, self._last_ns = step_s, 0

    def add(self, record: _Record) -> None:
        """Keep a record, unless it comes too soon after the last."""
        step_s = (record.stamp_ns - self._last_ns) / NS_PER_S
        if step_s < -_MAX_STEP_S:  # The last stamp was an outlier.
            self.waiting.clear()
        elif step_s < self._step_s:
            return
        self.waiting.append(_Waiting(record, 0 < step_s < _MAX_STEP_S))
        self._last_ns = record.stamp_ns

    @property
    def due_ns(self) -> float:
        """The stamp of the next record."""
        return self.waiting[0].record.stamp_ns if self.waiting else math.inf


class Aids:
    """`antenna_in_imu` is where the fixes are measured, in the IMU's frame."""

    def __init__(
        self, states: Sequence[AttitudeState], state: AttitudeState, settings: Settings
    ) -> None:
        self.odometry_check = OdometryCheck()
        self.antenna_in_imu = ZERO
        self.due_ns = math.inf  # When the IMU has reached this, call `catch_up`.
        self._states, self._settings = states, settings
        self._history, self._change = state.history, state.aiding.change
        self._enu_from_inertial = state.kalman.enu_from_inertial
        self._bias_variances = state.kalman.covariance.diagonal()[GYRO_BIAS : GYRO_BIAS + 3]
        self._fixes = _RecordQueue[GnssFix](_FIX_STEP_S)
        self._odometry = _RecordQueue[Odometry](_ODOMETRY_STEP_S)
        self._spans, self._place, self._fix_span_ns = FixSpans(), (math.nan, math.nan), -math.inf
        self._gnss_changes, self._odometry_changes = VelocityChanges(), VelocityChanges()
        self.has_fixes = False  # Whether the latest change of velocity came from GNSS.

    def add_fix(self, fix: GnssFix) -> None:
        """A fix that repeats the last is frozen or at rest, and gives no tilt either way."""
        place, self._place = self._place, (fix.latitude, fix.longitude)
        if place != self._place:
            self._fixes.add(fix)
            self.due_ns = min(self.due_ns, fix.stamp_ns)

    def add_odometry(self, odometry: Odometry) -> None:
        self._odometry.add(odometry)
        if self._odometry.waiting:
            self.due_ns = min(self.due_ns, odometry.stamp_ns)

    def catch_up(self, stamp_ns: int) -> None:
        """Process the records that the IMU has reached."""
        while self._fixes.due_ns <= stamp_ns:
            fix = self._fixes.waiting.popleft()
            self._take_fix(fix.record, fix.is_contiguous)
        while self._odometry.due_ns <= stamp_ns:
            odometry = self._odometry.waiting.popleft()
            self._take_odometry(odometry.record, odometry.is_contiguous)
        self.due_ns = min(self._fixes.due_ns, self._odometry.due_ns)

    def _take_fix(self, fix: GnssFix, is_contiguous: bool) -> None:
        impulse, _ = steps.imu_motion_at(self._states, fix.stamp_ns, self.antenna_in_imu)
        if not is_contiguous or math.isnan(impulse[0]):
            self._spans.interrupt()
            self._gnss_changes.interrupt()
        if math.isnan(impulse[0]):
            return
        if span := self._spans.add(fix, self._time_s(fix.stamp_ns), np.array(impulse)):
            self._fix_span_ns = fix.stamp_ns
            self._submit(span, is_gnss=True)

    def _take_odometry(self, odometry: Odometry, is_contiguous: bool) -> None:
        base_in_imu = scaled(self._in_imu(self._settings.imu_in_base), -1.0)
        impulse, orientation = steps.imu_motion_at(self._states, odometry.stamp_ns, base_in_imu)
        if not is_contiguous or math.isnan(impulse[0]):
            self.odometry_check.interrupt()
            self._odometry_changes.interrupt()
        if math.isnan(impulse[0]):
            return
        time_s, level = self._time_s(odometry.stamp_ns), self._level()
        velocity = np.array(rotated(orientation, self._in_imu(odometry.linear_velocity)))
        # The bias about the vertical is the least known of the three, and does not tilt.
        level_bias_variance = sorted(self._bias_variances.tolist())[1]
        self.odometry_check.add(
            time_s, np.array(impulse), velocity, level, math.sqrt(level_bias_variance)
        )
        if self.odometry_check.agrees:
            self._odometry_changes.interrupt()
            return
        # It may be right apart from a rotation, as when the IMU is mounted sideways.
        variance = self._settings.odometry_sigma**2
        span = Span(time_s, complex(*level @ velocity), variance, np.array(impulse))
        if odometry.stamp_ns - self._fix_span_ns > _MAX_STEP_S * NS_PER_S:
            self._submit(span, is_gnss=False)
            self._change.is_waiting = abs(self._odometry_changes.turn) > _MIN_SLOPE
            self._change.confidence = 0.0  # This source has already failed its check.

    def _submit(self, span: Span, is_gnss: bool) -> None:
        """Give the filter a change of velocity. A new source starts a new series of changes."""
        source = self._gnss_changes if is_gnss else self._odometry_changes
        if is_gnss != self.has_fixes:
            source.interrupt()
        self.has_fixes = is_gnss
        source.add(span, self._level(), self._change)

    def _in_imu(self, in_base: Array) -> Vector:
        return rotated(self._settings.imu_from_base.tolist(), in_base.tolist())

    def _time_s(self, stamp_ns: int) -> float:
        return (stamp_ns - int(self._history.origin_ns)) / NS_PER_S

    def _level(self) -> Array:
        return to_matrix(self._enu_from_inertial)[:2]
