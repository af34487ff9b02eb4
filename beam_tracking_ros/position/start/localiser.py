"""Places the vehicle from GNSS or radio alone: at the start, and after it has been lost."""

import math
from collections import deque
from enum import Enum

import numpy as np

from ...core.health import Health
from ...core.rotations import wrap
from ...core.types import NS_PER_S
from ...site.site import Site
from .. import state as s
from ..bank import Bank, new_origin, placing
from ..sources.compass import CompassSource, Heading
from ..sources.gnss import Fix
from ..sources.odometry import OdometrySource
from ..sources.radio import RadioMeasurement
from ..timeline import Event, Timeline
from ..update import Measurement
from .enu_tie import EnuTie
from .locator import UNKNOWNS, Location, RadioEpoch, locate

# The paths that a fit takes: their number, age with and without odometry, and distance.
_WINDOW, _WINDOW_S, _FREE_WINDOW_S, _WINDOW_M = 400, 60.0, 1.0, 60.0
_CONFIRMING_MESSAGES = 10  # This many paths that agree with an assumed start confirm it.
_UNCERTAIN_M, _FOUND_M = 10.0, 4.0
# The share of paths that must fit: at the start; in a message of many, of which those that bounced
# twice fit no pose; and to overrule the state.
_START_AGREEMENT, _MULTIPATH_AGREEMENT, _RECOVERY_AGREEMENT = 0.3, 0.5, 0.75
_RECOVERY_INLIERS = 3  # Any one path fits some pose, and so may two that came by one detour.
_RETRY_S, _SECOND_MOVE_S = 1.0, 20.0
_WRONG_HEADING_COST = 8.0
_RESTART_TILT_RAD = math.radians(3.0)


class Localisation(Enum):
    """How far the pose is tied to `map`."""

    ASSUMED = "at the origin until something says otherwise"
    LOST = "searching"
    FOUND = "tracking"


