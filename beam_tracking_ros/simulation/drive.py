"""A whole simulated drive: a street, its site, and a recording of a vehicle's sensors."""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..core import topics
from ..core.errors import InputError
from ..core.params import Params, param
from ..core.pose import Pose
from ..core.radio import RadioPaths
from ..core.records import Odometry, Transform, Transforms
from ..core.types import NS_PER_S, Array
from ..recordings.recording import Entry, Recording
from ..site.footprints import Building
from ..site.magnetic import declination_at
from ..site.site import Origin, Site, Station
from . import doppler, radar
from .channel import Channel, PathNoise, measure_path
from .gnss import GnssModel, simulate_gnss
from .imu import ImuModel, imu_samples, mag_samples
from .routes import distances_along, drive_along, random_route
from .streets import StreetParams, stations_along, street_along
from .terrain import FLAT, Terrain, hilly
from .trajectory import START_NS, Trajectory
from .vehicles import car_along, drone_along, random_stops
from .wheels import WheelModel, simulate_wheels

# Oxford, like the radar's layout.
_ORIGIN = Origin(51.76, -1.26, 110.0)
# Not along an axis, so that a confusion of frames shows.
_START_YAW = math.radians(20)
# A drone hovers about this often, so that a short flight has a hover.
_HOVER_SPACING_M = 100.0
# A station stands this far from the route, near the facades.
_STATION_OFFSET_M = 10.0
# Even the shortest drive has this much street, and so a station.
_MIN_STREET_M = 20.0
# The truth is faster than the radio's slots. Ranging takes a sweep, and is slow.
_TRUTH_HZ, _PATHS_HZ = 50, 2
# A receiver resolves only its few strongest paths.
_MAX_PATHS = 4
_IMU = ImuModel(base_from_imu=Pose.planar(x=-0.2), frame_id="imu")

# Each part has its own random stream, so that switching one off does not change the others.
_STREAMS = ("route", "street", "imu", "mag", "gnss", "wheels", "paths", "hills", "flight")

_Sources = dict[topics.Topic, tuple[int, Callable[[], Iterable[Any]]]]


