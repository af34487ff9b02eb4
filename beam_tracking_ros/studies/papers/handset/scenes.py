"""Qi and Liu's handset, turning about all three axes near one access node at the origin."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from ....core.records import ImuSample, MagSample
from ....core.types import Array
from ....simulation.imu import ImuModel, imu_samples, mag_samples
from ....simulation.trajectory import Trajectory

STEP_S = 100 * 167.3e-6
FIX_SIGMA_M = 0.6
SETTLING_STEPS = 600
_HOME = (1.0, 10.0, 10.0)  # the paper's (10, 1, -10) in NED
_SENSORS = ImuModel(
    rate_hz=1 / STEP_S,
    mag_rate_hz=1 / STEP_S,
    gyro_noise=0.01 * math.sqrt(STEP_S),
    accel_noise=1.3 * math.sqrt(STEP_S),
    mag_noise=1.3e-6,
    hard_iron_sigma=0.0,
    field_wander=0.0,
)


class HandsetScenario(NamedTuple):
    """A handset that `sways` by that many metres, at as many a second, feels it in its
    accelerometer. One that `jumps` that far at each step does not. `speed_sigma` is the published
    filter's process noise, and `paper_rmse_m` its published result."""

    name: str
    steps: int
    turn_rate_deg_s: float
    speed_sigma: float
    paper_rmse_m: float
    sways: float = 0.0
    jumps: float = 0.0


FIXED = HandsetScenario("fixed", 598, 10.0, 0.01, 0.5585)
MOVING = HandsetScenario("moving", 1000, 0.1 / STEP_S, 0.2, 0.6055, sways=1.0)
JUMPING = MOVING._replace(name="jumping", speed_sigma=1 / STEP_S, sways=0.0, jumps=1.0)


class Scene(NamedTuple):
    """One run, a row a step. The handset is held still while the filters settle."""

    times_s: Array
    positions: Array
    orientations: Rotation
    imu: list[ImuSample]
    mag: list[MagSample]
    fixes: Array
    radio_seed: int


def draw_scene(scenario: HandsetScenario, rng: np.random.Generator) -> Scene:
    count = SETTLING_STEPS + scenario.steps
    times_s = np.linspace(0.0, count * STEP_S, count + 1)
    since_s = np.maximum(times_s - SETTLING_STEPS * STEP_S, 0.0)
    turned_deg = scenario.turn_rate_deg_s * since_s
    orientations = Rotation.from_euler("xyz", np.outer(turned_deg, np.ones(3)), degrees=True)
    eased_in = np.sin(np.pi / 2 * np.clip(since_s / 2, 0.0, 1.0))[:, None] ** 2
    felt = _HOME + scenario.sways * eased_in * _sway(count + 1, rng)
    trajectory = Trajectory(times_s, felt, orientations)
    imu = list(imu_samples(trajectory, rng, _SENSORS))[:count]
    mag = list(mag_samples(trajectory, rng, _SENSORS))[:count]
    jumps = rng.normal(0.0, scenario.jumps, (count, 3))
    jumps[:SETTLING_STEPS] = 0.0
    positions: Array = felt[:count] + jumps.cumsum(axis=0)
    fixes = rng.normal(positions, FIX_SIGMA_M)
    return Scene(
        times_s[:count], positions, orientations[:count], imu, mag, fixes, int(rng.integers(2**32))
    )


def _sway(count: int, rng: np.random.Generator) -> Array:
    """Smoothed noise whose value and rate both have unit variance on each axis."""
    width = 1 / (math.sqrt(2) * STEP_S)
    edge = math.ceil(6 * width)
    smooth = gaussian_filter1d(rng.normal(size=(count + 2 * edge, 3)), width, axis=0, truncate=6.0)
    return smooth[edge:-edge] * math.sqrt(2 * math.sqrt(math.pi) * width)
