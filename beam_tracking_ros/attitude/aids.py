"""Sets odometry and GNSS beside what the IMU sensed at their stamps, a few times a second."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Generic, TypeVar

import numpy as np

from ..core.records import GnssFix, Odometry
from ..core.rotations import rotated, to_matrix
from ..core.types import NS_PER_S, Array
from ..core.vectors import ZERO, Vector, scaled
from . import steps
from .gnss import FixSpans
from .odometry import OdometryCheck
from .state import GYRO_BIAS, Settings, State
from .velocity_changes import Span, VelocityChanges

_FIX_STEP_S = 0.19  # Five fixes a second follow any manoeuvre.
_ODOMETRY_STEP_S = 0.45  # Twice a second is enough for a check.
_MAX_STEP_S = 3.2  # Two lost fixes at 1 Hz. After a longer silence a source starts again.
_LEAST_TURN = 0.3  # Odometry that shares less with the IMU is stuck, and is not even turned.
_MAX_WAITING = 20  # A reading may be some seconds ahead of the IMU.

_Record = TypeVar("_Record", GnssFix, Odometry)


class _Inbox(Generic[_Record]):
    """Thins a source's records, and holds them until the IMU has reached their stamps."""

    def __init__(self, step_s: float) -> None:
        self.waiting: deque[tuple[_Record, bool]] = deque(maxlen=_MAX_WAITING)
        self._step_s, self._last_ns = step_s, 0

    def add(self, record: _Record) -> None:
        """Keep it, with whether it follows on from the last."""
        step_s = (record.stamp_ns - self._last_ns) / NS_PER_S
        if step_s < -_MAX_STEP_S:  # The last stamp was a stray.
            self.waiting.clear()
        elif step_s < self._step_s:
            return
        self.waiting.append((record, 0 < step_s < _MAX_STEP_S))
        self._last_ns = record.stamp_ns


class Aids:
    """`antenna_in_imu` is where the fixes are measured, in the IMU's frame."""

    def __init__(self, states: Sequence[State], state: State, settings: Settings) -> None:
        self.odometry_check = OdometryCheck()
        self.antenna_in_imu = ZERO
        self.due_ns = math.inf  # When the IMU has reached this, call `catch_up`.
        self._states, self._settings = states, settings
        self._history, self._change = state.history, state.aiding.change
        self._enu_from_inertial = state.kalman.enu_from_inertial
        self._bias_variances = state.kalman.covariance.diagonal()[GYRO_BIAS : GYRO_BIAS + 3]
        self._fixes = _Inbox[GnssFix](_FIX_STEP_S)
        self._odometry = _Inbox[Odometry](_ODOMETRY_STEP_S)
        self._spans, self._place, self._fix_span_ns = FixSpans(), (math.nan, math.nan), -math.inf
        self._gnss_changes, self._odometry_changes = VelocityChanges(), VelocityChanges()
        self._source: VelocityChanges | None = None

    @property
    def has_fixes(self) -> bool:
        """Whether the latest change of velocity came from GNSS."""
        return self._source is self._gnss_changes

    def add_fix(self, fix: GnssFix) -> None:
        """A fix that repeats the last is frozen, or at rest, and neither says anything of tilt."""
        place, self._place = self._place, (fix.latitude, fix.longitude)
        if place != self._place:
            self._fixes.add(fix)
            self.due_ns = min(self.due_ns, fix.stamp_ns)

    def add_odometry(self, odometry: Odometry) -> None:
        self._odometry.add(odometry)
        if self._odometry.waiting:
            self.due_ns = min(self.due_ns, odometry.stamp_ns)

    def catch_up(self, stamp_ns: int) -> None:
        fixes, odometry = self._fixes.waiting, self._odometry.waiting
        while fixes and fixes[0][0].stamp_ns <= stamp_ns:
            self._take_fix(*fixes.popleft())
        while odometry and odometry[0][0].stamp_ns <= stamp_ns:
            self._take_odometry(*odometry.popleft())
        self.due_ns = min(
            fixes[0][0].stamp_ns if fixes else math.inf,
            odometry[0][0].stamp_ns if odometry else math.inf,
        )

    def _take_fix(self, fix: GnssFix, follows_on: bool) -> None:
        impulse, _ = steps.look_back(self._states, fix.stamp_ns, self.antenna_in_imu)
        if not follows_on or math.isnan(impulse[0]):
            self._spans.interrupt()
            self._gnss_changes.interrupt()
        if math.isnan(impulse[0]):
            return
        if span := self._spans.add(fix, self._time_s(fix.stamp_ns), np.array(impulse)):
            self._fix_span_ns = fix.stamp_ns
            self._hand_over(self._gnss_changes, span)

    def _take_odometry(self, odometry: Odometry, follows_on: bool) -> None:
        base_in_imu = scaled(self._in_imu(self._settings.imu_in_base), -1.0)
        impulse, orientation = steps.look_back(self._states, odometry.stamp_ns, base_in_imu)
        if not follows_on or math.isnan(impulse[0]):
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
        # It may be right but for a turn, as when the IMU is mounted sideways.
        variance = self._settings.odometry_sigma**2
        span = Span(time_s, complex(*level @ velocity), variance, np.array(impulse))
        if odometry.stamp_ns - self._fix_span_ns > _MAX_STEP_S * NS_PER_S:
            self._hand_over(self._odometry_changes, span)
            self._change.is_waiting = abs(self._odometry_changes.turn) > _LEAST_TURN
            self._change.trust = 0.0  # It has been wrong already.

    def _hand_over(self, source: VelocityChanges, span: Span) -> None:
        if source is not self._source:
            source.interrupt()
        self._source = source
        source.add(span, self._level(), self._change)

    def _in_imu(self, in_base: Array) -> Vector:
        return rotated(self._settings.imu_from_base.tolist(), in_base.tolist())

    def _time_s(self, stamp_ns: int) -> float:
        return (stamp_ns - int(self._history.origin_ns)) / NS_PER_S

    def _level(self) -> Array:
        return to_matrix(self._enu_from_inertial)[:2]
