"""The vehicle's motion and the sensors' errors, with their priors and process noise."""

import math

import numpy as np

from ...core.types import Array
from ..params import OdometryParams
from . import kalman as k
from .radar import RadarState

# The standard deviations at the start.
_YAW_RATE_SIGMA = 0.5  # rad/s: a car in a tight corner.
_CLIMB_SIGMA = 1.0  # m/s: a drone's usual climb.
_LEVEL_SIGMA = 1e-6  # m/s: holds the climb at zero while no radar measures elevation.
_SIDEWAYS_SIGMA = 0.3  # m/s: a car's. For a vehicle that flies sideways, the filter restarts.
_GYRO_BIAS_SIGMA, _GYRO_SCALE_SIGMA = 0.003, 0.005  # rad/s, and a share: a MEMS gyroscope's.
_AXLE_SIGMA_M = 0.7  # `base_link` is usually on the rear axle, or within half a wheelbase of it.
_CRAB_SIGMA = math.radians(0.5)  # An error of wheel alignment.
# A radar's errors, in the order of its slot: a bracket's yaw (rad), the Doppler's scale, x and y
# measured by tape (m), and a latency (s).
_RADAR_SIGMAS = (math.radians(1.0), 0.01, 0.1, 0.1, 0.02)

# Random walks, per √s, from changes of load, temperature and speed.
_RADAR_WALKS = (math.radians(0.005), 1e-4, 0.002, 0.002, 1e-4)
_GYRO_BIAS_WALK = 5e-5  # rad/s/√s

_SLIP_NOISE = 0.04  # m/s/√Hz: the sway of a body on its tyres.
_SLIP_MEMORY_S = 1.0  # About as long as a skid lasts.
_SLIDING_M_S, _SLIDING_RAD = 0.1, 0.1  # More side-slip than a gripping tyre has.

# Errors that all of a scan's points share. They depend on the scene, and so last for many scans.
# Each is given as the white noise that would have the same effect.
_SPEED_FLOOR = 0.1  # m/s
_COURSE_FLOOR = 0.06  # rad, in the direction of travel.
_POSE_FLOOR = np.square((0.1, 0.1, 1e-3))  # m, m and rad


class MotionFilter:
    """Predict to a scan's time, then correct with each of its measurements."""

    def __init__(self, params: OdometryParams) -> None:
        self.state = np.zeros(k.FIRST_RADAR)
        self.covariance = np.zeros((k.FIRST_RADAR, k.FIRST_RADAR))
        self.has_height = False
        self._slip_variance = 0.0
        self._anchor_slot: int | None = None
        self._reset_entry(k.AXLE, _AXLE_SIGMA_M)
        self._reset_entry(k.CRAB_ANGLE, _CRAB_SIGMA)
        self.retune(params)
        self.reset_twist()
        self._reset_entry(k.VY, _SIDEWAYS_SIGMA)
        self.reset_gyro()

    def retune(self, params: OdometryParams) -> None:
        self._params = params
        walks = np.zeros(len(self.state))
        walks[k.VX : k.VZ + self.has_height] = params.doppler.acceleration
        walks[k.YAW_RATE], walks[k.GYRO_BIAS] = params.doppler.yaw_acceleration, _GYRO_BIAS_WALK
        walks[k.FIRST_RADAR :].reshape(-1, k.SLOT_SIZE)[:] = _RADAR_WALKS
        self._densities = walks**2

    def add_radar(self) -> int:
        """Make room for a radar's errors, and return where their slot starts in the state."""
        slot, room = len(self.state), (0, k.SLOT_SIZE)
        self.state, self.covariance = np.pad(self.state, room), np.pad(self.covariance, room)
        self.retune(self._params)
        return slot

    def allow_climb(self) -> None:
        """Only elevation shows a climb. A planar radar that is pitched would take it for speed."""
        self.has_height = True
        self._reset_entry(k.VZ, _CLIMB_SIGMA)
        self.retune(self._params)

    def reset_radar(self, slot: int, yaw: float, scale: float) -> None:
        for entry, value in enumerate((yaw, scale - 1.0, 0.0, 0.0, 0.0)):
            self._reset_entry(slot + entry, _RADAR_SIGMAS[entry], value)

    def reset_gyro(self) -> None:
        self._reset_entry(k.GYRO_BIAS, _GYRO_BIAS_SIGMA)
        self._reset_entry(k.GYRO_SCALE, _GYRO_SCALE_SIGMA)

    def reset_twist(self) -> None:
        """Start again at an unknown velocity, with no map."""
        self._anchor_slot = None
        for index in (k.VX, k.VY):
            self._reset_entry(index, self._params.motion.max_speed / 3)
        self._reset_entry(k.VZ, _CLIMB_SIGMA if self.has_height else _LEVEL_SIGMA)
        self._reset_entry(k.YAW_RATE, _YAW_RATE_SIGMA)

    def anchor_map(self, radar: RadarState) -> None:
        """The first scan fixes the map's axes, so they share the error of that radar's yaw."""
        if self._anchor_slot is None:
            self._anchor_slot, yaw = radar.slot, radar.slot + k.MOUNT_YAW
            for index in (k.X, k.Y):
                self._reset_entry(index, 0.0, self.state[index])
            self.covariance[k.YAW] = self.covariance[:, k.YAW] = -self.covariance[yaw]
            self.covariance[k.YAW, k.YAW] = self.covariance[yaw, yaw]

    def step_from(self, before: Array) -> Array:
        """The motion since an earlier state: forward, left and the turn.

        Learning the yaw of the radar that anchors the map turns the vehicle in it. That is no
        motion, so it is left out.
        """
        return k.step_between(before, self.state, self._anchor_slot or 0)

    def predict(self, elapsed_s: float, turn: float, turn_weight: float) -> None:
        """Predict, then correct by the gyroscope's turn and by the absence of side-slip."""
        slip_weight = self._slip_weight(elapsed_s)
        k.predict(self.state, self.covariance, elapsed_s, self._densities)
        k.correct_motion(self.state, self.covariance, elapsed_s, turn, turn_weight, slip_weight)

    def predicted_velocity(self, radar: RadarState) -> tuple[Array, Array, Array]:
        """A radar's predicted velocity, its Jacobian and its covariance."""
        velocity, jacobian = k.radar_velocity(self.state, radar.slot, radar.x, radar.y)
        return velocity, jacobian, k.projected(self.covariance, jacobian)

    def predicted_pose(self, radar: RadarState, ago_s: float) -> tuple[Array, Array, Array]:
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
        """The weight of the no-slip constraint. It falls to zero if the vehicle keeps sliding."""
        if not self._params.doppler.wheeled:
            return 0.0
        change = k.side_slip(self.state) ** 2 - self._slip_variance
        self._slip_variance += change * min(elapsed_s / _SLIP_MEMORY_S, 1.0)
        if self._slip_variance > (_SLIDING_M_S + _SLIDING_RAD * abs(self.state[k.VX])) ** 2:
            return 0.0
        return elapsed_s / (_SLIP_NOISE**2 + 2 * _SLIP_MEMORY_S * self._slip_variance)

    def _reset_entry(self, index: int, sigma: float, value: float = 0.0) -> None:
        self.covariance[index] = self.covariance[:, index] = 0.0
        self.state[index], self.covariance[index, index] = value, sigma**2
