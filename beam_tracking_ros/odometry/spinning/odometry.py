"""Odometry from a spinning radar: CFEAR's pipeline, with pose and twist estimated together.

For each scan, `SpinningOdometry.update` does this:

1. It keeps the strongest returns of each azimuth (`returns.py`).
2. It predicts the pose and twist from the last ones, and from a gyroscope (`motion.py`, `gyro.py`).
3. It undistorts the returns by that twist, and fits small oriented surfaces (`surfaces.py`).
4. It registers those against the last few keyframes (`tracker.py`, `registration.py`).
"""

import math
import statistics
from collections import deque

import numpy as np

from ...core.errors import InputError
from ...core.health import Health
from ...core.pose import Pose
from ...core.records import Odometry, PolarImage, RadarPoints
from ...core.types import NS_PER_S, Array
from ..params import OdometryParams, doppler_advice
from ..view import UNKNOWN_VARIANCE, ScanView, timed
from .layout import SET_RESOLUTION, CloudScan, PolarScan, interpret, interpret_cloud
from .motion import Belief
from .returns import TIME, cloud_returns, k_strongest
from .scan import FilteredScan, ScanFeatures
from .surfaces import NORMAL_X, NORMAL_Y
from .tracker import ScanEstimate, ScanTracker

MIN_CLOUD_POINTS = 200  # A sparser cloud gives too few surface points to register.

_NOMINAL_INTERVAL_S = 0.25  # The radars of all the known datasets turn at 4 Hz.
_MIN_INTERVAL_NS = 5_000_000  # No spinning radar turns so fast, so a closer scan is a duplicate.
_DROPPED_INTERVALS = 1.6  # Usual intervals: above a stamp's jitter, and below one lost scan's 2.
_PLANAR = np.ix_((0, 1, 5), (0, 1, 5))  # x, y and yaw in a 6×6 covariance.
_UNKNOWN = np.eye(6) * UNKNOWN_VARIANCE


