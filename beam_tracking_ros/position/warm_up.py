"""Loads or compiles every kernel of the position filter, before a node subscribes."""

from dataclasses import replace

import numpy as np

from ..core.pose import Pose
from ..core.radio import RadioPath, RadioPaths
from ..core.records import GnssFix, ImuSample, Odometry
from ..core.types import NS_PER_S
from ..site.site import Site, Station
from .filter import PositionFilter
from .params import PositionParams
from .priors import initial_state
from .sources.constraints import Rolling
from .state import RADAR
from .strapdown import first_after


def warm_up(params: PositionParams, site: Site, with_radio: bool) -> None:
    """Run a spare filter through a start from radio and a step of each kind."""
    stations = site.stations or (Station("spare", Pose.planar()),)
    spare = PositionFilter(params, replace(site, stations=stations, start=None))
    still, here, covariance = np.zeros(3), Pose.planar(), np.eye(3) / 100
    for count in range(24):
        stamp_ns, up = count * NS_PER_S // 10, np.array((0.0, 0.0, 9.8 + count / 1000))
        spare.add_imu(ImuSample(stamp_ns, up / 1e4, up, here.orientation, covariance))
        if with_radio and count < 3:
            spare.add_paths(RadioPaths(stamp_ns, (RadioPath(0, 12.3, 0.4, 0.0),)))
        else:
            spare.add_gnss(GnssFix(stamp_ns, 1.0 + count * 1e-9, 1.0, 0.0))
        if count > 15:
            spare.add_radar_odometry(Odometry(stamp_ns, here, still, still))
    spare.map_from_odom(RADAR)
    # These are first needed when the vehicle rolls, and when the IMU's log is full.
    Rolling().linearise(initial_state(here, params))
    first_after(np.zeros((1, 1)), 0.0)
