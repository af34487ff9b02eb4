"""Tables as `PointCloud2`, read by field name in any order and numeric type."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any, get_args, get_type_hints

import numpy as np
from numpy.typing import NDArray

from ..core.errors import InputError
from ..core.radio import Pilot
from ..core.types import Array
from .common import frame_of, message_type, stamp_of, to_header

MAX_ROWS = 100_000

_DATATYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 8: "f8"}


def from_table(record_type: Any, message: Any) -> Any:
    """A record whose `rows` are named tuples. A field that is absent or NaN takes its default."""
    row_type, layout = _layout(record_type)
    columns = columns_of(message, MAX_ROWS)
    if row_type is Pilot:
        columns = _with_power(columns)
    count = message.width * message.height
    cells = []
    for name in row_type._fields if count else ():
        default = row_type._field_defaults.get(name)
        if name not in columns and default is None:
            raise InputError(f"the table has no field {name!r}, only {', '.join(columns)}")
        column = columns[name].tolist() if name in columns else [default] * count
        if layout[name].kind == "i":
            unknown = -1 if default is None else default
            column = [int(value) if abs(value) < 2**31 else unknown for value in column]
        cells.append(column)
    rows = tuple(map(row_type._make, zip(*cells, strict=True)))
    return record_type(stamp_of(message), rows, frame_of(message))


def rows_of(record: Any) -> NDArray[Any]:
    """As a structured array, whose bytes are the cloud's data."""
    return np.array(list(record.rows), _layout(record.__class__)[1])


def to_table(record: Any) -> Any:
    return cloud_of(record.stamp_ns, record.frame_id, rows_of(record))


@cache
def _layout(record_type: Any) -> tuple[Any, np.dtype[Any]]:
    """A record's row type, and that row's bytes."""
    row_type = get_args(get_type_hints(record_type)["rows"])[0]
    hints = get_type_hints(row_type).items()
    return row_type, np.dtype([(name, "<f8" if kind is float else "<i4") for name, kind in hints])


def _with_power(columns: Mapping[str, Array]) -> dict[str, Array]:
    """Radios report decibels, or I/Q alone, as often as linear power."""
    with np.errstate(over="ignore"):
        if "power_db" in columns:
            return {"power": 10 ** (columns["power_db"] / 10), **columns}
        if {"i", "q"} <= columns.keys():
            return {"power": columns["i"] ** 2 + columns["q"] ** 2, **columns}
    return dict(columns)


def columns_of(message: Any, max_rows: int) -> dict[str, Array]:
    shape = (message.height, message.width)
    if math.prod(shape) > max_rows:
        raise InputError(f"a cloud of {math.prod(shape):,} rows is past the limit of {max_rows:,}")
    strides = (max(message.row_step, message.width * message.point_step), message.point_step)
    columns = {}
    for field in message.fields:
        if field.datatype not in _DATATYPES:
            continue
        dtype = (">" if message.is_bigendian else "<") + _DATATYPES[field.datatype]
        try:
            view = (
                np.ndarray(shape, dtype, message.data, field.offset, strides)
                if math.prod(shape)
                else np.empty(0)
            )
        except (TypeError, ValueError):
            raise InputError(
                f"the cloud's {len(message.data)} bytes are too few for {math.prod(shape)} rows "
                f"of {message.point_step}"
            ) from None
        with np.errstate(invalid="ignore"):
            columns[field.name.strip().lower()] = view.astype(float).ravel()
    return columns


@cache
def _fields(layout: np.dtype[Any]) -> list[Any]:
    codes = {np.dtype(name): code for code, name in _DATATYPES.items()}
    return [
        message_type("sensor_msgs/PointField")(name, place[1], codes[place[0]], 1)
        for name, place in (layout.fields or {}).items()
    ]


def cloud_of(stamp_ns: int, frame_id: str, table: NDArray[Any]) -> Any:
    return message_type("sensor_msgs/PointCloud2")(
        header=to_header(stamp_ns, frame_id),
        height=1,
        width=len(table),
        fields=_fields(table.dtype),
        is_bigendian=False,
        point_step=table.itemsize,
        row_step=table.nbytes,
        data=table.view(np.uint8),
        is_dense=False,
    )
