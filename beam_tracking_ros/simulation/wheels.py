"""Planar odometry with the errors of wheels: a wrong radius, a yaw bias, and noise."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..core.pose import Pose
from ..core.records import Odometry
from .trajectory import Trajectory, stamp_at

# Steps are generated in batches of this size, which bounds the memory.
_BATCH = 256


@dataclass(frozen=True)
class WheelModel:
    """The scale error and yaw bias are sigmas, drawn once per run. Noise grows with √distance."""

    rate_hz: float = 20.0
    scale_sigma: float = 0.01
    yaw_bias_deg_per_m: float = 0.02
    noise_m_per_sqrt_m: float = 0.02
    yaw_noise_deg_per_sqrt_m: float = 0.15


def simulate_wheels(
    trajectory: Trajectory, rng: np.random.Generator, model: WheelModel | None = None
) -> Iterator[Odometry]:
    """`odom` → `base_link` from the identity on, with a twist and no covariance.

    Wheels do not sense slope or suspension: the distance rolled is integrated on a plane.
    """
    model = model or WheelModel()
    place, yaw = 0j, 0.0
    for index, (move, turn) in enumerate(_steps(trajectory.chassis, rng, model)):
        # A chord leaves at half the turn from the direction of travel.
        velocity, rate = move * cmath.exp(-0.5j * turn) * model.rate_hz, turn * model.rate_hz
        if index == 0:
            yield _record(0.0, place, yaw, velocity, rate)
        place, yaw = place + move * cmath.exp(1j * yaw), yaw + turn
        yield _record((index + 1) / model.rate_hz, place, yaw, velocity, rate)


def _steps(
    trajectory: Trajectory, rng: np.random.Generator, model: WheelModel
) -> Iterator[tuple[complex, float]]:
    """Each period's measured move, as forward + i left, and turn."""
    scale = 1 + model.scale_sigma * rng.standard_normal()
    yaw_bias = math.radians(model.yaw_bias_deg_per_m) * rng.standard_normal()
    count = math.floor(trajectory.duration_s * model.rate_hz + 1e-6)
    for first in range(0, count, _BATCH):
        times_s = np.arange(first, min(first + _BATCH, count) + 1) / model.rate_hz
        orientations = trajectory.orientation(times_s)
        steps = orientations[:-1].inv().apply(np.diff(trajectory.position(times_s), axis=0))[:, :2]
        turns = (orientations[:-1].inv() * orientations[1:]).as_rotvec()[:, 2]
        lengths = np.linalg.norm(steps, axis=1)
        noise = rng.standard_normal((len(steps), 3)) * np.sqrt(lengths)[:, None]
        moves = (scale * steps + model.noise_m_per_sqrt_m * noise[:, :2]) @ (1, 1j)
        turns += yaw_bias * lengths + math.radians(model.yaw_noise_deg_per_sqrt_m) * noise[:, 2]
        yield from zip(moves.tolist(), turns.tolist(), strict=True)


def _record(time_s: float, place: complex, yaw: float, velocity: complex, rate: float) -> Odometry:
    return Odometry(
        stamp_at(time_s),
        Pose.planar(place.real, place.imag, yaw),
        np.array((velocity.real, velocity.imag, 0.0)),
        np.array((0.0, 0.0, rate)),
        frame_id="odom",
        child_frame_id="base_link",
    )
