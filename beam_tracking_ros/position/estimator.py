"""The filter under one set of conventions. A new one is built when the monitor changes them."""

from dataclasses import replace

from ..core.health import Health
from ..core.pose import Pose
from ..core.records import Odometry, PoseGuess
from ..core.types import NS_PER_S
from ..site.site import Site
from . import bank, priors
from . import state as s
from .integrity.altitude import AltitudeCheck
from .integrity.watch import Watch
from .params import PositionParams
from .sources.compass import CompassSource, Heading
from .sources.gnss import Fix, GnssSource
from .sources.imu import ImuLog
from .sources.inertial import Inertial
from .sources.odometry import OdometrySource, OdometryStep
from .sources.radio import AnchorSlots, RadioMeasurement, RadioSource
from .sources.source import Source
from .start import guesses
from .start.localiser import Localisation, Localiser
from .timeline import Event, Timeline
from .update import Measurement

_CARRIED_NS = 2 * NS_PER_S  # Odometry that has been silent for longer has stopped.
_FRESH_NS = 5 * NS_PER_S  # A compass, receiver or radio that is silent for longer has stopped.
_NEVER = -(2**62)


class Estimator:
    """Holds the timeline and its sources, and when each last gave a measurement."""

    def __init__(self, params: PositionParams, site: Site, imu: ImuLog, health: Health) -> None:
        self.params, self._site, self._imu, self._health = params, site, imu, health
        initial = priors.initial_state(site.start or Pose.planar(), params)
        if site.start is not None:
            # The start gives the height: altitudes differ by tens of metres with their datum.
            initial.place({s.ENU_OFFSET + 2: (0.0, s.UNKNOWN_M)})
        self.timeline = Timeline(initial, imu, params)
        self.inertial = Inertial(imu, self.timeline, params)
        self.compass = CompassSource(imu, site.start is None or bool(site.origin), params, health)
        self.gnss = GnssSource(site.origin, params, health)
        self.odometry = [OdometrySource(index, params, health) for index in range(s.SOURCES)]
        self.localiser = Localiser(self.timeline, site, self.compass, health)
        self.watch = Watch(self.timeline, self.localiser, health)
        self.watch.sources += self.compass, self.gnss, *self.odometry
        self.last_radio: tuple[RadioMeasurement, Event] | None = None
        self.is_placed = False
        self._altitude = AltitudeCheck(site, self.timeline, params, health)
        self._slots = AnchorSlots()
        self._odom_poses: list[tuple[Event, Pose] | None] = [None] * s.SOURCES
        self._stepped_ns = [_NEVER] * s.SOURCES
        self._headed_ns = self._located_ns = _NEVER

    def successor(self, since: s.State | None) -> "Estimator":
        """A new estimator from the start, or from the place and heading of a later state.

        A heading that was found from motion was found under the old conventions, and is dropped.
        """
        site = (
            replace(self._site, origin=self.gnss.origin)
            if self.localiser.tie is None
            else self._site
        )
        new = Estimator(self.params, site, self._imu, self._health)
        if since is not None:
            entries = {i: (since.mean[i], since.sigma(i)) for i in (0, 1, 2, s.CLOCK)}
            is_found = site.start is None and self.localiser.status is Localisation.FOUND
            entries[s.YAW] = since.yaw, s.UNKNOWN_RAD if is_found else since.sigma(s.YAW)
            new.timeline.initial.place(entries)
            new.localiser.status, new.is_placed = self.localiser.status, True
        elif (
            self.localiser.status is Localisation.FOUND
            and site.start is None
            and not self.params.gnss.use
        ):
            # The fixes that placed the vehicle have been excluded.
            new.timeline.initial.place(dict.fromkeys(range(3), (0.0, s.UNKNOWN_M)))
            new.is_placed = True
        return new

    def retune(self, params: PositionParams) -> None:
        self.params = self.inertial.params = params
        self.timeline.retune(params)
        for source in self.watch.sources:
            source.params = params

    def source(self, name: str) -> Source:
        """A name that is new is that of a radio."""
        for source in self.watch.sources:
            if source.name == name:
                return source
        self.watch.sources.append(
            RadioSource(name, self._site, self._slots, self.params, self._health)
        )
        return self.watch.sources[-1]

    def choose_models(self, stamp_ns: int) -> None:
        """Choose the bank's motion models for the sensors that are active at this time."""
        active = [
            item for item in self.odometry if stamp_ns - self._stepped_ns[item.index] < _CARRIED_NS
        ]
        has_imu = self.inertial.has_forces and self.inertial.is_fresh(stamp_ns)
        self.timeline.models = bank.models_for(has_imu, bool(active), self.params.moves_forward)
        self.localiser.odometry = active[0] if active else None
        self.timeline.can_test_headings = stamp_ns - self._located_ns < _FRESH_NS
        self.compass.may_be_turned = self.localiser.status is Localisation.FOUND

    def prepare(self, stamp_ns: int, measurement: Measurement) -> None:
        """Note what a measurement says of the sensors, before it is predicted."""
        if isinstance(measurement, OdometryStep):
            if max(self._stepped_ns) == _NEVER and not (self.localiser.measured or self.is_placed):
                self._begin_odometry(stamp_ns)
            if not self.odometry[measurement.source].residuals.disagrees:
                self._stepped_ns[measurement.source] = stamp_ns
        elif isinstance(measurement, Fix):
            self._altitude.check(
                stamp_ns, measurement, is_on_ground=self._stepped_ns[s.WHEELS] != _NEVER
            )
            is_headed = stamp_ns - self._headed_ns < _FRESH_NS
            measurement.with_course = self.params.moves_forward and not is_headed
        elif isinstance(measurement, Heading) or (
            isinstance(measurement, RadioMeasurement) and measurement.has_bearings
        ):
            self._headed_ns = stamp_ns
        if isinstance(measurement, Fix | RadioMeasurement):
            self._located_ns = max(self._located_ns, stamp_ns)
        self.choose_models(stamp_ns)
        if isinstance(measurement, Fix):
            measurement.is_timed = self.timeline.models[0].depends_on_heading

    def keep(self, event: Event, measurement: Measurement, record: object) -> None:
        """Keep what TF, the markers and the search by radio need of a corrected event."""
        if isinstance(measurement, RadioMeasurement):
            self.last_radio = measurement, event
            self.localiser.follow(event, measurement)
        elif isinstance(measurement, OdometryStep) and isinstance(record, Odometry):
            gives_poses = self.odometry[measurement.source].odometer.gives_poses
            self._odom_poses[measurement.source] = (event, record.pose) if gives_poses else None

    def set_pose(self, guess: PoseGuess) -> int:
        """Take the pose from its stamp on, or from now if that is later. Return that time."""
        change, latest = guesses.taking(guess, self.params), self.timeline.latest
        stamp_ns = guess.stamp_ns if latest is None else max(guess.stamp_ns, latest.stamp_ns)
        self._place(stamp_ns, change)
        self.is_placed = True
        self.compass.start_again()
        for source in self.watch.sources:
            source.residuals.clear()
        return stamp_ns

    def map_from_odom(self, source: int) -> Pose | None:
        if (kept := self._odom_poses[source]) is None:
            return None
        return kept[0].state.pose @ kept[1].inverse()

    def _begin_odometry(self, stamp_ns: int) -> None:
        """However long other inputs came before, the start is where odometry begins."""
        start, state = self.timeline.initial, self.timeline.state_at(stamp_ns)
        entries = {axis: (start.mean[axis], start.sigma(axis)) for axis in range(3)}
        if self._site.start is not None and state.sigma(s.YAW) > 1.1 * start.sigma(s.YAW):
            entries[s.YAW] = start.yaw, start.sigma(s.YAW)
            self.compass.start_again()
        self._place(stamp_ns, bank.placing(entries))

    def _place(self, stamp_ns: int, change: bank.Change) -> None:
        self.timeline.correct(stamp_ns, change)
        if self.localiser.tie is not None:
            self.localiser.tie.loosen()
