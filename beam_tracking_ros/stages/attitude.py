"""The `attitude` node: `imu/data_raw` and `imu/mag` in, `imu/data` out (REP-145)."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..attitude.filter import AttitudeFilter, is_on_earth
from ..attitude.params import AttitudeParams
from ..core import topics
from ..core.params import param
from ..core.pose import Pose
from ..core.records import GnssFix, ImuSample, MagSample, Odometry, Transform, Transforms
from ..core.topics import Topic
from ..core.types import NS_PER_S, Array
from ..site.magnetic import declination_at
from ..site.site import Site
from .frames import FrameParams
from .mounted import imu_in_base, is_upright, odometry_in_base
from .stage import Output, Stage


@dataclass(frozen=True)
class AttitudeStageParams(AttitudeParams, FrameParams):
    """The filter's parameters, and where its IMU sits."""

    mounting_rpy_deg: tuple[float, ...] = param(
        (),
        "The IMU's roll, pitch and yaw in the base frame, where `/tf_static` does not give "
        "them. The output is then in the base frame.",
        unit="deg",
        low=-360.0,
        high=360.0,
        length=3,
        fixed=True,
    )
    mounting_xyz: tuple[float, ...] = param(
        (0.0, 0.0, 0.0),
        "The IMU's position in the base frame, with `mounting_rpy_deg`.",
        unit="m",
        low=-100.0,
        high=100.0,
        length=3,
        fixed=True,
    )
    publish_tf: bool = param(
        False, "Publish the orientation as a transform from the odom frame, to view an IMU alone."
    )
    look_up_declination: bool = param(
        True,
        "Take the declination from the World Magnetic Model, at the site's origin or else the "
        "first GNSS fix. Giving `declination_deg` switches this off.",
    )

    def updated(self, values: Mapping[str, Any]) -> "AttitudeStageParams":
        if "declination_deg" in values:
            values = {"look_up_declination": False, **values}
        return super().updated(values)


