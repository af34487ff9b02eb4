"""Liu et al.'s Algorithm 1 on their own terms: a training returns the true channel.

It calls the shipped filter's kernels, but it is not what the node runs. Its improved form corrects
the pose from each exact training, which is the position filter's job in `stages.py`. A pose is x, y
and yaw, measured from the station.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ....beam.trackers import spebt_filter
from ....core.rotations import wrap
from ....core.types import Array, kernel
from ..line_array import line_gain, line_gain_and_slope
from .drives import OdometryDrive
from .link import ELEMENTS, NOISE_POWER_W, PATH_LOSS_EXPONENT, Channel, channel_of, range_of

# Table I: the pose's white errors, and the changes of amplitude and angle that start a training.
_POSITION_SIGMA_M, _YAW_SIGMA_RAD = 1.0, math.radians(3.0)
_GAIN_LIMIT, _ANGLE_LIMIT_RAD = 5e-7, math.radians(7.5)
_TURN_SCALE_PRIOR = 0.5  # rad²: about (0.8° of drift ÷ 2 % of scale)²
_HALF_POWER_SINE = 0.91 / ELEMENTS


class Scheme(NamedTuple):
    """What a tracker does. The defaults are the paper's.

    `pose_errors` is how many slots' white pose errors make up the process noise, and the `drift`s
    are the variances that odometry adds for each metre or radian of a step. Training is on
    uncertainty where `sigma_limits`, for departure and arrival, are given.
    """

    uses_pilots: bool = True
    off_peak: bool = False
    persistence: float = 1.0
    pose_errors: float = 2.0
    position_drift_m: float = 0.0
    yaw_drift_per_m: float = 0.0
    yaw_drift_per_rad: float = 0.0
    sigma_limits: tuple[float, float] = (math.nan, math.nan)
    corrects_pose: bool = False


_NEVER = (math.inf, math.inf)
PUBLISHED = Scheme()
# The drifts and the limits were chosen on the tuning drive.
IMPROVED = Scheme(
    off_peak=True,
    pose_errors=0.0,
    position_drift_m=2e-3,
    yaw_drift_per_m=7e-6,
    yaw_drift_per_rad=5e-5,
    sigma_limits=(math.radians(0.2), math.radians(0.78)),
    corrects_pose=True,
)
# A white error is gone by the next slot, so a training could gain nothing.
_IMPROVED_IF_WHITE = Scheme(off_peak=True, persistence=0.0, pose_errors=1.0, sigma_limits=_NEVER)
_POSE_ALONE = Scheme(uses_pilots=False, persistence=0.0, sigma_limits=_NEVER)


class _Correction(NamedTuple):
    """The odometry's error, as estimated from the trainings."""

    rotation: complex
    shift: complex
    turn: float
    yaw: float
    turn_scale: float
    weight: float


def schemes_for(drive: OdometryDrive) -> dict[str, Scheme]:
    schemes = {"pose alone": _POSE_ALONE, "published": PUBLISHED}
    if drive.has_white_errors:
        return schemes | {"improved": _IMPROVED_IF_WHITE}
    return schemes | {
        "improved": IMPROVED,
        "improved, pilots on the peak": IMPROVED._replace(off_peak=False),
        "improved, no pilots": IMPROVED._replace(uses_pilots=False),
        "improved, pose not corrected": IMPROVED._replace(corrects_pose=False),
    }


def track(scheme: Scheme, drive: OdometryDrive, rng: np.random.Generator) -> tuple[Array, int]:
    """One run: each slot's tracked channel, and the number of trainings after the first."""
    noise, poses = rng.standard_normal((len(drive.poses), 2)), drive.poses
    if drive.has_white_errors:
        sigmas = (_POSITION_SIGMA_M, _POSITION_SIGMA_M, _YAW_SIGMA_RAD)
        poses = poses + rng.standard_normal(poses.shape) * sigmas
    tracked = np.empty_like(drive.channels)
    return tracked, _run(scheme, drive.channels, poses, noise, tracked)


@kernel
def _run(scheme: Scheme, truth: Array, poses: Array, noise: Array, tracked: Array) -> int:
    """Algorithm 1. Fills `tracked` with each slot's channel, and returns the trainings after the
    first. `truth` holds channels, and `noise` two standard normal numbers a slot."""
    state, covariance, process = np.zeros(3), np.zeros((3, 3)), np.zeros((3, 3))
    correction = _Correction(1 + 0j, 0j, 0.0, poses[0, 2], 0.0, _TURN_SCALE_PRIOR)
    trained = channel = before = (truth[0, 0], truth[0, 1], truth[0, 2])
    trainings = -1
    for k in range(len(truth)):
        true = (truth[k, 0], truth[k, 1], truth[k, 2])
        place, yaw = _corrected(correction, poses[k])
        predicted = channel_of(place, yaw)
        if k:
            step_m = math.hypot(poses[k, 0] - poses[k - 1, 0], poses[k, 1] - poses[k - 1, 1])
            _process_noise(scheme, place, step_m, abs(poses[k, 2] - poses[k - 1, 2]), process)
            if scheme.corrects_pose:
                _carry_yaw_error(state, covariance, before, predicted)
            spebt_filter.predict(state, covariance, scheme.persistence, process)
            if scheme.uses_pilots:
                draw = complex(noise[k, 0], noise[k, 1])
                _pilot(scheme.off_peak, state, covariance, predicted, channel, true, draw)
            channel = _with_offsets(predicted, state)
        if k == 0 or _needs_training(scheme, covariance, channel, trained):
            trainings += 1
            trained = channel = true
            if scheme.corrects_pose:
                correction, predicted = _learnt(correction, trained, poses[k]), trained
            _restart(state, covariance, predicted, trained)
        tracked[k, 0], tracked[k, 1], tracked[k, 2] = channel
        before = predicted
    return trainings


