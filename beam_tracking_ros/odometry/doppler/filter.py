"""The vehicle's motion and the sensors' errors, with what is assumed of each before any scan."""

import math

import numpy as np

from ...core.types import Array
from ..params import OdometryParams
from . import kalman as k
from .radar import Radar

_YAW_RATE_SIGMA, _CLIMB_SIGMA, _LEVEL_SIGMA = 0.5, 1.0, 1e-6
_SIDEWAYS_SIGMA = 0.3  # At the start. A vehicle that flies sideways is found by starting again.
_GYRO_BIAS_SIGMA, _GYRO_BIAS_WALK, _GYRO_SCALE_SIGMA = 0.003, 5e-5, 0.005  # A MEMS gyroscope's.
_AXLE_SIGMA_M, _CRAB_SIGMA = 0.7, math.radians(0.5)
# A slot's errors: a bracket's yaw, the Doppler's scale, a place measured by tape, and a latency.
# Then how far each wanders in a √s, with load, temperature and speed.
_RADAR_SIGMAS = (math.radians(1.0), 0.01, 0.1, 0.1, 0.02)
_RADAR_WALKS = (math.radians(0.005), 1e-4, 0.002, 0.002, 1e-4)
_SLIP_NOISE = 0.04  # m/s/√Hz: the sway of a body on its tyres.
_SLIP_MEMORY_S = 1.0
_SLIDING_M_S, _SLIDING_RAD = 0.1, 0.1  # More side-slip than a gripping tyre has.
# Errors that a scan's points share. They depend on the scene, and so last for many scans, and are
# given here as the white noise that would do as much harm. The second is the direction's, in rad.
_SPEED_FLOOR, _COURSE_FLOOR = 0.1, 0.06
_POSE_FLOOR = np.square((0.1, 0.1, 1e-3))


class MotionFilter:
    """Predict to a scan's time, then correct with each of its measurements."""

    def __init__(self, params: OdometryParams) -> None:
        self.state = np.zeros(k.FIRST_RADAR)
        self.covariance = np.zeros((k.FIRST_RADAR, k.FIRST_RADAR))
        self.has_height = False
        self._slip_variance = 0.0
        self._founder: int | None = None
        self._forget(k.AXLE, _AXLE_SIGMA_M)
        self._forget(k.CRAB_ANGLE, _CRAB_SIGMA)
        self.retune(params)
        self.forget_twist()
        self._forget(k.VY, _SIDEWAYS_SIGMA)
        self.forget_gyro()

    def retune(self, params: OdometryParams) -> None:
        self._params = params
        walks = np.zeros(len(self.state))
        walks[k.VX : k.VZ + self.has_height] = params.doppler.acceleration
        walks[k.YAW_RATE], walks[k.GYRO_BIAS] = params.doppler.yaw_acceleration, _GYRO_BIAS_WALK
        walks[k.FIRST_RADAR :].reshape(-1, k.SLOT_SIZE)[:] = _RADAR_WALKS
        self._densities = walks**2

    def add_radar(self) -> int:
        """Make room for a radar's errors, and give their slot."""
        slot, room = len(self.state), (0, k.SLOT_SIZE)
        self.state, self.covariance = np.pad(self.state, room), np.pad(self.covariance, room)
        self.retune(self._params)
        return slot

    def allow_climb(self) -> None:
        """Only elevation shows a climb. A planar radar that is pitched would take it for speed."""
        self.has_height = True
        self._forget(k.VZ, _CLIMB_SIGMA)
        self.retune(self._params)

    def forget_radar(self, slot: int, yaw: float, scale: float) -> None:
        for entry, value in enumerate((yaw, scale - 1.0, 0.0, 0.0, 0.0)):
            self._forget(slot + entry, _RADAR_SIGMAS[entry], value)

    def forget_gyro(self) -> None:
        self._forget(k.GYRO_BIAS, _GYRO_BIAS_SIGMA)
        self._forget(k.GYRO_SCALE, _GYRO_SCALE_SIGMA)

    def forget_twist(self) -> None:
        """Start again at an unknown velocity, with no map."""
        self._founder = None
        for index in (k.VX, k.VY):
            self._forget(index, self._params.motion.max_speed / 3)
        self._forget(k.VZ, _CLIMB_SIGMA if self.has_height else _LEVEL_SIGMA)
        self._forget(k.YAW_RATE, _YAW_RATE_SIGMA)

    def found_map(self, radar: Radar) -> None:
        """The first scan fixes the map's axes, so they share the error of that radar's yaw."""
        if self._founder is None:
            self._founder = slot = radar.slot
            for index in (k.X, k.Y):
                self._forget(index, 0.0, self.state[index])
            self.covariance[k.YAW] = self.covariance[:, k.YAW] = -self.covariance[slot]
            self.covariance[k.YAW, k.YAW] = self.covariance[slot, slot]

    def step_from(self, before: Array) -> Array:
        """The motion since an earlier state: forward, left and the turn.

        Learning the founding radar's yaw turns the vehicle in the map, though it has not moved.
        """
        return k.step_between(before, self.state, self._founder or 0)

    def predict(self, elapsed_s: float, turn: float, turn_weight: float) -> None:
        """Move on, by the gyroscope's turn as far as it has weight."""
        slip_weight = self._slip_weight(elapsed_s)
        k.predict(self.state, self.covariance, elapsed_s, self._densities)
        k.correct_motion(self.state, self.covariance, elapsed_s, turn, turn_weight, slip_weight)

    def expect_velocity(self, radar: Radar) -> tuple[Array, Array, Array]:
        """A radar's predicted velocity, its Jacobian and its covariance."""
        velocity, jacobian = k.radar_velocity(self.state, radar.slot, radar.x, radar.y)
        return velocity, jacobian, k.projected(self.covariance, jacobian)

    def expect_pose(self, radar: Radar, ago_s: float) -> tuple[Array, Array, Array]:
        """The same for its pose at the time of a scan that came late."""
        pose, jacobian = k.radar_pose(self.state, radar.slot, radar.x, radar.y, ago_s)
        return pose, jacobian, k.projected(self.covariance, jacobian)

    def correct_velocity(self, jacobian: Array, evidence: Array, ago_s: float) -> None:
        shared = _SPEED_FLOOR**2 + self._densities.item(k.VX) * ago_s
        floors = np.array((shared, shared + (_COURSE_FLOOR * self.state.item(k.VX)) ** 2, shared))
        k.correct(self.state, self.covariance, jacobian, evidence, floors)

    def correct_pose(self, jacobian: Array, evidence: Array) -> None:
        k.correct(self.state, self.covariance, jacobian, evidence, _POSE_FLOOR)

    def _slip_weight(self, elapsed_s: float) -> float:
        """That the axle does not slide counts as far as it has held: for a boat or a drone, not."""
        if not self._params.doppler.wheeled:
            return 0.0
        change = k.side_slip(self.state) ** 2 - self._slip_variance
        self._slip_variance += change * min(elapsed_s / _SLIP_MEMORY_S, 1.0)
        if self._slip_variance > (_SLIDING_M_S + _SLIDING_RAD * abs(self.state[k.VX])) ** 2:
            return 0.0
        return elapsed_s / (_SLIP_NOISE**2 + 2 * _SLIP_MEMORY_S * self._slip_variance)

    def _forget(self, index: int, sigma: float, value: float = 0.0) -> None:
        self.covariance[index] = self.covariance[:, index] = 0.0
        self.state[index], self.covariance[index, index] = value, sigma**2