class AttitudeStage(Stage[AttitudeStageParams]):
    """The output keeps the IMU's frame, unless only the parameters give its mounting."""

    name = "attitude"
    params_type = AttitudeStageParams
    inputs = (
        topics.IMU_RAW,
        topics.IMU_MAG,
        topics.RADAR_ODOMETRY,
        topics.WHEEL_ODOMETRY,
        topics.GNSS,
    )
    outputs = (topics.IMU, topics.TF)
    batched_inputs = (topics.GNSS,)

    def __init__(self, params: AttitudeStageParams, site: Site) -> None:
        super().__init__(params, site)
        self.filter = AttitudeFilter(params, self.health)
        self.latest: ImuSample | None = None
        rpy_deg = params.mounting_rpy_deg
        self._declared = Pose.from_degrees(params.mounting_xyz, rpy_deg) if rpy_deg else None
        self._imu_frame: str | None = None
        self._mag_frame: str | None = None
        self._base_from_imu = Pose.planar()
        self._mounted = self._guessed = self._uses_declared = False
        self._antennas: dict[str, Array | None] = {}
        self._place = site.origin[:2] if site.origin else None
        self._declination_deg: float | None = None

    def receive(self, topic: Topic, record: Any, arrival_ns: int) -> list[Output]:
        if topic is topics.TF_STATIC:
            self._mounted, self._antennas = False, {}
        return super().receive(topic, record, arrival_ns)

    def retune(self, params: AttitudeStageParams) -> None:
        super().retune(params)
        self.filter.retune(self._with_declination())

    def reset(self) -> None:
        self.filter.reset()
        self.latest = None

    def warm_up(self) -> None:
        spare, up = AttitudeFilter(), np.array((0.0, 0.0, 9.8))
        spare.add_mag(MagSample(NS_PER_S, up))
        spare.add_odometry(Odometry(NS_PER_S, Pose.planar(), up, up))
        spare.add_gnss(GnssFix(NS_PER_S, 1.0, 1.0, 0.0))
        if sample := spare.add_imu(ImuSample(NS_PER_S, up, up)):
            imu_in_base(sample, Pose.planar().inverse() @ Pose.planar(), "")

    def _handle(self, topic: Topic, record: Any) -> Iterable[Output]:
        if topic is topics.IMU_RAW:
            return self._add_imu(record)
        if topic is topics.GNSS:
            self._add_fix(record)
        elif topic is topics.IMU_MAG:
            if self._place and self._declination_deg is None:
                self._look_up_declination(self._place, record.stamp_ns)
            if record.frame_id != self._mag_frame or not self._mounted:
                self._mag_frame = record.frame_id
                self._mount()
            self.filter.add_mag(record)
        elif self._can_place_odometry():
            self.filter.add_odometry(self._of_base(record))
        return ()

    def _add_imu(self, raw: ImuSample) -> list[Output]:
        if raw.frame_id != self._imu_frame or not self._mounted:
            self._imu_frame = raw.frame_id
            self._mount()
        sample = self.filter.add_imu(raw)
        if sample is None:
            return []
        if self._uses_declared:
            sample = imu_in_base(sample, self._base_from_imu, self.params.base_frame)
        self.latest = sample
        if self.params.publish_tf:
            return [(topics.IMU, sample), (topics.TF, self._transform(sample))]
        return [(topics.IMU, sample)]

    def _add_fix(self, fix: GnssFix) -> None:
        if self._place is None and is_on_earth(fix):
            self._place = fix.latitude, fix.longitude
        if fix.frame_id not in self._antennas:
            mount = self.frames.find(fix.frame_id)
            self._antennas = {fix.frame_id: None if mount is None else mount.position}
        self.filter.add_gnss(fix, self._antennas[fix.frame_id])

    def _look_up_declination(self, place: tuple[float, float], stamp_ns: int) -> None:
        if self.params.look_up_declination and not self.params.declination_deg:
            found = declination_at(*place, stamp_ns)
            self._declination_deg = found.degrees
            self.health.values[f"declination by {found.model} (deg)"] = round(found.degrees, 2)
            if found.warning:
                self.health.warn("declination", found.warning)
            self.filter.retune(self._with_declination())

    def _with_declination(self) -> AttitudeStageParams:
        params, found_deg = self.params, self._declination_deg
        if found_deg is None or params.declination_deg or not params.look_up_declination:
            return params
        return replace(params, declination_deg=found_deg)

    def _mount(self) -> None:
        """A magnetometer that the tree does not place shares the IMU's axes."""
        frame = self._imu_frame or ""
        known = self.frames.find(frame)
        self._guessed = known is None and self._declared is None
        declared = self._declared if known is None or frame == self.params.base_frame else None
        self._uses_declared = declared is not None
        self._base_from_imu = declared or self.frames.base_from(frame)
        base_from_mag = self._base_from_imu
        if self._imu_frame and self._mag_frame and self._mag_frame != frame:
            base_from_mag = self.frames.find(self._mag_frame) or base_from_mag
        self.filter.mount(self._base_from_imu, base_from_mag)
        self._mounted = True

    def _can_place_odometry(self) -> bool:
        """An IMU of unknown mounting that is far from upright cannot share the vehicle's axes."""
        if not (self._guessed and self.latest and self.params.use_odometry):
            return True
        if is_upright(_orientation_of(self.latest)):
            return True
        self.health.warn(
            "IMU not upright",
            f"{self._imu_frame!r} is far from upright and its mounting is unknown, so odometry is "
            "not used; publish it on /tf_static or set mounting_rpy_deg",
        )
        return False

    def _of_base(self, odometry: Odometry) -> Odometry:
        if odometry.child_frame_id in ("", self.params.base_frame):
            return odometry
        return odometry_in_base(odometry, self.frames.base_from(odometry.child_frame_id))

    def _transform(self, sample: ImuSample) -> Transforms:
        """To the base frame where the IMU has a parent in the tree, since it cannot have two."""
        child = sample.frame_id or self.params.base_frame
        pose = Pose(np.zeros(3), _orientation_of(sample))
        if not self._guessed and child != self.params.base_frame:
            child = self.params.base_frame
            pose = Pose(pose.position, (pose @ self._base_from_imu.inverse()).orientation)
        edge = Transform(sample.stamp_ns, pose, self.params.odom_frame, child)
        return Transforms(sample.stamp_ns, (edge,))


def _orientation_of(sample: ImuSample) -> Array:
    assert sample.orientation is not None  # The filter gives every sample one.
    return sample.orientation
