"""The position filter: an error-state Kalman filter on the IMU, corrected by every other source.

predict   `prediction.py`: strapdown, else odometry, else a constant velocity
correct   `sources/`: a file a source, through the one gate and update in `update.py`
watch     `integrity/`: each source's residuals, and the sources against each other
"""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from ..core.health import Health
from ..core.pose import Pose
from ..core.radio import RadioPaths
from ..core.records import GnssFix, ImuSample, Odometry, PoseGuess
from ..core.types import NS_PER_S, Array
from ..site.site import Site
from . import learnt
from .estimator import Estimator
from .integrity.faults import Fault
from .integrity.journal import Journal
from .integrity.monitor import IntegrityMonitor
from .params import PositionParams
from .report import report
from .sources.gnss import Fix
from .sources.imu import ImuLog, ImuStatistics
from .start import guesses
from .update import Measurement

_TICK_NS = 95_000_000
_IMU_SILENT_NS = NS_PER_S // 4
_ODOMETRY_WAIT_NS = NS_PER_S
# The monitor checks four times a second at first and after outliers, and otherwise once.
_CHECK_NS, _EARLY_NS = 240_000_000, 3 * NS_PER_S
_NEVER = -(2**62)
_AT_BASE = np.zeros(3)

_Result = TypeVar("_Result")