class Localiser:
    """Sees each measurement before the update, and its outcome after."""

    def __init__(
        self, timeline: Timeline, site: Site, compass: CompassSource, health: Health
    ) -> None:
        self.status = Localisation.ASSUMED if site.start is None else Localisation.FOUND
        # A start with no origin defines `map`, whose axes then need not be east and north.
        self.tie = EnuTie() if site.start is not None and site.origin is None else None
        self.measured = 0
        # The source that has given steps lately, if any.
        self.odometry: OdometrySource | None = None
        self._timeline, self._compass, self._health = timeline, compass, health
        self._window: deque[RadioEpoch] = deque(maxlen=_WINDOW)
        self._tracked_by: OdometrySource | None = None
        self._next_try_ns = self._tries = self._second_move_ns = 0
        self._has_compass = False

    def settle(self) -> None:
        """The pose has just been placed."""
        self.status, self._tries = Localisation.FOUND, 0
        self._window.clear()

    def admits(self, stamp_ns: int, measurement: Measurement, predicted: s.State) -> bool:
        """Whether the measurement may correct the state, which is first placed if it has to be."""
        if isinstance(measurement, Fix):
            if self.tie is not None and not self.tie.admit(stamp_ns, measurement, self._timeline):
                return False
            self.measured += 1
            if self.status is not Localisation.FOUND:
                self._start_at(stamp_ns, measurement)
        elif isinstance(measurement, RadioMeasurement):
            self.measured += 1
            if self._is_too_uncertain(measurement, predicted):
                self._lose(stamp_ns)
            return self.status is not Localisation.LOST
        elif isinstance(measurement, Heading) and measurement.preparation and self.tie is None:
            if self.status is Localisation.ASSUMED:
                self._timeline.correct(stamp_ns, placing({s.YAW: (0.0, 1.0)}))
            self._has_compass = True
        return True

    def follow(self, event: Event, radio: RadioMeasurement) -> None:
        """Keep the paths, and search with them while the pose is lost."""
        if self.odometry is not self._tracked_by and self.odometry is not None:
            self._tracked_by = self.odometry
            self._window.clear()
        track = self.odometry.dead_reckoned(event.stamp_ns) if self.odometry else (0j, 0.0)
        self._window.append(RadioEpoch(event.stamp_ns, radio, event.bank[0].state, *track))
        if self.status is Localisation.ASSUMED and not event.fit.used:
            self._lose(event.stamp_ns)
        elif self.status is Localisation.ASSUMED and self.measured >= _CONFIRMING_MESSAGES:
            self.status = Localisation.FOUND
        if self.status is Localisation.LOST:
            self._search(radio)

    def move_to_fix(self, event: Event, fix: Fix) -> None:
        """Reset the position to that of a fix."""
        if self.tie is not None and self.odometry is not None:
            self.tie.loosen()
            return
        self.restart_motion(event.stamp_ns)
        entries = {s.GNSS_DELAY: (0.0, self._timeline.initial.sigma(s.GNSS_DELAY))}
        self._timeline.correct(
            event.stamp_ns, placing(entries | self._at_fix(event.stamp_ns, fix, 2))
        )
        if event.models[0].depends_on_heading:
            self._timeline.correct(event.stamp_ns, _with_unknown_heading)
        self.settle()

    def move_to_paths(self, event: Event, radio: RadioMeasurement, since_ns: int) -> bool:
        """Fit the pose to the paths since that time, if enough of them agree on one."""
        # With a free heading, bearings alone fit some pose even if one is a reflection's. The
        # heading therefore keeps its own sigma, which grows for as long as all are rejected.
        has_range = not np.isnan(radio.rows["values"][:, 0]).all()
        yaw_sigma_rad = s.UNKNOWN_RAD if has_range else event.state.sigma(s.YAW)
        found = self._locate(since_ns, yaw_sigma_rad, radio)
        if found is None or found.sigma_m > _FOUND_M:
            return False
        needed = _RECOVERY_AGREEMENT if len(radio.paths) < 3 else _MULTIPATH_AGREEMENT
        if found.inliers < _RECOVERY_INLIERS or found.agreement < needed:
            return False
        # A fit that hardly sees the heading keeps it, and resets it only at a second move.
        yaw = event.state.yaw
        is_turned = abs(wrap(found.values[3] - yaw)) > 3 * found.sigma_rad
        self._place(event.stamp_ns, found, keeps_heading=not is_turned)
        if (
            not is_turned
            and event.models[0].depends_on_heading
            and event.stamp_ns < self._second_move_ns
        ):
            self._timeline.correct(event.stamp_ns, placing({s.YAW: (yaw, found.sigma_rad)}))
        self._second_move_ns = event.stamp_ns + round(_SECOND_MOVE_S * NS_PER_S)
        self.settle()
        return True

    def restart_motion(self, stamp_ns: int) -> None:
        """Forget the velocity, and the IMU's errors that were learnt along with it."""
        initial, state = self._timeline.initial, self._timeline.state_at(stamp_ns)
        forgotten = (*range(s.VELOCITY, s.VELOCITY + 3), *range(s.GYRO_BIAS, s.TRAVEL_YAW))
        entries = {i: (state.mean[i] * (i < s.GYRO_BIAS), initial.sigma(i)) for i in forgotten}
        if state.context[s.MOVED_BY] == s.BY_ACCELEROMETER:
            entries |= dict.fromkeys(range(s.ATTITUDE, s.YAW), (0.0, _RESTART_TILT_RAD))
        self._timeline.correct(stamp_ns, placing(entries))

    def _is_too_uncertain(self, radio: RadioMeasurement, state: s.State) -> bool:
        """Whether the prediction is too poor to linearise about, as after a long outage."""
        if self.status is Localisation.ASSUMED:
            return max(state.sigma(s.POSITION), state.sigma(s.CLOCK)) > _UNCERTAIN_M
        # A range with its angle gives the position from any prediction.
        if self.status is Localisation.LOST or not math.isnan(radio.rows["values"][0, :2].sum()):
            return False
        is_lost = (
            state.sigma(s.POSITION) > _UNCERTAIN_M and state.sigma(s.YAW) > s.HEADING_KNOWN_RAD
        )
        return is_lost and self._tracked_by is not None

    def _lose(self, stamp_ns: int) -> None:
        """No position, and no heading unless a compass gave it."""
        if self.status is Localisation.FOUND:
            self.settle()
        self.status, state = Localisation.LOST, self._timeline.state_at(stamp_ns)
        entries = {axis: (state.mean[axis], s.UNKNOWN_M) for axis in range(3)}
        if not self._has_compass:
            entries[s.YAW] = state.yaw, s.UNKNOWN_RAD
        self._timeline.correct(stamp_ns, placing(entries))

    def _start_at(self, stamp_ns: int, fix: Fix) -> None:
        state = self._timeline.state_at(stamp_ns)
        has_height = state.sigma(s.ENU_OFFSET + 2) < _UNCERTAIN_M  # Else it is on another datum.
        entries = self._at_fix(stamp_ns, fix, 2 + has_height)
        self._timeline.correct(stamp_ns, placing({**entries, s.YAW: (state.yaw, s.UNKNOWN_RAD)}))
        self._compass.start_again()
        self.settle()

    def _at_fix(self, stamp_ns: int, fix: Fix, axes: int) -> dict[int, tuple[float, float]]:
        state = self._timeline.state_at(stamp_ns)
        place = state.mean[:axes] + fix.linearise(state).residual[:axes]
        return {
            i: (value, s.UNKNOWN_M / 4) for i, value in enumerate(place) if not math.isnan(value)
        }

    def _search(self, radio: RadioMeasurement) -> None:
        """Use the best fit with its uncertainty, until one is accurate enough to track from."""
        stamp_ns = self._window[-1].stamp_ns
        yaw_sigma = self._timeline.state_at(stamp_ns).sigma(s.YAW)
        found = self._locate(0, yaw_sigma if self._has_compass else s.UNKNOWN_RAD, radio)
        if found is None:
            return
        if found.sigma_m < _FOUND_M and found.agreement >= _START_AGREEMENT:
            self._health.count("started from radio")
            self.settle()
        elif not radio.has_bearings:
            # The mean of the hypotheses minimises the expected error. After a bearing, though, only
            # one of the hypotheses keeps the beam on that bearing.
            found = found._replace(values=np.r_[found.centre, found.values[3:]])
        self._place(stamp_ns, found, keeps_heading=self._has_compass)

    def _locate(
        self, since_ns: int, yaw_sigma_rad: float, radio: RadioMeasurement
    ) -> Location | None:
        """A fit is costly, so only the first few of a search follow at once."""
        latest, has_odometry = self._window[-1], self.odometry is not None
        if latest.stamp_ns < self._next_try_ns:
            return None
        self._tries += 1
        wait_s = _RETRY_S * min(max(self._tries - 6, 0) / 8, 1.0)
        self._next_try_ns = latest.stamp_ns + round(wait_s * NS_PER_S)
        span_ns = round((_WINDOW_S if has_odometry else _FREE_WINDOW_S) * NS_PER_S)
        since_ns = min(max(since_ns, latest.stamp_ns - span_ns), latest.stamp_ns)
        window = [
            item
            for item in self._window
            if item.stamp_ns >= since_ns and abs(item.place - latest.place) < _WINDOW_M
        ]
        return locate(window, has_odometry, yaw_sigma_rad, radio.snapshot())

    def _place(self, stamp_ns: int, found: Location, keeps_heading: bool) -> None:
        """Rates that were learnt at a wrong place are wrong too, and start again."""
        kept = [k for k, index in enumerate(UNKNOWNS) if not (keeps_heading and index == s.YAW)]
        indices, initial = [UNKNOWNS[k] for k in kept], self._timeline.initial
        entries = {UNKNOWNS[k]: (found.values[k], math.sqrt(found.covariance[k, k])) for k in kept}
        velocity = () if self.odometry else range(s.VELOCITY, s.VELOCITY + 3)
        entries |= {index: (0.0, initial.sigma(index)) for index in (*velocity, s.CLOCK_RATE)}

        def change(bank: Bank) -> Bank:
            for item in (bank := placing(entries)(bank)):
                item.state.covariance[np.ix_(indices, indices)] = found.covariance[
                    np.ix_(kept, kept)
                ]
            return bank

        self._timeline.correct(stamp_ns, change)


def _with_unknown_heading(bank: Bank) -> Bank:
    """Add the hypothesis that the heading is what was wrong, and any compass with it."""
    alternative = bank[0].copy()
    alternative.origin, alternative.cost = new_origin(bank), alternative.cost + _WRONG_HEADING_COST
    alternative.state.place(
        {s.YAW: (alternative.state.yaw, s.UNKNOWN_RAD), s.COMPASS_BIAS: (0.0, s.UNKNOWN_RAD)}
    )
    return [*bank, alternative]
