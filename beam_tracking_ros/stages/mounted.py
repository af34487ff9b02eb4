"""Transforms the readings of a frame that is fixed to the vehicle into the base frame."""

import numpy as np

from ..core import rotations
from ..core.pose import Pose
from ..core.records import ImuSample, Odometry
from ..core.types import Array

_UPRIGHT_COSINE = 0.7  # Of 45°: halfway between upright and mounted on its side.


def is_upright(orientation: Array) -> bool:
    """Whether a frame's z axis is within about 45° of up."""
    return bool(1 - 2 * (orientation[0] ** 2 + orientation[1] ** 2) > _UPRIGHT_COSINE)


def imu_in_base(sample: ImuSample, base_from_imu: Pose, base_frame: str) -> ImuSample:
    """The orientation's covariance is about fixed axes, and stays as it is."""
    rotation, orientation = base_from_imu.rotation, sample.orientation

    def rotated(covariance: Array | None) -> Array | None:
        return None if covariance is None else rotation @ covariance @ rotation.T

    if orientation is not None:
        orientation = rotations.multiply(
            orientation, rotations.conjugate(base_from_imu.orientation)
        )
    with np.errstate(all="ignore"):  # The filters deal with what is not finite.
        return ImuSample(
            sample.stamp_ns,
            rotation @ sample.angular_velocity,
            rotation @ sample.linear_acceleration,
            orientation,
            sample.orientation_covariance,
            base_frame,
            rotated(sample.angular_velocity_covariance),
            rotated(sample.linear_acceleration_covariance),
        )


def odometry_in_base(odometry: Odometry, base_from_child: Pose) -> Odometry:
    """The pose's covariance is dropped, and of the twist's only the variances are kept."""
    rotation, covariance = base_from_child.rotation, odometry.twist_covariance
    with np.errstate(all="ignore"):
        angular = rotation @ odometry.angular_velocity
        lever_arm_velocity = np.cross(np.nan_to_num(angular), base_from_child.position)
        linear = rotation @ odometry.linear_velocity - lever_arm_velocity
        if covariance is not None:
            variances = np.clip(covariance.diagonal(), 0.0, 1e6).reshape(2, 3) @ rotation.T**2
            covariance = np.diag(variances.ravel())
        pose = odometry.pose @ base_from_child.inverse()
    return Odometry(odometry.stamp_ns, pose, linear, angular, None, covariance)
