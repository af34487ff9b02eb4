"""The position filter's parameters."""

from dataclasses import dataclass, field
from typing import Any

from ..core.params import Params, param
from .multipath import BackTraceParams


def _vector(description: str, unit: str, limit: float) -> Any:
    return param((0.0, 0.0, 0.0), description, unit=unit, low=-limit, high=limit, length=3)


@dataclass(frozen=True)
class SourceParams(Params):
    """What every source but the IMU has."""

    use: bool = param(True, "Use this source.")
    delay_s: float = param(
        0.0,
        "How much later its stamps are than the IMU's for the same instant.",
        unit="s",
        low=-1.0,
        high=2.0,
    )
    delay_sigma_s: float = param(
        0.05, "How wrong that delay may be; the rest is learnt.", unit="s", low=0.0, high=1.0
    )


@dataclass(frozen=True)
class ImuParams(Params):
    """The noise is a consumer MEMS part's. Vibration adds to it, and is measured."""

    use: bool = param(True, "Use the IMU's rates and accelerations.")
    gyro_noise: float = param(
        2e-4, "The least noise density of the rates.", unit="rad/s/√Hz", low=1e-7, high=0.1
    )
    accel_noise: float = param(
        3e-3, "The least noise density of the accelerations.", unit="m/s²/√Hz", low=1e-6, high=1.0
    )
    gyro_bias_sigma: float = param(
        0.006, "How biased the rates may be; it is learnt.", unit="rad/s", low=0.0, high=0.2
    )
    gyro_bias_walk: float = param(
        3e-5, "How fast that bias changes.", unit="rad/s/√s", low=0.0, high=0.01
    )
    gyro_scale_sigma: float = param(
        0.01, "How wrong the scale of the rates may be; it is learnt.", low=0.0, high=0.2
    )
    accel_bias_sigma: float = param(
        0.1, "How biased the accelerations may be; it is learnt.", unit="m/s²", low=0.0, high=2.0
    )
    accel_bias_walk: float = param(
        1e-3, "How fast that bias changes.", unit="m/s²/√s", low=0.0, high=0.1
    )
    accel_scale_sigma: float = param(
        0.01, "How wrong the scale of the accelerations may be; it is learnt.", low=0.0, high=0.2
    )
    xyz: tuple[float, ...] = _vector(
        "The IMU in the base frame, where `/tf_static` does not give it.", "m", 100.0
    )
    rotation_rpy_deg: tuple[float, ...] = _vector(
        "Roll, pitch and yaw of the IMU in the base frame, on top of what `/tf_static` gives.",
        "deg",
        360.0,
    )
    left_handed: bool = param(False, "The IMU's y axis points the other way.")
    gyro_scale: float = param(
        1.0, "Multiplies the rates: 0.017453 for deg/s, -1 for clockwise.", low=-1e3, high=1e3
    )
    accel_scale: float = param(
        1.0, "Multiplies the accelerations: 9.80665 for g.", low=-1e3, high=1e3
    )
    orientation_is_ned: bool = param(
        False, "The orientation is in north, east and down axes, not in east, north and up."
    )


@dataclass(frozen=True)
class CompassParams(SourceParams):
    """The heading of the IMU's orientation. With `use` false, its tilt is not used either."""

    clockwise: bool = param(False, "The heading grows in a right turn.")
    offset_deg: float = param(
        0.0,
        "Added to the heading: 90 if it counts from north.",
        unit="deg",
        low=-360.0,
        high=360.0,
    )


@dataclass(frozen=True)
class GnssParams(SourceParams):
    """Many drivers stamp a fix when it arrives, a few tenths of a second after it was made."""

    altitude_offset_m: float = param(
        0.0,
        "Added to the altitudes, where their datum is not that of the site's origin.",
        unit="m",
        low=-1e4,
        high=1e4,
    )


@dataclass(frozen=True)
class RadioSourceParams(SourceParams):
    """Paths and bearings."""

    mounting_sigma_deg: float = param(
        1.5,
        "How far the antenna may be turned from its stated mounting; bearings show it.",
        unit="deg",
        low=0.0,
        high=20.0,
    )