class PositionFilter:
    """Takes records of `base_link` in any order, and gives its pose in `map`.

    Each `add_` method returns the new estimate if one is due: at each IMU sample while there is an
    IMU, else at each input that is newer than the last estimate. `estimate` gives one at any time.
    """

    def __init__(
        self, params: PositionParams, site: Site | None = None, health: Health | None = None
    ) -> None:
        self.params = params
        self.site = site or Site()
        self.health = health or Health()
        self._base_from_imu: Pose | None = Pose.from_degrees(params.imu.xyz, (0.0, 0.0, 0.0))
        self._frames = "", ""
        self._checked_ns = self._published_ns = self._imu_ns = self._ticked_ns = _NEVER
        self.reset()

    def _fuse(self, name: str, record: Any, lever: Array) -> Measurement | None:
        """The whole filter, for one message."""
        estimator, timeline = self._estimator, self._estimator.timeline
        source = estimator.source(name)
        stamp_ns = record.stamp_ns - round(source.own.delay_s * NS_PER_S)
        if not self._is_in_time(source.name, stamp_ns):
            return None
        measurement = source.read(record, lever, timeline.state_at(stamp_ns))
        if measurement is None or not source.own.use:
            return measurement
        estimator.prepare(stamp_ns, measurement)

        # Predict.
        predicted = timeline.predict(stamp_ns, measurement.step)

        # Correct. While the pose is lost, the localiser searches with the measurement instead.
        is_admitted = estimator.localiser.admits(stamp_ns, measurement, predicted)
        if measurement.preparation is not None:
            timeline.correct(stamp_ns, measurement.preparation)
        event = timeline.correct(stamp_ns, measurement if is_admitted else None)
        estimator.keep(event, measurement, record)

        # Watch this source. `_watch` compares it with the others.
        estimator.watch.check(source, event)
        return measurement

    def _watch(self, stamp_ns: int) -> None:
        """Let the monitor compare the sources, and go on under the conventions that it finds."""
        monitor, has_outliers = self._monitor, self._estimator.watch.has_outliers(stamp_ns)
        is_early = stamp_ns - (self._first_ns or 0) < _EARLY_NS
        if stamp_ns - self._checked_ns < (_CHECK_NS if has_outliers or is_early else 4 * _CHECK_NS):
            return
        self._checked_ns, before = stamp_ns, dict(monitor.faults)
        monitor.gnss_was_rejected |= self._estimator.gnss.residuals.rejected_share == 1.0
        monitor.check(stamp_ns, self._imu.latest if stamp_ns - self._imu_ns < _CHECK_NS else None)
        if changed := [*_missing(before, monitor.faults), *_missing(monitor.faults, before)]:
            self._apply_conventions()
            if any(fault.is_convention for fault in changed):
                self._replay_journal()
        monitor.report()

    def _tick(self, sample: ImuSample, statistics: ImuStatistics) -> None:
        """Ten times a second, the IMU's samples are committed and its constraints applied."""
        self._estimator.choose_models(sample.stamp_ns)
        self._estimator.inertial.tick(sample, statistics)
        self._fuse("compass", sample, _AT_BASE)

    def add_imu(self, sample: ImuSample) -> Odometry | None:
        """Take the rates and the specific force of `base_link`, and its orientation if known."""
        stamp_ns, before_ns = sample.stamp_ns, self._imu_ns
        if not (self._is_in_time("IMU", stamp_ns) and self._imu.add(sample)):
            return None
        self._imu_ns = stamp_ns
        self._estimator.timeline.repeat_after(max(before_ns, stamp_ns - _IMU_SILENT_NS), stamp_ns)
        if stamp_ns - self._ticked_ns >= _TICK_NS:
            self._ticked_ns = stamp_ns
            self._monitor.history.add_orientation(sample)
            self._log_and_call(stamp_ns, self._tick, sample, self._imu.statistics())
            self._watch(stamp_ns)
        return self._new_estimate(stamp_ns)

    def add_radar_odometry(self, record: Odometry) -> Odometry | None:
        """Take the radar's pose in its own `odom`."""
        return self._add("radar odometry", record, _AT_BASE)

    def add_wheel_odometry(self, record: Odometry) -> Odometry | None:
        """Take the wheels' pose, their twist or both."""
        return self._add("wheel odometry", record, _AT_BASE)

    def add_gnss(self, fix: GnssFix, lever: Array | None = None) -> Odometry | None:
        """Take a fix of the antenna at `lever` in `base_link`, by default `gnss_xyz`."""
        return self._add("GNSS", fix, np.array(self.params.gnss_xyz) if lever is None else lever)

    def add_paths(
        self, record: RadioPaths, lever: Array | None = None, name: str = "paths"
    ) -> Odometry | None:
        """Take paths or bearings at the antenna at `lever`, by default `antenna_xyz`.

        Each `name` is watched and counted by itself.
        """
        return self._add(
            name, record, np.array(self.params.antenna_xyz) if lever is None else lever
        )

    def name_frames(self, map_frame: str, base_frame: str) -> None:
        """Put these names in the estimates."""
        self._frames = map_frame, base_frame

    def mount_imu(self, base_from_imu: Pose | None) -> None:
        """Take samples in the frame of an IMU with this mounting; None if it is unknown."""
        self._base_from_imu = base_from_imu
        self._imu.mount(base_from_imu)

    def set_pose(self, guess: PoseGuess) -> Odometry | None:
        """Set the pose, as from RViz. If its stamp is too old, it applies from now."""
        guesses.check(guess)
        return self._estimate_if_due(self._log_and_call(guess.stamp_ns, self._place, guess, True))

    def catch_up(self, radar: Odometry) -> None:
        """Join radar odometry that began at the start, and has moved since."""
        estimator, start = self._estimator, self.site.start
        guess = guesses.reached_by(radar, start or Pose.planar(), self.params)
        knows_better = estimator.is_placed or (estimator.localiser.measured and start is None)
        if guess is not None and not knows_better:
            self._log_and_call(guess.stamp_ns, self._place, guess, False)
            self.health.warn(
                "joined late",
                "radar odometry was under way, as when this node restarts; taking the start as "
                "where it began",
            )

    def estimate(self, stamp_ns: int | None = None) -> Odometry | None:
        """The estimate at the latest input, or at another recent time; None before any input."""
        timeline = self._estimator.timeline
        if timeline.latest is None:
            return None
        if stamp_ns is None:
            stamp_ns = max(self._imu_ns, timeline.latest.stamp_ns)
        return report(
            timeline, self._imu, stamp_ns, self._estimator.watch.extra_variances, self._frames
        )

    def reset(self) -> None:
        """Go back to the site's start, and forget all that was learnt."""
        self._imu = ImuLog(self.params.imu, self.health)
        self._imu.mount(self._base_from_imu)
        self._estimator = Estimator(self.params, self.site, self._imu, self.health)
        self._monitor = IntegrityMonitor(self._imu, self.params.values(), self.health)
        self._journal = Journal()
        self._first_ns: int | None = None
        self._checked_ns = self._published_ns = self._imu_ns = self._ticked_ns = _NEVER

    def retune(self, params: PositionParams) -> None:
        """Take new parameters and keep the state."""
        self.params = params
        self._monitor.given = params.values()
        self._apply_conventions()

    def describe(self) -> None:
        """Put what has been learnt of the sensors in `health`."""
        learnt.describe(self._estimator, self.health)

    def map_from_odom(self, source: int) -> Pose | None:
        """Where `state.RADAR`'s or `state.WHEELS`' own frame lies, if it has given a pose."""
        return self._estimator.map_from_odom(source)

    @property
    def polylines(self) -> list[Array]:
        """The routes in `map`, from their stations, of the paths that were last used."""
        if self._estimator.last_radio is None:
            return []
        radio, event = self._estimator.last_radio
        return radio.polylines(event.fit.chosen, event.state.pose.apply(radio.lever))

    def _add(self, name: str, record: Any, lever: Array) -> Odometry | None:
        stamp_ns, history = record.stamp_ns, self._monitor.history
        measurement = self._log_and_call(
            stamp_ns, self._fuse, name, record, np.asarray(lever, float)
        )
        if isinstance(measurement, Fix):
            history.add_fix(stamp_ns, measurement)
        elif measurement is not None and measurement.step is not None:
            history.add_step(self._estimator.source(name).group, record, measurement.step)
        self._watch(stamp_ns)
        localiser = self._estimator.localiser
        if name == "GNSS" and localiser.tie is not None and not localiser.tie.is_turned:
            # The fix did not change the pose, and must not get ahead of odometry that is late.
            has_waited = stamp_ns - (self._first_ns or 0) >= _ODOMETRY_WAIT_NS
            if localiser.odometry or not has_waited:
                return None
        return self._estimate_if_due(stamp_ns)

    def _place(self, guess: PoseGuess, is_certain: bool) -> int:
        stamp_ns = self._estimator.set_pose(guess)
        if is_certain:
            self._estimator.localiser.settle()
        return stamp_ns

    def _log_and_call(
        self, stamp_ns: int, call: Callable[..., _Result], *arguments: Any
    ) -> _Result:
        """Make a call, and keep it in the journal."""
        self._journal.add(stamp_ns, self._estimator.timeline.state_at(stamp_ns), call, *arguments)
        return call(*arguments)

    def _apply_conventions(self) -> None:
        given, values = self._monitor.given, self._monitor.values()
        params = self.params.updated({k: v for k, v in values.items() if v != given.get(k, v)})
        self._imu.retune(params.imu)
        self._estimator.retune(params)

    def _replay_journal(self) -> None:
        """Run the journal through a new estimator. The old one's warnings no longer apply."""
        old, counts = self._estimator, self.health.counts.copy()
        old.watch.withdraw_warnings()
        self._estimator = new = old.successor(self._journal.start)
        self._journal.replay(new.timeline.state_at)
        self.health.counts.clear()
        self.health.counts.update(counts)

    def _is_in_time(self, name: str, stamp_ns: int) -> bool:
        if self._first_ns is None:
            self._first_ns = stamp_ns
        if not self._estimator.timeline.takes(stamp_ns):
            self.health.warn(
                f"{name} too old", f"{name} came more than history_s late, and is skipped"
            )
            return False
        return True

    def _estimate_if_due(self, stamp_ns: int) -> Odometry | None:
        return None if stamp_ns - self._imu_ns < _IMU_SILENT_NS else self._new_estimate(stamp_ns)

    def _new_estimate(self, stamp_ns: int) -> Odometry | None:
        estimate = self.estimate(stamp_ns) if stamp_ns > self._published_ns else None
        if estimate is not None:
            self._published_ns = stamp_ns
        return estimate


def _missing(faults: Mapping[Any, Fault], other: Mapping[Any, Fault]) -> list[Fault]:
    return [fault for key, fault in faults.items() if other.get(key) != fault]
