"""The filter's state, and apart from it its settings. `layout.py` makes records of both.

The inertial frame is the one in which the gyroscope is integrated. No correction touches it.
Magnetic fields are in units of the first one seen, so the magnetometer's own unit does not matter.
"""

import math
from typing import Annotated

from ..core.types import Array
from .layout import Quaternion4, Vector3

GRAVITY = 9.80665
UNKNOWN_YAW_VARIANCE = math.pi**2 / 3  # That of a uniform angle.

# Where each part starts in the estimate and its error. The errors of attitude and velocity are
# right-invariant, R = exp(δθ) R̂ and v = exp(δθ) v̂ + δv, so that only the magnetometer sees yaw.
ATTITUDE = 0  # About east, north and up; folded into `enu_from_inertial` at each correction.
YAW = 2
VELOCITY = 3  # East and north.
GYRO_BIAS = 5
GYRO_SCALE = 8  # K, row by row, in ω = (I + K)(reading - bias): scale and misalignment.
ACCEL_BIAS = 17
FIELD = 20  # The Earth's, northward and upward.
LOCAL_FIELD = 22  # What the surroundings add, in ENU.
HARD_IRON = 25  # What the carrier adds, in the IMU's frame.
MAG_DELAY = 28  # Seconds by which the magnetometer lags the gyroscope.
SIZE = 29
MOVING = 5  # The attitude and velocity, which are integrals of the other parts.

HISTORY_ROWS = 2048  # Two seconds at 1 kHz, which covers a late radar scan or fix.
QUEUE_ROWS = 1024  # A second of the fastest magnetometer.

# What corrects the velocity, and through it the tilt. `CHANGES` of velocity come from GNSS, or from
# odometry whose heading is wrong.
PRIOR, ODOMETRY, CHANGES = range(3)


class Tuning:
    """The fields of `AttitudeParams` that the kernels read as they are."""

    gyro_noise: float
    gyro_bias_sigma: float
    gyro_bias_walk: float
    gyro_scale_sigma: float
    gyro_turn_noise: float
    accel_bias_sigma: float
    motion_time_s: float
    odometry_sigma: float
    max_gap_s: float
    latency_s: float
    mag_noise: float
    mag_delay_s: float
    local_field_sigma: float
    local_field_time_s: float
    mag_disturbance: float
    mag_recovery_s: float
    hard_iron_sigma: float
    hard_iron: Vector3


class Settings(Tuning):
    """The parameters and the mountings. No kernel changes them."""

    declination: float
    imu_from_mag: Annotated[Array, 9]  # Row by row, with the soft iron.
    imu_from_base: Quaternion4
    imu_in_base: Vector3


class Kalman:
    estimate: Annotated[Array, SIZE]
    covariance: Annotated[Array, SIZE, SIZE]
    enu_from_inertial: Quaternion4
    error: Annotated[Array, SIZE]  # Estimated, and not yet applied to `estimate`.
    jacobian: Annotated[Array, SIZE]  # Of the next scalar measurement.
    gain: Annotated[Array, SIZE]
    withheld_gain: Annotated[Array, SIZE]


class Sample:
    """The integration up to one IMU sample."""

    time_s: float
    inertial_from_imu: Quaternion4
    rate: Vector3  # Corrected, in the IMU's frame.
    impulse: Vector3  # The integral of the specific force, in the inertial frame.


class SampleHistory:
    """A ring of the latest samples. Times are seconds since `origin_ns`."""

    samples: Annotated[list[Sample], HISTORY_ROWS]
    count: int
    first_since_gap: int
    origin_ns: int
    stamp_ns: int


class Block:
    """Integrals over the samples since the last correction."""

    duration_s: float
    transition: Annotated[Array, MOVING, SIZE]  # The first rows of Φ.
    gyro: Vector3
    accel: Vector3
    force_in_enu: Vector3
    turn_variance: float
    turning_s: float


class QueuedReading:
    time_s: float
    value: Vector3
    variance: float


