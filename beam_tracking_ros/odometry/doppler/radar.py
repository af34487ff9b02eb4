"""One radar: its mounting, and which of the velocities in its scan is that of the static world."""

import math

import numpy as np

from ...core.pose import Pose
from ...core.types import NS_PER_S, Array
from .velocity import PATCHES, SCORE, WIDE_PATCHES, range_slope

_SCANS_TO_CONFIRM = 3  # In a row, so that one scan of ghost targets cannot restart the filter.
_MAX_OUTDOOR_CHANGE = 2.0  # m/s. Otherwise the first car to pass a blind radar would seem static.
_INDOOR_TIMEOUT_NS = 2 * NS_PER_S  # Longer than a passing person hides a room.
_MAP_STEP_M, _MAP_STEP_RAD = 0.5, 0.1  # Scans from nearer together add little to the map.
_INITIAL_SCANS = 3  # These are mapped even at rest, since one sparse scan is too little to match.
_LEAD_SIGMAS_S = (0.04, 0.003)  # At first half a radar's cycle; and a floor, so that it adapts.


class RadarState:
    """Its errors start at `slot` in the filter's state. `first_yaw` is its initial yaw offset.

    `traffic` is its velocity relative to the largest object that does not fit the prediction. That
    is followed from scan to scan, so that it does not seem static once the prediction is uncertain.

    A radar that is told the yaw rate ω may extrapolate its points in a straight line, over its
    own processing time `lead_s`. In a turn that adds ω² `lead_s` × range to their Doppler.
    """

    def __init__(
        self, name: str, slot: int, base_from_radar: Pose, first_yaw: float, stamp_ns: int
    ) -> None:
        self.name, self.slot, self.first_yaw = name, slot, first_yaw
        self.x, self.y, _ = base_from_radar.position.tolist()
        self.rotation = np.ascontiguousarray(base_from_radar.rotation)
        self._mounting = _key(base_from_radar)
        self.stamp_ns = stamp_ns - 1
        self._fitted_ns = stamp_ns
        self._is_outdoors = False
        self.lead_s, self._lead_information = 0.0, _LEAD_SIGMAS_S[0] ** -2
        self.restart()

    def restart(self) -> None:
        self.traffic, self._contradictions = np.full(5, math.nan), 0
        self._mapped_at, self._mapped = (0.0, 0.0), 0

    @property
    def max_change(self) -> float:
        """How far from the prediction a narrow candidate may move the velocity, in m/s."""
        return _MAX_OUTDOOR_CHANGE if self._is_outdoors else math.inf

    def is_mounted_at(self, base_from_radar: Pose) -> bool:
        return _key(base_from_radar) == self._mounting

    def contradicts_prediction(self, stamp_ns: int, fitting: Array, other: Array) -> bool:
        """Take a scan's two candidates. Return whether the one that does not fit is static.

        It is if it is too wide for a vehicle, and the fitting one is not. In a room nothing is that
        wide, and it is enough that nothing has fitted for a while.
        """
        self.stamp_ns, self.traffic = stamp_ns, other if other[SCORE] else self.traffic
        if fitting[SCORE]:
            self._fitted_ns = stamp_ns
        if fitting[PATCHES] >= WIDE_PATCHES:
            self._is_outdoors, self._contradictions = True, 0
        elif other[PATCHES] >= WIDE_PATCHES:
            self._contradictions += 1
        elif other[SCORE] and not self._is_outdoors:
            return stamp_ns - self._fitted_ns > _INDOOR_TIMEOUT_NS
        else:
            self._contradictions = 0
        return self._contradictions >= _SCANS_TO_CONFIRM

    def learn_lead(self, static: Array, velocity: Array, yaw_rate: float, sigma: float) -> None:
        """Refine `lead_s` from static points whose Doppler is already corrected by it."""
        information, weighted = range_slope(static, velocity, sigma)
        total = self._lead_information + yaw_rate**4 * information
        self.lead_s += yaw_rate**2 * weighted / total
        self._lead_information = min(total, _LEAD_SIGMAS_S[1] ** -2)

    def adds_to_map(self, driven_m: float, yaw: float) -> bool:
        """Whether a scan from here is to be mapped."""
        was_m, was_yaw = self._mapped_at
        has_moved = driven_m - was_m > _MAP_STEP_M or abs(yaw - was_yaw) > _MAP_STEP_RAD
        if not has_moved and self._mapped >= _INITIAL_SCANS:
            return False
        self._mapped_at, self._mapped = (driven_m, yaw), self._mapped + 1
        return True


def _key(pose: Pose) -> bytes:
    return pose.position.tobytes() + pose.orientation.tobytes()
