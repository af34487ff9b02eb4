"""What the Doppler odometry tells its user: problems, what it has learnt, and the last scans."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ...core.health import Health
from ...core.pose import Pose
from ...core.types import NS_PER_S, Array
from ..view import ScanView
from .detections import STRENGTH
from .filter import MotionFilter
from .kalman import MOUNT_YAW, SCALE
from .radar import RadarState

_SILENT_NS = _BLIND_NS = NS_PER_S  # Ten or more scans of a radar, so it is no chance gap.
_POOR_FIT = 0.05  # The share of points that lie near a map point by chance.
_FIT_SCANS = 20  # The fit is a mean over this many scans, since one sparse scan is noisy.
_LEARNT_RAD = math.radians(0.7)  # A yaw with this sigma has half of its prior's variance.
_MISMOUNTED_RAD = math.radians(3.0)  # Three sigmas of the prior on a radar's yaw.


class ScanResult(NamedTuple):
    """A scan's detections, by how they were classified. `normals` are those of `matched`."""

    stamp_ns: int
    odom_from_base: Pose
    static: Array
    moving: Array
    matched: Array
    normals: Array
    timings_ms: dict[str, float]


class DopplerDiagnostics:
    """Brings the health up to date once a second."""

    def __init__(self, health: Health) -> None:
        self._health = health
        self._last: dict[str, tuple[RadarState, ScanResult]] = {}
        self._reported_ns: int | None = None
        self._static_ns = 0
        self._fit = 1.0

    def add_fit(self, fit: float) -> None:
        self._fit += (fit - self._fit) / _FIT_SCANS

    def add(
        self, radar: RadarState, result: ScanResult, motion: MotionFilter, is_at_rest: bool
    ) -> None:
        self._last.pop(radar.name, None)
        self._last[radar.name] = radar, result
        if len(result.static) or self._reported_ns is None:
            self._static_ns = result.stamp_ns
        if self._reported_ns is None and not radar.name:
            self._health.warn(
                "radar has no frame",
                "the radar's clouds have no frame_id, so its mounting is unknown; the track is "
                "that of a radar that is level, at the base and facing forwards",
            )
        if self._reported_ns is None or result.stamp_ns - self._reported_ns >= NS_PER_S:
            self._reported_ns = result.stamp_ns
            self._warn_of_problems(result.stamp_ns)
            self._warn_of_mountings(motion)
            self._show_values(motion, is_at_rest)

    def disagrees(self, radar: RadarState, measured: Array, predicted: Array) -> None:
        own, others = complex(*measured[:2]), complex(*predicted[:2])
        turn_deg = math.degrees(cmath.phase(others * own.conjugate()))
        self._health.warn(
            f"{radar.name} disagrees",
            f"{radar.name!r} moves at {abs(own):.1f} m/s where the other radars give "
            f"{abs(others):.1f}, and as if it were turned by {turn_deg:+.0f}°; it is not used. "
            "Check its mounting in /tf_static",
        )

    def sign_reversed(self, sign: float) -> None:
        positive = "receding" if sign > 0 else "approaching"
        self._health.suggest("doppler.sign", positive, "the points move against their Doppler")
        self._health.warn(
            "Doppler sign reversed",
            f"the points move against their Doppler, which is taken as positive when {positive} "
            f"from here on; set doppler.sign to {positive}",
        )

    def views(self) -> list[ScanView]:
        newest_ns = max((result.stamp_ns for _, result in self._last.values()), default=0)
        return [
            _view(*pair)
            for pair in self._last.values()
            if newest_ns - pair[1].stamp_ns < _SILENT_NS
        ]

    def _warn_of_problems(self, now_ns: int) -> None:
        for name, (_, result) in self._last.items():
            if now_ns - result.stamp_ns > _SILENT_NS:
                silent_s = (now_ns - result.stamp_ns) / NS_PER_S
                self._health.warn(
                    f"{name} silent",
                    f"{name!r} has sent nothing for {silent_s:.0f} s; going on without it",
                )
        if now_ns - self._static_ns > _BLIND_NS:
            self._health.warn(
                "no static points",
                "no radar sees enough static points, as when traffic fills the view; coasting on "
                "the last velocity",
            )
        elif self._fit < _POOR_FIT:
            self._health.warn(
                "poor fit",
                f"only {self._fit:.0%} of the points fit the map. Check that the Doppler is in m/s "
                "and not compensated for the vehicle's motion (doppler.field)",
            )

    def _warn_of_mountings(self, motion: MotionFilter) -> None:
        for name, (radar, _) in self._last.items():
            offset = motion.state[radar.slot + MOUNT_YAW] - radar.first_yaw
            if abs(offset) > _MISMOUNTED_RAD:
                self._health.warn(
                    f"{name} turned",
                    f"{name!r} is turned by {math.degrees(offset):+.1f}° from its stated mounting, "
                    "which has been learnt; correct it in /tf_static",
                )

    def _show_values(self, motion: MotionFilter, is_at_rest: bool) -> None:
        values, names = self._health.values, sorted(self._last)
        slots = np.array([self._last[name][0].slot for name in names])
        yaws = slots + MOUNT_YAW
        yaws_deg = np.degrees(motion.state[yaws]).round(2).tolist()
        scales = (1 + motion.state[slots + SCALE]).round(4).tolist()
        values.update({"radar": "doppler", "fit": self._fit, "at rest": is_at_rest})
        values["static points"] = sum(len(result.static) for _, result in self._last.values())
        values["moving points"] = sum(len(result.moving) for _, result in self._last.values())
        for name, yaw_deg, scale in zip(names, yaws_deg, scales, strict=True):
            values[f"{name or 'radar'} yaw offset (deg)"] = yaw_deg
            values[f"{name or 'radar'} Doppler scale"] = scale
        if motion.covariance[yaws, yaws].min() < _LEARNT_RAD**2:
            self._health.suggest("doppler.frames", names, "the radars that sent scans")
            self._health.suggest(
                "doppler.yaw_offsets_deg", yaws_deg, "learnt from Doppler and the map"
            )
            self._health.suggest("doppler.scales", scales, "learnt from the map")


def _view(radar: RadarState, result: ScanResult) -> ScanView:
    def in_base(rows: Array) -> Array:
        return np.column_stack((rows[:, :2] + (radar.x, radar.y), rows[:, STRENGTH]))

    on_line = result.normals.any(axis=1)
    return ScanView(
        result.stamp_ns,
        result.odom_from_base,
        in_base(result.static),
        in_base(result.matched[on_line])[:, :2],
        result.normals[on_line] @ result.odom_from_base.rotation[:2, :2],
        bool(len(result.static)),
        result.timings_ms,
        in_base(result.moving),
    )
