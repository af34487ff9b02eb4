"""What the motion sensors measure and the estimators give, free of ROS.

Stamps are integer nanoseconds from message headers, units are SI and axes are REP-103. A covariance
of None is unknown: the receiver uses its parameter. Records are shared, so never write into one.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .pose import Pose
from .types import Array


class ImuSample(NamedTuple):
    """An IMU's reading in its own frame. At rest the acceleration points up (REP-145).

    On `imu/data` it also holds the frame's orientation in ENU, with a 3×3 covariance about the
    fixed east, north and up axes. A vector that the sensor does not measure is NaN.
    """

    stamp_ns: int
    angular_velocity: Array
    linear_acceleration: Array
    orientation: Array | None = None
    orientation_covariance: Array | None = None
    frame_id: str = ""
    angular_velocity_covariance: Array | None = None
    linear_acceleration_covariance: Array | None = None


class MagSample(NamedTuple):
    """A magnetometer's reading in its own frame, in any unit."""

    stamp_ns: int
    field: Array
    frame_id: str = ""


class PolarImage(NamedTuple):
    """A spinning radar's scan as its driver or dataset lays it out, metadata columns included."""

    stamp_ns: int
    pixels: NDArray[np.uint8]
    frame_id: str = ""


class RadarPoints(NamedTuple):
    """A scan's returns: rows of x and y in the radar's frame, and their intensities if known.

    An automotive radar adds each one's height, its Doppler in m/s, which is positive when it
    recedes, and its cross-section in dBsm. `other_fields` has the rest of a cloud, by name.
    """

    stamp_ns: int
    points: Array
    intensity: Array | None = None
    frame_id: str = ""
    z: Array | None = None
    doppler: Array | None = None
    rcs: Array | None = None
    other_fields: Mapping[str, Array] | None = None


class Odometry(NamedTuple):
    """The pose of `child_frame_id` in `frame_id`, and its velocities in its own frame.

    Both covariances are 6×6: x, y, z, then rotation about x, y, z. The pose's is in the fixed axes
    of `frame_id`, the twist's in those of `child_frame_id`.
    """

    stamp_ns: int
    pose: Pose
    linear_velocity: Array
    angular_velocity: Array
    pose_covariance: Array | None = None
    twist_covariance: Array | None = None
    frame_id: str = ""
    child_frame_id: str = ""


class GnssFix(NamedTuple):
    """A WGS 84 position in degrees and metres, with a 3×3 covariance in ENU.

    If the driver left the status unset, `status_known` is false and `has_fix` is true.
    """

    stamp_ns: int
    latitude: float
    longitude: float
    altitude: float
    covariance: Array | None = None
    has_fix: bool = True
    frame_id: str = ""
    status_known: bool = True


class PoseGuess(NamedTuple):
    """Where an operator says that `base_link` is in `map`, with a 6×6 covariance."""

    stamp_ns: int
    pose: Pose
    covariance: Array | None = None
    frame_id: str = ""


class Transform(NamedTuple):
    """One edge of the TF tree: the pose of `child_frame_id` in `frame_id`."""

    stamp_ns: int
    pose: Pose
    frame_id: str
    child_frame_id: str


class Transforms(NamedTuple):
    """What one `/tf` or `/tf_static` message holds."""

    stamp_ns: int
    transforms: tuple[Transform, ...]
