"""A spinning FMCW radar in a street, giving scans in the Oxford Radar RobotCar layout."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..core.params import Params, param
from ..core.pose import Pose
from ..core.records import PolarImage
from ..core.types import Array
from . import echoes
from .routes import distances_along, poses_at
from .streets import Street, car_outline
from .trajectory import Trajectory, stamp_at

# The layout of the Navtech CTS350-X's scans in that dataset.
SCAN_PERIOD_S = 0.25
AZIMUTHS, RANGE_BINS, METADATA_COLUMNS = 400, 3768, 11
BIN_M = 0.0432
FRAME_ID = "radar"
BASE_FROM_RADAR = Pose.planar(x=0.4, z=0.3)

_ENCODER_COUNTS = 5600
_ENCODER = np.arange(13, _ENCODER_COUNTS, _ENCODER_COUNTS // AZIMUTHS)
# Enough rays that a pole is rarely missed between two azimuths.
_RAYS_PER_ROW = 3
# The width of an urban lane.
_LANE_M = 3.2
_POLE_OUTLINE = 0.12 * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
_STILL = np.zeros(2)

# The mean echo at 20 m, and the loss through the object and back, in dB.
_WALL, _CAR, _POLE = (44.0, math.inf), (47.0, 5.0), (50.0, 1.0)


@dataclass(frozen=True)
class RadarParams(Params):
    """The sensor's flaws, and what moves around it."""

    beam_width_deg: float = param(1.8, "One-way half-power width.", unit="deg", low=0.5, high=10.0)
    doppler_s: float = param(
        0.049, "A range reads short by this times the closing speed.", unit="s", low=-1.0, high=1.0
    )
    traffic_per_km: float = param(20.0, "Moving cars.", unit="1/km", low=0.0, high=200.0)


