"""The `rotator` node: `beam/direction` in, a Hamlib rotator moved, and its true angles on `/tf`."""

import time
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..core import topics
from ..core.errors import InputError
from ..core.params import param
from ..core.pose import Pose
from ..core.radio import Direction
from ..core.records import Transform, Transforms
from ..core.topics import Topic
from ..core.types import NS_PER_S
from ..rotator.driver import Driver
from ..rotator.lag import LagMonitor
from ..rotator.params import RotatorParams
from ..rotator.travel import Angles
from ..site.site import Site
from .frames import FrameParams
from .stage import Output, Stage


@dataclass(frozen=True)
class RotatorStageParams(RotatorParams, FrameParams):
    """The mount's x axis is the boresight at zero angles, and its z axis is the azimuth's."""

    mount_frame: str = param(
        "", "The mount's frame on `/tf_static`; empty uses the two parameters below.", fixed=True
    )
    mount_rpy_deg: tuple[float, ...] = param(
        (0.0, 0.0, 0.0),
        "The mount's roll, pitch and yaw in the base frame.",
        unit="deg",
        low=-360.0,
        high=360.0,
        length=3,
    )
    mount_xyz: tuple[float, ...] = param(
        (0.0, 0.0, 0.0),
        "Where the two axes cross, in the base frame.",
        unit="m",
        low=-100.0,
        high=100.0,
        length=3,
    )
    antenna_frame: str = param(
        "",
        "The boresight's frame; empty is `antenna`, with the base frame's prefix.",
        fixed=True,
    )


class RotatorStage(Stage[RotatorStageParams]):
    """It reaches the rotator only between `open` and `close`, which only a live node calls."""

    name = "rotator"
    params_type = RotatorStageParams
    inputs = (topics.DIRECTION,)
    outputs = (topics.TF,)

    def __init__(self, params: RotatorStageParams, site: Site) -> None:
        super().__init__(params, site)
        self._driver = Driver(params)
        self._lag = LagMonitor(self.health)
        prefix, slash, _ = params.base_frame.rpartition("/")
        self._antenna_frame = params.antenna_frame or f"{prefix}{slash}antenna"

    def open(self) -> None:
        self._driver.open()

    def close(self) -> None:
        self._driver.close()

    def retune(self, params: RotatorStageParams) -> None:
        super().retune(params)
        self._driver.params = params

    def reset(self) -> None:
        self._driver.wanted = None

    def warm_up(self) -> None:
        pose = Pose.from_degrees((0, 0, 0), (0, 0, 0))
        (pose.inverse() @ pose).apply(np.zeros(3))

    def tick(self, arrival_ns: int) -> list[Output]:
        """A reading is stamped on the node's clock, so it is published with no input too."""
        outputs, now_s = super().tick(arrival_ns), time.monotonic()
        if fault := self._driver.fault:
            self.health.warn("rotctld", fault)
        while self._driver.readings:
            reading = self._driver.readings.popleft()
            self._lag.add(reading, self.params.tolerance_deg)
            stamp_ns = max(arrival_ns - round((now_s - reading.time_s) * NS_PER_S), 0)
            outputs.append((topics.TF, self._transform(stamp_ns, reading.position)))
        return outputs

    def _handle(self, topic: Topic, record: Direction) -> Iterable[Output]:
        if not (np.isfinite(record.vector).all() and record.vector.any()):
            raise InputError("the vector is zero or not finite; the rotator keeps its direction")
        mount_from_base = self._base_from_mount().inverse()
        mount_from_frame = mount_from_base @ self.frames.base_from(record.frame_id)
        scaled = record.vector / np.abs(record.vector).max()
        self._driver.wanted = Angles.towards(mount_from_frame.rotation @ scaled)
        return ()

    def _base_from_mount(self) -> Pose:
        params = self.params
        if not params.mount_frame:
            return Pose.from_degrees(params.mount_xyz, params.mount_rpy_deg)
        if (mount := self.frames.find(params.mount_frame)) is None:
            raise InputError(
                f"/tf_static has no transform from {params.base_frame!r} to "
                f"{params.mount_frame!r}; the rotator waits for it"
            )
        return mount

    def _transform(self, stamp_ns: int, position: Angles) -> Transforms:
        """REP-103 yaw is anticlockwise, and its pitch is down."""
        params = self.params
        pose = Pose.from_degrees((0, 0, 0), (0, -position.elevation, -position.azimuth))
        if not params.mount_frame:
            pose = self._base_from_mount() @ pose
        parent = params.mount_frame or params.base_frame
        return Transforms(stamp_ns, (Transform(stamp_ns, pose, parent, self._antenna_frame),))
