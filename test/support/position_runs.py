"""A simulated drive's sensors, and what the position stage makes of any mix of them."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from beam_tracking_ros.core import topics
from beam_tracking_ros.core.pose import Pose
from beam_tracking_ros.core.records import ImuSample, Transform, Transforms
from beam_tracking_ros.core.rotations import wrap
from beam_tracking_ros.core.types import NS_PER_S
from beam_tracking_ros.pipeline import Pipeline
from beam_tracking_ros.recordings.recording import Entry
from beam_tracking_ros.simulation.gnss import GnssModel, simulate_gnss
from beam_tracking_ros.simulation.roadside import RoadsideModel, roadside_paths
from beam_tracking_ros.simulation.routes import drive_along, random_route
from beam_tracking_ros.simulation.streets import stations_along
from beam_tracking_ros.simulation.trajectory import START_NS, Trajectory, stamp_at
from beam_tracking_ros.simulation.wheels import WheelModel, simulate_wheels
from beam_tracking_ros.site.site import Origin, Site
from beam_tracking_ros.stages.position_ekf import PositionStage, PositionStageParams

ORIGIN = Origin(51.76, -1.26, 110.0)
START = Pose.planar(40.0, -25.0, 2.0)
ROUTE = random_route(900.0, np.random.default_rng(7), START.yaw) + np.array((40.0, -25.0, 0.0))
DRIVE = drive_along(ROUTE, 10.0, 80.0, 0.0)
STATIONS = stations_along(ROUTE, 100.0)
SITE = Site(STATIONS, ORIGIN, START)
NO_START = Site(STATIONS, ORIGIN)


def seconds(stamp_ns):
    return (stamp_ns - START_NS) / NS_PER_S


def entries(topic, records, delay_s=0.0):
    return [Entry(topic, record, record.stamp_ns + round(delay_s * NS_PER_S)) for record in records]


def radar(seed=0, delay_s=0.125, motion=DRIVE):
    model = WheelModel(rate_hz=4.0, yaw_bias_deg_per_m=0.01, yaw_noise_deg_per_sqrt_m=0.07)
    records = simulate_wheels(motion, np.random.default_rng((seed, 0)), model)
    return entries(topics.RADAR_ODOMETRY, records, delay_s)


def wheels(seed=0, motion=DRIVE, **model):
    rng = np.random.default_rng((seed, 1))
    records = simulate_wheels(motion, rng, WheelModel(**{"rate_hz": 10.0, **model}))
    return entries(topics.WHEEL_ODOMETRY, records)


def gnss(seed=0, motion=DRIVE, **model):
    rng = np.random.default_rng((seed, 2))
    return entries(topics.GNSS, simulate_gnss(motion, ORIGIN, rng, GnssModel(**model)))


def paths(seed=0, delay_s=0.0, motion=DRIVE, stations=STATIONS, **model):
    rng = np.random.default_rng((seed, 3))
    records = roadside_paths(motion, stations, rng, RoadsideModel(**model))
    return entries(topics.PATHS, records, delay_s)


@cache
def imu(rate_hz=20.0, motion=DRIVE):
    """A six-axis filter's output, whose heading starts anywhere and drifts."""
    times_s = np.arange(0.0, motion.duration_s, 1 / rate_hz)
    drift = Rotation.from_euler("z", 1.0 + np.radians(0.03) * times_s[:, None])
    orientations = (drift * motion.orientation(times_s)).as_quat()
    rates, up = motion.angular_velocity(times_s), np.array((0.0, 0.0, 9.81))
    samples = zip(map(stamp_at, times_s), rates, orientations, strict=True)
    return entries(topics.IMU, [ImuSample(stamp_ns, w, up, q) for stamp_ns, w, q in samples])


def mounted(frame, base_from_frame):
    record = Transforms(0, (Transform(0, base_from_frame, "base_link", frame),))
    return [Entry(topics.TF_STATIC, record, 0)]


def carried(base_from_frame):
    """The motion of a frame that is fixed to the vehicle."""
    times_s = np.arange(0.0, DRIVE.duration_s + 0.01, 0.1)
    turned = DRIVE.orientation(times_s)
    places = DRIVE.position(times_s) + turned.apply(base_from_frame.position)
    return Trajectory(times_s, places, turned * Rotation.from_quat(base_from_frame.orientation))


def within(stream, from_s, to_s):
    return [entry for entry in stream if from_s <= seconds(entry.record.stamp_ns) < to_s]


def outside(stream, from_s, to_s):
    return within(stream, -np.inf, from_s) + within(stream, to_s, np.inf)


def changed(stream, change, from_s=-np.inf, to_s=np.inf):
    """With `change(record)` in place of each record between two times."""
    return [
        entry._replace(record=change(entry.record))
        if from_s <= seconds(entry.record.stamp_ns) < to_s
        else entry
        for entry in stream
    ]


class Run(NamedTuple):
    """What was published, and each estimate's time, error and covariance in x, y, z and yaw."""

    stage: PositionStage
    estimates: list
    edges: list
    times_s: np.ndarray
    errors: np.ndarray
    covariances: np.ndarray

    def during(self, from_s, to_s=np.inf):
        kept = (from_s <= self.times_s) & (self.times_s < to_s)
        assert kept.any()
        return Run(*self[:3], *(values[kept] for values in self[3:]))

    @property
    def error_m(self):
        return np.hypot(*self.errors[:, :2].T)

    @property
    def error_deg(self):
        return np.degrees(np.abs(self.errors[:, 3]))

    @property
    def sigma_m(self):
        return np.sqrt(self.covariances[:, 0, 0] + self.covariances[:, 1, 1])

    @property
    def nees(self):
        """Of x, y and yaw, divided by three: 1 on average if the covariance is exact."""
        errors, covariances = self.errors[:, [0, 1, 3]], self.covariances[:, [0, 1, 3]]
        weights = np.linalg.inv(covariances[:, :, [0, 1, 3]])
        return np.einsum("ni,nij,nj->n", errors, weights, errors) / 3

    @property
    def counts(self):
        return self.stage.health.counts


def run(*streams, site=SITE, motion=DRIVE, **values):
    stage = PositionStage(PositionStageParams.build(values), site)
    pipeline = Pipeline([stage])
    merged = sorted((entry for stream in streams for entry in stream), key=lambda e: e.arrival_ns)
    outputs = [output for entry in merged for output in pipeline.feed(entry)]
    stage.update_health()
    estimates = [record for topic, record in outputs if topic == topics.FILTERED]
    edges = [edge for topic, record in outputs if topic == topics.TF for edge in record.transforms]
    times_s = np.array([seconds(estimate.stamp_ns) for estimate in estimates])
    poses = np.array([(*estimate.pose.position, estimate.pose.yaw) for estimate in estimates])
    at_s = times_s.clip(0.0, motion.duration_s)
    errors = poses - np.c_[motion.position(at_s), motion.orientation(at_s).as_rotvec()[:, 2]]
    errors[:, 3] = wrap(errors[:, 3])
    covariances = np.array([estimate.pose_covariance for estimate in estimates])
    assert np.isfinite(errors).all() and np.isfinite(covariances).all()
    kept = [0, 1, 2, 5]
    return Run(stage, estimates, edges, times_s, errors, covariances[:, kept][:, :, kept])
