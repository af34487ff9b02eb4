"""The steps of a Kalman filter, compiled, and callable from Python and from other kernels.

Arrays are contiguous float64, and the mean and covariance change in place. Measurement noise is
independent from row to row, so `variances` is a vector. Zeros in a Jacobian cost nothing.
"""

import math

import numpy as np

from .matrices import product
from .types import Array, kernel
from .vectors import dot


@kernel
def transform(covariance: Array, jacobian: Array) -> None:
    """P ← F P Fᵀ. `jacobian` may hold only F's first rows; the others are the identity's."""
    rows, size = jacobian.shape
    moved = product(jacobian, covariance)
    for i in range(rows):
        for j in range(rows, size):
            covariance[i, j] = covariance[j, i] = moved[i, j]
    for j in range(rows):
        row = covariance[j]
        for i in range(j, rows):
            row[i] = 0.0
        for k in range(size):
            factor = jacobian[j, k]
            if factor != 0.0:
                for i in range(j, rows):
                    row[i] += moved[i, k] * factor
        for i in range(j, rows):
            covariance[i, j] = row[i]


@kernel
def predict(covariance: Array, jacobian: Array, noise: Array) -> None:
    """P ← F P Fᵀ + Q. The caller moves the mean."""
    transform(covariance, jacobian)
    for i in range(noise.shape[0]):
        for j in range(noise.shape[1]):
            covariance[i, j] += noise[i, j]


@kernel
def distance(
    covariance: Array, innovation: Array, jacobian: Array, variances: Array
) -> tuple[float, float]:
    """The squared Mahalanobis distance of an innovation z - h(x), and ln(det S / det R).

    Their sum is -2 ln of the likelihood, apart from R's term.
    """
    _, _, squared, determinant_ratio = _whiten(covariance, innovation, jacobian, variances)
    return squared, math.log(determinant_ratio)


@kernel
def correction(covariance: Array, innovation: Array, jacobian: Array, variances: Array) -> Array:
    """K (z - h(x)): what an update would add to the mean."""
    gains, white, _, _ = _whiten(covariance, innovation, jacobian, variances)
    step = np.zeros(len(covariance))
    for row in range(len(white)):
        for i in range(len(step)):
            step[i] += gains[row, i] * white[row]
    return step


@kernel
def update(
    mean: Array, covariance: Array, innovation: Array, jacobian: Array, variances: Array
) -> float:
    """Correct the mean and covariance, and return the innovation's squared Mahalanobis distance.

    Where that is not finite, nothing changes.
    """
    gains, white, squared, _ = _whiten(covariance, innovation, jacobian, variances)
    if math.isfinite(squared):
        for row in range(len(white)):
            for i in range(len(mean)):
                gain = gains[row, i]
                if gain != 0.0:
                    mean[i] += gain * white[row]
                    for j in range(len(mean)):
                        covariance[i, j] -= gain * gains[row, j]
    return squared


@kernel
def _whiten(
    covariance: Array, innovation: Array, jacobian: Array, variances: Array
) -> tuple[Array, Array, float, float]:
    """With S = L Lᵀ, return L⁻¹ H P, L⁻¹ y, the latter's squared length, and det S / det R.

    Each row is conditioned on those before it, which is Cholesky's method without forming S.
    """
    gains, white = product(jacobian, covariance), innovation.copy()
    determinant_ratio = 1.0
    for row in range(len(white)):
        variance = dot(gains[row], jacobian[row]) + variances[row]
        if not variance > 0.0:
            return gains, white, math.inf, math.inf
        determinant_ratio *= variance / variances[row]
        scale = 1.0 / math.sqrt(variance)
        white[row] *= scale
        for i in range(gains.shape[1]):
            gains[row, i] *= scale
        for later in range(row + 1, len(white)):
            shared = dot(gains[row], jacobian[later])
            white[later] -= shared * white[row]
            for i in range(gains.shape[1]):
                gains[later, i] -= shared * gains[row, i]
    squared = dot(white, white)
    return gains, white, squared if math.isfinite(squared) else math.inf, determinant_ratio
