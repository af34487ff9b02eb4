"""Small-matrix algebra for kernels, where NumPy's own is slow to compile and to call."""

import numpy as np

from .types import Array, kernel, subkernel
from .vectors import X_AXIS, Y_AXIS, Z_AXIS, Vector, cross, dot, plus, scaled, vector_at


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


@subkernel
def transformed(values: Array, start: int, a: Vector) -> Vector:
    """M a, where the 3×3 matrix M is stored row by row in `values`, beginning at `start`."""
    x, y, z = vector_at(values, start), vector_at(values, start + 3), vector_at(values, start + 6)
    return dot(x, a), dot(y, a), dot(z, a)


@subkernel
def solve(matrix: Array, start: int, ridge: float, right: Vector) -> tuple[Vector, float]:
    """Solve (M + ridge I) x = right by Cramer's rule, and return x and the determinant.

    M is the symmetric 3×3 block on the diagonal of `matrix` that begins at `start`.
    """
    a = plus(vector_at(matrix[start], start), X_AXIS, ridge)
    b = plus(vector_at(matrix[start + 1], start), Y_AXIS, ridge)
    c = plus(vector_at(matrix[start + 2], start), Z_AXIS, ridge)
    minors = dot(right, cross(b, c)), dot(right, cross(c, a)), dot(right, cross(a, b))
    determinant = dot(a, cross(b, c))
    return scaled(minors, 1 / determinant), determinant