class SpinningOdometry:
    """Takes one scan at a time: a whole turn of the antenna, as a polar image or a cloud."""

    def __init__(self, params: OdometryParams, health: Health) -> None:
        self._params, self._health = params, health
        self._tracker = ScanTracker(params, health)
        self._intervals_s: deque[float] = deque(maxlen=9)
        self.timings_ms: dict[str, float] = {}
        self.latest: ScanView | None = None

    @property
    def views(self) -> list[ScanView]:
        return [self.latest] if self.latest else []

    def retune(self, params: OdometryParams) -> None:
        self._params = self._tracker.params = params

    def add_gyro(self, stamp_ns: int, yaw_rate: float) -> None:
        self._tracker.gyro.add(stamp_ns, yaw_rate)

    def update(self, scan: PolarImage | RadarPoints, base_from_radar: Pose) -> Odometry:
        filtered = self._filter(scan, _planar_mount(base_from_radar))
        self._check_interval(filtered.stamp_ns)
        prior = self._tracker.predict(filtered.stamp_ns, self._interval_s)
        features = self._find_surfaces(filtered, prior)
        estimate = self._register(filtered, features, prior)
        odometry = _odometry(filtered.stamp_ns, estimate)
        self._keep_view(odometry, estimate)
        return odometry

    @timed("filter")
    def _filter(self, scan: PolarImage | RadarPoints, mount: Array) -> FilteredScan:
        params = self._params
        # A longer interval usually means that scans were left out, not that the radar turns slowly.
        interval_s = min(self._interval_s, _NOMINAL_INTERVAL_S)
        if isinstance(scan, PolarImage):
            polar = interpret(scan, params.sensor, interval_s)
            self._report_geometry(polar)
            returns = k_strongest(polar, params.filter)
            filtered = FilteredScan(polar.stamp_ns, returns, mount, polar.doppler_s)
        else:
            cloud = interpret_cloud(scan, params.sensor, interval_s)
            self._report_cloud(cloud)
            returns = cloud_returns(cloud, params.filter)
            if len(returns) < MIN_CLOUD_POINTS and self.latest is None:
                raise InputError(
                    f"a cloud of {len(returns)} points in range is too sparse for this method, "
                    f"which fits surfaces to a spinning radar's scans of at least "
                    f"{MIN_CLOUD_POINTS}; and it has no Doppler field: "
                    f"{doppler_advice(scan.other_fields or ())}"
                )
            filtered = FilteredScan(cloud.stamp_ns, returns, mount, cloud.doppler_s)
        if params.registration.undistort:
            return filtered
        filtered.returns[:, TIME] = 0.0
        return filtered._replace(doppler_s=0.0)

    @timed("surfaces")
    def _find_surfaces(self, filtered: FilteredScan, prior: Belief) -> ScanFeatures:
        return filtered.features(prior.twist, self._params)

    @timed("registration")
    def _register(
        self, filtered: FilteredScan, features: ScanFeatures, prior: Belief
    ) -> ScanEstimate:
        return self._tracker.correct(filtered, features, prior)

    @property
    def _interval_s(self) -> float:
        """The usual time between scans, which a dropped one does not change."""
        return statistics.median_low(self._intervals_s or [_NOMINAL_INTERVAL_S])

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
            self._health.warn(
                "scan gaps",
                f"{interval_s:.2f} s passed between two scans that usually come every "
                f"{self._interval_s:.2f} s; some were dropped",
            )
        self._intervals_s.append(interval_s)

    def _report_geometry(self, polar: PolarScan) -> None:
        health = self._health
        health.values.update({"radar": polar.model, "range resolution (m)": polar.resolution_m})
        self._tracker.gyro.mirroring = "sensor.clockwise", not self._params.sensor.clockwise
        self._suggest_stamp(polar.model)
        if polar.is_guess and self.latest is None:
            guess = f"a guess from the scan's {polar.pixels.shape[1] - polar.first_bin} bins"
            health.suggest(
                "sensor.range_resolution_m", polar.resolution_m, f"{guess}; check it on the radar"
            )
            health.warn(
                "range resolution guessed",
                f"a range bin is taken as {polar.resolution_m:g} m, {guess}, and every distance "
                f"scales with it; {SET_RESOLUTION}",
            )

    def _report_cloud(self, cloud: CloudScan) -> None:
        sensor = self._params.sensor
        self._health.values["y of the cloud"] = "right" if cloud.is_mirrored else "left"
        self._tracker.gyro.mirroring = cloud.mirroring(sensor)
        self._suggest_stamp(cloud.model)
        if cloud.model == "navtech" and sensor.cloud_y == "auto":
            self._health.suggest("sensor.clockwise", False, "Navtech's driver mirrors its cloud")

    def _suggest_stamp(self, model: str) -> None:
        if model == "navtech" and self._params.sensor.stamp == "auto":
            self._health.suggest("sensor.stamp", "end", "Navtech's driver stamps the end of a scan")

    def _keep_view(self, odometry: Odometry, estimate: ScanEstimate) -> None:
        points, surfaces, _ = estimate.features
        self.latest = ScanView(
            odometry.stamp_ns,
            odometry.pose,
            points[:, :3],
            surfaces[:, :2],
            surfaces[:, NORMAL_X : NORMAL_Y + 1],
            estimate.registered,
            dict(self.timings_ms),
        )
        self._health.values.update({"returns": len(points), "surface points": len(surfaces)})


def _odometry(stamp_ns: int, estimate: ScanEstimate) -> Odometry:
    """Height, roll and pitch are never measured, and nor is the twist of a coasted step."""
    pose_covariance, twist_covariance = _UNKNOWN.copy(), _UNKNOWN.copy()
    pose_covariance[_PLANAR] = estimate.pose_covariance
    if estimate.twist_covariance is not None:
        twist_covariance[_PLANAR] = estimate.twist_covariance
    vx, vy, yaw_rate = estimate.twist.tolist()
    linear, angular = np.array((vx, vy, 0.0)), np.array((0.0, 0.0, yaw_rate))
    pose = Pose.planar(*estimate.pose.tolist())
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
