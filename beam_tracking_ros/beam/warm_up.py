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
from .steering import BeamSteering


def warm_up(
    params: SteeringParams, site: Site, codebook: Codebook, calibration: Calibration | None
) -> None:
    """Steer a throwaway link, whose far end is received a little off the line of sight."""
    stations = [site.stations[index] for index in params.stations_in(site)]
    logged = [(s, panel) for s in stations if calibration for panel in calibration.of(s.name)]
    if not stations:
        return
    station, panel = logged[0] if logged else (stations[0], 0)
    params = params.updated({"slot_rate_hz": 20, "max_probes": 24})
    steering = BeamSteering(
        params, Site((station,), mesh=site.mesh), codebook, None, "", calibration
    )
    ahead, place = 20 * steering.panels.from_panel(panel, 0.0, 0.0), station.map_from_station
    pose = Pose.planar()._replace(
        position=place.apply(ahead) if params.at_station else place.position - ahead
    )
    for slot in range(1, 41):
        stamp_ns, heard_from = slot * NS_PER_S // 20, direction(0.02 if slot < 26 else 0.3, 0.0)
        probes = steering.take_pose(Odometry(stamp_ns, pose, *np.zeros((2, 3)))).probes
        beams = [(probe.panel, probe.beam_index) for probe in (probes.rows if probes else ())]
        gains = codebook.gains([beam for _, beam in beams], heard_from)[:, 0].tolist()
        rows = (Pilot(b, g, 0, p, g**0.5, 0.0) for (p, b), g in zip(beams, gains, strict=True))
        steering.take_pilots(Pilots(stamp_ns, tuple(rows)))
        steering.take_snapshot(ElementValues(stamp_ns, steering.array.response(heard_from)))
