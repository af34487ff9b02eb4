"""Vectors as tuples, since allocating arrays would cost more than the rest of an IMU sample."""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba.extending import register_jitable

from ..core.rotations import Quaternion, Vector, rotated
from ..core.types import Array

ZERO, X_AXIS, Y_AXIS, Z_AXIS = (0.0, 0.0, 0.0), (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
NO_TURN = (0.0, 0.0, 0.0, 1.0)

_Function = TypeVar("_Function", bound=Callable[..., Any])


def subkernel(function: _Function) -> _Function:
    """Compile into the kernels that call it. From Python it stays an ordinary function."""
    return cast(_Function, register_jitable(error_model="numpy", _nrt=False)(function))


@subkernel
def vector(values: Array) -> Vector:
    return values[0], values[1], values[2]


@subkernel
def vector_at(values: Array, start: int) -> Vector:
    return values[start], values[start + 1], values[start + 2]


@subkernel
def quaternion(values: Array) -> Quaternion:
    return values[0], values[1], values[2], values[3]


@subkernel
def store(values: Array, items: tuple[float, ...]) -> None:
    for index in range(len(items)):
        values[index] = items[index]


@subkernel
def store_at(values: Array, start: int, items: Vector) -> None:
    values[start], values[start + 1], values[start + 2] = items


@subkernel
def scaled(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@subkernel
def plus(a: Vector, b: Vector, factor: float) -> Vector:
    """`a + factor * b`."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@subkernel
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@subkernel
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@subkernel
def norm(a: Vector) -> float:
    return math.sqrt(a[0] * a[0] + a[1] * a[1] + a[2] * a[2])


@subkernel
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@subkernel
def transformed(values: Array, start: int, a: Vector) -> Vector:
    """The product of `a` with the 3×3 matrix that lies row by row from `start`."""
    x, y, z = vector_at(values, start), vector_at(values, start + 3), vector_at(values, start + 6)
    return dot(x, a), dot(y, a), dot(z, a)


@subkernel
def solve(matrix: Array, start: int, ridge: float, right: Vector) -> tuple[Vector, float]:
    """Solve (M + ridge I) x = right, M being a symmetric 3×3 block on the diagonal at `start`.

    By Cramer's rule, which also gives the determinant.
    """
    a = plus(vector_at(matrix[start], start), X_AXIS, ridge)
    b = plus(vector_at(matrix[start + 1], start), Y_AXIS, ridge)
    c = plus(vector_at(matrix[start + 2], start), Z_AXIS, ridge)
    minors = dot(right, cross(b, c)), dot(right, cross(c, a)), dot(right, cross(a, b))
    determinant = dot(a, cross(b, c))
    return scaled(minors, 1 / determinant), determinant


@subkernel
def axes_of(q: Quaternion) -> tuple[Vector, Vector, Vector]:
    """Where a rotation takes the x, y and z axes."""
    x, y = rotated(q, X_AXIS), rotated(q, Y_AXIS)
    return x, y, cross(x, y)
