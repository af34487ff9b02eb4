"""The error of an orientation, split as BROAD splits it."""

import numpy as np
from scipy.spatial.transform import Rotation

from ....core.types import Array


def errors_deg(estimate: Array, truth: Array) -> Array:
    """Rows of total, heading and inclination error from rows of xyzw; NaN where either is."""
    known = np.isfinite(estimate + truth).all(axis=1)
    turns = Rotation.from_quat(estimate[known]) * Rotation.from_quat(truth[known]).inv()
    x, y, z, w = np.abs(turns.as_quat()).T
    tilt = np.hypot(x, y)
    errors = np.full((len(truth), 3), np.nan)
    errors[known, 0] = np.arctan2(np.hypot(tilt, z), w)
    errors[known, 1] = np.arctan2(z, w)
    errors[known, 2] = np.arctan2(tilt, np.hypot(z, w))
    return np.degrees(2 * errors)


def rms(errors: Array) -> Array:
    """By column, over the rows that are not NaN."""
    return np.sqrt(np.nanmean(errors**2, axis=0))


def normalised_errors(estimate: Array, covariance: Array, truth: Array) -> Array:
    """Rows of squared Mahalanobis distance by degree of freedom: of tilt, heading and both."""
    errors = (Rotation.from_quat(truth) * Rotation.from_quat(estimate).inv()).as_rotvec()

    def along(axes: slice) -> Array:
        weighed = np.linalg.solve(covariance[:, axes, axes], errors[:, axes, None])[..., 0]
        return (errors[:, axes] * weighed).mean(axis=1)

    return np.column_stack([along(slice(0, 2)), along(slice(2, 3)), along(slice(0, 3))])