class Queue:
    """Readings that wait for the IMU to reach their stamps."""

    readings: Annotated[list[QueuedReading], QUEUE_ROWS]
    length: int


class Rest:
    usual_gyro: Vector3
    usual_accel: Vector3
    gyro_scatter: float
    still_s: float
    is_at_rest: bool


class VelocityChange:
    """The change of velocity between two successive spans. `velocity_changes.py` makes it."""

    is_waiting: bool
    is_moving: bool
    is_contiguous: bool  # False for the first span, which has none before it.
    time_s: float  # The middle of the later span.
    impulse: Vector3  # The IMU's mean over the later span.
    change: Vector3  # Of the mean velocity from one span to the next, in the inertial frame.
    change_variance: float
    confidence: float  # From 0 to 1: that a residual is the filter's error, not the source's.
    variance: float  # Of a span's mean velocity.


class Aiding:
    """The source of velocity, and how well it has recently fitted."""

    source: int
    odometry: Queue
    change: VelocityChange
    age_s: float
    is_moving: bool
    misfit: float  # The mean square of the residual, in m²/s².
    normalised_misfit: float
    mean_residual: Vector3  # In sigmas.
    tilt_noise: float  # rad²/s: the gyroscope's recent error beyond its model.


class RecentMotion:
    """How the IMU has recently moved, which sets the weight of the prior of zero velocity."""

    start_s: float  # When the velocity was last started.
    slow_velocity: Annotated[Array, 2]
    noise_density: float  # What the motion adds to the prior's, in m²/s.
    travel_power: float  # The recent peak of the slow velocity's square, less its variance.


class FieldChange:
    """Running moments of four vectors in ENU: the IMU's three axes, and the field's residual."""

    duration_s: float
    means: Annotated[Array, 4, 3]
    moments: Annotated[Array, 4, 4]  # About the means.
    products: Annotated[Array, 4, 4]  # About zero.


class TurnMoments:
    """Weighted sums of products of 1, the reading, and the IMU's three axes."""

    sums: Annotated[Array, 4, 13]  # The rows of the first four terms.
    terms: Annotated[Array, 13]
    turned_rad: float
    last_reading: Vector3
    unchanged_rad: float  # The turn since the reading last changed.


class Compass:
    readings: Queue
    jacobian: Annotated[Array, 3, SIZE]
    unit: float
    time_s: float
    is_rejected: bool
    is_referenced: bool
    is_disturbed: bool
    misfit: float  # The recent peak of the residual's square, less what is expected of it.
    normalised_misfit: float
    hold_s: float  # For how long a different field must last to replace the known one.
    change: FieldChange
    turns: TurnMoments
    is_iron_new: bool  # It came during the run, so no calibration would have known of it.
    calibrated_probability: float  # That the hard iron is about zero.
    yaw_offset: float  # Of the output from the estimate.
    yaw_covariance: Vector3  # The output's last row.


class Window:
    """Integrals over the few seconds in which the readings' plausibility is checked."""

    duration_s: float
    accel: Vector3
    accel_size: float
    turn_rad: float
    first_impulse: Vector3


class Plausibility:
    """The result of the last window."""

    window: Window
    windows_checked: int
    is_gyro_at_fault: bool
    is_gyro_too_fast: bool  # It reports a spin that no vehicle can sustain.
    is_weightless: bool


class Counts:
    """Events since they were last reported."""

    stale_stamp: int
    bad_gyro: int
    bad_accel: int
    bad_mag: int
    gap: int
    untimely_mag: int
    untimely_odometry: int
    accel_in_g: int
    no_gravity: int
    implausible_accel: int
    implausible_gyro: int
    tilt_lost: int
    field_replaced: int


class AttitudeState:
    kalman: Kalman
    history: SampleHistory
    block: Block
    rest: Rest
    aiding: Aiding
    motion: RecentMotion
    compass: Compass
    plausibility: Plausibility
    counts: Counts
