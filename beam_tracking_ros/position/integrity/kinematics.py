"""The recent motion as each sensor alone measures it, in a form that lets any two be compared.

Tracks hold readings as they came. Conventions are applied only when a `Kinematics` is made of them,
so that the monitor can try others.
"""

import math
from array import array
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core import rotations
from ...core.types import Array, ComplexArray, kernel
from ..sources.imu import imu_axes
from ..strapdown import ACCEL, GRAVITY, GYRO, TIME_S

CELL_S, CELLS = 0.25, 80
_SMOOTH = 4  # Cells in a second.
_GAP_S = 1.6  # A track is not interpolated across a longer gap.

# Rows of a motion. `TURN` is quick, and `CURVE` is the same rate smoothed as much as GNSS needs.
# `VELOCITY` and `ACCELERATION` are forward + i left in `base_link`.
TURN, CURVE, SPEED, VELOCITY, ACCELERATION, QUANTITIES = 0, 1, 2, 3, 4, 5

# How far a working sensor may be off, in rad/s, m/s and m/s²: a gyroscope's bias, odometry's noise,
# a compass's corrections, and what hills and leaning add to a level accelerometer.
_GYRO_RAD_S, _ODOMETRY_RAD_S, _COMPASS_RAD_S = 0.015, 0.02, 0.04
_ODOMETRY_M_S, _ODOMETRY_M_S2, _ACCELEROMETER_M_S2 = 0.2, 0.2, 0.4
_SIDESLIP_RAD_S = 0.03  # How fast a course may turn away from the heading.
# A fix's scatter as a share of its stated sigma, and the least that jitter in its stamp leaves.
_SCATTER_SHARE, _GNSS_M_S = 0.35, 0.1
_UPRIGHT = 0.85  # The cosine of the greatest tilt at which the motion is taken as planar.
_TILTING_RAD, _TILT_CELLS = math.radians(7.0), 12  # More than a car leans, within three seconds.

_UNKNOWN_VALUES = np.full((QUANTITIES, CELLS), np.nan, complex)
_UNIT_SIGMAS = np.ones((QUANTITIES, CELLS))
_UNKNOWN_SECOND = np.full(_SMOOTH, np.nan)

Values = Mapping[str, Any]


class Kinematics(NamedTuple):
    """A row a quantity and a column a cell, with each value's sigma. NaN is not known."""

    values: ComplexArray
    sigmas: Array

    @staticmethod
    def of(rows: Mapping[int, tuple[Any, Any]]) -> "Kinematics":
        motion = Kinematics(_UNKNOWN_VALUES.copy(), _UNIT_SIGMAS.copy())
        for quantity, (values, sigmas) in rows.items():
            motion.values[quantity], motion.sigmas[quantity] = values, sigmas
        return motion


class RunningSums:
    """Running sums of a sensor's rates, so that a difference gives their mean over any time."""

    def __init__(self) -> None:
        self._rows = array("d")  # Each is a time and the sums.
        self._width = 0

    def __bool__(self) -> bool:
        return len(self._rows) > self._width

    def add_level(self, time_s: float, *values: float) -> None:
        """Add values that are sums already, such as a position."""
        rows, self._width = self._rows, 1 + len(values)
        if not rows or time_s > rows[-self._width]:
            rows.extend((time_s, *values))
        while rows[0] < time_s - CELLS * CELL_S - 2 * _GAP_S:
            del rows[: self._width]

    def add_change(self, time_s: float, *changes: float) -> None:
        sums = self._rows[-len(changes) :] or (0.0,) * len(changes)
        self.add_level(
            time_s, *[a + (b if b == b else 0.0) for a, b in zip(sums, changes, strict=True)]
        )

    def rates(self, end_s: float, delay_s: float = 0.0) -> Array:
        """A row for each sum: its mean rate in each cell up to `end_s`, by the IMU's clock."""
        return _rates(np.array(self._rows).reshape(-1, self._width), end_s + delay_s)


def imu_motion(means: Array, stated: Array, values: Values) -> Kinematics:
    """`stated` is the IMU's rotation by `/tf_static`."""
    axes = imu_axes(stated, values["imu.rotation_rpy_deg"], values["imu.left_handed"])
    rates = axes @ means[:3] * (values["imu.gyro_scale"] * (-1) ** values["imu.left_handed"])
    forward, left, up = axes @ means[3:] * values["imu.accel_scale"]
    rows = _turns(np.where(up < _UPRIGHT * GRAVITY, np.nan, rates[2]), _GYRO_RAD_S)
    rows[ACCELERATION] = smooth(forward + 1j * left, 3), _ACCELEROMETER_M_S2
    # A drone or a handset does not follow its course as a car does.
    is_tilting = _is_tilting(rates)
    rows[ACCELERATION][0][is_tilting] = rows[CURVE][0][is_tilting] = np.nan
    return Kinematics.of(rows)


def compass_motion(rates: Array, values: Values) -> Kinematics:
    flips = ("compass.clockwise", "imu.left_handed", "imu.orientation_is_ned")
    return Kinematics.of(
        _turns(rates[0] * (-1) ** sum(map(values.__getitem__, flips)), _COMPASS_RAD_S)
    )


