"""Small dense matrices inside kernels, which spares the node loading BLAS and LAPACK."""

import numpy as np

from ..core.types import Array, kernel


@kernel
def transposed(matrix: Array) -> Array:
    """A contiguous copy, so that `product` is compiled for one layout only."""
    result = np.empty((matrix.shape[1], matrix.shape[0]))
    for a in range(matrix.shape[0]):
        for b in range(matrix.shape[1]):
            result[b, a] = matrix[a, b]
    return result


@kernel
def inverse(matrix: Array) -> Array:
    """Invert the top left 3×3 block by cofactors."""
    result = np.empty((3, 3))
    for a in range(3):
        for b in range(3):
            i, j, k, m = (b + 1) % 3, (b + 2) % 3, (a + 1) % 3, (a + 2) % 3
            result[a, b] = matrix[i, k] * matrix[j, m] - matrix[i, m] * matrix[j, k]
    determinant = 0.0
    for a in range(3):
        determinant += matrix[0, a] * result[a, 0]
    for a in range(3):
        for b in range(3):
            result[a, b] /= determinant
    return result
