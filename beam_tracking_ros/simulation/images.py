"""The image method on triangles. It shares nothing with the back-tracer, which it is to test."""

import math

import numpy as np
from numpy.typing import NDArray

from ..core.types import Array, kernel
from ..core.vectors import Vector, cross, dot, minus, norm, plus, scaled, store_at, vector_at
from ..site.mesh import Mesh

# A face's row: three corners, then these first columns. The plane is normal · x = offset.
_NORMAL, _LOW, _HIGH, _OFFSET = 9, 12, 15, 18
# A path's row. Its points run from the source to the target.
LENGTH, REFLECTIONS, PENETRATIONS, DEPARTURE, ARRIVAL, POINTS = 0, 1, 2, 3, 6, 9

# This bounds the kernel's output, and is far more than a street gives.
_MAX_PATHS = 256
# A leg that ends this near to a wall touches it, and is not blocked by it.
_TOUCH_M = 1e-5

_Indices = NDArray[np.int64]


def face_table(mesh: Mesh | None) -> Array:
    """A row for each triangle that has an area."""
    corners = mesh.vertices[mesh.triangles] if mesh else np.empty((0, 3, 3))
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    sizes = np.linalg.norm(normals, axis=1)
    corners, normals = corners[sizes > 1e-12], normals[sizes > 1e-12] / sizes[sizes > 1e-12, None]
    offsets = (normals * corners[:, 0]).sum(axis=1)
    boxes = corners.min(axis=1), corners.max(axis=1)
    return np.column_stack([corners.reshape(-1, 9), normals, *boxes, offsets])


def faces_near(faces: Array, point: Array, reach_m: float) -> _Indices:
    nearest = np.clip(point, faces[:, _LOW:_HIGH], faces[:, _HIGH:_OFFSET])
    return np.flatnonzero(np.linalg.norm(nearest - point, axis=1) <= reach_m)


@kernel
def find_paths(
    faces: Array,
    near: _Indices,
    source: Vector,
    target: Vector,
    order: int,
    max_penetrations: int,
    max_length_m: float,
) -> Array:
    """Mirror the source in each sequence of up to `order` faces, depth first; keep real paths."""
    near = _within_reach(faces, near, source, target, max_length_m)
    found, count = np.empty((_MAX_PATHS, POINTS + 3 * (order + 2))), 0
    images, points = np.empty(3 * (order + 1)), np.empty(3 * (order + 2))
    chain, cursors = np.zeros(order + 1, np.int64), np.zeros(order + 1, np.int64)
    store_at(images, 0, source)
    depth = 0
    while depth >= 0 and count < _MAX_PATHS:
        image = vector_at(images, 3 * depth)
        length = norm(minus(target, image))
        is_fresh = cursors[depth] == 0 and _TOUCH_M < length <= max_length_m
        if is_fresh and _unfold(faces, chain, images, depth, target, points):
            crossed = _crossings(faces, near, points, depth, max_penetrations)
            if crossed <= max_penetrations:
                _describe(found[count], points, length, depth, crossed)
                count += _is_new(found, count)
        # A further reflection can only make the path longer.
        if depth == order or length > max_length_m or cursors[depth] == len(near):
            depth -= 1
            continue
        face = near[cursors[depth]]
        cursors[depth] += 1
        if depth == 0 or _is_lit(faces, face, chain[depth], image):
            depth += 1
            chain[depth], cursors[depth] = face, 0
            normal = _of(faces, face, _NORMAL)
            store_at(images, 3 * depth, plus(image, normal, -2 * _height(faces, face, image)))
    return found[:count]


@kernel
def _within_reach(
    faces: Array, near: _Indices, source: Vector, target: Vector, max_length_m: float
) -> _Indices:
    """The faces that a path of the greatest length could touch."""
    kept, count = np.empty(len(near), np.int64), 0
    for face in near:
        out = back = 0.0
        for k in range(3):
            low, high = faces[face, _LOW + k], faces[face, _HIGH + k]
            out += max(low - source[k], source[k] - high, 0.0) ** 2
            back += max(low - target[k], target[k] - high, 0.0) ** 2
        kept[count] = face
        count += math.sqrt(out) + math.sqrt(back) <= max_length_m
    return kept[:count]


