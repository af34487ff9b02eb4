"""Odometry from radar."""

import numpy as np

from ..core.health import Health
from ..core.pose import Pose
from ..core.records import Odometry, PolarImage, RadarPoints
from ..core.types import NS_PER_S
from .params import OdometryParams
from .spinning.odometry import SpinningOdometry
from .view import ScanView


class RadarOdometry:
    """Gives the pose of `base_link` in `odom`, which is where it was at the first scan."""

    def __init__(self, params: OdometryParams, health: Health | None = None) -> None:
        self.params = params
        self.health = health or Health()
        self.reset()

    def reset(self) -> None:
        self.latest: ScanView | None = None
        self._spinning = SpinningOdometry(self.params, self.health)

    def retune(self, params: OdometryParams) -> None:
        self.params = params
        self._spinning.retune(params)

    def add_gyro(self, stamp_ns: int, yaw_rate: float) -> None:
        """Take a reading about the z axis of `base_link`, in rad/s."""
        if self.params.motion.use_gyro:
            self._spinning.add_gyro(stamp_ns, yaw_rate)

    def update(
        self, scan: PolarImage | RadarPoints, base_from_radar: Pose | None = None
    ) -> Odometry:
        """Take a scan and give the odometry at its middle, or raise `InputError` to refuse it."""
        odometry = self._spinning.update(scan, base_from_radar or Pose.planar())
        self.latest = self._spinning.latest
        return odometry


def warm_up() -> None:
    """Load or compile every kernel, by finding a first step between two scans of noise."""
    pixels = np.random.default_rng(0).integers(0, 64, (576, 400), np.uint8)
    pixels[100:] = 0
    odometry = RadarOdometry(OdometryParams())
    for stamp_ns in (0, NS_PER_S // 20):
        odometry.update(PolarImage(stamp_ns, pixels))
