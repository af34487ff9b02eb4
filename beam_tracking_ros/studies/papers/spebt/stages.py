"""One drive through the shipped position filter, with the shipped steering at each end.

The estimators work at the route's real size, for which their defaults are made. The angles are the
same at any size, and only the path loss is that of the paper's scaled route.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ....beam.params import SteeringParams
from ....beam.steering import BeamSteering
from ....core.pose import Pose
from ....core.radio import Pilot, Pilots, Probes, RadioPath, RadioPaths
from ....core.rotations import wrap
from ....core.types import Array
from ....position.filter import PositionFilter
from ....position.params import PositionParams
from ....site.site import Site, Station
from ..line_array import line_gain
from .drives import OdometryDrive
from .link import ELEMENTS, NOISE_POWER_W, SCALE, channel_of, range_of

# Each end has one pilot in every second slot of 0.25 s, so together they have the paper's one.
# As in the paper, the beams are steered freely and the mounts and the station's place are exact.
_STEERING = {
    "array.rows": 1,
    "array.columns": ELEMENTS,
    "array.element_exponent": 0.0,
    "codebook.oversampling": 16,
    "panels.yaw_deg": (0.0,),
    "panels.field_of_view_deg": 360.0,
    "max_probes": 1,
    "slot_rate_hz": 2.0,
    "resteer_loss_db": 0.0,
    "mounting_sigma_deg": 0.0,
    "station_sigma_m": 0.0,
}
_POSITION = {"radio.mounting_sigma_deg": 0.0}
# The filter needs a sigma even for an exact training: in metres of range, and in radians.
_TRAINING_SIGMAS = 0.1, 1e-3


class Setup(NamedTuple):
    """Parameters of both ends' steering. With a `training_period`, the radio also reports the true
    channel once in that many slots, as the paper's trainings do."""

    steering: Mapping[str, Any]
    training_period: int = 0


# The trackers' parameters were chosen on the tuning drive.
_SPEBT = {"tracker": "spebt", "spebt.wander_deg": 0.02}
SETUPS = {
    "spebt": Setup(_SPEBT),
    "spebt_published": Setup(
        {"tracker": "spebt_published", "spebt.retrain_angle_deg": 30.0, "spebt.retrain_gain": 10.0}
    ),
    "spebt, exact trainings": Setup(_SPEBT, training_period=120),
}


def track(setup: Setup, drive: OdometryDrive, rng: np.random.Generator) -> tuple[Array, int]:
    """Each slot's tracked channel, and the number of exact trainings.

    The angles are the two ends' commands, taken before the slot's own pilots are answered. The
    amplitude is that of the estimated range.
    """
    start = complex(*drive.poses[0, :2]) / SCALE
    site = Site(
        (Station("station", Pose.planar()),),
        start=Pose.planar(start.real, start.imag, drive.poses[0, 2]),
    )
    position = PositionFilter(PositionParams.build(_POSITION), site)
    ends = [
        BeamSteering(SteeringParams.build({**_STEERING, **setup.steering, "at_station": at}), site)
        for at in ("station", "")
    ]
    tracked, trainings = np.empty_like(drive.channels), 0
    for slot, (odometry, truth) in enumerate(zip(drive.odometry, drive.channels, strict=True)):
        position.add_radar_odometry(odometry)
        if slot and setup.training_period and slot % setup.training_period == 0:
            position.add_paths(RadioPaths(odometry.stamp_ns, (_exact_path(truth),)))
            trainings += 1
        pose = position.estimate(odometry.stamp_ns)
        assert pose is not None
        outputs = [end.take_pose(pose) for end in ends]
        aims = [output.command.rows[0].azimuth for output in outputs if output.command]
        tracked[slot] = channel_of(SCALE * complex(*pose.pose.position[:2]), 0.0)[0], *aims
        for side, (end, output) in enumerate(zip(ends, outputs, strict=True)):
            if output.probes:
                pilots = _answer(output.probes, side, truth, aims[1 - side], rng)
                if bearings := end.take_pilots(pilots).bearings:
                    position.add_paths(bearings, name=f"bearings {side}")
    return tracked, trainings


def _answer(
    probes: Probes, side: int, truth: Array, other_aim: float, rng: np.random.Generator
) -> Pilots:
    """(5), in units of the noise. Side 0 is the station, and the other end holds its own beam."""
    own, other = np.sin(truth[1:])[[side, 1 - side]]
    snr = truth[0] ** 2 / NOISE_POWER_W * line_gain(other - math.sin(other_aim), ELEMENTS)
    rows = []
    for probe in probes.rows:
        amplitude = math.sqrt(snr * line_gain(own - math.sin(probe.azimuth), ELEMENTS))
        sample = amplitude + complex(*rng.normal(0.0, math.sqrt(0.5), 2))
        rows.append(Pilot(probe.beam_index, abs(sample) ** 2))
    return Pilots(probes.stamp_ns, tuple(rows))


def _exact_path(truth: Array) -> RadioPath:
    amplitude, departure, arrival = truth.tolist()
    return RadioPath(
        station=0,
        range=range_of(amplitude) / SCALE,
        azimuth=departure,
        mobile_azimuth=wrap(arrival),
        range_sigma=_TRAINING_SIGMAS[0],
        angle_sigma=_TRAINING_SIGMAS[1],
    )