@kernel
def _with_offsets(predicted: Channel, state: Array) -> Channel:
    return predicted[0] * (1 + state[0]), predicted[1] + state[1], predicted[2] + state[2]


@kernel
def _carry_yaw_error(state: Array, covariance: Array, before: Channel, now: Channel) -> None:
    """A step is taken at an angle to the station that is off by the arrival's error, and so ends
    in the wrong place. The transition is the identity plus these gains in the arrival's column."""
    outward = (before[0] / now[0] - 1) / (PATH_LOSS_EXPONENT / 2)
    gains = (-PATH_LOSS_EXPONENT / 2 * (now[1] - before[1]), -outward, -outward)
    error, column = state[2], (covariance[0, 2], covariance[1, 2], covariance[2, 2])
    for i in range(3):
        state[i] += gains[i] * error
        for j in range(3):
            covariance[i, j] += gains[i] * (column[j] + gains[j] * column[2]) + column[i] * gains[j]


@kernel
def _process_noise(
    scheme: Scheme, place: complex, step_m: float, turn_rad: float, noise: Array
) -> None:
    """(16) and (17), with the two slots' ranges taken as equal, and the drift of one step."""
    position = scheme.pose_errors * _POSITION_SIGMA_M**2 + scheme.position_drift_m * step_m
    yaw = scheme.pose_errors * _YAW_SIGMA_RAD**2
    yaw += scheme.yaw_drift_per_m * step_m + scheme.yaw_drift_per_rad * turn_rad
    bearing = position / (place.real**2 + place.imag**2)
    noise[0, 0] = (PATH_LOSS_EXPONENT / 2) ** 2 * bearing
    noise[1, 1] = noise[1, 2] = noise[2, 1] = bearing
    noise[2, 2] = bearing + yaw


@kernel
def _pilot(
    off_peak: bool,
    state: Array,
    covariance: Array,
    predicted: Channel,
    last: Channel,
    true: Channel,
    draw: complex,
) -> None:
    """Point both beams, measure one pilot's power (5), and update on it."""
    _, departure, arrival = _with_offsets(predicted, state)
    out_sine, out_cosine = math.sin(departure), math.cos(departure)
    in_sine, in_cosine = math.sin(arrival), math.cos(arrival)
    if off_peak:
        out_side, in_side = spebt_filter.probe_side(covariance, out_cosine, in_cosine)
        out_beam = out_sine + out_side * math.copysign(_HALF_POWER_SINE, out_cosine)
        in_beam = in_sine + in_side * math.copysign(_HALF_POWER_SINE, in_cosine)
    else:
        out_beam, in_beam = math.sin(last[1]), math.sin(last[2])  # line 8

    gain = line_gain(math.sin(true[1]) - out_beam, ELEMENTS)
    gain *= line_gain(math.sin(true[2]) - in_beam, ELEMENTS)
    sample = true[0] * math.sqrt(gain) + math.sqrt(NOISE_POWER_W / 2) * draw

    out_gain, out_slope = line_gain_and_slope(out_sine - out_beam, ELEMENTS)
    in_gain, in_slope = line_gain_and_slope(in_sine - in_beam, ELEMENTS)
    peak = predicted[0] ** 2
    pattern = (
        peak * out_gain * in_gain,
        peak * out_slope * out_cosine * in_gain,
        peak * out_gain * in_slope * in_cosine,
    )
    power = sample.real**2 + sample.imag**2
    spebt_filter.update(state, covariance, power, pattern, NOISE_POWER_W, math.inf)


@kernel
def _needs_training(scheme: Scheme, covariance: Array, channel: Channel, trained: Channel) -> bool:
    if math.isnan(scheme.sigma_limits[0]):
        return spebt_filter.has_moved(channel, trained, _GAIN_LIMIT, _ANGLE_LIMIT_RAD)
    return spebt_filter.is_uncertain(covariance, scheme.sigma_limits[0], scheme.sigma_limits[1])


@kernel
def _corrected(correction: _Correction, pose: Array) -> tuple[complex, float]:
    """Take a rigid motion, and the learnt share of the turn since the training, off a pose."""
    turn = correction.turn + correction.turn_scale * (pose[2] - correction.yaw)
    return correction.rotation * complex(pose[0], pose[1]) + correction.shift, pose[2] + turn


@kernel
def _learnt(old: _Correction, trained: Channel, pose: Array) -> _Correction:
    """What takes the odometry's pose to the one that a training implies. The scale of turns is
    recursive least squares, on the yaw error that grew between trainings."""
    turn = wrap(trained[1] + math.pi - trained[2] - pose[2])
    rotation = cmath.rect(1.0, turn)
    shift = cmath.rect(range_of(trained[0]), trained[1]) - rotation * complex(pose[0], pose[1])
    turned = pose[2] - old.yaw
    weight = old.weight + turned**2
    scale = old.turn_scale + turned / weight * wrap(turn - old.turn - old.turn_scale * turned)
    return _Correction(rotation, shift, turn, pose[2], scale, weight)


@kernel
def _restart(state: Array, covariance: Array, predicted: Channel, trained: Channel) -> None:
    state[0] = trained[0] / predicted[0] - 1
    state[1], state[2] = wrap(trained[1] - predicted[1]), wrap(trained[2] - predicted[2])
    covariance.fill(0.0)
