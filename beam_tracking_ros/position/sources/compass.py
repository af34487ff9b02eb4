"""The orientation that comes with the IMU's samples: its tilt to start from, and its heading.

It was made from the same rates and forces that the filter integrates, so it is not fused again.
Only its heading adds something, and only if a magnetometer or a second antenna gave it.
"""

import math

import numpy as np

from ...core import rotations
from ...core.health import Health
from ...core.records import ImuSample
from ...core.types import Array
from .. import bank
from .. import state as s
from ..bank import Change
from ..params import CompassParams, PositionParams
from ..update import Linearised, Measurement
from .imu import UNREFERENCED_VARIANCE, ImuLog
from .source import Source

_UNSTATED_SIGMA_RAD = math.radians(2.0)
_WHITE_SHARE = 0.3  # The rest of a heading's stated sigma is a slow error.
_WRONG_COST = 12.0  # The cost of the hypothesis that a compass is turned by any angle.
_INTERVAL_NS = 450_000_000
_UP = np.array((0.0, 0.0, 1.0))


def tilt_sigma(sample: ImuSample) -> float | None:
    covariance = sample.orientation_covariance
    variance = math.nan if covariance is None else (covariance.item(0) + covariance.item(4)) / 2
    return math.sqrt(min(variance, UNREFERENCED_VARIANCE)) if variance > 0.0 else None


def _in_enu(orientation: Array, params: CompassParams) -> Array:
    """With the heading counted anticlockwise from east."""
    turn = math.radians(params.offset_deg) - 2 * params.clockwise * rotations.yaw_of(orientation)
    return rotations.multiply(rotations.from_euler(0.0, 0.0, turn), orientation)


class Heading(Measurement):
    """The orientation's turn about the vertical, with a bias, a slow error and a delay."""

    def __init__(self, orientation: Array, sigma_rad: float) -> None:
        self._orientation, self._sigma = orientation, sigma_rad

    def gap(self, state: s.State) -> float:
        """How far the compass is turned from the state. Unlike a yaw, it has no singular tilt."""
        between = rotations.multiply(self._orientation, rotations.conjugate(state.orientation))
        return rotations.wrap(2 * math.atan2(between[2], between[3]))

    def linearise(self, state: s.State) -> Linearised:
        rates = state.context[s.ANGULAR_VELOCITY : s.ANGULAR_VELOCITY + 3]
        jacobian = np.zeros((1, s.SIZE))
        jacobian[0, [s.YAW, s.COMPASS_BIAS, s.COMPASS_ERROR]] = 1.0, 1.0, self._sigma
        jacobian[0, s.COMPASS_DELAY] = -rotations.rotate(state.orientation, rates)[2]
        residual = rotations.wrap(self.gap(state) - jacobian @ state.mean)
        variance = np.full(1, (_WHITE_SHARE * self._sigma) ** 2)
        return Linearised(residual, jacobian, variance, np.zeros(1))

    def first_use(self, bias_sigma_rad: float, may_be_turned: bool) -> Change:
        """Start to estimate the bias. An unknown heading is taken from this reading.

        A second hypothesis says that the compass is turned by any angle, and motion decides.
        """

        def change(hypotheses: bank.Bank) -> bank.Bank:
            leader = hypotheses[0]
            alternatives = [item for item in hypotheses if item.origin != leader.origin]
            is_open = bool(alternatives) or leader.state.sigma(s.YAW) > s.HEADING_KNOWN_RAD
            with_compass = [item.copy() for item in hypotheses if item.origin == leader.origin]
            for item in with_compass:
                item.origin = bank.new_origin(hypotheses)
                if is_open:
                    item.state.place({s.YAW: (item.state.yaw + self.gap(item.state), 1.0)})
                item.state.place({s.COMPASS_BIAS: (0.0, bias_sigma_rad)})
            if not may_be_turned:
                return with_compass
            for item in self.turned(hypotheses):
                item.cost += _WRONG_COST
            is_credible = abs(self.gap(with_compass[0].state)) < 3 * math.hypot(
                bias_sigma_rad, self._sigma, with_compass[0].state.sigma(s.YAW)
            )
            return with_compass + hypotheses * is_open if is_credible else hypotheses

        return change

    def turned(self, hypotheses: bank.Bank) -> bank.Bank:
        """Take the compass as turned by whatever angle makes it agree."""
        for item in hypotheses:
            item.state.place({s.COMPASS_BIAS: (self.gap(item.state), s.UNKNOWN_RAD)})
        return hypotheses


