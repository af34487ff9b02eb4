"""Odometry from any number of unsynchronised Doppler radars, with one extended Kalman filter.

For each scan of any radar, `DopplerOdometry.update` does this:

1. It predicts the motion to the scan's stamp, and corrects it by a gyroscope (`filter.py`).
2. It separates static points from traffic, and takes the velocity from their Doppler
   (`velocity.py`).
3. It registers the static points against a local map, which gives the heading (`local_map.py`).
4. It smooths the pose for publishing, and holds it at a standstill (`output.py`).

The filter's state also holds the errors of the gyroscope and of each radar (`kalman.py`).
"""

import math

import numpy as np

from ...core.errors import InputError
from ...core.health import Health
from ...core.pose import Pose
from ...core.records import Odometry, PolarImage, RadarPoints
from ...core.types import NS_PER_S, Array
from ..params import OdometryParams
from ..view import ScanView, timed
from . import kalman as k
from . import local_map
from .detections import columns_of, detections_of, has_elevation, selected, strongest
from .diagnostics import DopplerDiagnostics, ScanResult
from .filter import MotionFilter
from .gyro import Gyro
from .output import OutputSmoother
from .radar import RadarState
from .sign import SignCheck
from .velocity import PATCHES, SCORE, WIDE_PATCHES, candidates, fit_velocity, range_slope

MAX_RADARS = 16  # Bounds the state if a driver writes a new frame_id in each message.

_MAX_MOUNT_M = 100.0  # Longer than a vehicle, so the transform is wrong.
_MAX_LATE_S = 0.5  # The present twist cannot place an older scan.
_MAX_GAP_S = 3.0  # After a longer silence the last velocity says nothing.
_RECENT_NS = NS_PER_S // 2  # Several scans of any radar, so that one empty scan changes nothing.
_TURNING = 0.1  # rad/s. In a slower turn, a radar's `lead_s` hardly shows in its Doppler.
_HEADING_SIGMA = math.radians(0.4)  # A scan that fixes the heading so well can check a gyroscope.
_NO_POINTS = np.empty((0, 2))


