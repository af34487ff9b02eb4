"""Whole simulated drives through the attitude and position stages, and ways to spoil them."""

from dataclasses import replace
from functools import cache
from itertools import chain
from typing import NamedTuple

import numpy as np
import yaml
from scipy.spatial.transform import Rotation

from beam_tracking_ros.core import topics
from beam_tracking_ros.core.records import Odometry
from beam_tracking_ros.core.rotations import wrap
from beam_tracking_ros.pipeline import Pipeline
from beam_tracking_ros.simulation.gnss import simulate_gnss
from beam_tracking_ros.simulation.imu import imu_samples, mag_samples
from beam_tracking_ros.simulation.trajectory import Trajectory
from beam_tracking_ros.simulation.vehicles import VEHICLES
from beam_tracking_ros.simulation.wheels import simulate_wheels
from beam_tracking_ros.site.site import Site
from beam_tracking_ros.stages.attitude import AttitudeStage, AttitudeStageParams
from beam_tracking_ros.stages.position_ekf import PositionStage, PositionStageParams

from .position_runs import ORIGIN, changed, entries, outside, seconds, within


class Drive(NamedTuple):
    """`streams` holds entries by the names imu, mag, wheels and gnss."""

    motion: Trajectory
    site: Site
    streams: dict

    def only(self, *names):
        return self._replace(streams={name: self.streams[name] for name in names})

    def without_start(self):
        return self._replace(site=replace(self.site, start=None))

    def spoilt(self, name, change, *span_s):
        stream = changed(self.streams[name], change, *span_s)
        return self._replace(streams={**self.streams, name: stream})

    def with_orientation(self, reported, sigma=0.03):
        """The IMU is an AHRS on `imu/data`, which gives `reported(true rotation)`."""
        samples = [entry.record for entry in self.streams["imu"]]
        times_s = np.array([seconds(sample.stamp_ns) for sample in samples])
        quaternions = reported(self.motion.orientation(times_s)).as_quat().reshape(-1, 4)
        covariance = np.eye(3) * sigma**2 if sigma else None
        samples = [
            sample._replace(orientation=q, orientation_covariance=covariance)
            for sample, q in zip(samples, np.resize(quaternions, (len(samples), 4)), strict=True)
        ]
        streams = {k: v for k, v in self.streams.items() if k != "mag"}
        return self._replace(streams={**streams, "imu": entries(topics.IMU, samples)})

    def with_imu_axes(self, rates, forces=None):
        """Each is a matrix, or its diagonal. The IMU's frame is then not on /tf_static."""
        rates, forces = (
            np.diag(m) if np.ndim(m) == 1 else m
            for m in (rates, rates if forces is None else forces)
        )
        return self.spoilt(
            "imu",
            lambda sample: sample._replace(
                angular_velocity=rates @ sample.angular_velocity,
                linear_acceleration=forces @ sample.linear_acceleration,
                frame_id="",
            ),
        )

    def late(self, name, by_s):
        by_ns = round(by_s * 1e9)
        stream = self.spoilt(name, lambda r: r._replace(stamp_ns=r.stamp_ns + by_ns)).streams[name]
        stream = [entry._replace(arrival_ns=entry.arrival_ns + by_ns) for entry in stream]
        return self._replace(streams={**self.streams, name: stream})

    def since(self, from_s):
        return self._replace(
            streams={k: within(v, from_s, np.inf) for k, v in self.streams.items()}
        )

    def cut(self, name, from_s, to_s):
        return self._replace(
            streams={**self.streams, name: outside(self.streams[name], from_s, to_s)}
        )

    def stuck(self, name, from_s, to_s):
        """The record at `from_s` repeats with fresh stamps."""
        held = next(e.record for e in self.streams[name] if seconds(e.record.stamp_ns) >= from_s)
        return self.spoilt(name, lambda r: held._replace(stamp_ns=r.stamp_ns), from_s, to_s)


class Result(NamedTuple):
    """Five times a second: the error in x, y, z and yaw, its covariance, and that in tilt."""

    stage: PositionStage
    times_s: np.ndarray
    errors: np.ndarray
    covariances: np.ndarray
    tilt_deg: np.ndarray
    first_seen_s: dict

    def during(self, from_s, to_s=np.inf):
        kept = (from_s <= self.times_s) & (self.times_s < to_s)
        return Result(self.stage, *(values[kept] for values in self[1:5]), self.first_seen_s)

    @property
    def error_m(self):
        return np.hypot(*self.errors[:, :2].T)

    @property
    def error_deg(self):
        return np.degrees(np.abs(self.errors[:, 3]))

    @property
    def misled(self):
        """The share of the time that the pose is plainly wrong and its covariance denies it."""
        sigmas = np.sqrt(np.einsum("nii->ni", self.covariances))
        limits = np.maximum(4 * sigmas, (4.0, 4.0, 8.0, np.radians(10)))
        return (np.abs(self.errors) > limits).any(axis=1).mean()

    @property
    def said(self):
        return " | ".join(self.stage.health.problems.values())

    @property
    def suggested(self):
        values = self.stage.health.values.items()
        return {k[10:]: yaml.safe_load(v) for k, v in values if k.startswith("suggested ")}


@cache
def drive(vehicle="car", seed=0, duration_s=40.0, **options):
    rng = np.random.default_rng(seed)
    motion = VEHICLES[vehicle](rng, duration_s, **options)
    streams = {
        "imu": entries(topics.IMU_RAW, imu_samples(motion, rng)),
        "mag": entries(topics.IMU_MAG, mag_samples(motion, rng)),
        "gnss": entries(topics.GNSS, simulate_gnss(motion, ORIGIN, rng)),
        "wheels": entries(topics.WHEEL_ODOMETRY, simulate_wheels(motion, rng)),
    }
    return Drive(motion, Site((), ORIGIN, motion.states(np.zeros(1))[0].pose), streams)


def run(drive, **values):
    stage = PositionStage(PositionStageParams.build(values), drive.site)
    pipeline = Pipeline([AttitudeStage(AttitudeStageParams(), drive.site), stage])
    estimates: list[Odometry] = []
    first_seen_s = {}
    for entry in sorted(chain(*drive.streams.values()), key=lambda entry: entry.arrival_ns):
        for topic, record in pipeline.feed(entry):
            is_due = not estimates or record.stamp_ns - estimates[-1].stamp_ns >= 2e8
            if topic == topics.FILTERED and is_due:
                estimates.append(record)
                stage.update_health()
                for key in stage.health.problems:
                    first_seen_s.setdefault(key, seconds(record.stamp_ns))
    times_s = np.array([seconds(estimate.stamp_ns) for estimate in estimates])
    at_s = times_s.clip(0.0, drive.motion.duration_s)
    ours = Rotation.from_quat([estimate.pose.orientation for estimate in estimates])
    turn = (ours * drive.motion.orientation(at_s).inv()).as_quat()
    places = [estimate.pose.position for estimate in estimates] - drive.motion.position(at_s)
    errors = np.c_[places, wrap(2 * np.arctan2(turn[:, 2], turn[:, 3]))]
    kept = np.ix_([0, 1, 2, 5], [0, 1, 2, 5])
    covariances = np.array([estimate.pose_covariance[kept] for estimate in estimates])
    tilt_deg = np.degrees(2 * np.arcsin(np.hypot(turn[:, 0], turn[:, 1]).clip(max=1)))
    return Result(stage, times_s, errors, covariances, tilt_deg, first_seen_s)