class CompassSource(Source[ImuSample]):
    """Reads a heading twice a second. `north_is_known` is false if `map` need not be ENU."""

    def __init__(
        self, imu: ImuLog, north_is_known: bool, params: PositionParams, health: Health
    ) -> None:
        super().__init__("compass", "compass", params, health)
        self._imu, self._north_is_known = imu, north_is_known
        self._read_ns: int | None = None
        self._is_new = True
        self.may_be_turned = True

    def start_again(self) -> None:
        """The heading has been reset, so the next reading is a first one."""
        self._is_new, self._read_ns = True, None

    def read(self, record: ImuSample, lever: Array, state: s.State) -> Heading | None:
        if self._read_ns is not None and record.stamp_ns - self._read_ns < _INTERVAL_NS:
            return None
        sigma_rad = _heading_sigma(record)
        if sigma_rad is None or (orientation := self._imu.orientation_of_base(record)) is None:
            return None
        heading = Heading(_in_enu(orientation, self.params.compass), sigma_rad)
        if self._is_new and self._north_is_known:
            bias_rad = math.radians(self.params.magnetic_sigma_deg)
            heading.preparation = heading.first_use(bias_rad, self.may_be_turned)
        elif self._is_new:
            heading.preparation = heading.turned
        self._is_new, self._read_ns = False, record.stamp_ns
        return heading


def _heading_sigma(sample: ImuSample) -> float | None:
    """None unless the heading is referenced to the Earth, or is all that the sensor gives."""
    covariance = sample.orientation_covariance
    if covariance is None or not covariance.item(2, 2) > 0.0:
        return _UNSTATED_SIGMA_RAD if math.isnan(sample.angular_velocity.item(0)) else None
    variance = covariance.item(2, 2)
    return math.sqrt(variance) if variance < UNREFERENCED_VARIANCE else None


class Tilt(Measurement):
    """The direction of up in `base_link`. It is used only while no accelerometer is integrated."""

    is_relative = True

    def __init__(self, up: Array, sigma_rad: float) -> None:
        self._up, self._sigma = up / np.linalg.norm(up), sigma_rad

    @staticmethod
    def of(orientation: Array, sigma_rad: float) -> "Tilt":
        return Tilt(rotations.rotate(rotations.conjugate(orientation), _UP), sigma_rad)

    def gap(self, state: s.State) -> Array:
        """The least rotation in `map` that makes the state agree. Upside down, it is a roll."""
        east, north, up = rotations.rotate(state.orientation, self._up).tolist()
        level = math.hypot(east, north)
        if level < 1e-6 or up < -0.99:
            return rotations.direction(state.yaw, 0.0) * math.pi * (up < 0.0)
        return np.array((north, -east, 0.0)) * math.atan2(level, up) / level

    def linearise(self, state: s.State) -> Linearised:
        jacobian, variances = np.eye(2, s.SIZE, s.ATTITUDE), np.full(2, self._sigma**2)
        return Linearised(self.gap(state)[:2], jacobian, variances, np.zeros(2))

    def level(self, hypotheses: bank.Bank) -> bank.Bank:
        """Start the tilt from this reading."""
        for item in hypotheses:
            state = item.state
            for _ in range(2):  # The second pass finishes what a half roll leaves.
                turn = rotations.from_rotation_vector(self.gap(state))
                s.set_orientation(state.orientation, rotations.multiply(turn, state.orientation))
            state.place(dict.fromkeys(range(s.ATTITUDE, s.YAW), (0.0, self._sigma)))
        return hypotheses
