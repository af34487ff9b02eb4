"""Odometry from radar, by the method that suits the scans.

Each method's outline is in its own top file: `spinning/odometry.py` and `doppler/odometry.py`.
"""

import numpy as np

from ..core.errors import InputError
from ..core.health import Health
from ..core.pose import Pose
from ..core.records import Odometry, PolarImage, RadarPoints
from ..core.types import NS_PER_S
from .doppler.odometry import DopplerOdometry
from .doppler.odometry import warm_up as warm_up_doppler
from .params import OdometryParams
from .spinning.odometry import SpinningOdometry
from .view import ScanView

_AT_BASE = Pose.planar()


class RadarOdometry:
    """Gives the pose of `base_link` in `odom`, which is where it was at the first scan.

    That scan chooses the method: Doppler odometry if it is a cloud with Doppler, and else the
    registration of a spinning radar's scans.
    """

    def __init__(self, params: OdometryParams, health: Health | None = None) -> None:
        self.params = params
        self.health = health or Health()
        self.reset()

    @property
    def views(self) -> list[ScanView]:
        """The last scan of each radar, with the newest last."""
        return self._methods[self._chosen].views if self._chosen else []

    @property
    def latest(self) -> ScanView | None:
        return next(reversed(self.views), None)

    def reset(self) -> None:
        self._chosen = ""
        self._methods: dict[str, SpinningOdometry | DopplerOdometry] = {
            "spinning": SpinningOdometry(self.params, self.health),
            "doppler": DopplerOdometry(self.params, self.health),
        }

    def retune(self, params: OdometryParams) -> None:
        self.params = params
        for method in self._methods.values():
            method.retune(params)

    def add_gyro(self, stamp_ns: int, yaw_rate: float) -> None:
        """Take a reading about the z axis of `base_link`, in rad/s."""
        if self.params.motion.use_gyro:
            for method in self._methods.values():
                method.add_gyro(stamp_ns, yaw_rate)

    def update(
        self, scan: PolarImage | RadarPoints, base_from_radar: Pose | None = None
    ) -> Odometry:
        """Take a scan and give the odometry at its middle, or raise `InputError` to refuse it."""
        name = self._method_for(scan)
        if name not in self._methods:
            raise InputError(
                f"the scan of {scan.frame_id!r} calls for the {name} method, and the "
                f"{self._chosen} method is in use; give each kind of radar a node of its own"
            )
        odometry = self._methods[name].update(scan, base_from_radar or _AT_BASE)
        self._chosen, self._methods = name, {name: self._methods[name]}
        return odometry

    def _method_for(self, scan: PolarImage | RadarPoints) -> str:
        if self.params.method != "auto":
            return self.params.method
        if isinstance(scan, PolarImage):
            return "spinning"
        if scan.doppler is not None or self.params.doppler.field:
            return "doppler"
        return "spinning" if len(scan.points) else self._chosen or "spinning"


def warm_up(with_doppler: bool = True) -> None:
    """Load or compile the kernels, by finding a first step between two scans of noise."""
    pixels = np.random.default_rng(0).integers(0, 64, (576, 400), np.uint8)
    pixels[100:] = 0
    odometry = RadarOdometry(OdometryParams())
    for stamp_ns in (0, NS_PER_S // 20):
        odometry.update(PolarImage(stamp_ns, pixels))
    if with_doppler:
        warm_up_doppler()
