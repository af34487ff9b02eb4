"""The site's buildings as triangles, and rays cast against them."""

from collections.abc import Sequence
from functools import cached_property
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.errors import InputError
from ..core.types import Array

MAX_TRIANGLES = 5_000_000  # Bounds the memory of the mesh and of its ray caster.

_PACKAGE_OF_LIBRARY = {
    "libusb-1.0": "libusb-1.0-0",
    "libGL.": "libgl1",
    "libEGL.": "libegl1",
    "libX11.": "libx11-6",
    "libgomp.": "libgomp1",
}


class Hits(NamedTuple):
    """Where each ray first meets the mesh. A miss is infinitely far, on triangle -1."""

    distance_m: Array
    triangle: NDArray[np.int64]


class Mesh:
    """Triangles in `map`: rows of vertices, and rows of three indices into them."""

    def __init__(self, vertices: Array, triangles: NDArray[np.int64]) -> None:
        self.vertices = np.array(vertices, np.float64, order="C")
        self.triangles = np.array(triangles, np.int64, order="C")

    def __reduce__(self) -> tuple[type, tuple[Array, NDArray[np.int64]]]:
        return Mesh, (self.vertices, self.triangles)  # The ray caster cannot be pickled.

    @staticmethod
    def joined(parts: Sequence["Mesh"]) -> "Mesh":
        firsts = np.cumsum([0, *(len(part.vertices) for part in parts[:-1])])
        return Mesh(
            np.concatenate([part.vertices for part in parts]),
            np.concatenate([part.triangles + n for part, n in zip(parts, firsts, strict=True)]),
        )

    def cast(self, origins: Array, directions: Array) -> Hits:
        """Cast rows of rays with unit directions. The first call loads Open3D and builds a tree."""
        scene, centre, tensor = self._caster
        rays = np.empty((len(origins), 6), np.float32)
        rays[:, :3], rays[:, 3:] = origins - centre, directions
        found = scene.cast_rays(tensor.from_numpy(rays), nthreads=1)
        triangle = found["primitive_ids"].numpy().view(np.int32)  # A miss has every bit set.
        return Hits(found["t_hit"].numpy().astype(np.float64), triangle.astype(np.int64))

    def walls_met(self, origins: Array, directions: Array) -> tuple[Array, Array]:
        """How far each ray goes, and the plane n·x = d that it meets, as a row (n, d)."""
        distances, triangles = self.cast(origins, directions)
        return distances, self._planes[triangles]

    @cached_property
    def _planes(self) -> Array:
        first, second, third = self.vertices[self.triangles.T]
        normals = np.cross(second - first, third - first)
        normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-30)
        return np.column_stack((normals, (normals * first).sum(axis=1)))

    @cached_property
    def _caster(self) -> tuple[Any, Array, Any]:
        """Open3D casts in single precision, so it gets the mesh about the mesh's own centre."""
        open3d = import_open3d()
        centre = (self.vertices.min(axis=0) + self.vertices.max(axis=0)) / 2
        scene, tensor = open3d.t.geometry.RaycastingScene(), open3d.core.Tensor
        scene.add_triangles(
            tensor((self.vertices - centre).astype(np.float32)),
            tensor(self.triangles.astype(np.uint32)),
        )
        return scene, centre, tensor


def import_open3d() -> ModuleType:
    """Open3D, which takes a second or more to load and links libraries that servers often lack."""
    try:
        import open3d
    except (ImportError, OSError) as error:
        packages = [package for name, package in _PACKAGE_OF_LIBRARY.items() if name in str(error)]
        remedy = f"sudo apt install {packages[0]}" if packages else "pip install open3d"
        raise InputError(
            f"the site's map needs Open3D, which cannot be loaded ({error}); try `{remedy}`"
        ) from None
    return open3d
