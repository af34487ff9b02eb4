"""This package's Fast-CFEAR, on simulated radar scans along a route."""

import numpy as np

from ....core.records import Odometry
from ....core.types import Array
from ....odometry.params import OdometryParams
from ....odometry.radar_odometry import RadarOdometry
from ....simulation.radar import BASE_FROM_RADAR, SCAN_PERIOD_S, Radar
from ....simulation.streets import street_along
from ....simulation.trajectory import Trajectory


def fast_cfear_along(route: Array, seed: int) -> list[Odometry]:
    """A record for each row of x, y and yaw, from the odometry's `paper` preset."""
    # A scan is stamped at its middle, so the route gains half a scan at each end.
    times_s = SCAN_PERIOD_S * np.r_[0.0, np.arange(len(route)) + 0.5, len(route)]
    padded = np.vstack([(3 * route[0] - route[1]) / 2, route, (3 * route[-1] - route[-2]) / 2])
    street = street_along(route, np.random.default_rng(seed))
    radar = Radar(street, route, Trajectory.planar(times_s, padded), seed)
    odometry = RadarOdometry(OdometryParams.build({"preset": "paper"}))
    return [odometry.update(radar.scan(index), BASE_FROM_RADAR) for index in range(len(route))]
