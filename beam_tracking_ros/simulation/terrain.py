"""Smooth uneven ground, and how a wheeled chassis rests on it."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ..core.types import Array
from .trajectory import Trajectory


class Terrain(NamedTuple):
    """A sum of plane waves that is at height zero at the origin. Places are rows of x and y."""

    wavenumbers: Array  # One row per wave, in rad/m along x and y.
    amplitudes_m: Array
    phases: Array

    @staticmethod
    def random(
        rng: np.random.Generator, wavelengths_m: tuple[float, float], steepest: float
    ) -> "Terrain":
        """Three waves that run in different directions. No grade is more than `steepest`."""
        bearings = rng.uniform(0, math.pi) + np.arange(3) * math.pi / 3
        sizes = math.tau / rng.uniform(*wavelengths_m, 3)
        wavenumbers = sizes[:, None] * np.column_stack([np.cos(bearings), np.sin(bearings)])
        # Three equal slopes that are 60° apart add up to at most twice one of them.
        return Terrain(wavenumbers, steepest / 2 / sizes, rng.uniform(0, math.tau, 3))

    def height(self, places: Array) -> Array:
        return (np.sin(self._angles(places)) - np.sin(self.phases)) @ self.amplitudes_m

    def gradient(self, places: Array) -> Array:
        return (np.cos(self._angles(places)) * self.amplitudes_m) @ self.wavenumbers

    def chassis(self, times_s: Array, x_y_yaw: Array) -> Trajectory:
        """A frame that lies on the ground, and has the given place and heading seen from above."""
        gradient, yaw = self.gradient(x_y_yaw), x_y_yaw[:, 2]
        heading = np.column_stack([np.cos(yaw), np.sin(yaw)])
        forward = np.column_stack([heading, (gradient * heading).sum(axis=1)])
        up = np.column_stack([-gradient, np.ones(len(yaw))])
        positions = np.column_stack([x_y_yaw[:, :2], self.height(x_y_yaw)])
        return Trajectory(times_s, positions, orientations_from(forward, up))

    def _angles(self, places: Array) -> Array:
        return places[..., :2] @ self.wavenumbers.T + self.phases


FLAT = Terrain(np.zeros((0, 2)), np.zeros(0), np.zeros(0))


def hilly(rng: np.random.Generator) -> Terrain:
    """A hilly town: crests a few blocks apart, and grades of up to 14 %."""
    return Terrain.random(rng, (250.0, 500.0), 0.14)


def orientations_from(forward: Array, up: Array) -> Rotation:
    """Frames whose z axes are `up` and whose x axes are as near to `forward` as that allows."""
    left = np.cross(up, forward)
    axes = np.stack([np.cross(left, up), left, up], axis=-1)
    return Rotation.from_matrix(axes / np.linalg.norm(axes, axis=1, keepdims=True))
