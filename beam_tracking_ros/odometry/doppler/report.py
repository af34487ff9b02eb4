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
from .kalman import SCALE
from .radar import Radar

_SILENT_NS = _BLIND_NS = NS_PER_S
_POOR_FIT = 0.05
_FIT_SCANS = 20
_LEARNT_RAD = math.radians(0.7)
_MISMOUNTED_RAD = math.radians(3.0)


class Seen(NamedTuple):
    """A scan's detections, as they were sorted. `normals` are those of `matched`."""

    stamp_ns: int
    odom_from_base: Pose
    static: Array
    moving: Array
    matched: Array
    normals: Array
    timings_ms: dict[str, float]


class Report:
    """Brings the health up to date once a second."""

    def __init__(self, health: Health) -> None:
        self._health = health
        self._last: dict[str, tuple[Radar, Seen]] = {}
        self._reported_ns: int | None = None
        self._static_ns = 0
        self._fit = 1.0

    def add_fit(self, fit: float) -> None:
        self._fit += (fit - self._fit) / _FIT_SCANS

    def add(self, radar: Radar, seen: Seen, motion: MotionFilter, is_at_rest: bool) -> None:
        self._last.pop(radar.name, None)
        self._last[radar.name] = radar, seen
        if len(seen.static) or self._reported_ns is None:
            self._static_ns = seen.stamp_ns
        if self._reported_ns is None and not radar.name:
            self._health.warn(
                "radar has no frame",
                "the radar's clouds have no frame_id, so its mounting is unknown; the track is "
                "that of a radar that is level, at the base and facing forwards",
            )
        if self._reported_ns is None or seen.stamp_ns - self._reported_ns >= NS_PER_S:
            self._reported_ns = seen.stamp_ns
            self._warn_of_problems(seen.stamp_ns)
            self._warn_of_mountings(motion)
            self._show_values(motion, is_at_rest)

    def disagrees(self, radar: Radar, measured: Array, predicted: Array) -> None:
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
        newest_ns = max((seen.stamp_ns for _, seen in self._last.values()), default=0)
        return [
            _view(*pair)
            for pair in self._last.values()
            if newest_ns - pair[1].stamp_ns < _SILENT_NS
        ]

    def _warn_of_problems(self, now_ns: int) -> None:
        for name, (_, seen) in self._last.items():
            if now_ns - seen.stamp_ns > _SILENT_NS:
                silent_s = (now_ns - seen.stamp_ns) / NS_PER_S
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
            offset = motion.state[radar.slot] - radar.first_yaw
            if abs(offset) > _MISMOUNTED_RAD:
                self._health.warn(
                    f"{name} turned",
                    f"{name!r} is turned by {math.degrees(offset):+.1f}° from its stated mounting, "
                    "which has been learnt; correct it in /tf_static",
                )

    def _show_values(self, motion: MotionFilter, is_at_rest: bool) -> None:
        values, names = self._health.values, sorted(self._last)
        slots = np.array([self._last[name][0].slot for name in names])
        yaws_deg = np.degrees(motion.state[slots]).round(2).tolist()
        scales = (1 + motion.state[slots + SCALE]).round(4).tolist()
        values.update({"radar": "doppler", "fit": self._fit, "at rest": is_at_rest})
        values["static points"] = sum(len(seen.static) for _, seen in self._last.values())
        values["moving points"] = sum(len(seen.moving) for _, seen in self._last.values())
        for name, yaw_deg, scale in zip(names, yaws_deg, scales, strict=True):
            values[f"{name or 'radar'} yaw offset (deg)"] = yaw_deg
            values[f"{name or 'radar'} Doppler scale"] = scale
        if motion.covariance[slots, slots].min() < _LEARNT_RAD**2:
            self._health.suggest("doppler.frames", names, "the radars that were heard")
            self._health.suggest(
                "doppler.yaw_offsets_deg", yaws_deg, "learnt from Doppler and the map"
            )
            self._health.suggest("doppler.scales", scales, "learnt from the map")


def _view(radar: Radar, seen: Seen) -> ScanView:
    def in_base(rows: Array) -> Array:
        return np.column_stack((rows[:, :2] + (radar.x, radar.y), rows[:, STRENGTH]))

    on_line = seen.normals.any(axis=1)
    return ScanView(
        seen.stamp_ns,
        seen.odom_from_base,
        in_base(seen.static),
        in_base(seen.matched[on_line])[:, :2],
        seen.normals[on_line] @ seen.odom_from_base.rotation[:2, :2],
        bool(len(seen.static)),
        seen.timings_ms,
        in_base(seen.moving),
    )
