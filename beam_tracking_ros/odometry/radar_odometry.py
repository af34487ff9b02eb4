"""Odometry from a spinning radar: CFEAR's pipeline, with pose and twist estimated together."""

import math
import statistics
import time
from collections import deque
from typing import NamedTuple

import numpy as np

from ..core.errors import InputError
from ..core.health import Health
from ..core.pose import Pose
from ..core.records import Odometry, PolarImage, RadarPoints
from ..core.types import NS_PER_S, Array
from .params import OdometryParams
from .spinning.layout import interpret
from .spinning.returns import TIME, cloud_returns, k_strongest
from .spinning.surfaces import NORMAL_X, NORMAL_Y
from .spinning.sweep import Sweep
from .spinning.tracker import Step, Tracker

MIN_CLOUD_POINTS = 200
UNKNOWN_VARIANCE = 1e6

_NOMINAL_INTERVAL_S = 0.25
_MIN_INTERVAL_NS = 5_000_000
_DROPPED_INTERVALS = 1.6
_PLANAR = np.ix_((0, 1, 5), (0, 1, 5))
_UNKNOWN = np.eye(6) * UNKNOWN_VARIANCE


class ScanView(NamedTuple):
    """The last scan in `base_link`, for display and mapping.

    `returns` are rows of x, y and intensity. `timings_ms` has the CPU time of each step.
    """

    stamp_ns: int
    odom_from_base: Pose
    returns: Array
    surface_points: Array
    normals: Array
    registered: bool
    timings_ms: dict[str, float]


class RadarOdometry:
    """Gives the pose of `base_link` in `odom`, which is where it was at the first scan."""

    def __init__(self, params: OdometryParams, health: Health | None = None) -> None:
        self.params = params
        self.health = health or Health()
        self.reset()

    def reset(self) -> None:
        self.latest: ScanView | None = None
        self._tracker = Tracker(self.params, self.health)
        self._intervals_s: deque[float] = deque(maxlen=9)

    def retune(self, params: OdometryParams) -> None:
        self.params = self._tracker.params = params

    def add_gyro(self, stamp_ns: int, yaw_rate: float) -> None:
        """Take a reading about the z axis of `base_link`, in rad/s."""
        if self.params.motion.use_gyro:
            self._tracker.gyro.add(stamp_ns, yaw_rate)

    def update(
        self, scan: PolarImage | RadarPoints, base_from_radar: Pose | None = None
    ) -> Odometry:
        """Take a scan and give the odometry at its middle, or raise `InputError` to refuse it."""
        started = time.thread_time()
        sweep = self._filter(scan, _planar_mount(base_from_radar or Pose.planar()))
        self._check_interval(sweep.stamp_ns)
        filtered = time.thread_time()
        prior = self._tracker.predict(sweep.stamp_ns, self._interval_s)
        shape = sweep.shape(prior.twist, self.params)
        shaped = time.thread_time()
        step = self._tracker.correct(sweep, shape, prior)
        odometry, shape = _odometry(sweep.stamp_ns, step), step.shape
        timings_ms = {
            "filter": 1e3 * (filtered - started),
            "surfaces": 1e3 * (shaped - filtered),
            "registration": 1e3 * (time.thread_time() - shaped),
        }
        self.latest = ScanView(
            sweep.stamp_ns,
            odometry.pose,
            shape.points[:, :3],
            shape.surfaces[:, :2],
            shape.surfaces[:, NORMAL_X : NORMAL_Y + 1],
            step.registered,
            timings_ms,
        )
        self.health.values.update(
            {"returns": len(shape.points), "surface points": len(shape.surfaces)}
        )
        return odometry

    @property
    def _interval_s(self) -> float:
        """The usual time between scans, which a dropped one does not change."""
        return statistics.median_low(self._intervals_s or [_NOMINAL_INTERVAL_S])

    def _filter(self, scan: PolarImage | RadarPoints, mount: Array) -> Sweep:
        sensor = self.params.sensor
        if isinstance(scan, PolarImage):
            # Slower scans than a Navtech's are far more often thinned out than turning slowly.
            polar = interpret(scan, sensor, min(self._interval_s, _NOMINAL_INTERVAL_S))
            self.health.values["radar"] = polar.model
            self.health.values["range resolution (m)"] = polar.resolution_m
            stamp_ns, doppler_s = polar.stamp_ns, polar.doppler_s
            returns = k_strongest(polar, self.params.filter)
        else:
            stamp_ns, doppler_s = scan.stamp_ns, sensor.doppler_s if sensor.sweep_s else 0.0
            returns = cloud_returns(scan, self.params.filter, sensor)
            if len(returns) < MIN_CLOUD_POINTS and self.latest is None:
                raise InputError(
                    f"a cloud of {len(returns)} points in range is too sparse for this method, "
                    f"which fits surfaces to a spinning radar's scans of at least "
                    f"{MIN_CLOUD_POINTS}; a single-chip radar needs Doppler odometry instead"
                )
        if not self.params.registration.undistort:
            returns[:, TIME] = doppler_s = 0.0
        return Sweep(stamp_ns, returns, mount, doppler_s)

    def _check_interval(self, stamp_ns: int) -> None:
        if self.latest is None:
            return
        interval_s = (stamp_ns - self.latest.stamp_ns) / NS_PER_S
        if stamp_ns - self.latest.stamp_ns < _MIN_INTERVAL_NS:
            raise InputError(
                f"a scan is stamped {interval_s:+.6f} s from the last one; skipping it as a "
                "duplicate or late"
            )
        if self._intervals_s and interval_s > _DROPPED_INTERVALS * self._interval_s:
            self.health.warn(
                "scan gaps",
                f"{interval_s:.2f} s passed between two scans that usually come every "
                f"{self._interval_s:.2f} s; some were dropped",
            )
        self._intervals_s.append(interval_s)


def warm_up() -> None:
    """Load or compile every kernel, by finding a first step between two scans of noise."""
    pixels = np.random.default_rng(0).integers(0, 64, (576, 400), np.uint8)
    pixels[100:] = 0
    odometry = RadarOdometry(OdometryParams())
    for stamp_ns in (0, NS_PER_S // 20):
        odometry.update(PolarImage(stamp_ns, pixels))


def _odometry(stamp_ns: int, step: Step) -> Odometry:
    """Height, roll and pitch are never measured, and nor is the twist of a coasted step."""
    pose_covariance, twist_covariance = _UNKNOWN.copy(), _UNKNOWN.copy()
    pose_covariance[_PLANAR] = step.pose_covariance
    if step.twist_covariance is not None:
        twist_covariance[_PLANAR] = step.twist_covariance
    vx, vy, yaw_rate = step.twist.tolist()
    linear, angular = np.array((vx, vy, 0.0)), np.array((0.0, 0.0, yaw_rate))
    pose = Pose.planar(*step.pose.tolist())
    return Odometry(stamp_ns, pose, linear, angular, pose_covariance, twist_covariance)


def _planar_mount(base_from_radar: Pose) -> Array:
    """The mounting seen from above, as a 2×3 matrix. It mirrors a radar that is upside down."""
    rotation, (x, y, _) = base_from_radar.rotation, base_from_radar.position
    if not (abs(rotation[2, 2]) > math.sqrt(0.5) and math.hypot(x, y) < 100):
        raise InputError(
            "the radar must be mounted within 45° of level and 100 m of the base frame; "
            "check /tf_static"
        )
    yaw, up = base_from_radar.yaw, math.copysign(1.0, rotation[2, 2])
    cos, sin = math.cos(yaw), math.sin(yaw)
    return np.array(((cos, -up * sin, x), (sin, up * cos, y)))