class DopplerOdometry:
    """One filter takes the gyroscope, each scan's Doppler, and its static points against a map."""

    def __init__(self, params: OdometryParams, health: Health) -> None:
        self._params, self._health = params, health
        self._filter, self._gyro, self._output = (
            MotionFilter(params),
            Gyro(health),
            OutputSmoother(),
        )
        self._diagnostics, self._sign_check = DopplerDiagnostics(health), SignCheck()
        self._radars: dict[str, RadarState] = {}
        self._map = np.empty((0, 0, 0, 0))
        self._sign = -1.0 if params.doppler.sign == "approaching" else 1.0
        self._stamp_ns: int | None = None
        self._measured_ns = -math.inf  # When Doppler last gave a velocity.
        self._wide_fit_ns = -math.inf  # The same, from static points wider than any vehicle.
        self._heading_ns = -math.inf  # When the map last gave a heading.
        self._driven_m = 0.0
        self.timings_ms: dict[str, float] = {}

    @property
    def views(self) -> list[ScanView]:
        """Each radar's last scan, with the newest last."""
        return self._diagnostics.views()

    def retune(self, params: OdometryParams) -> None:
        self._params = params
        self._filter.retune(params)

    def add_gyro(self, stamp_ns: int, yaw_rate: float) -> None:
        self._gyro.add(stamp_ns, yaw_rate)

    def update(self, scan: PolarImage | RadarPoints, base_from_radar: Pose) -> Odometry:
        """A scan that comes after a later one still corrects the odometry, at that later stamp."""
        if isinstance(scan, PolarImage):
            raise InputError("the method is set to doppler, which needs clouds and not images")
        cloud = columns_of(scan, self._params.doppler.field, self._sign)
        radar = self._radar_of(scan, base_from_radar)
        now_ns, elapsed_s, ago_s = self._advance_clock(radar, scan.stamp_ns)
        before = self._filter.state.copy()

        turn = self._predict(now_ns, elapsed_s)
        static, moving = self._correct_by_doppler(radar, cloud, scan.stamp_ns, ago_s)
        matched, normals = self._correct_by_map(radar, static, ago_s)
        step = self._filter.step_from(before)
        if turn is not None and now_ns - self._heading_ns < _RECENT_NS:
            self._check_gyro(turn, step[2], elapsed_s)

        self._output.follow(self._filter, step, elapsed_s, now_ns - self._measured_ns < _RECENT_NS)
        odometry = self._output.odometry(now_ns, self._filter.has_height)
        result = ScanResult(
            scan.stamp_ns, odometry.pose, static, moving, matched, normals, dict(self.timings_ms)
        )
        self._diagnostics.add(radar, result, self._filter, self._output.is_at_rest)
        self._check_sign(radar, scan.stamp_ns, matched)
        return odometry

    def _predict(self, now_ns: int, elapsed_s: float) -> float | None:
        """Predict, and return the gyroscope's turn if there is one."""
        if not elapsed_s:
            return None
        turn = self._gyro.turn_to(now_ns)
        can_be_checked = now_ns - self._heading_ns < _RECENT_NS
        weight = 0.0 if turn is None else self._gyro.weight(turn, elapsed_s, can_be_checked)
        self._filter.predict(elapsed_s, turn or 0.0, weight)
        self._driven_m += math.hypot(*self._filter.state[k.VX : k.VY + 1].tolist()) * elapsed_s
        return turn

    @timed("velocity")
    def _correct_by_doppler(
        self, radar: RadarState, cloud: Array, stamp_ns: int, ago_s: float
    ) -> tuple[Array, Array]:
        """Correct the velocity. Return the static detections, and the others."""
        params, yaw_rate = self._params.doppler, self._filter.state.item(k.YAW_RATE)
        ranges_m = params.min_range_m, self._params.filter.max_range_m
        rows = detections_of(cloud, radar.rotation, *ranges_m, radar.lead_s * yaw_rate**2)
        if not self._filter.has_height and has_elevation(cloud):
            self._filter.allow_climb()
        noise = params.velocity_sigma, math.radians(params.azimuth_sigma_deg)
        velocity, jacobian, covariance = self._filter.predicted_velocity(radar)
        fitting, other = candidates(
            rows, velocity, covariance, radar.traffic, radar.max_change, *noise
        )
        if radar.contradicts_prediction(stamp_ns, fitting, other):
            if stamp_ns - self._wide_fit_ns < _RECENT_NS:
                self._diagnostics.disagrees(radar, other, velocity)
                return rows[:0], rows
            self._health.count("velocity found again")
            self._restart()
            fitting, (velocity, jacobian, covariance) = (
                other,
                self._filter.predicted_velocity(radar),
            )
        if not fitting[SCORE]:
            return rows[:0], rows
        evidence, is_static = fit_velocity(rows, fitting, velocity, covariance, *noise)
        self._filter.correct_velocity(jacobian, evidence, ago_s)
        self._measured_ns = stamp_ns
        if fitting[PATCHES] >= WIDE_PATCHES:
            self._wide_fit_ns = stamp_ns
        static = selected(rows, is_static, True)
        if abs(yaw_rate) > _TURNING:
            radar.learn_lead(static, self._filter.predicted_velocity(radar)[0], yaw_rate, noise[0])
        return static, selected(rows, is_static, False)

    @timed("registration")
    def _correct_by_map(
        self, radar: RadarState, static: Array, ago_s: float
    ) -> tuple[Array, Array]:
        """Correct the pose and extend the map. Return the detections used, and their normals."""
        params = self._params.doppler
        if not len(static):
            return static, _NO_POINTS
        if len(static) > params.strongest:
            static = strongest(static, params.strongest)
        noise = params.range_sigma_m, math.radians(params.azimuth_sigma_deg)
        pose, jacobian, covariance = self._filter.predicted_pose(radar, ago_s)
        points = local_map.placed(static, pose, *noise)
        evidence, normals, fit = local_map.register(
            self._map, points, pose, covariance, self._driven_m
        )
        self._filter.correct_pose(jacobian, evidence)
        self._diagnostics.add_fit(fit)
        if evidence[2, 2] > _HEADING_SIGMA**-2 or self._heading_ns == -math.inf:
            self._heading_ns = self._measured_ns
        if radar.adds_to_map(self._driven_m, pose[2]):
            points = local_map.placed(static, self._filter.predicted_pose(radar, ago_s)[0], *noise)
            self._filter.anchor_map(radar)
            local_map.insert(self._map, points, self._driven_m)
        return static, normals

    def _check_gyro(self, turn: float, radar_turn: float, elapsed_s: float) -> None:
        bias = self._filter.state[k.GYRO_BIAS]
        self._gyro.compare(turn - bias * elapsed_s, radar_turn, elapsed_s)
        if self._gyro.is_rejected:
            self._filter.reset_gyro()

    def _check_sign(self, radar: RadarState, stamp_ns: int, static: Array) -> None:
        if self._sign_check.verdict > 0 or self._params.doppler.sign != "auto" or not len(static):
            return
        velocity, yaw_rate = (
            self._filter.predicted_velocity(radar)[0],
            self._filter.state[k.YAW_RATE],
        )
        self._sign_check.add(radar.name, stamp_ns, static, velocity, yaw_rate)
        if self._sign_check.verdict < 0:
            self._sign, self._sign_check = -self._sign, SignCheck()
            self._diagnostics.sign_reversed(self._sign)
            self._restart()
            for each in self._radars.values():
                self._filter.reset_radar(each.slot, *self._params.doppler.calibration(each.name))

    def _radar_of(self, scan: RadarPoints, base_from_radar: Pose) -> RadarState:
        """A radar is identified by its frame. If its mounting changes, its errors are reset."""
        radar = self._radars.get(name := scan.frame_id)
        if radar is not None and radar.is_mounted_at(base_from_radar):
            return radar
        if radar is None and len(self._radars) >= MAX_RADARS:
            raise InputError(
                f"{name!r} is past the limit of {MAX_RADARS} radars; check its frame_id"
            )
        if not (
            base_from_radar.is_valid() and math.hypot(*base_from_radar.position) < _MAX_MOUNT_M
        ):
            raise InputError(f"{name!r} must be within 100 m of the base frame; check /tf_static")
        slot = self._filter.add_radar() if radar is None else radar.slot
        yaw, scale = self._params.doppler.calibration(name)
        self._filter.reset_radar(slot, yaw, scale)
        if radar is not None or not self._radars:
            self._restart()
        self._radars[name] = RadarState(name, slot, base_from_radar, yaw, scan.stamp_ns)
        return self._radars[name]

    def _advance_clock(self, radar: RadarState, stamp_ns: int) -> tuple[int, float, float]:
        """The filter's new time, how long it is since its last, and how late the scan is."""
        last_ns = stamp_ns if self._stamp_ns is None else self._stamp_ns
        ahead_s = (stamp_ns - last_ns) / NS_PER_S
        if stamp_ns <= radar.stamp_ns or ahead_s < -_MAX_LATE_S:
            raise InputError(
                f"a scan of {radar.name!r} is stamped {ahead_s:+.6f} s from the newest; skipping "
                "it as a duplicate or late. Radars need one clock, and a frame_id each"
            )
        self._stamp_ns = max(stamp_ns, last_ns)
        if ahead_s > _MAX_GAP_S:
            self._health.warn(
                "scan gaps", f"no scan came for {ahead_s:.1f} s; the motion in that time is unknown"
            )
            self._restart()
            self._output.add_gap(self._filter, ahead_s)
            return stamp_ns, 0.0, 0.0
        return self._stamp_ns, max(ahead_s, 0.0), max(-ahead_s, 0.0)

    def _restart(self) -> None:
        """Keep the pose and what was learnt of the sensors; forget the twist and the map."""
        self._filter.reset_twist()
        self._map = local_map.empty_map()
        self._gyro.turn_to(self._stamp_ns or 0)
        for radar in self._radars.values():
            radar.restart()


def warm_up() -> None:
    """Load or compile every kernel, with two large scans of a radar that swings round the base."""
    points = np.random.default_rng(0).uniform(-20, 20, (200, 2))
    doppler = -points[:, 1] / np.hypot(*points.T)
    odometry = DopplerOdometry(OdometryParams(), Health())
    for stamp_ns in (0, NS_PER_S // 20):
        odometry.update(RadarPoints(stamp_ns, points, doppler=doppler), Pose.planar(3.0))
    range_slope(np.empty((0, 0)), np.zeros(3), 1.0)  # Needed in the first turn.