@dataclass(frozen=True)
class DriveParams(Params):
    """The defaults are the demo: about 300 m from rest, past three stations."""

    duration_s: float = param(30.0, "How long the drive lasts.", unit="s", low=1.0, high=3600.0)
    speed_m_s: float = param(13.0, "The speed on a straight.", unit="m/s", low=1.0, high=40.0)
    seed: int = param(0, "Chooses the route, the street and all noise.", low=0, high=2**32)
    station_spacing_m: float = param(100.0, "Along the route.", unit="m", low=20.0, high=1e5)
    imu_rate_hz: float = param(100.0, "Of `imu/data_raw`.", unit="Hz", low=10.0, high=2000.0)
    with_radar: bool = param(True, "Record `radar/polar`.")
    with_imu: bool = param(True, "Record `imu/data_raw` and `imu/mag`.")
    with_gnss: bool = param(False, "Record `gnss/fix`.")
    with_wheels: bool = param(False, "Record `wheel/odometry`.")
    with_paths: bool = param(False, "Record `radio/paths`.")
    street: StreetParams = field(default_factory=lambda: StreetParams(clear_sight_m=60.0))
    scans: radar.RadarParams = field(default_factory=radar.RadarParams)
    vehicle: str = param("car", "What follows the street.", choices=("car", "drone"))
    hills: bool = param(False, "Lay the street over hills, with grades of up to 14 %.")
    lean: bool = param(True, "A car's body leans on its springs in corners and under braking.")

    doppler_radars: int = param(
        0, "Record this many Doppler radars, in place of the spinning one.", low=0, high=6
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.vehicle == "drone" and self.with_wheels:
            raise InputError("a drone has no wheels; leave out the wheels or simulate a car")


def simulate_drive(params: DriveParams | None = None) -> tuple[Recording, Site]:
    """The recording is generated as it is read, and is the same each time."""
    drive = _Drive(params or DriveParams())
    sources = drive.sources()

    def read() -> Iterator[Entry]:
        streams = [_entries(topic, records()) for topic, (_, records) in sources.items()]
        return heapq.merge(*streams, key=lambda entry: entry.arrival_ns)

    description = f"a simulated drive of {drive.length_m:.0f} m (seed {drive.params.seed})"
    counts = {topic: count for topic, (count, _) in sources.items()}
    return Recording(description, counts, read), drive.site


class _Drive:
    def __init__(self, params: DriveParams) -> None:
        self.params = params
        reach_m = params.speed_m_s * params.duration_s + _MIN_STREET_M
        self._route = random_route(reach_m, self._rng("route"), _START_YAW)
        terrain = hilly(self._rng("hills")) if params.hills else FLAT
        self._motion = self._follow_route(terrain)
        self.length_m = distances_along(self._motion.position(self._times_s(_PATHS_HZ)))[-1]
        driven = self._route[distances_along(self._route) <= max(self.length_m, _MIN_STREET_M)]
        stations = stations_along(driven, params.station_spacing_m, _STATION_OFFSET_M)
        self._street = street_along(self._route, self._rng("street"), stations, params.street)
        self.site = Site(
            tuple(_station_on(terrain, station) for station in stations),
            _ORIGIN,
            self._motion.states(np.zeros(1))[0].pose,
            buildings=tuple(_building_on(terrain, each) for each in self._street.buildings),
        )

    def _follow_route(self, terrain: Terrain) -> Trajectory:
        params, speed_m_s = self.params, self.params.speed_m_s
        if params.vehicle == "car":
            plan = drive_along(self._route, speed_m_s, params.duration_s, 0.0)
            return car_along(plan, terrain, params.lean)
        rng = self._rng("flight")
        hovers = random_stops(rng, speed_m_s * params.duration_s, _HOVER_SPACING_M)
        plan = drive_along(self._route, speed_m_s, params.duration_s, 0.0, hovers)
        return drone_along(plan, terrain, rng)

    def sources(self) -> _Sources:
        """For each topic that is on: how many records it has, and how to make them."""
        params, motion, rng = self.params, self._motion, self._rng
        sources: _Sources = {topics.TF_STATIC: (1, lambda: _mountings(params.doppler_radars))}
        sources[topics.TRUTH] = self._sample_count(_TRUTH_HZ), lambda: self._truth(_TRUTH_HZ)
        if params.with_imu:
            sources[topics.IMU_RAW] = (
                self._sample_count(params.imu_rate_hz),
                lambda: imu_samples(motion, rng("imu"), replace(_IMU, rate_hz=params.imu_rate_hz)),
            )
            sources[topics.IMU_MAG] = (
                self._sample_count(_IMU.mag_rate_hz),
                lambda: mag_samples(motion, rng("mag"), _with_declination(_IMU)),
            )
        if params.doppler_radars:
            radars = doppler.DopplerRadars(
                self._street, self._route, motion, params.seed, params.doppler_radars, params.scans
            )
            sources[topics.RADAR_POINTS] = len(radars), radars.scans
        elif params.with_radar:
            sources[topics.RADAR_POLAR] = (
                self._sample_count(1 / radar.SCAN_PERIOD_S) - 1,
                self._scans,
            )
        if params.with_gnss:
            sources[topics.GNSS] = (
                math.ceil(motion.duration_s * GnssModel.rate_hz),
                lambda: simulate_gnss(motion, _ORIGIN, rng("gnss")),
            )
        if params.with_wheels:
            sources[topics.WHEEL_ODOMETRY] = (
                self._sample_count(WheelModel.rate_hz),
                lambda: simulate_wheels(motion, rng("wheels")),
            )
        if params.with_paths:
            sources[topics.PATHS] = self._sample_count(_PATHS_HZ), self._paths
        return sources

    def _truth(self, rate_hz: int) -> Iterator[Odometry]:
        times_s = self._times_s(rate_hz)
        for first in range(0, len(times_s), 200):
            yield from self._motion.states(times_s[first : first + 200])

    def _scans(self) -> Iterator[Any]:
        params = self.params
        sensor = radar.Radar(self._street, self._route, self._motion, params.seed, params.scans)
        return map(sensor.scan, range(self._sample_count(1 / radar.SCAN_PERIOD_S) - 1))

    def _paths(self) -> Iterator[RadioPaths]:
        """The strongest few paths from all stations together."""
        channel, rng = Channel(self.site.mesh), self._rng("paths")
        for truth in self._truth(_PATHS_HZ):
            received = [
                (path, index, station.map_from_station)
                for index, station in enumerate(self.site.stations)
                for path in channel.paths(station.map_from_station.position, truth.pose.position)
            ]
            strongest = heapq.nsmallest(_MAX_PATHS, received, key=lambda item: item[0].loss_db)
            rows = tuple(measure_path(*item, PathNoise(), rng, truth.pose) for item in strongest)
            yield RadioPaths(truth.stamp_ns, rows, "base_link")

    def _sample_count(self, rate_hz: float) -> int:
        return math.floor(self._motion.duration_s * rate_hz) + 1

    def _times_s(self, rate_hz: float) -> Array:
        return np.arange(self._sample_count(rate_hz)) / rate_hz

    def _rng(self, stream: str) -> np.random.Generator:
        key = (_STREAMS.index(stream),)
        return np.random.default_rng(np.random.SeedSequence(self.params.seed, spawn_key=key))


def _with_declination(model: ImuModel) -> ImuModel:
    """The field points where it really does at the site's origin."""
    declination = math.radians(declination_at(*_ORIGIN[:2], START_NS).degrees)
    _, level, up = model.field_enu
    east, north = level * math.sin(declination), level * math.cos(declination)
    return replace(model, field_enu=(east, north, up))


def _station_on(terrain: Terrain, station: Station) -> Station:
    place, orientation = station.map_from_station
    return Station(station.name, Pose(place + np.array((0, 0, terrain.height(place))), orientation))


def _building_on(terrain: Terrain, building: Building) -> Building:
    """Its walls reach down to its lowest corner, and it has its height at its highest."""
    ground_m = terrain.height(building.footprint)
    return Building(building.footprint, building.height_m + np.ptp(ground_m), ground_m.min())


def _mountings(doppler_radars: int) -> list[Transforms]:
    mounts = {radar.FRAME_ID: radar.BASE_FROM_RADAR, _IMU.frame_id: _IMU.base_from_imu}
    mounts.update(list(doppler.MOUNTS.items())[:doppler_radars])
    edges = tuple(Transform(START_NS, pose, "base_link", frame) for frame, pose in mounts.items())
    return [Transforms(START_NS, edges)]


def _entries(topic: topics.Topic, records: Iterable[Any]) -> Iterator[Entry]:
    """A scan is stamped at its middle, and arrives at its end."""
    delay_ns = round(radar.SCAN_PERIOD_S / 2 * NS_PER_S) if topic == topics.RADAR_POLAR else 0
    return (Entry(topic, record, record.stamp_ns + delay_ns) for record in records)
