"""The study's scenarios: a drive through a city, a drone's flight, and a handheld router."""

import heapq
import math
from collections.abc import Iterable, Iterator
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ....core import topics
from ....core.errors import InputError
from ....core.pose import Pose
from ....core.radio import RadioPaths
from ....core.records import Odometry
from ....core.types import NS_PER_S, Array
from ....recordings.imu.broad import read_trial
from ....recordings.recording import Entry
from ....recordings.routes import read_kitti_poses
from ....simulation.channel import Channel, PathNoise, measure_path
from ....simulation.flaws import REALISTIC
from ....simulation.gnss import simulate_gnss
from ....simulation.imu import ImuModel, imu_samples, mag_samples
from ....simulation.routes import drive_along, random_route
from ....simulation.streets import stations_along, street_along
from ....simulation.trajectory import Trajectory, stamp_at
from ....site.site import Origin, Site, Station

# The default slot of steering and of the link simulator.
SLOT_S = 0.05

# The Oxford radar turns at 4 Hz.
_SCAN_S = 0.25
# A scan is stamped at its middle, so its pose comes half a turn and the matching's time later.
_RADAR_LATENCY_S = _SCAN_S / 2 + 0.05
# On a car's roof.
_ANTENNA_HEIGHT_M = 1.8
# Roll, pitch and yaw of an antenna that was aligned by eye: up to a third of a beamwidth.
_MOUNTING_ERROR_DEG = (1.0, -1.0, 2.0)
# A busy street, so that even a short run has several blockages.
_BUSES_PER_MINUTE = 6.0
# As long as the Oxford route.
_SIMULATED_ROUTE_M = 9000.0
# Long enough for the flight's slowest loop, and for many turns of the hand.
_FLIGHT_S, _HELD_S = 90.0, 40.0
# Oxford, for the scenarios with GNSS.
_ORIGIN = Origin(51.76, -1.26, 0.0)


class Scenario(NamedTuple):
    """`values` are parameters by name. Each stage takes those that it has, as under `/**`."""

    site: Site
    entries: list[Entry]
    values: dict[str, Any]


def city(
    folder: Path | None,
    seed: int,
    scans: int | None = None,
    is_ideal: bool = False,
    has_gnss: bool = False,
) -> Scenario:
    """An Oxford drive with CFEAR-3's own estimates; with no folder, a simulated one.

    Unless it `is_ideal`, the radio and the site have a real one's flaws. The GNSS has an open
    sky, with no multipath and no outage.
    """
    route_rng, street_rng, imu_rng, gnss_rng = np.random.default_rng(seed).spawn(4)
    truth, odometry = _real_drive(folder) if folder else _simulated_drive(route_rng)
    truth, odometry = truth[:scans], odometry[:scans]
    motion = Trajectory.planar(
        np.arange(len(truth), dtype=float) * _SCAN_S, truth, _ANTENNA_HEIGHT_M
    )
    stations = stations_along(truth)
    buildings = street_along(truth, street_rng, stations).buildings
    x, y, yaw = truth[0]
    start = Pose.planar(x, y, yaw, _ANTENNA_HEIGHT_M)
    site = Site(stations, _ORIGIN if has_gnss else None, start, buildings=buildings)
    imu = imu_samples(motion, imu_rng, ImuModel(rate_hz=1 / SLOT_S))
    entries = _merged(
        _truth(motion),
        _entries(topics.IMU_RAW, imu),
        _entries(topics.RADAR_ODOMETRY, _odometry(odometry), _RADAR_LATENCY_S),
        _entries(topics.GNSS, simulate_gnss(motion, _ORIGIN, gnss_rng) if has_gnss else ()),
    )
    flaws = {} if is_ideal else REALISTIC | {"flaws.ground_below_m": _ANTENNA_HEIGHT_M}
    return Scenario(
        site, entries, _values(seed) | flaws | {"blockers.per_minute": _BUSES_PER_MINUTE}
    )


def without_imu(folder: Path | None, seed: int, scans: int) -> Scenario:
    """Poses then come at the radar's 4 Hz, and a command stays in force for two slots."""
    site, entries, values = city(folder, seed, scans)
    entries = [entry for entry in entries if entry.topic != topics.IMU_RAW]
    return Scenario(site, entries, values | {"lead_s": 1.5 * SLOT_S})


def drone(seed: int, at_station: bool) -> Scenario:
    """Loops from 20 to 80 m up over two stations, on GNSS, an IMU and a magnetometer."""
    imu_rng, mag_rng, gnss_rng = np.random.default_rng(seed).spawn(3)
    motion, model = _flight(), ImuModel(rate_hz=50.0)
    stations = (Station("west", Pose.planar(-60, 20, z=3)), Station("east", Pose.planar(70, z=3)))
    entries = _merged(
        _truth(motion),
        _entries(topics.IMU_MAG, mag_samples(motion, mag_rng, model)),
        _entries(topics.IMU_RAW, imu_samples(motion, imu_rng, model)),
        _entries(topics.GNSS, simulate_gnss(motion, _ORIGIN, gnss_rng)),
    )
    side = 1 if at_station else -1
    values = _values(seed) | {
        "at_station": "west" if at_station else "",
        "panels.yaw_deg": (0, 90, 180, 270, 0),
        "panels.tilt_deg": (*[10 * side] * 4, 90 * side),
        "moves_forward": False,
        "lead_s": 1 / model.rate_hz,
    }
    return Scenario(Site(stations, _ORIGIN), entries, values)


