"""Vector algebra for kernels. Results are tuples, which a kernel need not allocate."""

import math

from .types import Array, subkernel

Vector = tuple[float, float, float]

ZERO, X_AXIS, Y_AXIS, Z_AXIS = (0.0, 0.0, 0.0), (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)


@subkernel
def vector(values: Array) -> Vector:
    return values[0], values[1], values[2]


@subkernel
def vector_at(values: Array, start: int) -> Vector:
    return values[start], values[start + 1], values[start + 2]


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
def dot(a: Vector | Array, b: Vector | Array) -> float:
    """The dot product of two vectors of the same length, which need not be three."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@subkernel
def norm(a: Vector | Array) -> float:
    return math.sqrt(dot(a, a))


@subkernel
def cross(a: Vector | Array, b: Vector | Array) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