def odometry_motion(rates: Array, group: str, values: Values) -> Kinematics:
    """`rates` has rows of forward, left, turn and speed."""
    scale, side = values[f"{group}.scale"], (-1) ** values[f"{group}.mirrored"]
    if values[f"{group}.use_heading"]:
        factor = scale * np.exp(1j * math.radians(values[f"{group}.yaw_deg"]))
        velocity = (rates[0] + 1j * side * rates[1]) * factor
        turn = rates[2] * side * values[f"{group}.turn_scale"]
    else:
        velocity, turn = rates[3] * scale + 0j, np.full(CELLS, np.nan)
    rows = _turns(turn, _ODOMETRY_RAD_S)
    velocity = smooth(velocity, 2)
    acceleration = _slope(velocity) + 1j * smooth(velocity) * rows[CURVE][0]
    rows |= {SPEED: (np.abs(velocity), _ODOMETRY_M_S), VELOCITY: (velocity, _ODOMETRY_M_S)}
    return Kinematics.of({**rows, ACCELERATION: (acceleration, _ODOMETRY_M_S2)})


def gnss_motion(rates: Array, sigma_m: float, is_mirrored: bool) -> Kinematics:
    """The turn rate and the acceleration are right only if the vehicle moves the way it faces."""
    velocity = smooth(rates[0] + 1j * rates[1] * (-1) ** is_mirrored, 2)
    speed, sigma = np.abs(velocity), math.hypot(_SCATTER_SHARE * sigma_m, _GNSS_M_S)
    course = np.where(speed > 4 * sigma, velocity, np.nan)
    curve = np.angle(course * _a_second_ago(course).conj())
    mean_speed = np.maximum(smooth(speed), sigma)
    acceleration = _slope(speed) + 1j * mean_speed * np.where(np.isnan(curve), 0.0, curve)
    curve_sigma = np.hypot(1.5 * sigma / mean_speed, _SIDESLIP_RAD_S)
    return Kinematics.of(
        {
            CURVE: (curve, curve_sigma),
            SPEED: (speed, sigma),
            ACCELERATION: (acceleration, 1.5 * sigma),
        }
    )


def vertical_turn(before: Array, after: Array) -> float:
    """The turn about the third fixed axis between two orientations, for any mounting."""
    x, y, z, w = before.tolist()
    x, y, z, w = rotations.product(after.tolist(), (-x, -y, -z, w))
    return 2 * math.atan(z / w) if abs(w) > math.hypot(x, y, z) else math.nan


def smooth(cells: Any, times: int = 1) -> Any:
    """The mean over the last second, taken once or more."""
    out = cells.copy()
    _smooth(out.view(float).reshape(CELLS, -1), times)
    return out


def _slope(cells: Any) -> Any:
    return cells - _a_second_ago(cells)


def _a_second_ago(cells: Any) -> Any:
    return np.concatenate((_UNKNOWN_SECOND, cells[:-_SMOOTH]))


def _turns(turn: Array, sigma: float) -> dict[int, tuple[Any, Any]]:
    quick = smooth(turn)
    return {TURN: (quick, sigma), CURVE: (smooth(quick, 2), sigma)}


@kernel
def _smooth(columns: Array, times: int) -> None:
    """In place, from the newest cell back. A complex value is two columns."""
    for _ in range(times):
        for cell in range(CELLS - 1, -1, -1):
            for part in range(columns.shape[1]):
                total = 0.0
                for k in range(cell - _SMOOTH + 1, cell + 1):
                    total += columns[k, part] if k >= 0 else np.nan
                columns[cell, part] = total / _SMOOTH


@kernel
def _is_tilting(rates: Array) -> NDArray[np.bool_]:
    """For each cell, whether the roll and pitch rates have lately added up to a large tilt."""
    is_tilting, until = np.empty(CELLS, np.bool_), 0
    for cell in range(CELLS):
        roll = pitch = 0.0
        for k in range(max(cell - _TILT_CELLS, 0) + 1, cell + 1):
            if not math.isnan(rates[0, k] + rates[1, k]):
                roll, pitch = roll + rates[0, k], pitch + rates[1, k]
        if _TILTING_RAD < math.hypot(roll, pitch) * CELL_S < 1.0:
            until = cell + _TILT_CELLS
        is_tilting[cell] = cell < until
    return is_tilting


@kernel
def _rates(table: Array, end_s: float) -> Array:
    edges, row = np.full((table.shape[1] - 1, CELLS + 1), np.nan), 0
    for cell in range(CELLS + 1):
        time_s = end_s - (CELLS - cell) * CELL_S
        while row < len(table) - 2 and table[row + 1, 0] < time_s:
            row += 1
        span_s, into_s = table[row + 1, 0] - table[row, 0], time_s - table[row, 0]
        if 0.0 <= into_s <= span_s < _GAP_S:
            for i in range(len(edges)):
                first = table[row, i + 1]
                edges[i, cell] = first + (table[row + 1, i + 1] - first) * into_s / span_s
    rates = np.empty((len(edges), CELLS))
    for i in range(len(edges)):
        for cell in range(CELLS):
            rates[i, cell] = (edges[i, cell + 1] - edges[i, cell]) / CELL_S
    return rates


@kernel
def imu_means(log: Array, end_s: float) -> Array:
    """Rows of the three rates and the three forces, averaged in each cell."""
    sums, counts = np.zeros((6, CELLS)), np.zeros(CELLS)
    for row in range(len(log) - 1, -1, -1):
        cell = CELLS - 1 - math.floor((end_s - log[row, TIME_S]) / CELL_S)
        if cell < 0:
            break
        if cell < CELLS:
            counts[cell] += 1
            for i in range(3):
                sums[i, cell] += log[row, GYRO + i]
                sums[3 + i, cell] += log[row, ACCEL + i]
    for i in range(6):
        for cell in range(CELLS):
            sums[i, cell] /= counts[cell]
    return sums
