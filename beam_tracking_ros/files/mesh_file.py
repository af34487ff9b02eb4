"""Meshes in PLY, OBJ and STL.

Open3D's readers are not used: they refuse a PLY's concave faces, silently drop an OBJ's quads, and
round text to single precision, whose step at a UTM northing is half a metre.
"""

import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..core.errors import InputError
from ..core.types import Array
from ..site.mesh import MAX_TRIANGLES, Mesh
from ..site.polygons import MAX_CORNERS, split_faces
from .ply_file import Faces, by_length, read_ply
from .text import read_bytes, read_text

MAX_BYTES = 512 * 2**20  # Room for `MAX_TRIANGLES` as OBJ or PLY.
MAX_COORDINATE_M = 1e8  # Ten times the largest UTM coordinate.

_FORMATS = (".ply", ".obj", ".stl")
_STL_HEADER_BYTES = 84
_STL_TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("flags", "<u2")])


def read_mesh(path: Path) -> Mesh:
    """The file's triangles, in metres in `map` with z up."""
    suffix = path.suffix.lower()
    if suffix not in _FORMATS:
        raise InputError(f"{path} must be a mesh in one of {', '.join(_FORMATS)}")
    content = read_bytes(path, MAX_BYTES)
    if suffix == ".ply":
        vertices, faces = read_ply(path, content, lambda count: _check_count(path, count))
    elif suffix == ".obj":
        vertices, faces = _read_obj(path)
    else:
        vertices = _read_binary_stl(path, content) if _is_binary_stl(content) else _read_stl(path)
        faces = [np.arange(len(vertices)).reshape(-1, 3)]
    faces = [alike for alike in faces if len(alike) and alike.shape[1] >= 3]
    if not faces:
        raise InputError(f"{path} holds no triangles; a point cloud must be meshed first")
    _check_count(path, sum(alike.size - 2 * len(alike) for alike in faces))
    if max(alike.shape[1] for alike in faces) > MAX_CORNERS:
        raise InputError(f"{path} has a face past the limit of {MAX_CORNERS:,} corners")
    if not all(0 <= alike.min() <= alike.max() < len(vertices) for alike in faces):
        raise InputError(f"{path} has a face with a vertex that is not among its vertices")
    if not (np.abs(vertices) <= MAX_COORDINATE_M).all():
        raise InputError(f"{path} has a vertex that is not a number within ±{MAX_COORDINATE_M:g} m")
    triangles = np.concatenate([split_faces(vertices, alike) for alike in faces])
    if not len(triangles):
        raise InputError(f"{path} holds no triangles, as none of its faces encloses an area")
    return Mesh(vertices, triangles)


def _check_count(path: Path, triangles: int) -> None:
    if triangles > MAX_TRIANGLES:
        raise InputError(
            f"{path} is past the limit of {MAX_TRIANGLES:,} triangles; crop or simplify it"
        )


def _is_binary_stl(content: bytes) -> bool:
    """Look for the word "facet", since a binary header may begin with "solid" as text does."""
    start = content[: _STL_HEADER_BYTES * 4].replace(b"\0", b"").lower()
    return len(content) >= _STL_HEADER_BYTES and b"facet" not in start


def _read_binary_stl(path: Path, content: bytes) -> Array:
    (count,) = struct.unpack_from("<I", content, _STL_HEADER_BYTES - 4)
    _check_count(path, count)
    if len(content) != _STL_HEADER_BYTES + count * _STL_TRIANGLE.itemsize:
        raise InputError(f"{path} is truncated or damaged: it claims {count:,} triangles")
    triangles = np.frombuffer(content, _STL_TRIANGLE, offset=_STL_HEADER_BYTES)
    return triangles["corners"].astype(np.float64).reshape(-1, 3)


def _read_stl(path: Path) -> Array:
    text = read_text(path, MAX_BYTES).lower()
    _check_count(path, text.count("endfacet"))
    vertices = [_vertex(path, line, words) for line, words in _statements(text, "vertex")]
    if len(vertices) % 3 or "endsolid" not in text[-1000:]:
        raise InputError(f"{path} is truncated, damaged or not STL")
    return np.reshape(vertices, (-1, 3))


def _read_obj(path: Path) -> tuple[Array, Faces]:
    text = read_text(path, MAX_BYTES).replace("\\\n", " ")
    _check_count(path, text.count("\nf "))
    vertices: list[list[float]] = []
    faces: list[list[int]] = []
    for line, words in _statements(text, "v", "f"):
        if words[0] == "v":
            vertices.append(_vertex(path, line, words))
        else:
            faces.append(_face(path, line, words, len(vertices)))
    return np.reshape(vertices, (-1, 3)), by_length(faces)


def _statements(text: str, *keywords: str) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(text.split("\n"), 1):
        words = line.partition("#")[0].split()
        if words and words[0] in keywords:
            yield number, words


def _vertex(path: Path, line: int, words: list[str]) -> list[float]:
    with suppress(ValueError):
        x, y, z = map(float, words[1:4])
        if all(abs(value) <= MAX_COORDINATE_M for value in (x, y, z)):
            return [x, y, z]
    raise InputError(
        f"{path}, line {line}: a vertex is three numbers with decimal points, within "
        f"±{MAX_COORDINATE_M:g} m, not {' '.join(words[1:])!r:.60}"
    )


def _face(path: Path, line: int, words: list[str], known: int) -> list[int]:
    """OBJ counts vertices from 1, or back from the latest; texture and normal follow slashes."""
    with suppress(ValueError):
        numbers = [int(word.partition("/")[0]) for word in words[1:]]
        if 3 <= len(numbers) <= MAX_CORNERS and all(0 < abs(n) <= known for n in numbers):
            return [n - 1 if n > 0 else n + known for n in numbers]
    raise InputError(
        f"{path}, line {line}: a face names 3 to {MAX_CORNERS:,} of the {known:,} vertices above "
        f"it, not {' '.join(words[1:])!r:.60}"
    )
