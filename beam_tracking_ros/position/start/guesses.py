"""Poses that are given rather than measured: an operator's, and where odometry has led."""

import math

import numpy as np

from ...core.errors import InputError
from ...core.pose import Pose
from ...core.records import Odometry, PoseGuess
from .. import state as s
from ..bank import Change, placing
from ..params import PositionParams


def check(guess: PoseGuess) -> None:
    if not guess.pose.is_valid():
        raise InputError("the pose is not finite, or its quaternion is not one")


def taking(guess: PoseGuess, params: PositionParams) -> Change:
    """Place the position and yaw. A height of zero with no variance, as RViz sends, is none."""
    position = guess.pose.position
    given = np.zeros(6) if guess.covariance is None else guess.covariance.diagonal()
    default = (params.start_sigma_m,) * 3 + (math.radians(params.start_sigma_deg),) * 3
    sigmas = np.where(given > 0.0, np.sqrt(np.abs(given).clip(max=s.UNKNOWN_M**2)), default)
    has_height = position[2] != 0.0 or given[2] > 0.0
    entries = {axis: (position[axis], sigmas[axis]) for axis in range(2 + int(has_height))}
    yaw = guess.pose.normalised().yaw
    return placing({**entries, s.YAW: (yaw, min(sigmas[s.YAW], s.UNKNOWN_RAD))})


def reached_by(odometry: Odometry, start: Pose, params: PositionParams) -> PoseGuess | None:
    """Where odometry from `start` has led, if it has left it and says how far it has drifted."""
    distance_m = math.hypot(*odometry.pose.position[:2])
    if odometry.pose_covariance is None or not odometry.pose.is_valid() or distance_m < 1.0:
        return None
    drift = np.nan_to_num(odometry.pose_covariance.diagonal()).clip(0.0, s.UNKNOWN_M**2)
    start_rad = math.radians(params.start_sigma_deg)
    level = params.start_sigma_m**2 + (start_rad * distance_m) ** 2 + drift[:2].max()
    variances = (level, level, 0.0, 0.0, 0.0, start_rad**2 + drift[5])
    return PoseGuess(odometry.stamp_ns, start @ odometry.pose.normalised(), np.diag(variances))
