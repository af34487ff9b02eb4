"""The attitude filter's parameters."""

from dataclasses import dataclass

from ..core.params import Params, param


@dataclass(frozen=True)
class AttitudeParams(Params):
    """The defaults suit a consumer-grade MEMS part, in the hand or on a vehicle."""

    gyro_unit: str = param(
        "rad/s",
        "The unit of the driver's rates. If they prove to be in deg/s, they are converted.",
        choices=("rad/s", "deg/s"),
        fixed=True,
    )
    accel_unit: str = param(
        "m/s2",
        "The unit of the driver's accelerations. If they prove to be in g, they are converted.",
        choices=("m/s2", "g"),
        fixed=True,
    )
    gyro_noise: float = param(
        2e-4,
        "The gyroscope's noise density. A larger variance in the message takes its place.",
        unit="rad/s/√Hz",
        low=1e-7,
        high=0.1,
    )
    gyro_bias_sigma: float = param(
        0.005,
        "The standard deviation of the gyroscope's initial bias. A steady rate above ten times "
        "this is taken as a turn.",
        unit="rad/s",
        low=1e-7,
        high=0.5,
        fixed=True,
    )
    gyro_bias_walk: float = param(
        2e-5, "The random walk of the gyroscope's bias.", unit="rad/s/√s", low=0.0, high=0.01
    )
    gyro_scale_sigma: float = param(
        0.003,
        "The gyroscope's errors of scale and alignment, as a share of the rate.",
        low=1e-7,
        high=0.1,
        fixed=True,
    )
    gyro_turn_noise: float = param(
        0.005,
        "The noise that fast turning adds, for what a linear model of the gyroscope leaves out.",
        unit="rad/√s",
        low=0.0,
        high=0.1,
    )
    accel_bias_sigma: float = param(
        0.05,
        "The standard deviation of the accelerometer's bias.",
        unit="m/s²",
        low=1e-5,
        high=2.0,
        fixed=True,
    )
    motion_time_s: float = param(
        1.0,
        "For how long a velocity persists, when there is no odometry or GNSS. Longer trusts the "
        "gyroscope more for the tilt.",
        unit="s",
        low=0.01,
        high=100.0,
    )
    odometry_sigma: float = param(
        0.1,
        "The noise of odometry's velocity. A larger variance in the message takes its place.",
        unit="m/s",
        low=1e-3,
        high=10.0,
    )
    use_odometry: bool = param(True, "Correct for braking and cornering with odometry's velocity.")
    max_gap_s: float = param(
        0.5, "A longer step between IMU samples is not integrated.", unit="s", low=1e-3, high=10.0
    )
    latency_s: float = param(
        0.0,
        "How long the IMU's readings lag their stamps; the output is predicted this far.",
        unit="s",
        low=0.0,
        high=0.1,
    )
    use_mag: bool = param(True, "Take the heading from the magnetometer.")
    declination_deg: float = param(
        0.0, "How far east of true north magnetic north lies.", unit="deg", low=-180.0, high=180.0
    )
    mag_noise: float = param(
        0.02,
        "The magnetometer's noise density, as a share of the Earth's field.",
        unit="1/√Hz",
        low=1e-4,
        high=1.0,
    )
    local_field_sigma: float = param(
        0.015,
        "How much the field varies from place to place, as a share of the Earth's.",
        low=1e-5,
        high=1.0,
    )
    local_field_time_s: float = param(
        10.0, "For how long, in motion, such a variation persists.", unit="s", low=0.1, high=3600.0
    )
    mag_disturbance: float = param(
        0.1,
        "The unexplained share of the Earth's field at which it counts as disturbed.",
        low=0.01,
        high=1.0,
    )
    mag_recovery_s: float = param(
        60.0,
        "The longest that a changed, steady field is rejected in motion before it is taken as the "
        "Earth's; twice this at rest.",
        unit="s",
        low=1.0,
        high=3600.0,
    )
    hard_iron_sigma: float = param(
        0.15,
        "The hard iron of a magnetometer that proves to be uncalibrated, as a share of the field.",
        low=1e-4,
        high=1.0,
        fixed=True,
    )
    hard_iron: tuple[float, ...] = param(
        (0.0, 0.0, 0.0),
        "Subtracted from each magnetometer reading, in that reading's unit and frame.",
        length=3,
        fixed=True,
    )
    soft_iron: tuple[float, ...] = param(
        (1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0),
        "The matrix, row by row, that then multiplies the reading.",
        low=-100.0,
        high=100.0,
        length=9,
        fixed=True,
    )
    mag_delay_s: float = param(
        0.0,
        "How long the magnetometer's readings lag the gyroscope's. Learning starts from this.",
        unit="s",
        low=-0.2,
        high=0.2,
        fixed=True,
    )
    use_gnss: bool = param(
        True, "With no odometry, correct for braking and cornering with the GNSS velocity."
    )
