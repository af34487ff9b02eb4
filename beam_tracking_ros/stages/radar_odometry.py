"""The `radar_odometry` node: radar scans in, `odom` → `base_link` out."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

from ..core import rotations, topics
from ..core.params import param
from ..core.records import RadarPoints, Transform, Transforms
from ..core.topics import Topic
from ..files import png
from ..odometry.params import OdometryParams
from ..odometry.radar_odometry import RadarOdometry, warm_up
from ..odometry.view import ScanView
from ..site.site import Site
from .frames import FrameParams
from .stage import Output, Stage


@dataclass(frozen=True)
class RadarOdometryStageParams(OdometryParams, FrameParams):
    """The estimator's parameters, and the node's own."""

    publish_tf: bool = param(True, "Publish the transform from the odom frame to the base frame.")
    points_topics: tuple[str, ...] = param(
        (), "Further `PointCloud2` topics, one for each Doppler radar.", fixed=True
    )
    scan_topics: tuple[str, ...] = param(
        (), "Further `radar_msgs/RadarScan` topics, one for each Doppler radar.", fixed=True
    )


class RadarOdometryStage(Stage[RadarOdometryStageParams]):
    """Applies the radar's and the IMU's mountings, and names the frames."""

    name = "radar_odometry"
    params_type = RadarOdometryStageParams
    inputs = (topics.RADAR_POLAR, topics.RADAR_COMPRESSED, topics.RADAR_POINTS, topics.IMU)
    outputs = (topics.RADAR_ODOMETRY, topics.TF)
    batched_inputs = (topics.IMU,)

    def __init__(self, params: RadarOdometryStageParams, site: Site) -> None:
        super().__init__(params, site)
        self.estimator = RadarOdometry(params, self.health)
        self._published_ns: int | None = None

    def receive(self, topic: Topic, record: Any, arrival_ns: int) -> list[Output]:
        """Every cloud is one input, whatever its topic, since its frame identifies the radar."""
        is_cloud = topic.record is RadarPoints
        return super().receive(topics.RADAR_POINTS if is_cloud else topic, record, arrival_ns)

    @property
    def latest(self) -> ScanView | None:
        """The last scan's returns, surface points and timings."""
        return self.estimator.latest

    def retune(self, params: RadarOdometryStageParams) -> None:
        super().retune(params)
        self.estimator.retune(params)

    def reset(self) -> None:
        self.estimator.reset()
        self._published_ns = None

    def warm_up(self) -> None:
        self.warm_up_for(self.inputs)

    def warm_up_for(self, available: Collection[Topic]) -> None:
        warm_up(with_doppler=topics.RADAR_POINTS in available)
        if topics.RADAR_COMPRESSED in available:
            png.warm_up()

    def _handle(self, topic: Topic, record: Any) -> Iterator[Output]:
        mount = self.frames.base_from(record.frame_id)
        if topic == topics.IMU:
            yaw_rate = rotations.rotate(mount.orientation, record.angular_velocity)[2]
            self.estimator.add_gyro(record.stamp_ns, float(yaw_rate))
            return
        odom, base = self.params.odom_frame, self.params.base_frame
        odometry = self.estimator.update(record, mount)._replace(frame_id=odom, child_frame_id=base)
        if odometry.stamp_ns == self._published_ns:
            return  # The scan arrived after a later one of another radar.
        self._published_ns = odometry.stamp_ns
        yield topics.RADAR_ODOMETRY, odometry
        if self.params.publish_tf:
            edge = Transform(odometry.stamp_ns, odometry.pose, odom, base)
            yield topics.TF, Transforms(odometry.stamp_ns, (edge,))
