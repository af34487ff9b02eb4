"""A MEMS gyroscope, accelerometer and magnetometer carried along a trajectory."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from ..core.pose import Pose
from ..core.records import ImuSample, MagSample
from ..core.types import Array
from .trajectory import GRAVITY, Trajectory, stamp_at

# Samples are generated in batches of this size, which bounds the memory.
_CHUNK = 1000


@dataclass(frozen=True)
class ImuModel:
    """A consumer-grade part. A `sigma` is that of a constant error, drawn per axis and run."""

    rate_hz: float = 100.0
    gyro_noise: float = 2e-4  # rad/s/√Hz
    gyro_bias_sigma: float = math.radians(0.3)  # rad/s
    gyro_bias_walk: float = 1e-5  # rad/s/√s
    gyro_scale_sigma: float = 0.002
    gyro_misalignment_sigma: float = 0.0  # rad
    accel_noise: float = 4e-3  # m/s²/√Hz
    accel_bias_sigma: float = 0.03  # m/s²
    mag_rate_hz: float = 50.0
    field_enu: tuple[float, float, float] = (0.0, 19.5e-6, -44.8e-6)  # T: Oxford, no declination
    mag_noise: float = 0.5e-6  # T per sample
    hard_iron_sigma: float = 0.3e-6  # T: what a calibration leaves
    field_wander: float = 0.5e-6  # T: the disturbance by the surroundings
    field_wander_time_s: float = 5.0
    base_from_imu: Pose = field(default_factory=Pose.planar)
    frame_id: str = "base_link"


def imu_samples(
    trajectory: Trajectory, rng: np.random.Generator, model: ImuModel | None = None
) -> Iterator[ImuSample]:
    """Readings from time zero on, generated lazily.

    Each is the mean over the period that ends at its stamp.
    """
    # A separate random stream, so that the draws do not depend on when they are read.
    return _imu_samples(trajectory, rng.spawn(1)[0], model or ImuModel())


def mag_samples(
    trajectory: Trajectory, rng: np.random.Generator, model: ImuModel | None = None
) -> Iterator[MagSample]:
    """Readings in tesla from time zero on, in the IMU's frame, generated lazily."""
    return _mag_samples(trajectory, rng.spawn(1)[0], model or ImuModel())


def _imu_samples(
    trajectory: Trajectory, rng: np.random.Generator, model: ImuModel
) -> Iterator[ImuSample]:
    root_hz = math.sqrt(model.rate_hz)
    gains = np.diag(rng.normal(1.0, model.gyro_scale_sigma, 3))
    gains += rng.spawn(1)[0].normal(0.0, model.gyro_misalignment_sigma, (3, 3)) * (1 - np.eye(3))
    gyro_bias = rng.normal(0.0, model.gyro_bias_sigma, (1, 3))
    accel_bias = rng.normal(0.0, model.accel_bias_sigma, 3)
    for times_s in _chunks_of_times(trajectory, model.rate_hz):
        rate, force = _true_rate_and_force(trajectory, times_s, model)
        walk, gyro_noise, accel_noise = rng.normal(size=(len(times_s), 3, 3)).transpose(1, 0, 2)
        gyro_bias = gyro_bias[-1] + model.gyro_bias_walk / root_hz * walk.cumsum(axis=0)
        gyro = rate @ gains + gyro_bias + model.gyro_noise * root_hz * gyro_noise
        accel = force + accel_bias + model.accel_noise * root_hz * accel_noise
        for time_s, w, a in zip(times_s.tolist(), gyro, accel, strict=True):
            yield ImuSample(stamp_at(time_s), w, a, frame_id=model.frame_id)


def _mag_samples(
    trajectory: Trajectory, rng: np.random.Generator, model: ImuModel
) -> Iterator[MagSample]:
    """The disturbance is a stationary first-order Gauss-Markov process on each axis."""
    correlation = math.exp(-1 / (model.mag_rate_hz * model.field_wander_time_s))
    hard_iron = rng.normal(0.0, model.hard_iron_sigma, 3)
    wander = rng.normal(0.0, model.field_wander, 3)
    for times_s in _chunks_of_times(trajectory, model.mag_rate_hz):
        imu_from_enu = (trajectory.orientation(times_s) * _mounting(model)).inv()
        fields, noise = rng.normal(size=(len(times_s), 2, 3)).transpose(1, 0, 2)
        fields *= model.field_wander * math.sqrt(1 - correlation**2)
        for row in fields:
            row += correlation * wander
            wander = row
        readings = (
            imu_from_enu.apply(fields + model.field_enu) + hard_iron + model.mag_noise * noise
        )
        for time_s, reading in zip(times_s.tolist(), readings, strict=True):
            yield MagSample(stamp_at(time_s), reading, model.frame_id)


def _chunks_of_times(trajectory: Trajectory, rate_hz: float) -> Iterator[Array]:
    count = math.floor(trajectory.duration_s * rate_hz) + 1
    for first in range(0, count, _CHUNK):
        yield np.arange(first, min(first + _CHUNK, count)) / rate_hz


def _mounting(model: ImuModel) -> Rotation:
    return Rotation.from_quat(model.base_from_imu.orientation)


def _true_rate_and_force(
    trajectory: Trajectory, times_s: Array, model: ImuModel
) -> tuple[Array, Array]:
    half_s = 0.5 / model.rate_hz
    middle_s = np.maximum(times_s - half_s, 0.0)
    rate = trajectory.angular_velocity(middle_s)
    angular_acceleration = (trajectory.angular_velocity(times_s) - rate) / half_s
    arm = model.base_from_imu.position
    force = (
        trajectory.orientation(middle_s).inv().apply(trajectory.acceleration(middle_s) + GRAVITY)
        + np.cross(angular_acceleration, arm)
        + np.cross(rate, np.cross(rate, arm))
    )
    imu_from_base = _mounting(model).inv()
    return imu_from_base.apply(rate), imu_from_base.apply(force)