class Radar:
    """Scans can be generated in any order: each one's noise is seeded by its index."""

    def __init__(
        self,
        street: Street,
        route: Array,
        trajectory: Trajectory,
        seed: int,
        params: RadarParams | None = None,
    ) -> None:
        self.params = params or RadarParams()
        self._trajectory, self._seed = trajectory, seed
        rng = np.random.default_rng(seed)
        self._fixed = fixed_surfaces(street, rng)
        self._traffic = Traffic(route, self.params.traffic_per_km, rng)
        self._noise = sliding_window_view(_noise_floor(rng), RANGE_BINS)

    def scan(self, index: int) -> PolarImage:
        """The scan that starts `index` periods into the drive, stamped at its middle."""
        rng = np.random.default_rng((self._seed, index))
        middle_s = (index + 0.5) * SCAN_PERIOD_S
        rays, cosines = self._rays(middle_s, rng)
        surfaces = self._surfaces_around(rays[len(rays) // 2, :2], middle_s)
        found = echoes.find_echoes(surfaces, rays, self.params.doppler_s)
        found[:, 1] /= np.interp(found[:, 0], rays[:, -1], cosines)  # The slant range.
        found[:, 2] += 10 * np.log10(rng.exponential(size=len(found)) + 1e-9)  # Speckle.

        bins = self._noise[rng.integers(len(self._noise), size=AZIMUTHS)]
        bins[:, :50] += np.linspace(40, 0, 50, dtype=np.uint8)  # The transmitter's own leakage.
        echoes.paint(bins, found, BIN_M, self.params.beam_width_deg * AZIMUTHS / 360)
        return PolarImage(stamp_at(middle_s), np.hstack([_metadata(middle_s), bins]), FRAME_ID)

    def _rays(self, middle_s: float, rng: np.random.Generator) -> tuple[Array, Array]:
        """The rays as seen from above, and the cosine of each one's elevation.

        Each leaves from where the radar is at its own time, which distorts the scan, and lies in
        the radar's own plane, which tilts with the vehicle.
        """
        count = AZIMUTHS * _RAYS_PER_ROW
        rows = (np.arange(count) + rng.random(count)) / _RAYS_PER_ROW - 0.5
        knots_s = np.linspace(-0.5, 0.5, 9) * SCAN_PERIOD_S
        orientations = self._trajectory.orientation(middle_s + knots_s)
        arms = orientations.apply(np.tile(BASE_FROM_RADAR.position, (len(knots_s), 1)))
        places = (self._trajectory.position(middle_s + knots_s) + arms)[:, :2]
        angles = np.unwrap(orientations.as_euler("xyz"), axis=0)
        motion = *places.T, *np.gradient(places, knots_s, axis=0).T, *angles.T
        times_s = _time_from_middle_s(rows)
        x, y, vx, vy, roll, pitch, yaw = (np.interp(times_s, knots_s, row) for row in motion)
        azimuth = -math.tau * (_ENCODER[0] / _ENCODER_COUNTS + rows / AZIMUTHS)  # Clockwise.
        ahead = np.cos(pitch) * np.cos(azimuth) + np.sin(pitch) * np.sin(roll) * np.sin(azimuth)
        left = np.cos(roll) * np.sin(azimuth)
        bearing = yaw + np.arctan2(left, ahead)
        rays = np.column_stack([x, y, np.cos(bearing), np.sin(bearing), vx, vy, times_s, rows])
        return rays, np.hypot(ahead, left)

    def _surfaces_around(self, place: Array, time_s: float) -> Array:
        max_range_m = RANGE_BINS * BIN_M
        near = self._fixed[np.hypot(*(self._fixed[:, :2] - place).T) < max_range_m]
        return np.vstack([near, *self._traffic.surfaces(time_s, place, max_range_m)])


class Traffic:
    """Cars at steady speeds: oncoming ones in the lane to the right, the others to the left."""

    def __init__(self, route: Array, per_km: float, rng: np.random.Generator) -> None:
        self._route, self._length_m = route, distances_along(route)[-1]
        count = round(per_km * self._length_m / 1000)
        self._starts_m = rng.uniform(0, self._length_m, count)
        self._speeds = rng.uniform(5, 14, count) * rng.choice((-1, 1), count, p=(0.7, 0.3))
        self._echoes_db = rng.normal(_CAR[0], 2, count)

    def surfaces(self, time_s: float, place: Array, max_range_m: float) -> list[Array]:
        poses = poses_at(self._route, (self._starts_m + self._speeds * time_s) % self._length_m)
        cars = []
        for car in np.flatnonzero(np.hypot(*(poses[:, :2] - place).T) < max_range_m):
            cos, sin = math.cos(poses[car, 2]), math.sin(poses[car, 2])
            lane = math.copysign(_LANE_M, self._speeds[car]) * np.array((-sin, cos))
            velocity = self._speeds[car] * np.array((cos, sin))
            outline = car_outline(poses[car]) + lane
            cars.append(echoes.surfaces_of(outline, self._echoes_db[car], _CAR[1], velocity))
        return cars


def fixed_surfaces(street: Street, rng: np.random.Generator) -> Array:
    """The sides of buildings, parked cars and poles."""
    objects = [(building.footprint, *_WALL) for building in street.buildings]
    objects += [(outline, *_CAR) for outline in street.cars]
    objects += [(pole + _POLE_OUTLINE, *_POLE) for pole in street.poles]
    rows = [
        echoes.surfaces_of(outline, rng.normal(echo_db, 3), through_db, _STILL)
        for outline, echo_db, through_db in objects
    ]
    return np.vstack([np.empty((0, 8)), *rows])


def _noise_floor(rng: np.random.Generator) -> NDArray[np.uint8]:
    """A long stretch of receiver noise, smooth over a few bins, from which each row is cut."""
    window = np.hanning(11)
    parts = [np.convolve(part, window, "valid") for part in rng.standard_normal((2, 2**18))]
    power = np.hypot(*parts) ** 2 / (2 * window @ window)
    return np.clip(echoes.COUNTS_PER_DB * (5 + 10 * np.log10(power)), 0, 255).astype(np.uint8)


def _time_from_middle_s(rows: Array) -> Array:
    return (rows - (AZIMUTHS - 1) / 2) * SCAN_PERIOD_S / AZIMUTHS


def _metadata(middle_s: float) -> NDArray[np.uint8]:
    rows = np.empty(AZIMUTHS, [("stamp_us", "<i8"), ("encoder", "<u2"), ("valid", "u1")])
    offsets_us = np.rint(1e6 * _time_from_middle_s(np.arange(float(AZIMUTHS)))).astype(np.int64)
    rows["stamp_us"] = stamp_at(middle_s) // 1000 + offsets_us
    rows["encoder"], rows["valid"] = _ENCODER, 255
    return rows.view(np.uint8).reshape(AZIMUTHS, METADATA_COLUMNS)