@dataclass(frozen=True)
class OdometryNoise(SourceParams):
    """The errors of one source of odometry. The defaults fit CFEAR's on real Oxford drives."""

    step_sigma_m: float = param(
        0.055,
        "Error of the position after a metre, where the odometry has no covariance.",
        unit="m/√m",
        low=1e-4,
        high=10.0,
    )
    turn_sigma_deg: float = param(
        0.07,
        "Error of the heading after a metre, where the odometry has no covariance.",
        unit="deg/√m",
        low=1e-4,
        high=90.0,
    )
    scale_sigma: float = param(
        0.01, "How wrong the scale of distances may be; it is learnt.", low=0.0, high=0.5
    )
    turn_scale_sigma: float = param(
        0.02, "How wrong the scale of turns may be; it is learnt.", low=0.0, high=0.5
    )
    yaw_bias_sigma_deg: float = param(
        0.015,
        "Uncertainty of its heading drift with distance; it is learnt.",
        unit="deg/m",
        low=0.0,
        high=10.0,
    )
    scale_wander: float = param(
        0.018, "How much the scale varies from place to place.", low=0.0, high=0.5
    )
    yaw_wander_deg: float = param(
        0.02,
        "How much that heading drift varies from place to place.",
        unit="deg/m",
        low=0.0,
        high=10.0,
    )
    wander_length_m: float = param(
        15.0, "The distance over which the scale and the drift vary.", unit="m", low=1.0, high=1e4
    )
    slip_sigma_deg: float = param(
        1.5,
        "How far odometry's motion may be turned from the base frame; it is learnt.",
        unit="deg",
        low=0.0,
        high=20.0,
    )
    scale: float = param(1.0, "Multiplies its distances.", low=1e-3, high=1e3)
    turn_scale: float = param(
        1.0, "Multiplies its turns: -1 if they count clockwise.", low=-1e3, high=1e3
    )
    yaw_deg: float = param(
        0.0, "Turns its motion into the base frame.", unit="deg", low=-360.0, high=360.0
    )
    mirrored: bool = param(False, "Its y axis points to the right.")
    use_heading: bool = param(
        True, "Use its heading. If false, only the distance between its positions is used."
    )


@dataclass(frozen=True)
class PositionParams(Params):
    """A sigma here is used where a message carries none."""

    imu: ImuParams = field(default_factory=ImuParams)
    compass: CompassParams = field(default_factory=CompassParams)
    gnss: GnssParams = field(default_factory=lambda: GnssParams(delay_sigma_s=0.15))
    radio: RadioSourceParams = field(default_factory=lambda: RadioSourceParams(delay_sigma_s=0.003))
    radar: OdometryNoise = field(default_factory=OdometryNoise)
    wheels: OdometryNoise = field(
        default_factory=lambda: OdometryNoise(
            step_sigma_m=0.03,
            turn_sigma_deg=0.2,
            scale_sigma=0.02,
            turn_scale_sigma=0.1,
            yaw_bias_sigma_deg=0.05,
            scale_wander=0.005,
        )
    )
    multipath: BackTraceParams = field(default_factory=BackTraceParams)
    acceleration_sigma: float = param(
        1.0,
        "Change of velocity in a second that no IMU or odometry covers. Steadier and sharper "
        "motion are tried beside it.",
        unit="m/s/√s",
        low=1e-3,
        high=100.0,
    )
    jitter_sigma_m: float = param(
        0.0,
        "Motion in a second that is too jerky for any velocity or IMU to follow.",
        unit="m/√s",
        low=0.0,
        high=100.0,
    )
    turn_acceleration_sigma_deg: float = param(
        8.0,
        "Change of turn rate in a second that neither odometry nor an IMU covers.",
        unit="deg/s/√s",
        low=0.0,
        high=1000.0,
    )
    moves_forward: bool = param(
        True,
        "The vehicle is expected to move the way it faces. That is tested as it moves, so false "
        "is needed only by one that keeps moving sideways.",
    )
    start_sigma_m: float = param(
        0.3, "Error of the site's start, or of an initial pose.", unit="m", low=0.0, high=1e3
    )
    start_sigma_deg: float = param(
        1.0,
        "Error of the start's heading, or of an initial pose's.",
        unit="deg",
        low=0.0,
        high=180.0,
    )
    start_speed_sigma: float = param(
        10.0, "How fast the vehicle may be moving at the start.", unit="m/s", low=0.0, high=50.0
    )
    tilt_sigma_deg: float = param(
        1.0, "Error of roll and pitch; with no IMU, their size.", unit="deg", low=1e-3, high=45.0
    )
    magnetic_sigma_deg: float = param(
        10.0, "How biased a magnetic heading may be; it is learnt.", unit="deg", low=0.0, high=180.0
    )
    gnss_sigma_m: float = param(2.0, "Horizontal error of a fix.", unit="m", low=1e-3, high=1e3)
    range_sigma_m: float = param(0.1, "Error of a path's range.", unit="m", low=1e-4, high=1e3)
    angle_sigma_deg: float = param(
        1.0, "Error of a path's angles.", unit="deg", low=1e-3, high=90.0
    )
    unknown_clock: bool = param(
        False, "Ranges share an unknown, drifting clock offset, which is learnt.", fixed=True
    )
    antenna_xyz: tuple[float, ...] = _vector(
        "The radio's antenna in the base frame, where `/tf_static` does not give it.", "m", 100.0
    )
    gnss_xyz: tuple[float, ...] = _vector(
        "The GNSS antenna in the base frame, where `/tf_static` does not give it.", "m", 100.0
    )
    gate_sigmas: float = param(
        4.0, "A measurement this far from the prediction is rejected.", low=1.0, high=1e3
    )
    history_s: float = param(
        2.5, "How late a measurement may come and still be used.", unit="s", low=0.1, high=30.0
    )