@kernel
def _is_lit(faces: Array, face: int, mirror: int, image: Vector) -> bool:
    """Whether some of a face may lie in the beam that an image shines through its mirror."""
    behind = _height(faces, mirror, image)
    in_front = False
    for corner in range(3):
        in_front |= _height(faces, mirror, _of(faces, face, 3 * corner)) * behind < -_TOUCH_M
    for edge in range(3 if in_front else 0):
        a = minus(_of(faces, mirror, 3 * edge), image)
        b = minus(_of(faces, mirror, 3 * ((edge + 1) % 3)), image)
        side, inside = cross(a, b), False
        for corner in range(3):
            inside |= dot(side, minus(_of(faces, face, 3 * corner), image)) * behind <= 0
        if not inside:
            return False
    return in_front


@kernel
def _unfold(
    faces: Array, chain: _Indices, images: Array, depth: int, target: Vector, points: Array
) -> bool:
    """Walk back from the target towards each image, and say if each bounce lies on its face."""
    point = target
    for bounce in range(depth, 0, -1):
        image = vector_at(images, 3 * bounce)
        share = _pierce(faces, chain[bounce], point, image)
        if share < 0:
            return False
        point = plus(point, minus(image, point), share)
        store_at(points, 3 * bounce, point)
    store_at(points, 0, vector_at(images, 0))
    store_at(points, 3 * (depth + 1), target)
    return True


@kernel
def _crossings(faces: Array, near: _Indices, points: Array, depth: int, limit: int) -> int:
    """How many surfaces a path passes through, counted to one past the limit."""
    places, count = np.empty(limit + 1), 0
    for leg in range(depth + 1):
        a, b = vector_at(points, 3 * leg), vector_at(points, 3 * leg + 3)
        west, east = min(a[0], b[0]), max(a[0], b[0])
        south, north = min(a[1], b[1]), max(a[1], b[1])
        for face in near:
            if faces[face, _LOW] > east or faces[face, _HIGH] < west:
                continue
            if faces[face, _LOW + 1] > north or faces[face, _HIGH + 1] < south:
                continue
            share = _pierce(faces, face, a, b)
            is_new = share >= 0
            for earlier in range(count):  # Two triangles share an edge, and two houses a wall.
                is_new &= abs(places[earlier] - (leg + share)) > 1e-7
            if is_new:
                places[count] = leg + share
                count += 1
                if count > limit:
                    return count
    return count


@kernel
def _pierce(faces: Array, face: int, a: Vector, b: Vector) -> float:
    """The share of the way from a to b at which a face lies strictly between them, or -1."""
    from_a, from_b = _height(faces, face, a), _height(faces, face, b)
    if from_a * from_b >= 0 or min(abs(from_a), abs(from_b)) < _TOUCH_M:
        return -1.0
    share = from_a / (from_a - from_b)
    point = plus(a, minus(b, a), share)
    for corner in range(3):
        start, end = _of(faces, face, 3 * corner), _of(faces, face, 3 * ((corner + 1) % 3))
        turn = cross(minus(end, start), minus(point, start))
        if dot(turn, _of(faces, face, _NORMAL)) < -1e-7:
            return -1.0
    return share


@kernel
def _describe(row: Array, points: Array, length: float, reflections: int, crossed: int) -> None:
    row[LENGTH], row[REFLECTIONS], row[PENETRATIONS] = length, reflections, crossed
    for column, end, next_to in ((DEPARTURE, 0, 1), (ARRIVAL, reflections + 1, reflections)):
        leg = minus(vector_at(points, 3 * next_to), vector_at(points, 3 * end))
        store_at(row, column, scaled(leg, 1 / norm(leg)))
    for k in range(len(points)):
        row[POINTS + k] = points[k]


@kernel
def _is_new(found: Array, last: int) -> bool:
    """A bounce on the edge between two triangles of a wall is found from both."""
    for earlier in range(last):
        gap = 0.0
        for k in range(POINTS):
            gap += abs(found[earlier, k] - found[last, k])
        if gap < _TOUCH_M:
            return False
    return True


@kernel
def _height(faces: Array, face: int, point: Vector) -> float:
    return dot(_of(faces, face, _NORMAL), point) - faces[face, _OFFSET]


@kernel
def _of(faces: Array, face: int, column: int) -> Vector:
    return faces[face, column], faces[face, column + 1], faces[face, column + 2]
