"""Watches each source's residuals.

The gate must not reject a correct source for ever, and while a disagreement lasts the covariance
must cover it.
"""

import math

import numpy as np

from ...core.health import Health
from ...core.types import NS_PER_S
from .. import state as s
from ..bank import Bank, Change
from ..sources.compass import Heading
from ..sources.gnss import Fix
from ..sources.odometry import OdometryStep
from ..sources.radio import RadioMeasurement
from ..sources.source import Source
from ..start.localiser import Localiser
from ..timeline import Event, Timeline
from ..update import Measurement
from .residuals import MAX_TRANSIENT

# How long a source must be rejected before it disagrees: a jump of GNSS or a blocked path passes
# within seconds, which dead reckoning can bridge. With none, or between it and the IMU, it cannot.
_PERSISTENCE_S, _SHORT_PERSISTENCE_S = 4.0, 1.0
_INFLATION_S = 5.0  # A disagreement is taken as over after this long without a sign of it.
_AFTER_MOVE_S = 15.0  # After a move to GNSS, a turn should soon show if that was right.
_MAX_SLOW_ERROR_SIGMAS = 3.5  # A correct receiver's slow error is beyond this 0.2 % of the time.
# A disagreement of 10 m adds enough heading variance to take any beam out of `tracking`.
_INFLATION_RAD, _INFLATION_RAD_PER_M = 0.6, 0.06
# While paths are rejected, the pose's variance gains this much a second, as if 50 m from them.
_WIDENING_M2_S, _WIDENING_RAD_PER_M = 0.05, 0.02


