"""Lays out an annotated class as a NumPy record, so that mypy and numba see the same fields.

A kernel takes such a record at the cost of one array, however many fields it has.
"""

from collections.abc import Hashable
from functools import cache
from typing import Annotated, Any, TypeVar, cast, get_args, get_origin, get_type_hints

import numpy as np

from ..core.types import Array

Vector3 = Annotated[Array, 3]
Quaternion4 = Annotated[Array, 4]

_Record = TypeVar("_Record")


def allocate(kind: type[_Record]) -> tuple[Any, _Record]:
    """A record of zeros, both as the array of one that kernels take and as Python uses it."""
    array = np.zeros(1, _dtype_of(cast(Hashable, kind)))
    return array, array.view(np.recarray)[0]


def take_fields(record: Any) -> dict[str, Any]:
    """The fields of a record of numbers that are not zero, by name. They are then set to zero."""
    taken = {name: x for name, x in zip(record.dtype.names, record.item(), strict=True) if x}
    for name in taken:
        record[name] = 0
    return taken


@cache
def _dtype_of(kind: Any) -> np.dtype[Any]:
    """`Annotated[Array, *shape]` is an array of floats, and `Annotated[list[X], n]` one of X."""
    if kind in (float, int, bool):
        return np.dtype({float: np.float64, int: np.int64, bool: np.bool_}[kind])
    if get_origin(kind) is Annotated:
        container, *shape = get_args(kind)
        item = get_args(container)[0] if get_origin(container) is list else float
        return np.dtype((_dtype_of(item), tuple(shape)))
    fields = get_type_hints(kind, include_extras=True).items()
    return np.dtype([(name, _dtype_of(field)) for name, field in fields], align=True)
