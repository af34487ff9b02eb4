"""Ways to point the handset's array, and the loss of each against a perfect beam."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ....attitude.filter import AttitudeFilter
from ....beam.antenna.array import AntennaArray
from ....beam.antenna.codebook import Codebook
from ....beam.params import SteeringParams
from ....beam.steering import BeamSteering, Steering
from ....core.pose import Pose
from ....core.radio import Pilot, Pilots, Probes, RadioPath, RadioPaths
from ....core.rotations import angles_of
from ....core.types import Array, ComplexArray
from ....position.filter import PositionFilter
from ....position.params import PositionParams
from ....site.site import Site, Station
from .qi_attitude import qi_attitude
from .qi_position import qi_position
from .scenes import FIX_SIGMA_M, SETTLING_STEPS, STEP_S, HandsetScenario, Scene

_SITE = Site((Station("access node", Pose.planar()),))
# One panel on the handset's back. The paper steers freely, so the grid of beams is fine.
_STEERING = SteeringParams.build(
    {
        "array.rows": 11,
        "array.columns": 11,
        "array.taper": "hamming",
        "array.element_exponent": 0.0,
        "codebook.oversampling": 8,
        "panels.yaw_deg": (0.0,),
        "panels.tilt_deg": (-90.0,),
        "panels.field_of_view_deg": 360.0,
    }
)
_BASE_FROM_PANEL = Rotation.from_euler("y", 90, degrees=True)
_ARRAY = AntennaArray(_STEERING.array)
_PEAK_GAIN = float(np.hamming(11).sum() ** 2 / (np.hamming(11) ** 2).sum()) ** 2
_PILOT_SNR = 1000.0  # 30 dB. The paper's filters read the power free of noise.


class Pointing(NamedTuple):
    """A row a step once the filters have settled. `resteers` counts the changes of beam, and
    `readings` the measurements of power."""

    loss_db: Array
    resteers: int
    position_errors_m: Array
    attitude_errors_deg: Array
    readings: int = 0


def untracked(scene: Scene, scenario: HandsetScenario) -> Pointing:
    """The beam stays where a perfect alignment left it."""
    towards = _towards_node(scene.positions, scene.orientations)[SETTLING_STEPS:]
    weights = _ARRAY.steer(towards[0])
    unknown = np.full((scenario.steps, 3), math.nan)
    return Pointing(np.array([_loss_db(weights, u) for u in towards]), 0, unknown, unknown[:, 0])


def published(scene: Scene, scenario: HandsetScenario, threshold_db: float) -> Pointing:
    """The paper's two filters. The beam goes to their estimate when its true power is too low."""
    gyro, accel = np.array([sample[1:3] for sample in scene.imu]).transpose(1, 0, 2)
    field = np.array([sample.field for sample in scene.mag])
    orientations = Rotation.from_quat(qi_attitude(scene.times_s, gyro, accel, field))
    positions = qi_position(scene.fixes, STEP_S, FIX_SIGMA_M, scenario.speed_sigma)
    estimates = _towards_node(positions, orientations)[SETTLING_STEPS:]
    truths = _towards_node(scene.positions, scene.orientations)[SETTLING_STEPS:]
    beams = [_ARRAY.steer(estimates[0])]
    for estimate, truth in zip(estimates[1:], truths[1:], strict=True):
        is_down = _loss_db(beams[-1], truth) > threshold_db
        beams.append(_ARRAY.steer(estimate) if is_down else beams[-1])
    pointing = _scored(scene, beams, positions[SETTLING_STEPS:], orientations[SETTLING_STEPS:])
    return pointing._replace(readings=scenario.steps)


def shipped(scene: Scene, scenario: HandsetScenario, threshold_db: float, tracker: str) -> Pointing:
    """The shipped attitude filter, position filter and steering."""
    attitude = AttitudeFilter()
    position = PositionFilter(PositionParams(jitter_sigma_m=scenario.jumps / STEP_S**0.5), _SITE)
    steering = BeamSteering(
        _STEERING.updated({"tracker": tracker, "resteer_loss_db": threshold_db}), _SITE
    )
    truths = _towards_node(scene.positions, scene.orientations)
    rng = np.random.default_rng(scene.radio_seed)
    beams, poses, pilot_counts = [], [], []
    weights, pose = _ARRAY.steer(np.array((1.0, 0.0, 0.0))), Pose.planar()
    for imu, mag, fix, truth in zip(scene.imu, scene.mag, scene.fixes, truths, strict=True):
        attitude.add_mag(mag)
        estimate = position.add_paths(RadioPaths(imu.stamp_ns, (_path_to(fix),)))
        if sample := attitude.add_imu(imu):
            estimate = position.add_imu(sample) or estimate
        output, pose = (
            (steering.take_pose(estimate), estimate.pose) if estimate else (Steering(), pose)
        )
        weights = weights if output.weights is None else output.weights.values
        beams.append(weights)  # A step is scored before its own pilots are answered.
        poses.append(pose)
        pilot_counts.append(len(output.probes.rows) if output.probes else 0)
        if output.probes:
            output = steering.take_pilots(_pilots(output.probes, steering.codebook, truth, rng))
            weights = weights if output.weights is None else output.weights.values
            if output.bearings:
                position.add_paths(output.bearings, name="bearings")
    positions, orientations = map(np.array, zip(*poses[SETTLING_STEPS:], strict=True))
    pointing = _scored(scene, beams[SETTLING_STEPS:], positions, Rotation.from_quat(orientations))
    return pointing._replace(readings=sum(pilot_counts[SETTLING_STEPS:]))


def _pilots(probes: Probes, codebook: Codebook, truth: Array, rng: np.random.Generator) -> Pilots:
    beams = [probe.beam_index for probe in probes.rows]
    snr = _PILOT_SNR * codebook.gains(beams, truth)[:, 0] / _PEAK_GAIN
    samples = np.sqrt(snr) + rng.normal(0.0, math.sqrt(0.5), (len(beams), 2)) @ (1, 1j)
    return Pilots(probes.stamp_ns, tuple(map(Pilot, beams, (np.abs(samples) ** 2).tolist())))


def _path_to(fix: Array) -> RadioPath:
    """A fix as the ToA and DoA that it came from."""
    range_m, angle_sigma = math.hypot(*fix), FIX_SIGMA_M / math.hypot(*fix[:2])
    return RadioPath(0, range_m, *angles_of(fix), range_sigma=FIX_SIGMA_M, angle_sigma=angle_sigma)


def _towards_node(positions: Array, orientations: Rotation) -> Array:
    """(5) and (6), from the handset to the node, in the panel's frame."""
    seen = (orientations * _BASE_FROM_PANEL).inv().apply(-positions)
    return seen / np.linalg.norm(seen, axis=1, keepdims=True)


def _loss_db(weights: ComplexArray, towards: Array) -> float:
    return 10 * math.log10(_PEAK_GAIN / _ARRAY.gains(weights, towards).item())


def _scored(
    scene: Scene, beams: list[ComplexArray], positions: Array, orientations: Rotation
) -> Pointing:
    truths = _towards_node(scene.positions, scene.orientations)[SETTLING_STEPS:]
    turned = orientations * scene.orientations[SETTLING_STEPS:].inv()
    return Pointing(
        np.array([_loss_db(beam, truth) for beam, truth in zip(beams, truths, strict=True)]),
        sum(new is not old for old, new in pairwise(beams)),
        positions - scene.positions[SETTLING_STEPS:],
        np.degrees(turned.magnitude()),
    )
