"""The shipped calibration and steering, given a scenario's positions and only the probed beams."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.spatial.transform import Rotation

from ....beam.antenna.array import AntennaArray
from ....beam.antenna.codebook import SteeredCodebook
from ....beam.calibration.fit import fit_calibration
from ....beam.calibration.place_map import PlaceMap
from ....beam.params import SteeringParams
from ....beam.steering import BeamSteering
from ....beam.trackers.calibrated import CalibratedTracker
from ....beam.trackers.tracker import LineOfSight
from ....core.angles import angles_of_rows, directions_at
from ....core.pose import Pose
from ....core.radio import Pilot, Pilots
from ....core.records import Odometry
from ....core.types import NS_PER_S
from ....recordings.sweeps.deepsense import Scenario
from ....site.site import Site, Station
from .scoring import FOLDS, Mask, Score, causal_score, folds, score

_SITE = Site((Station("station", Pose.planar(0.0)),))
# The testbed's nominal radio: a 16-element linear array, whose beams span 90°, sampled at 10 Hz.
_RADIO = {
    "at_station": "station",
    "array.rows": 1,
    "array.columns": 16,
    "panels.yaw_deg": (0.0,),
    "slot_rate_hz": 10.0,
}
_HALF_SPAN_RAD = math.radians(45.0)


def steered(scenario: Scenario, budget: int, seed: int = 0) -> Score:
    """Score the command of `BeamSteering` that is in force when a sample is measured."""
    params = SteeringParams.build(_RADIO | {"max_probes": budget})
    azimuths = np.linspace(-_HALF_SPAN_RAD, _HALF_SPAN_RAD, scenario.power.shape[1])
    directions = directions_at(azimuths, np.zeros_like(azimuths))
    codebook = SteeredCodebook(AntennaArray(params.array), params.codebook, directions)
    chosen, probes = np.empty(len(scenario.power), np.int64), 0
    for is_test in folds(scenario, seed):
        calibration = fit_calibration([scenario.log("station", ~is_test)], False, codebook)
        steering = BeamSteering(params, _SITE, codebook, calibration=calibration)
        for row, stamp_ns in _samples(scenario, is_test):
            pose = Pose.planar(*scenario.places_m[row, :2])
            request = steering.take_pose(Odometry(stamp_ns, pose, np.zeros(3), np.zeros(3))).probes
            assert steering.commander.lobe is not None
            chosen[row] = steering.commander.lobe.beam_index
            if request is not None:
                beams = [probe.beam_index for probe in request.rows]
                steering.take_pilots(Pilots(stamp_ns, _pilots(scenario, row, beams)))
                probes += len(beams)
    return causal_score(scenario, chosen, probes / len(chosen))


def tracked(scenario: Scenario, budget: int, seed: int = 0, fold_count: int = FOLDS) -> Score:
    """Score the tracker's ranking of the beams after it has probed the scored sample itself."""
    rows, named, probes = [], [], 0
    for is_test in islice(folds(scenario, seed), fold_count):
        (array,) = fit_calibration([scenario.log("station", ~is_test)], on_vehicle=False).arrays
        tracker = CalibratedTracker(PlaceMap(array), np.zeros(3))
        for row, sight in _sights(scenario, is_test, Rotation.from_euler("xyz", array.mount_rad)):
            beams = list(tracker.probes(sight, budget))
            probes += len(beams)
            if pilots := _pilots(scenario, row, beams):
                tracker.take_pilots(sight, pilots)
            rows.append(row)
            named.append(tracker.rank(sight).beams[:3])
    return score(scenario.power[rows], np.array(named), probes / len(rows))


def _samples(scenario: Scenario, is_test: Mask) -> Iterator[tuple[int, int]]:
    """The row and the stamp of each test sample."""
    stamps_ns = np.round(scenario.times_s[is_test] * NS_PER_S).astype(np.int64)
    return zip(np.flatnonzero(is_test).tolist(), stamps_ns.tolist(), strict=True)


def _pilots(scenario: Scenario, row: int, beams: list[int]) -> tuple[Pilot, ...]:
    """A beam that the dataset did not log gets no answer."""
    pilots = (Pilot(beam, scenario.power.item(row, beam)) for beam in beams)
    return tuple(pilot for pilot in pilots if math.isfinite(pilot.power))


def _sights(
    scenario: Scenario, is_test: Mask, mount: Rotation
) -> Iterator[tuple[int, LineOfSight]]:
    angles = angles_of_rows(scenario.places_m @ mount.as_matrix())
    sigma_m = SteeringParams().position_sigma_m
    for row, stamp_ns in _samples(scenario, is_test):
        place_m, (azimuth, elevation) = scenario.places_m[row], angles[row].tolist()
        range_m = max(float(np.linalg.norm(place_m)), 1.0)
        covariance = (sigma_m / range_m) ** 2 * np.eye(2)
        yield row, LineOfSight(stamp_ns, azimuth, elevation, covariance, range_m, 0, place_m)