def handheld(trial_file: Path, patterns: Path, seed: int) -> Scenario:
    """A BROAD trial's real IMU and motion with the Talon's sectors, 5 m from a station that
    measures the range and direction of the hand twice a second."""
    trial, rng = read_trial(trial_file), np.random.default_rng([seed, 1])
    # The radio starts with the motion, on a sample that is also the start of a slot.
    start_ns = int(trial.truth_ns[trial.scored.argmax() // 100 * 100])
    end_ns = start_ns + _HELD_S * NS_PER_S
    entries = list(takewhile(lambda e: e.arrival_ns < end_ns, trial.recording("BROAD").read()))
    truths = [e.record for e in entries if e.topic == topics.TRUTH and e.arrival_ns >= start_ns]
    start = truths[0].pose
    x, y, _ = start.position
    station, channel = Pose.planar(x + 4, y + 3, z=2.0), Channel(None)
    fixes = [
        RadioPaths(truth.stamp_ns, (measure_path(path, 0, station, PathNoise(), rng),))
        for truth in truths[::143]
        for path in channel.paths(station.position, truth.pose.position)
    ]
    values = _values(seed) | {
        "codebook.file": str(patterns),
        "panels.yaw_deg": (0,),
        "panels.field_of_view_deg": 360,
        "mounting_error_deg": (0, 0, 8),
        "mounting_sigma_deg": 8,
        "snr_db": 0,
        "lead_s": 0.0,
    }
    sensors = (entry for entry in entries if entry.topic != topics.TRUTH)
    merged = _merged(_entries(topics.TRUTH, truths), sensors, _entries(topics.PATHS, fixes))
    return Scenario(Site((Station("router", station),), start=start), merged, values)


def _values(seed: int) -> dict[str, Any]:
    return {
        "seed": seed,
        "mounting_error_deg": _MOUNTING_ERROR_DEG,
        "lead_s": SLOT_S,
        "publish_snapshot": False,
        "publish_tf": False,
    }


def _real_drive(folder: Path) -> tuple[Array, Array]:
    truth, odometry = (read_kitti_poses(folder / name) for name in ("truth.txt", "cfear-3.txt"))
    if len(truth) != len(odometry):
        raise InputError(f"{folder}: truth.txt and cfear-3.txt differ in length")
    return truth, odometry


def _simulated_drive(rng: np.random.Generator) -> tuple[Array, Array]:
    """A route, and odometry with errors of about CFEAR-3's size."""
    motion = drive_along(random_route(_SIMULATED_ROUTE_M, rng), 10.0, math.inf, 0.0)
    times_s = np.arange(0, motion.duration_s, _SCAN_S)
    places = motion.position(times_s) @ (1, 1j, 0)
    yaw = np.unwrap(motion.orientation(times_s).as_euler("zyx")[:, 0])
    steps = np.diff(places, prepend=places[0])
    roots = np.sqrt(np.abs(steps))
    drift = np.cumsum(np.radians(0.003 * np.abs(steps) + rng.normal(0, 0.05 * roots)))
    noise = roots * (rng.normal(0, 0.04, (len(steps), 2)) @ (1, 1j))
    estimated = places[0] + np.cumsum((1.005 * steps + noise) * np.exp(1j * drift))
    return (
        np.column_stack([places.real, places.imag, yaw]),
        np.column_stack([estimated.real, estimated.imag, yaw + drift]),
    )


def _flight() -> Trajectory:
    """A multirotor leans into its acceleration, and this one turns slowly as it goes."""
    times_s = np.arange(0, _FLIGHT_S, 0.1)
    flown_s = np.logaddexp(0, (times_s - 10) / 1.5) * 1.5  # It hovers first.
    places = np.sin(np.outer(flown_s, (0.11, 0.22, 0.15))) * (110, 55, 30) + (0, 0, 50)
    thrust = np.gradient(np.gradient(places, times_s, axis=0), times_s, axis=0)
    thrust[:, 2] += 9.81
    lean = np.cross((0, 0, 1), thrust / np.linalg.norm(thrust, axis=1, keepdims=True))
    heading = Rotation.from_euler("z", (0.2 * flown_s + np.sin(0.4 * flown_s))[:, None])
    return Trajectory(times_s, places, Rotation.from_rotvec(lean) * heading)


def _odometry(poses: Array) -> Iterator[Odometry]:
    """The published estimates hold no twist, so it is that of the last step."""
    steps = np.diff(poses, axis=0, prepend=poses[:1]) / _SCAN_S
    ahead = (steps[:, 0] + 1j * steps[:, 1]) * np.exp(
        -1j * (poses[:, 2] - steps[:, 2] * _SCAN_S / 2)
    )
    for scan, (pose, velocity, turn) in enumerate(zip(poses, ahead, steps[:, 2], strict=True)):
        twist = np.array((velocity.real, velocity.imag, 0.0)), np.array((0.0, 0.0, turn))
        yield Odometry(stamp_at(scan * _SCAN_S), Pose.planar(*pose), *twist, None, None, "odom")


def _truth(motion: Trajectory) -> Iterator[Entry]:
    return _entries(topics.TRUTH, motion.states(np.arange(0, motion.duration_s, SLOT_S)))


def _entries(topic: topics.Topic, records: Iterable[Any], delay_s: float = 0.0) -> Iterator[Entry]:
    return (Entry(topic, r, r.stamp_ns + round(delay_s * NS_PER_S)) for r in records)


def _merged(*streams: Iterable[Entry]) -> list[Entry]:
    """The truth comes first, so a slot is scored before anything measured in it can act."""
    return list(heapq.merge(*streams, key=lambda entry: entry.arrival_ns // 1000))
