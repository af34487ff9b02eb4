"""Odometry's errors against truth: KITTI drift, ATE and RPE, from rows of x, y and yaw."""

import numpy as np
from numpy.typing import NDArray

from ..core.types import Array

SEGMENTS_M = range(100, 900, 100)


def score_odometry(truth: Array, estimate: Array, stride: int = 10) -> dict[str, float]:
    """Score poses that pair up row by row, at least two, whatever frame each set is in.

    `rpe_m` and `rpe_deg` are the mean error of one step, and `ate_m` is the RMSE of position after
    the best rigid alignment. The drifts are KITTI's means over segments that start at every
    `stride`th pose, and are left out of a drive shorter than 100 m.
    """
    steps = np.arange(len(truth) - 1)
    step_m, step_rad = relative_errors(truth, estimate, steps, steps + 1)
    scores = {
        "rpe_m": step_m.mean(),
        "rpe_deg": np.degrees(step_rad.mean()),
        "ate_m": _aligned_rmse(_positions(truth), _positions(estimate)),
    }
    along_m = np.r_[0.0, np.cumsum(np.abs(np.diff(_positions(truth))))]
    starts, lengths_m = np.meshgrid(np.arange(0, len(truth), stride), SEGMENTS_M)
    ends = np.searchsorted(along_m, along_m[starts] + lengths_m, side="right")
    if (whole := ends < len(truth)).any():
        error_m, error_rad = relative_errors(truth, estimate, starts[whole], ends[whole])
        scores["drift_percent"] = 100 * np.mean(error_m / lengths_m[whole])
        scores["drift_deg_per_100m"] = 100 * np.degrees(np.mean(error_rad / lengths_m[whole]))
    return {name: float(value) for name, value in scores.items()}


def relative_errors(
    truth: Array, estimate: Array, starts: NDArray[np.intp], ends: NDArray[np.intp]
) -> tuple[Array, Array]:
    """How far off, in metres and radians, the motion from each start to its end is."""
    error = relative_motion(estimate, starts, ends) - relative_motion(truth, starts, ends)
    return np.hypot(error[:, 0], error[:, 1]), np.abs(np.angle(np.exp(1j * error[:, 2])))


def relative_motion(poses: Array, starts: NDArray[np.intp], ends: NDArray[np.intp]) -> Array:
    """Each end's x, y and yaw in the frame of its start."""
    change = poses[ends] - poses[starts]
    shift = _positions(change) * np.exp(-1j * poses[starts, 2])
    return np.column_stack((shift.real, shift.imag, change[:, 2]))


def _positions(poses: Array) -> NDArray[np.complex128]:
    return poses[:, 0] + 1j * poses[:, 1]


def _aligned_rmse(truth: NDArray[np.complex128], estimate: NDArray[np.complex128]) -> float:
    truth, estimate = truth - truth.mean(), estimate - estimate.mean()
    turn = np.exp(1j * np.angle(np.vdot(estimate, truth)))
    return float(np.sqrt(np.mean(np.abs(truth - turn * estimate) ** 2)))
