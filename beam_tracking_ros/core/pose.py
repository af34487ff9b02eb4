"""Rigid transforms."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from . import rotations
from .types import Array


class Pose(NamedTuple):
    """A rigid transform. One named `a_from_b` is b's pose in a, and takes points of b into a."""

    position: Array
    orientation: Array

    @staticmethod
    def planar(x: float = 0.0, y: float = 0.0, yaw: float = 0.0, z: float = 0.0) -> "Pose":
        """A level pose; with no arguments, the identity."""
        orientation = np.array((0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)))
        return Pose(np.array((x, y, z), float), orientation)

    @staticmethod
    def from_degrees(xyz: Sequence[float], rpy_deg: Sequence[float]) -> "Pose":
        """A pose as people type it: metres, and roll, pitch and yaw in degrees."""
        return Pose(np.array(xyz, float), rotations.from_euler(*map(math.radians, rpy_deg)))

    @property
    def yaw(self) -> float:
        return rotations.yaw_of(self.orientation)

    @property
    def rotation(self) -> Array:
        """The 3×3 rotation matrix."""
        return rotations.to_matrix(self.orientation)

    def is_valid(self) -> bool:
        """Whether a pose from outside lies within a million km and has a valid quaternion."""
        return math.hypot(*self.position.tolist()) < 1e9 and rotations.is_valid(self.orientation)

    def normalised(self) -> "Pose":
        """The pose with a unit quaternion. One that is not valid is left as it is."""
        unit = rotations.as_unit(self.orientation)
        return self if unit is None else Pose(self.position, unit)

    def __matmul__(self, other: "Pose") -> "Pose":
        """`a_from_b @ b_from_c` is `a_from_c`."""
        return Pose(
            self.position + rotations.rotate(self.orientation, other.position),
            rotations.multiply(self.orientation, other.orientation),
        )

    def inverse(self) -> "Pose":
        back = rotations.conjugate(self.orientation)
        return Pose(-rotations.rotate(back, self.position), back)

    def apply(self, points: Array) -> Array:
        """Transform one point, or rows of points."""
        return points @ self.rotation.T + self.position
