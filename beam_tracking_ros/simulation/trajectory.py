"""A smooth true motion, from which each simulated sensor takes its readings."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation, RotationSpline

from ..core.pose import Pose
from ..core.records import Odometry
from ..core.types import NS_PER_S, Array

# A recent time, so that code which mishandles large stamps fails in simulation too.
START_NS = 1_700_000_000 * NS_PER_S
GRAVITY = np.array((0.0, 0.0, 9.80665))  # What an accelerometer at rest reads, in `map`.


def stamp_at(time_s: float) -> int:
    """The stamp of a time in seconds from the start of a simulation."""
    return START_NS + round(time_s * NS_PER_S)


class Trajectory:
    """`base_link` in `map`, twice differentiable. Methods take one time or an array, in seconds.

    `chassis` is the motion that wheels measure: that of the frame on the ground, below the springs.
    """

    def __init__(
        self,
        times_s: Array,
        positions: Array,
        orientations: Rotation,
        chassis: "Trajectory | None" = None,
    ) -> None:
        self._chassis = chassis
        self.duration_s = float(times_s[-1])
        self._position = CubicSpline(times_s, positions)
        self._orientation = RotationSpline(times_s, orientations)

    @property
    def chassis(self) -> "Trajectory":
        return self._chassis or self

    @staticmethod
    def planar(times_s: Array, x_y_yaw: Array, height_m: float = 0.0) -> "Trajectory":
        """A level motion through rows of x, y and yaw."""
        positions = np.column_stack([x_y_yaw[:, :2], np.full(len(times_s), height_m)])
        return Trajectory(times_s, positions, Rotation.from_euler("z", x_y_yaw[:, 2:]))

    def position(self, time_s: Array | float) -> Array:
        return self._position(time_s)

    def velocity(self, time_s: Array | float) -> Array:
        """In `map`."""
        return self._position(time_s, 1)

    def acceleration(self, time_s: Array | float) -> Array:
        """In `map`, without gravity."""
        return self._position(time_s, 2)

    def orientation(self, time_s: Array | float) -> Rotation:
        return self._orientation(time_s)

    def angular_velocity(self, time_s: Array | float) -> Array:
        """In `base_link`."""
        return self._orientation(time_s, 1)

    def states(self, times_s: Array) -> list[Odometry]:
        """The truth at each time, as `ground_truth` carries it."""
        orientations = self.orientation(times_s)
        poses = map(Pose, self.position(times_s), orientations.as_quat())
        linear, angular = (
            orientations.inv().apply(self.velocity(times_s)),
            self.angular_velocity(times_s),
        )
        return [
            Odometry(stamp_at(time), pose, v, w, frame_id="map", child_frame_id="base_link")
            for time, pose, v, w in zip(times_s, poses, linear, angular, strict=True)
        ]
