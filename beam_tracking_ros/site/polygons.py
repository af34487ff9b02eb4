"""Flat polygons as triangles."""

from collections.abc import Sequence

import mapbox_earcut
import numpy as np
from numpy.typing import NDArray

from ..core.types import Array

MAX_CORNERS = 1_000  # The check for crossed sides takes memory with the square of this.

Indices = NDArray[np.int64]


def signed_area(corners: Array | Sequence[Sequence[float]]) -> float:
    """Positive for a counter-clockwise outline."""
    x, y = np.subtract(corners, corners[0]).T
    return float(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


def triangulate(rings: Sequence[Array]) -> Indices:
    """Counter-clockwise triangles of the first ring minus the others, as corner indices."""
    corners = np.concatenate(rings, dtype=np.float64) - rings[0][0]
    ends = np.cumsum([len(ring) for ring in rings], dtype=np.uint32)
    found = mapbox_earcut.triangulate_float64(np.ascontiguousarray(corners), ends)
    return found.astype(np.int64).reshape(-1, 3)


def split_faces(vertices: Array, faces: Indices) -> Indices:
    """The triangles of flat faces in space, which all have the same number of corners."""
    count = faces.shape[1]
    fan = np.array([(0, corner, corner + 1) for corner in range(1, count - 1)])
    if count == 3:
        return faces
    spokes = vertices[faces[:, 1:]] - vertices[faces[:, :1]]
    areas = np.cross(spokes[:, :-1], spokes[:, 1:])
    normals = areas.sum(axis=1)
    # A fan from the first corner covers a face exactly if none of its triangles is turned over.
    fans_out = (np.einsum("fta,fa->ft", areas, normals) >= 0).all(axis=1)
    parts = [faces[fans_out][:, fan].reshape(-1, 3)]
    for face, normal in zip(faces[~fans_out], normals[~fans_out], strict=True):
        view = np.delete(vertices[face], np.abs(normal).argmax(), axis=1)
        ears = triangulate([view])
        parts.append(face[ears if signed_area(view) > 0 else ears[:, ::-1]])
    return np.concatenate(parts)
