"""Odometry records as rows of x, y and yaw, and their steps beside the truth's."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..core.records import Odometry
from ..core.types import NS_PER_S, Array
from .drift import SEGMENTS_M, relative_errors, relative_motion

_PLANAR = [0, 1, 5]
_SHORT_SEGMENT_M = 50


def poses_of(records: Sequence[Odometry]) -> Array:
    """The yaw is not wrapped, so it can be interpolated."""
    poses = np.array([(*record.pose.position[:2], record.pose.yaw) for record in records])
    poses[:, 2] = np.unwrap(poses[:, 2])
    return poses


def truth_at(truth: Sequence[Odometry], records: Sequence[Odometry]) -> Array:
    """The true poses, interpolated to the records' stamps."""
    known_s, wanted_s = (
        [(record.stamp_ns - truth[0].stamp_ns) / NS_PER_S for record in series]
        for series in (truth, records)
    )
    return np.column_stack([np.interp(wanted_s, known_s, column) for column in poses_of(truth).T])


def step_errors(estimate: Array, truth: Array) -> Array:
    """The error of each step's x, y and yaw, in the frame of its start."""
    steps = np.arange(len(truth) - 1)
    return relative_motion(estimate, steps, steps + 1) - relative_motion(truth, steps, steps + 1)


def step_sigmas(records: Sequence[Odometry]) -> Array:
    """The reported uncertainty of each step's x, y and yaw."""
    elapsed_s = np.diff([record.stamp_ns for record in records]) / NS_PER_S
    covariances = np.array([record.twist_covariance for record in records[1:]])
    return np.sqrt(covariances[:, _PLANAR, _PLANAR]) * elapsed_s[:, None]


def drift_of(
    records: Sequence[Odometry], true_stamps_ns: NDArray[np.int64], truth: Array
) -> tuple[float, float]:
    """The mean drift in % and in deg/100 m: over KITTI's segments, or 50 m on a drive under 900."""
    times_s = (np.array([record.stamp_ns for record in records]) - true_stamps_ns[0]) / NS_PER_S
    true_s = (true_stamps_ns - true_stamps_ns[0]) / NS_PER_S
    covered = (times_s[0] <= true_s) & (true_s <= times_s[-1])
    truth = truth[covered]
    ours = np.column_stack([np.interp(true_s[covered], times_s, c) for c in poses_of(records).T])
    along_m = np.r_[0.0, np.cumsum(np.hypot(*np.diff(truth[:, :2], axis=0).T))]
    segments_m = SEGMENTS_M if along_m[-1] > SEGMENTS_M.stop else [_SHORT_SEGMENT_M]
    starts, lengths_m = np.meshgrid(np.arange(len(truth)), segments_m)
    ends = np.searchsorted(along_m, along_m[starts] + lengths_m)
    whole = ends < len(truth)
    errors = np.array(relative_errors(truth, ours, starts[whole], ends[whole]))
    per_m, rad_per_m = np.mean(errors / lengths_m[whole], axis=1).tolist()
    return 100 * per_m, 100 * float(np.degrees(rad_per_m))
