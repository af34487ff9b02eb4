"""The last twenty seconds of every sensor, and the motions that they give under any conventions."""

import math

import numpy as np

from ...core import rotations
from ...core.records import ImuSample, Odometry
from ...core.types import NS_PER_S, Array
from ..sources.gnss import Fix
from ..sources.imu import ImuLog
from ..sources.odometer import DURATION_S, Increment, twist_of
from . import kinematics
from .faults import GNSS_MIRRORED
from .kinematics import CELL_S, Kinematics, RunningSums, Values

_OWN_TWIST_M_S = 0.5  # How far odometry's poses may be from its own twist.


class MotionHistory:
    """`set_time` fixes the time; `motions` may then be asked again and again."""

    def __init__(self, imu: ImuLog) -> None:
        self._imu = imu
        self._tracks = {name: RunningSums() for name in ("compass", "radar", "wheels", "gnss")}
        self._epoch_ns: int | None = None
        self._orientation: Array | None = None
        self._gnss_sigma_m = math.nan
        self._end_s = 0.0
        self._rates: dict[tuple[str, float], Array] = {}
        self.imu_means: Array | None = None

    def has(self, source: str) -> bool:
        return bool(self._tracks[source])

    def add_orientation(self, sample: ImuSample) -> None:
        orientation, before = sample.orientation, self._orientation
        if orientation is not None and rotations.is_valid(orientation):
            turn = 0.0 if before is None else kinematics.vertical_turn(before, orientation)
            self._orientation = orientation
            self._tracks["compass"].add_change(self._seconds(sample.stamp_ns), turn)

    def add_step(self, group: str, record: Odometry, step: Increment) -> None:
        duration_s, twist = step.values.item(DURATION_S), twist_of(record)
        forward, left, _, turn, speed = step.as_read
        stated = (0.0, 0.0) if twist is None else twist[:2].tolist()
        changes = (rate * duration_s for rate in (forward, left, turn, speed, *stated))
        self._tracks[group].add_change(self._seconds(record.stamp_ns), *changes)

    def add_fix(self, stamp_ns: int, fix: Fix) -> None:
        self._tracks["gnss"].add_level(self._seconds(stamp_ns), *fix.as_read[:2].tolist())
        sigma_m, before_m = fix.sigmas.item(0), self._gnss_sigma_m
        self._gnss_sigma_m = max(sigma_m, 0.98 * before_m) if before_m > 0.0 else sigma_m

    def forget(self, source: str) -> None:
        """What a source said while it had failed is no evidence of a fault."""
        if source in self._tracks:
            self._tracks[source] = RunningSums()

    def set_time(self, stamp_ns: int) -> None:
        self._end_s, self._rates = self._seconds(stamp_ns), {}
        log, (_, end_s) = self._imu.rows, self._imu.seconds(stamp_ns, stamp_ns)
        self.imu_means = kinematics.imu_means(log, end_s) if len(log) else None

    def motions(self, values: Values) -> dict[str, Kinematics]:
        sources = ["imu"] * (self.imu_means is not None) + list(filter(self.has, self._tracks))
        return {source: self.of(source, values) for source in sources}

    def of(self, source: str, values: Values) -> Kinematics:
        if source == "imu":
            assert self.imu_means is not None
            return kinematics.imu_motion(self.imu_means, self._imu.stated.rotation, values)
        rates = self.rates(source, values[f"{source}.delay_s"])
        if source == "compass":
            return kinematics.compass_motion(rates, values)
        if source == "gnss":
            return kinematics.gnss_motion(rates, self._gnss_sigma_m, GNSS_MIRRORED in values)
        return kinematics.odometry_motion(rates, source, values)

    def rates(self, source: str, delay_s: float = 0.0) -> Array:
        if (source, delay_s) not in self._rates:
            self._rates[source, delay_s] = self._tracks[source].rates(self._end_s, delay_s)
        return self._rates[source, delay_s]

    def slides(self, source: str) -> bool:
        """Whether odometry's poses have moved well to the side of its heading."""
        forward, left, *_ = map(kinematics.smooth, self.rates(source))
        return bool((np.abs(left) > _OWN_TWIST_M_S + 0.2 * np.abs(forward)).any())

    def sideways_cost(self, source: str, values: Values) -> float:
        """Odometry against itself: how much its poses slide in a way that its twist does not."""
        if source not in ("radar", "wheels") or not values[f"{source}.use_heading"]:
            return 0.0
        forward, left, _, speed, *stated = map(kinematics.smooth, self.rates(source))
        sigma = np.hypot(_OWN_TWIST_M_S, 0.15 * speed)
        gap = np.minimum(
            np.hypot(forward - stated[0], left - stated[1]), np.hypot(forward - speed, left)
        )
        squares = np.where(np.hypot(*stated) > speed / 2, (gap / sigma) ** 2, 0.0)
        return CELL_S * float(np.nansum(squares.clip(2.0, 16.0) - 2.0))

    def _seconds(self, stamp_ns: int) -> float:
        if self._epoch_ns is None:
            self._epoch_ns = stamp_ns
        return (stamp_ns - self._epoch_ns) / NS_PER_S
