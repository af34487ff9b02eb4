"""Simulated motions, sent through the stage in the order in which their readings would arrive."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from ....core import topics
from ....core.pose import Pose
from ....core.records import Transform, Transforms
from ....core.types import NS_PER_S, Array
from ....pipeline import Pipeline
from ....recordings.recording import Entry
from ....simulation.gnss import simulate_gnss
from ....simulation.imu import ImuModel, imu_samples, mag_samples
from ....simulation.routes import distances_along
from ....simulation.trajectory import START_NS, Trajectory, stamp_at
from ....simulation.wheels import simulate_wheels
from ....site.site import Origin, Site
from ....stages.attitude import AttitudeStage, AttitudeStageParams
from .scores import errors_deg, normalised_errors

AIDS = ("radar", "wheels", "gnss", "none")
SETTLING_S = 10.0

# Upside down, sideways and off the axle.
SENSOR = ImuModel(base_from_imu=Pose.from_degrees((1.2, 0.3, 0.8), (180, 0, 90)), frame_id="imu")
_ORIGIN = Origin(51.76, -1.26, 110.0)
_RADAR_PERIOD_S = 0.25
_RADAR_DELAY_NS = 130_000_000
_RADAR_SIGMA = 0.15  # m/s
_LEAN_RAD_PER_M_S2 = math.radians(0.4)


class AttitudeRun(NamedTuple):
    """One row for each IMU sample, once the filter has settled."""

    times_s: Array
    errors_deg: Array  # total, heading and tilt
    sigmas_deg: Array  # as reported, of tilt and heading
    normalised_errors: Array  # of tilt, heading and both


def car_on(times_s: Array, route: Array, rng: np.random.Generator) -> Trajectory:
    """A planar route, with made-up hills of up to 5 % and a body that leans on its springs."""
    times_s = times_s - times_s[0]
    flat = Trajectory.planar(times_s, route)
    driven_m = distances_along(route)
    phases = 2 * math.pi * (driven_m[:, None] / (400.0, 130.0) + rng.random(2))
    slope = np.sin(phases) @ (0.035, 0.015)
    heights = np.cumsum(np.r_[0.0, np.diff(driven_m) * (slope[1:] + slope[:-1]) / 2])
    push = flat.orientation(times_s).inv().apply(flat.acceleration(times_s))
    lean = _LEAN_RAD_PER_M_S2 * gaussian_filter1d(push, 2.0, axis=0)
    angles = np.column_stack((route[:, 2], -np.arctan(slope) - lean[:, 0], lean[:, 1]))
    positions = np.column_stack((route[:, :2], heights))
    return Trajectory(times_s, positions, Rotation.from_euler("ZYX", angles))


def in_the_hand(duration_s: float, rng: np.random.Generator) -> Trajectory:
    """Tumbling at about a radian a second, within an arm's reach."""
    times_s = np.arange(0.0, duration_s + 0.5)
    turns = Rotation.from_rotvec(rng.normal(0.0, 0.6, (len(times_s), 3)))
    orientations = [Rotation.from_quat(rng.normal(size=4))]
    for turn in turns[1:]:
        orientations.append(orientations[-1] * turn)
    positions = rng.normal(0.0, 0.15, (len(times_s), 3))
    return Trajectory(times_s, positions, Rotation.concatenate(orientations))


def entries_of(
    trajectory: Trajectory, aid: str, rng: np.random.Generator, model: ImuModel = SENSOR
) -> list[Entry]:
    """The IMU's mounting and readings, and one of `AIDS`."""
    mounting = Transform(START_NS, model.base_from_imu, "base_link", model.frame_id)
    entries = [Entry(topics.TF_STATIC, Transforms(START_NS, (mounting,)), START_NS)]
    entries += [Entry(topics.IMU_MAG, r, r.stamp_ns) for r in mag_samples(trajectory, rng, model)]
    entries += [Entry(topics.IMU_RAW, r, r.stamp_ns) for r in imu_samples(trajectory, rng, model)]
    if aid == "wheels":
        entries += [
            Entry(topics.WHEEL_ODOMETRY, r, r.stamp_ns) for r in simulate_wheels(trajectory, rng)
        ]
    elif aid == "gnss":
        fixes = simulate_gnss(trajectory, _ORIGIN, rng)
        entries += [Entry(topics.GNSS, fix, fix.stamp_ns) for fix in fixes]
    elif aid == "radar":
        for state in trajectory.states(np.arange(0.0, trajectory.duration_s, _RADAR_PERIOD_S)):
            velocity = (state.linear_velocity + rng.normal(0.0, _RADAR_SIGMA, 3)) * (1, 1, 0)
            measured = state._replace(pose=Pose.planar(), linear_velocity=velocity)
            entries.append(Entry(topics.RADAR_ODOMETRY, measured, state.stamp_ns + _RADAR_DELAY_NS))
    return sorted(entries, key=lambda entry: entry.arrival_ns)


def run_along(
    trajectory: Trajectory, aid: str, rng: np.random.Generator, model: ImuModel = SENSOR
) -> AttitudeRun:
    params = AttitudeStageParams(look_up_declination=False)  # The simulated field has none.
    pipeline = Pipeline([AttitudeStage(params, Site())])
    entries = entries_of(trajectory, aid, rng, model)
    samples = [sample for entry in entries for _, sample in pipeline.feed(entry)]
    samples = [s for s in samples if s.stamp_ns >= stamp_at(SETTLING_S)]
    times_s = np.array([sample.stamp_ns - START_NS for sample in samples]) / NS_PER_S
    estimate = np.array([sample.orientation for sample in samples])
    covariance = np.array([sample.orientation_covariance for sample in samples])
    mounting = Rotation.from_quat(model.base_from_imu.orientation)
    truth = (trajectory.orientation(times_s) * mounting).as_quat()
    variances = np.column_stack((covariance[:, 0, 0] + covariance[:, 1, 1], covariance[:, 2, 2]))
    return AttitudeRun(
        times_s,
        errors_deg(estimate, truth),
        np.degrees(np.sqrt(variances)),
        normalised_errors(estimate, covariance, truth),
    )
