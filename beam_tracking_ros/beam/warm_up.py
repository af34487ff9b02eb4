"""A short dry run, so that no kernel is loaded or compiled once messages flow."""

import numpy as np

from ..core.pose import Pose
from ..core.radio import ElementValues, Pilot, Pilots
from ..core.records import Odometry
from ..core.rotations import direction
from ..core.types import NS_PER_S
from ..site.site import Site
from .antenna.codebook import Codebook
from .calibration import Calibration
from .params import SteeringParams
from .paths.sightlines import offset_of
from .steering import BeamSteering


def warm_up(
    params: SteeringParams,
    site: Site,
    codebook: Codebook,
    calibration: Calibration | None,
    with_radio: bool,
) -> None:
    """Steer a throwaway link, whose far end is received a little off the line of sight."""
    stations = [site.stations[index] for index in params.stations_in(site)]
    logged = [(s, panel) for s in stations if calibration for panel in calibration.of(s.name)]
    if not stations:
        return
    station, panel = logged[0] if logged else (stations[0], 0)
    params = params.updated({"slot_rate_hz": 20, "max_probes": 24})
    # The map may hide the link, and then no bearing is measured, so it also runs with none.
    for mesh in {site.mesh, None}:
        steering = BeamSteering(
            params, Site((station,), mesh=mesh), codebook, None, "", calibration
        )
        _steer(steering, panel, with_radio)
    if with_radio:
        offset_of(np.ones(3), np.zeros(2), np.eye(3))  # Needed once a path is found far off.


def _steer(steering: BeamSteering, panel: int, with_radio: bool) -> None:
    ahead = 20 * steering.panels.from_panel(panel, 0.0, 0.0)
    place = steering.site.stations[0].map_from_station
    position = place.apply(ahead) if steering.params.at_station else place.position - ahead
    pose, covariance = Pose.planar()._replace(position=position), 1e-3 * np.eye(6)
    still = np.zeros(3)
    for step in range(1, 81):
        stamp_ns, arrival = step * NS_PER_S // 40, direction(0.02 if step < 52 else 0.3, 0.0)
        probes = steering.take_pose(Odometry(stamp_ns, pose, still, still, covariance)).probes
        if with_radio and probes:
            beams = [(probe.panel, probe.beam_index) for probe in probes.rows]
            gains = steering.codebook.gains([beam for _, beam in beams], arrival)[:, 0].tolist()
            powers = [gain * (own == panel) for (own, _), gain in zip(beams, gains, strict=True)]
            rows = (Pilot(b, g, 0, p, g**0.5, 0.0) for (p, b), g in zip(beams, powers, strict=True))
            steering.take_pilots(Pilots(stamp_ns, tuple(rows)))
            steering.take_snapshot(ElementValues(stamp_ns, steering.array.response(arrival)))
