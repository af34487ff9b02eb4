"""The `position_ekf` node: odometry, attitude, GNSS and radio in, `map` → `base_link` out."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

from ..core import topics
from ..core.errors import InputError
from ..core.params import param
from ..core.pose import Pose
from ..core.records import Odometry, PoseGuess, Transform, Transforms
from ..core.topics import Topic
from ..core.types import NS_PER_S, Array
from ..position.filter import PositionFilter
from ..position.params import PositionParams
from ..position.state import RADAR, WHEELS
from ..position.warm_up import warm_up
from ..site.site import Site
from .frames import FrameParams
from .mounted import odometry_in_base
from .stage import Output, Stage

_TF_INTERVAL_NS = 49_000_000
_ODOMETRY_WAIT_NS = 2 * NS_PER_S
_UNDER_WAY_M = 10.0
_IDENTITY = Pose.planar()


@dataclass(frozen=True)
class PositionStageParams(PositionParams, FrameParams):
    """The filter's parameters, and its part in the TF tree."""

    publish_tf: bool = param(True, "Publish the transform from the map frame to the odom frame.")
    odom_source: str = param(
        "auto",
        "Whose odometry the odom frame follows; `auto` is the radar's if there is any.",
        choices=("auto", "radar", "wheels"),
    )


class PositionStage(Stage[PositionStageParams]):
    """For display, `latest` is the last estimate and `filter.polylines` the paths last used."""

    name = "position_ekf"
    params_type = PositionStageParams
    inputs = (
        topics.IMU,
        topics.RADAR_ODOMETRY,
        topics.WHEEL_ODOMETRY,
        topics.GNSS,
        topics.PATHS,
        topics.BEARINGS,
        topics.INITIAL_POSE,
    )
    outputs = (topics.FILTERED, topics.TF)

    def __init__(self, params: PositionStageParams, site: Site) -> None:
        super().__init__(params, site)
        self.filter = PositionFilter(params, site, self.health)
        self.filter.name_frames(params.map_frame, params.base_frame)
        self._mounts: dict[str, Pose | None] = {}
        self._imu_frame: str | None = None
        self.reset()
        self._may_have_crashed = True

    def receive(self, topic: Topic, record: Any, arrival_ns: int) -> list[Output]:
        if topic == topics.TF_STATIC:
            self._mounts.clear()
            self._imu_frame = None
        return super().receive(topic, record, arrival_ns)

    def retune(self, params: PositionStageParams) -> None:
        super().retune(params)
        self.filter.retune(params)

    def reset(self) -> None:
        self.filter.reset()
        self.latest: Odometry | None = None
        self._received: set[Topic] = set()
        self._first_ns: int | None = None
        self._now_ns: int | None = None
        self._tf_ns = -_TF_INTERVAL_NS
        self._imu_frame = None
        self._may_have_crashed = False

    def warm_up(self) -> None:
        self.warm_up_for(self.inputs)

    def warm_up_for(self, available: Collection[Topic]) -> None:
        has_radio = topics.PATHS in available or topics.BEARINGS in available
        warm_up(self.params, self.site, has_radio)

    def _handle(self, topic: Topic, record: Any) -> Iterable[Output]:
        self._received.add(topic)
        estimate = self._add(topic, record)
        if estimate is None:
            return ()
        self.latest = estimate
        if self.params.publish_tf and estimate.stamp_ns - self._tf_ns >= _TF_INTERVAL_NS:
            return (topics.FILTERED, estimate), (topics.TF, self._transforms(estimate))
        return ((topics.FILTERED, estimate),)

    def _add(self, topic: Topic, record: Any) -> Odometry | None:
        if topic == topics.IMU:
            if record.frame_id != self._imu_frame:
                self._imu_frame = record.frame_id
                self.filter.mount_imu(self._imu_mount(record.frame_id))
            return self.filter.add_imu(record)
        if topic == topics.RADAR_ODOMETRY:
            if self._may_have_crashed:
                self._may_have_crashed = False
                self.filter.catch_up(record)
            return self.filter.add_radar_odometry(self._odometry_of_base(record))
        if topic == topics.WHEEL_ODOMETRY:
            if self._may_have_crashed and self.health.counts[topic.name] == 1:
                self._warn_if_under_way(record)
            return self.filter.add_wheel_odometry(self._odometry_of_base(record))
        if topic == topics.GNSS:
            return self.filter.add_gnss(record, self._lever(record.frame_id, self.params.gnss_xyz))
        if topic == topics.INITIAL_POSE:
            return self.filter.set_pose(self._in_map(record))
        lever = self._lever(record.frame_id, self.params.antenna_xyz)
        return self.filter.add_paths(
            record, lever, "paths" if topic == topics.PATHS else "bearings"
        )

    def _warn_if_under_way(self, wheels: Odometry) -> None:
        """Wheel odometry begins wherever its driver did, so there is no catching up with it."""
        distance_m = math.hypot(*wheels.pose.position.tolist())
        if self.site.start is not None and distance_m > _UNDER_WAY_M:
            self.health.warn(
                "wheels under way",
                f"wheel/odometry begins {distance_m:.0f} m from its origin; taking the vehicle to "
                "be at the site's start. If this node has restarted on the way, send /initialpose",
            )

    def _mount(self, frame: str) -> Pose | None:
        """None where the frame is the base, or is taken to be."""
        if frame in ("", self.params.base_frame):
            return None
        if frame not in self._mounts:
            if len(self._mounts) > len(self.inputs):
                self._mounts.clear()
            self.frames.base_from(frame)  # It warns of a missing transform.
            self._mounts[frame] = self.frames.find(frame)
        return self._mounts[frame]

    def _imu_mount(self, frame: str) -> Pose | None:
        if frame == self.params.base_frame:
            return Pose.from_degrees(self.params.imu.xyz, (0.0, 0.0, 0.0))
        return self._mount(frame)

    def _lever(self, frame: str, declared: tuple[float, ...]) -> Array | None:
        """From `/tf_static`; None leaves it to the parameter."""
        if frame in ("", self.params.base_frame):
            return None
        x, y, z = declared
        otherwise = Pose.planar(x, y, z=z) if any(declared) else None
        return self.frames.base_from(frame, otherwise).position

    def _odometry_of_base(self, odometry: Odometry) -> Odometry:
        mount = self._mount(odometry.child_frame_id)
        return odometry if mount is None else odometry_in_base(odometry, mount)

    def _in_map(self, guess: PoseGuess) -> PoseGuess:
        if guess.frame_id not in ("", self.params.map_frame):
            raise InputError(
                f"the pose is in {guess.frame_id!r}, not {self.params.map_frame!r}; "
                "in RViz, make that the fixed frame"
            )
        return guess

    def _transforms(self, estimate: Odometry) -> Transforms:
        """With no odometry to own it, the edge from the odom frame is sent too, as the identity."""
        params, stamp_ns = self.params, estimate.stamp_ns
        self._tf_ns = stamp_ns
        self._first_ns = stamp_ns if self._first_ns is None else self._first_ns
        has_radar = topics.RADAR_ODOMETRY in self._received
        by_radar = params.odom_source == "radar" or (params.odom_source == "auto" and has_radar)
        map_from_odom = self.filter.map_from_odom(RADAR if by_radar else WHEELS)
        pose = map_from_odom or estimate.pose
        edges = [Transform(stamp_ns, pose, params.map_frame, params.odom_frame)]
        unowned = map_from_odom is None and params.odom_source == "auto"
        if unowned and stamp_ns - self._first_ns >= _ODOMETRY_WAIT_NS:
            edges.append(Transform(stamp_ns, _IDENTITY, params.odom_frame, params.base_frame))
        return Transforms(stamp_ns, tuple(edges))

    def _idle(self, now_ns: int) -> Iterable[Output]:
        self._now_ns = now_ns
        return ()

    def update_health(self) -> None:
        """Report the pose as it stands now, however old the last input, and what is learnt."""
        if self._now_ns is None:
            return
        values, estimate = self.health.values, self.filter.estimate(self._now_ns)
        self.filter.describe()
        if estimate is not None and estimate.pose_covariance is not None:
            variances = estimate.pose_covariance.diagonal()
            values["position sigma (m)"] = math.sqrt(variances[0] + variances[1])
            values["heading sigma (deg)"] = math.degrees(math.sqrt(variances[5]))
