"""Automotive radars in a street with traffic: sparse clouds with Doppler, each on its own cycle."""

import math
from collections.abc import Iterator

import numpy as np

from ..core.pose import Pose
from ..core.records import Odometry, RadarPoints
from ..core.types import Array
from . import echoes
from .radar import RadarParams, Traffic, fixed_surfaces
from .streets import Street
from .trajectory import Trajectory

MOUNTS = {
    "radar_front": Pose.from_degrees((2.2, 0.0, -0.9), (0, 0, 0)),
    "radar_rear": Pose.from_degrees((-2.2, 0.0, -0.9), (0, 0, 180)),
    "radar_front_left": Pose.from_degrees((2.0, 0.8, -0.9), (0, 0, 60)),
    "radar_front_right": Pose.from_degrees((2.0, -0.8, -0.9), (0, 0, -60)),
    "radar_rear_left": Pose.from_degrees((-2.0, 0.8, -0.9), (0, 0, 120)),
    "radar_rear_right": Pose.from_degrees((-2.0, -0.8, -0.9), (0, 0, -120)),
}
"""As `/tf_static` states them. Each radar's true yaw, and its Doppler's scale, differ slightly."""

# The errors that a workshop's alignment leaves, in yaw and in the Doppler's scale.
_YAW_SIGMA, _SCALE_SIGMA = math.radians(0.5), 0.005
# A typical 77 GHz corner radar: about 13 Hz on its own clock, 120° wide, with a range of 100 m.
_PERIODS_S = (0.072, 0.078)
_HALF_VIEW = math.radians(60)
_MAX_RANGE_M = 100.0
# These give a sparse scan, of about a hundred detections and a few false ones.
_RAYS, _CLUTTER_POINTS = 200, 10
_THRESHOLD_DB = 38.0
# Such a radar's noise, and the step of its Doppler. The Doppler's two values are in m/s.
_RANGE_SIGMA_M, _AZIMUTH_SIGMA, _DOPPLER_SIGMA = 0.12, math.radians(0.4), 0.06
_DOPPLER_STEP = 0.1


class DopplerRadars:
    """The first `count` of `MOUNTS`. They see in a plane, so every z is zero."""

    def __init__(
        self,
        street: Street,
        route: Array,
        trajectory: Trajectory,
        seed: int,
        count: int,
        params: RadarParams,
    ) -> None:
        self._trajectory, self._seed = trajectory, seed
        rng = np.random.default_rng(seed)
        self._fixed = fixed_surfaces(street, rng)
        self._traffic = Traffic(route, params.traffic_per_km, rng)
        self._errors = rng.normal(0, (_YAW_SIGMA, _SCALE_SIGMA), (len(MOUNTS), 2))
        self._schedule = sorted(
            (time_s, radar)
            for radar, period_s in enumerate(rng.uniform(*_PERIODS_S, count))
            for time_s in np.arange(rng.uniform(0, period_s), trajectory.duration_s, period_s)
        )

    def __len__(self) -> int:
        return len(self._schedule)

    def scans(self) -> Iterator[RadarPoints]:
        """All the radars' scans, in order of time."""
        rng = np.random.default_rng((self._seed, 1))
        for first in range(0, len(self), 200):
            times_s, radars = zip(*self._schedule[first : first + 200], strict=True)
            states = self._trajectory.states(np.array(times_s))
            for time_s, radar, state in zip(times_s, radars, states, strict=True):
                yield self._scan(time_s, radar, state, rng)

    def _scan(
        self, time_s: float, radar: int, state: Odometry, rng: np.random.Generator
    ) -> RadarPoints:
        frame, mount = list(MOUNTS.items())[radar]
        yaw_error, scale_error = self._errors[radar]
        pose = state.pose @ mount
        lever_velocity = np.cross(state.angular_velocity, mount.position)
        velocity = (state.pose.rotation @ (state.linear_velocity + lever_velocity))[:2]

        azimuths = rng.uniform(-_HALF_VIEW, _HALF_VIEW, _RAYS)
        bearings = pose.yaw + yaw_error + azimuths
        place = pose.position[:2]
        near = self._fixed[np.hypot(*(self._fixed[:, :2] - place).T) < _MAX_RANGE_M]
        surfaces = np.vstack([near, *self._traffic.surfaces(time_s, place, _MAX_RANGE_M)])
        range_m, level_db, *target_velocity = echoes.first_hits(
            surfaces, place[0], place[1], bearings
        ).T
        relative = np.array(target_velocity) - velocity[:, None]
        doppler = relative[0] * np.cos(bearings) + relative[1] * np.sin(bearings)
        doppler = (1 + scale_error) * doppler + rng.normal(0, _DOPPLER_SIGMA, _RAYS)
        level_db += 10 * np.log10(rng.exponential(size=_RAYS) + 1e-9)  # Speckle.

        # Multipath and noise put a few points anywhere, at any Doppler.
        range_m[:_CLUTTER_POINTS] = rng.uniform(2, _MAX_RANGE_M, _CLUTTER_POINTS)
        doppler[:_CLUTTER_POINTS] = rng.uniform(-20, 20, _CLUTTER_POINTS)
        level_db[:_CLUTTER_POINTS] = _THRESHOLD_DB + 1
        seen = (range_m > 0) & (range_m < _MAX_RANGE_M) & (level_db > _THRESHOLD_DB)
        range_m += rng.normal(0, _RANGE_SIGMA_M, _RAYS)
        azimuths += rng.normal(0, _AZIMUTH_SIGMA, _RAYS)
        return RadarPoints(
            state.stamp_ns,
            (range_m * np.array((np.cos(azimuths), np.sin(azimuths)))).T[seen],
            frame_id=frame,
            doppler=np.round(doppler[seen] / _DOPPLER_STEP) * _DOPPLER_STEP,
            rcs=level_db[seen] - _THRESHOLD_DB,
        )