class Watch:
    """`extra_variances` is added to the six variances of the published pose."""

    def __init__(self, timeline: Timeline, localiser: Localiser, health: Health) -> None:
        self.sources: list[Source] = []
        self.extra_variances = np.zeros(6)
        self._timeline, self._localiser, self._health = timeline, localiser, health
        self._inflated_until_ns = self._rejected_ns = self._outliers_since_ns = -(2**62)

    def check(self, source: Source, event: Event) -> None:
        """Take the outcome of one of the source's measurements."""
        fit, measurement, residuals = event.fit, event.action, source.residuals
        if math.isnan(fit.squared) or not isinstance(measurement, Measurement):
            return
        is_outvoted = any(
            other.is_absolute and other is not source and other.residuals.agrees(event.stamp_ns)
            for other in self.sources
        )
        is_odometry = isinstance(measurement, OdometryStep)
        can_coast = event.models[0].depends_on_heading and (is_outvoted or not is_odometry)
        scatter = source.scatter(measurement, event.bank[0].state, fit)
        residuals.add(
            event.stamp_ns, fit, scatter, _PERSISTENCE_S if can_coast else _SHORT_PERSISTENCE_S
        )
        self._health.count(f"{source.name} {'used' if fit.used else 'outliers'}")
        if not (fit.is_whole or isinstance(measurement, RadioMeasurement)):
            if not self.has_outliers(event.stamp_ns):
                self._outliers_since_ns = event.stamp_ns
            self._rejected_ns = event.stamp_ns
        if event.stamp_ns > self._inflated_until_ns:
            self.extra_variances[:] = 0.0
        if not is_outvoted:
            self._widen_for(source, event)
        if residuals.disagrees:
            self._resolve(source, event, is_outvoted)
        elif fit.used and residuals.rejected_share == 0.0:
            self._health.problems.pop(f"{source.name} disagrees", None)

    def has_outliers(self, stamp_ns: int) -> bool:
        """Whether a measurement has failed the gate in the last few seconds."""
        return stamp_ns - self._rejected_ns < _INFLATION_S * NS_PER_S

    def withdraw_warnings(self) -> None:
        for key in ["relocated"] + [f"{source.name} disagrees" for source in self.sources]:
            self._health.problems.pop(key, None)

    def _widen_for(self, source: Source, event: Event) -> None:
        """Nothing else confirms the state, so the covariance must allow for this source."""
        measurement, is_rejected = event.action, source.residuals.is_rejected
        if (
            is_rejected
            and isinstance(measurement, Fix | OdometryStep)
            and event.fit.squared < MAX_TRANSIENT
        ):
            self._timeline.correct(event.stamp_ns, _doubling)
        elif is_rejected and isinstance(measurement, Fix):
            self._inflate(event, math.hypot(*measurement.linearise(event.state).residual[:2]))
        elif isinstance(measurement, Fix):
            # A slow error that is far more than the receiver states may be the filter's own.
            slow_error = math.hypot(*event.bank[0].state.mean[s.GNSS_ERROR : s.GNSS_ERROR + 2])
            if slow_error > _MAX_SLOW_ERROR_SIGMAS:
                self._inflate(event, slow_error * measurement.sigmas[0] / 2)

    def _resolve(self, source: Source, event: Event, is_outvoted: bool) -> None:
        """The source gives way if another one confirms the state. Otherwise the state does."""
        measurement, residuals, stamp_ns = event.action, source.residuals, event.stamp_ns
        if isinstance(measurement, Heading):
            self._timeline.correct(stamp_ns, measurement.turned)
            residuals.clear()
        elif is_outvoted:
            self._warn(
                source, "another source confirms the pose, so it is rejected until it agrees"
            )
            if isinstance(measurement, RadioMeasurement):
                self._timeline.correct(stamp_ns, _widening(1.0, residuals.interval_s))
        elif isinstance(measurement, OdometryStep):
            self._warn(source, "nothing says which is right, so the covariance covers both")
            self._inflate(
                event, math.sqrt(self.extra_variances[0]) + event.state.speed * _SHORT_PERSISTENCE_S
            )
            self._localiser.restart_motion(stamp_ns)
            residuals.clear()
        elif self._relocate(source, event):
            self._health.warn(
                "relocated",
                f"{source.name} kept disagreeing with the pose, which was moved to agree with it",
            )
            residuals.clear()
        elif residuals.rejected_share == 1.0:
            self._warn(source, "the covariance grows until they agree")
            self._timeline.correct(stamp_ns, _widening(4.0, residuals.interval_s))

    def _relocate(self, source: Source, event: Event) -> bool:
        if isinstance(event.action, RadioMeasurement):
            since_ns = source.residuals.first_rejected_ns
            return self._localiser.move_to_paths(event, event.action, since_ns)
        assert isinstance(event.action, Fix)
        distance_m = math.hypot(*event.action.linearise(event.state).residual[:2])
        # How far the pose moves shows only how soon this was noticed, not how far the two diverge.
        self._inflate(event, distance_m, _INFLATION_RAD, _AFTER_MOVE_S)
        self._localiser.move_to_fix(event, event.action)
        return True

    def _warn(self, source: Source, outcome: str) -> None:
        """Odometry waits as long as the others for this, so that the monitor may name the cause."""
        waited_s = (self._rejected_ns - self._outliers_since_ns) / NS_PER_S
        if not source.is_absolute and waited_s < _PERSISTENCE_S:
            return
        other = "the pose" if source.is_absolute else "the other sensors' motion"
        message = f"{source.name} keeps disagreeing with {other}; {outcome}"
        self._health.warn(f"{source.name} disagrees", message)

    def _inflate(
        self, event: Event, distance_m: float, least_rad: float = 0.0, time_s: float = _INFLATION_S
    ) -> None:
        """For a time, allow for this error of position and a heading error to match."""
        angle_rad = max(least_rad, min(_INFLATION_RAD, distance_m * _INFLATION_RAD_PER_M))
        np.maximum(
            self.extra_variances,
            np.square((distance_m, distance_m, 0, 0, 0, angle_rad)),
            out=self.extra_variances,
        )
        until_ns = event.stamp_ns + round(time_s * NS_PER_S)
        self._inflated_until_ns = max(self._inflated_until_ns, until_ns)


def _widening(factor_per_s: float, time_s: float) -> Change:
    time_s, moving = min(time_s, 2.0), np.arange(s.TURN_RATE + 1)

    def change(bank: Bank) -> Bank:
        for covariance in (item.state.covariance for item in bank):
            covariance[moving, moving] *= factor_per_s**time_s
            covariance[moving[:3], moving[:3]] += _WIDENING_M2_S * time_s
            covariance[s.YAW, s.YAW] += _WIDENING_M2_S * time_s * _WIDENING_RAD_PER_M**2
        return bank

    return change


def _doubling(bank: Bank) -> Bank:
    """Add the motion's own covariance to it, which leaves what was learnt of the sensors."""
    for item in bank:
        item.state.covariance[: s.TURN_RATE, : s.TURN_RATE] *= 2.0
    return bank
