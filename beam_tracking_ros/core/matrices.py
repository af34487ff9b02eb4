"""Small-matrix algebra for kernels, where NumPy's own is slow to compile and to call."""

import numpy as np

from .types import Array, kernel


@kernel
def product(sparse: Array, dense: Array) -> Array:
    """The matrix product. Zeros in the first factor cost nothing."""
    out = np.zeros((sparse.shape[0], dense.shape[1]))
    for i in range(sparse.shape[0]):
        for k in range(sparse.shape[1]):
            factor = sparse[i, k]
            if factor != 0.0:
                for j in range(dense.shape[1]):
                    out[i, j] += factor * dense[k, j]
    return out


@kernel
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def cross(a: Array, b: Array) -> Array:
    return np.array(
        (a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0])
    )


@kernel
def skew(v: Array) -> Array:
    """[v]×, the matrix that takes w to v × w."""
    out = np.zeros((3, 3))
    out[0, 1], out[0, 2], out[1, 2] = -v[2], v[1], -v[0]
    out[1, 0], out[2, 0], out[2, 1] = v[2], -v[1], v[0]
    return out


@kernel
def add_block(matrix: Array, row: int, column: int, block: Array, factor: float) -> None:
    """Add `factor` times `block`, whose first entry goes to the given row and column."""
    for i in range(block.shape[0]):
        for j in range(block.shape[1]):
            matrix[row + i, column + j] += factor * block[i, j]
