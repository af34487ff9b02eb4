"""The vertices and faces of a PLY file, text or binary."""

import struct
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core.errors import InputError
from ..core.types import Array
from ..site.polygons import Indices
from .text import read_text

Faces = list[Indices]  # Rows of vertex indices: an array for each number of corners.

_BYTE_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_TYPES = {
    name: code
    for code, names in {
        "b": "char int8",
        "B": "uchar uint8",
        "h": "short int16",
        "H": "ushort uint16",
        "i": "int int32",
        "I": "uint uint32",
        "f": "float float32",
        "d": "double float64",
    }.items()
    for name in names.split()
}


class _Property(NamedTuple):
    """Types are `struct` codes. Only a list has a `length_type`."""

    name: str
    item_type: str
    length_type: str = ""


class _PlyElement(NamedTuple):
    name: str
    rows: int
    properties: list[_Property]


def read_ply(path: Path, content: bytes, check_count: Callable[[int], None]) -> tuple[Array, Faces]:
    """`check_count` is given the triangles that the header promises, before any is read."""
    if b"format binary" not in content[:4096]:
        content = read_text(path, len(content)).strip().encode() + b"\n"
    header, end, rest = content.partition(b"end_header")
    if not (content.startswith(b"ply") and end):
        raise InputError(f"{path} has no PLY header")
    try:
        form, elements = _header(header.decode("latin-1"))
        for element in elements:
            check_count(element.rows // (1 if element.name == "face" else 3))
        body = rest.partition(b"\n")[2]
        return _body(_as_doubles(body) if form == "ascii" else body, _BYTE_ORDERS[form], elements)
    except InputError:
        raise
    except (ValueError, LookupError, OverflowError, TypeError, struct.error, DeprecationWarning):
        raise InputError(f"{path} is truncated, damaged or not PLY") from None


def by_length(faces: Iterable[Sequence[float]]) -> Faces:
    """Faces gathered by their number of corners."""
    groups = defaultdict(list)
    for face in faces:
        groups[len(face)].append(face)
    return [_as_indices(np.array(group)) for group in groups.values()]


def _header(text: str) -> tuple[str, list[_PlyElement]]:
    form, elements = "", list[_PlyElement]()
    for line in text.split("\n"):
        match line.lower().split():
            case ["format", form, _]:
                pass
            case ["element", name, rows]:
                elements.append(_PlyElement(name, max(int(rows), 0), []))
            case ["property", *types, name]:
                codes = ["d" if form == "ascii" else _TYPES[t] for t in types if t != "list"]
                elements[-1].properties.append(_Property(name, *reversed(codes)))
    return form, elements


def _as_doubles(text: bytes) -> bytes:
    """A text body as a binary one, in which every value is a double."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # NumPy 1 only warns of a word that is not a number.
        return np.fromstring(text, sep=" ").tobytes()


def _body(body: bytes, order: str, elements: list[_PlyElement]) -> tuple[Array, Faces]:
    vertices, faces, offset = np.empty((0, 3)), list[Indices](), 0
    for element in elements:
        if not (element.rows and element.properties):
            continue
        columns, offset = _columns(body, offset, order, element)
        if element.name == "vertex":
            vertices = np.column_stack([columns[axis] for axis in "xyz"]).astype(np.float64)
        elif element.name == "face":
            lists = columns["vertex_indices" if "vertex_indices" in columns else "vertex_index"]
            is_even = isinstance(lists, np.ndarray) and lists.ndim == 2
            faces = [_as_indices(lists)] if is_even else by_length(lists)
    return vertices, faces


def _columns(
    body: bytes, offset: int, order: str, element: _PlyElement
) -> tuple[dict[str, Any], int]:
    """By property, and the offset of the end. Rows that are all like the first are read at once."""
    names = [item.name for item in element.properties]
    first, _ = _row(body, offset, order, element)
    layout: list[Any] = []
    lengths = {}
    for item, value in zip(element.properties, first, strict=True):
        if item.length_type:
            lengths[f"{item.name} length"] = len(value)
            layout.append((f"{item.name} length", order + item.length_type))
        layout.append((item.name, order + item.item_type, np.shape(value)))
    end = offset + element.rows * np.dtype(layout).itemsize
    if end <= len(body) or not lengths:
        table = np.frombuffer(body, layout, element.rows, offset)
        if all((table[name] == length).all() for name, length in lengths.items()):
            return {name: table[name] for name in names}, end
    rows = []
    for _ in range(element.rows):
        row, offset = _row(body, offset, order, element)
        rows.append(row)
    return dict(zip(names, zip(*rows, strict=True), strict=True)), offset


def _row(body: bytes, offset: int, order: str, element: _PlyElement) -> tuple[list[Any], int]:
    values = []
    for _, item_type, length_type in element.properties:
        length = 1
        if length_type:
            length = int(struct.unpack_from(order + length_type, body, offset)[0])
            offset += struct.calcsize(order + length_type)
        layout = f"{order}{length}{item_type}"
        items = struct.unpack_from(layout, body, offset)
        offset += struct.calcsize(layout)
        values.append(items if length_type else items[0])
    return values, offset


def _as_indices(numbers: np.ndarray) -> Indices:
    """A number that is not an index becomes -1, which is refused later."""
    is_index = (np.abs(numbers) < 2**31) & (numbers == np.floor(numbers))
    return np.where(is_index, numbers.astype(np.float64), -1).astype(np.int64)
