"""How five kinds of vehicle move. Each function of `VEHICLES` draws a motion from a seed.

All start above the origin with a random heading, and all but the boat start at rest.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from ..core.types import Array
from .routes import drive_along, random_route
from .terrain import FLAT, Terrain, hilly, orientations_from
from .trajectory import GRAVITY, Trajectory

CAR_HEIGHT_M = 1.5  # `base_link` is on the roof, with the array.

_KNOT_S = 0.05  # Eleven knots per walking step, which is the fastest motion here.
_REST_S = 3.0  # At the start, so that a gyroscope's bias can be measured.

# A family car rolls 5° and pitches 3° per g, about axes near its hubs, and resonates at 1.3 Hz.
_ROLL_PER_G, _PITCH_PER_G = math.radians(5.0), math.radians(3.0)
_PIVOT_HEIGHT_M = 0.3
_SPRING_RAD_S, _SPRING_DAMPING = math.tau * 1.3, 0.4

_ROTOR_DRAG_PER_S = 0.2  # A small multirotor tilts 9° to hold 8 m/s.
_STEP_LENGTH_M = 0.75  # An adult's walking step.


def car(rng: np.random.Generator, duration_s: float, hills: bool = False) -> Trajectory:
    """Through a town at up to 13 m/s, with a stop every few hundred metres."""
    route = random_route(13.0 * duration_s + 20.0, rng, rng.uniform(-math.pi, math.pi))
    plan = drive_along(route, 13.0, duration_s, 0.0, random_stops(rng, 13.0 * duration_s))
    return car_along(plan, hilly(rng) if hills else FLAT)


def drone(rng: np.random.Generator, duration_s: float) -> Trajectory:
    """A multirotor that takes off, flies at up to 8 m/s at changing heights, and hovers."""
    route = random_route(8.0 * duration_s + 20.0, rng, rng.uniform(-math.pi, math.pi))
    plan = drive_along(route, 8.0, duration_s, 0.0, random_stops(rng, 8.0 * duration_s, 100.0))
    return drone_along(plan, FLAT, rng)


def skid_steered(rng: np.random.Generator, duration_s: float) -> Trajectory:
    """A robot on rough ground that drives at about 1 m/s, turns on the spot and stops."""
    times_s = _knots(duration_s)
    legs = [(_REST_S, 0.0, 0.0)]
    while sum(leg[0] for leg in legs) < duration_s:
        legs += [
            (rng.uniform(8, 16), rng.uniform(0.6, 1.3), rng.normal(0, 0.05)),
            (rng.uniform(1, 5), 0.0, 0.0),
            (rng.uniform(2, 5), 0.0, rng.choice((-1, 1)) * rng.uniform(0.3, 0.7)),
        ]
    speed, turn_rate = _smoothed(times_s, legs, 0.25).T
    yaw = rng.uniform(-math.pi, math.pi) + _integral(turn_rate, times_s)
    place = _integral(speed * np.exp(1j * yaw), times_s)
    ground = Terrain.random(rng, (4.0, 12.0), 0.04)
    chassis = ground.chassis(times_s, np.column_stack([place.real, place.imag, yaw]))
    # It pivots a little ahead of its middle, which therefore skids sideways in a turn.
    orientations = chassis.orientation(times_s)
    positions = chassis.position(times_s) + orientations.apply((-0.05, 0.0, 0.3))
    return Trajectory(times_s, positions, orientations, chassis)


def boat(rng: np.random.Generator, duration_s: float) -> Trajectory:
    """A motorboat in a swell, which the wind, its own turns and a current all carry sideways."""
    times_s = _knots(duration_s)
    legs = [(_REST_S, 0.0, 0.0)]
    while sum(leg[0] for leg in legs) < duration_s:
        speed_m_s, side = rng.uniform(2, 5), rng.choice((-1, 1))
        legs += [
            (rng.uniform(10, 25), speed_m_s, 0.0),
            (rng.uniform(6, 14), speed_m_s, side * rng.uniform(0.06, 0.14)),
        ]
    speed, turn_rate = _smoothed(times_s, legs, 1.5).T
    yaw = rng.uniform(-math.pi, math.pi) + _integral(turn_rate, times_s)
    current, wind = np.array((rng.uniform(0.3, 0.8), 0.3)) * np.exp(1j * rng.uniform(0, 7, 2))
    # In a turn the heading leads the course by about a second. The wind adds leeway.
    leeway = (wind * np.exp(-1j * yaw)).imag - 1.0 * speed * turn_rate
    place = _integral((speed + 1j * leeway) * np.exp(1j * yaw) + current, times_s)
    heave, roll, pitch, yawing = (
        size * _oscillation(rng, times_s, (3.0, 7.0)) for size in (0.2, *np.radians((4, 2, 1)))
    )
    orientations = Rotation.from_euler("xyz", np.column_stack([roll, pitch, yaw + yawing]))
    waterline = np.column_stack([place.real, place.imag, heave])
    return Trajectory(times_s, waterline + orientations.apply((0.0, 0.0, 1.5)), orientations)


def handset(rng: np.random.Generator, duration_s: float) -> Trajectory:
    """A walker's phone, which sways with each step and is held at changing angles to the path."""
    times_s = _knots(duration_s)
    legs, holds = [(_REST_S, 0.0, 0.0)], []
    while sum(leg[0] for leg in legs) < duration_s:
        speed_m_s, side = rng.uniform(1.1, 1.5), rng.choice((-1, 1))
        legs += [
            (rng.uniform(8, 20), speed_m_s, 0.0),
            (rng.uniform(1.5, 3), speed_m_s, side * 0.6),
            (rng.uniform(5, 12), speed_m_s, 0.0),
            (rng.uniform(2, 5), 0.0, 0.0),
        ]
    for _ in range(math.ceil(duration_s / 8)):
        aside = rng.choice((-1, 1)) * rng.uniform(0.4, 1.6)
        holds.append((rng.uniform(8, 20), rng.normal(0, 0.15), -rng.uniform(0.2, 0.8), aside))
    speed, turn_rate = _smoothed(times_s, legs, 0.35).T
    course = rng.uniform(-math.pi, math.pi) + _integral(turn_rate, times_s)
    # The body bobs once a step, and swings from side to side once in two. Both grow with speed.
    phase = math.tau * _integral(speed, times_s) / _STEP_LENGTH_M
    bob, swing = speed * np.sin(phase), speed * np.sin(phase / 2)
    place = _integral(speed * np.exp(1j * course), times_s) + 0.02j * swing * np.exp(1j * course)
    sway = np.radians(np.column_stack([2.0 * swing, 1.5 * bob, 3.0 * swing]))
    angles = _smoothed(times_s, holds, 0.6) + sway + np.outer(course, (0, 0, 1))
    positions = np.column_stack([place.real, place.imag, 1.3 + 0.015 * bob])
    return Trajectory(times_s, positions, Rotation.from_euler("xyz", angles))


VEHICLES: dict[str, Callable[[np.random.Generator, float], Trajectory]] = {
    vehicle.__name__: vehicle for vehicle in (car, skid_steered, boat, drone, handset)
}


def car_along(plan: Trajectory, terrain: Terrain, leans: bool = True) -> Trajectory:
    """A car that follows a level plan over the ground, with its body on springs."""
    times_s = _knots(plan.duration_s)
    chassis = terrain.chassis(times_s, _x_y_yaw(plan, times_s))
    upright = chassis.orientation(times_s)
    acceleration = chassis.acceleration(times_s)
    acceleration[0] = 0.0  # It starts exactly at rest, which a spline only nearly does.
    load_g = upright.inv().apply(acceleration + GRAVITY) / GRAVITY[2]
    # The body leans out of a corner, and its nose dips under braking.
    lean = np.column_stack([_ROLL_PER_G * load_g[:, 1], -_PITCH_PER_G * load_g[:, 0], 0 * times_s])
    body = upright * Rotation.from_rotvec(_spring_response(lean * leans, times_s))
    pivot = chassis.position(times_s) + upright.apply((0.0, 0.0, _PIVOT_HEIGHT_M))
    roof = pivot + body.apply((0.0, 0.0, CAR_HEIGHT_M - _PIVOT_HEIGHT_M))
    return Trajectory(times_s, roof, body, chassis)


def drone_along(plan: Trajectory, terrain: Terrain, rng: np.random.Generator) -> Trajectory:
    """A multirotor that takes off and follows a level plan, with an independent heading."""
    times_s = _knots(plan.duration_s)
    track = _x_y_yaw(plan, np.maximum(times_s - _REST_S - 2.0, 0.0))
    legs = [(_REST_S + 3.0, 0.2, track[0, 2])]
    while sum(leg[0] for leg in legs) < plan.duration_s:
        _, height_m, yaw = legs[-1]
        climb_m = rng.uniform(3, 7) * (1 if height_m < 11 else -1)
        legs.append((rng.uniform(7, 14), height_m + climb_m, yaw + rng.uniform(-2, 2)))
    height, heading = _smoothed(times_s, legs, 1.0).T
    positions = np.column_stack([track[:, :2], terrain.height(track) + height])
    positions = gaussian_filter1d(_extended(positions, 40), 8.0, axis=0)[40:-40]
    velocity = np.gradient(positions, times_s, axis=0, edge_order=2)
    acceleration = np.gradient(velocity, times_s, axis=0, edge_order=2)
    thrust = acceleration + GRAVITY + _ROTOR_DRAG_PER_S * velocity
    forward = np.column_stack([np.cos(heading), np.sin(heading), 0 * heading])
    return Trajectory(times_s, positions, orientations_from(forward, thrust))


def random_stops(
    rng: np.random.Generator, length_m: float, spacing_m: float = 250.0
) -> list[tuple[float, float]]:
    """Distances along a route, about `spacing_m` apart, each with a wait in seconds."""
    places_m = spacing_m * np.cumsum(rng.uniform(0.6, 1.4, math.ceil(length_m / spacing_m)))
    return [(place_m, rng.uniform(4, 9)) for place_m in places_m if place_m < length_m]


def _knots(duration_s: float) -> Array:
    return np.linspace(0.0, duration_s, max(math.ceil(duration_s / _KNOT_S - 1e-9), 3) + 1)


def _x_y_yaw(plan: Trajectory, times_s: Array) -> Array:
    yaw = plan.orientation(times_s).as_rotvec()[:, 2]
    return np.column_stack([plan.position(times_s)[:, :2], yaw])


def _smoothed(times_s: Array, legs: Sequence[tuple[float, ...]], smoothing_s: float) -> Array:
    """Values that pass smoothly from leg to leg. A leg is its duration, and then its values."""
    table = np.array(legs)
    current = np.searchsorted(np.cumsum(table[:-1, 0]), times_s)
    return gaussian_filter1d(table[current, 1:], smoothing_s / _KNOT_S, axis=0, mode="nearest")


def _extended(rows: Array, count: int) -> Array:
    """Rows extrapolated beyond both ends, so that smoothing keeps the slope there."""
    return np.pad(rows, ((count, count), (0, 0)), "reflect", reflect_type="odd")


def _integral(rates: Array, times_s: Array) -> Array:
    return cumulative_trapezoid(rates, times_s, initial=0)


def _oscillation(rng: np.random.Generator, times_s: Array, periods_s: tuple[float, float]) -> Array:
    """A sum of five sines, with an RMS of one."""
    angles = np.outer(times_s, math.tau / rng.uniform(*periods_s, 5)) + rng.uniform(0, math.tau, 5)
    return np.sin(angles).sum(axis=1) * math.sqrt(2 / 5)


def _spring_response(settled: Array, times_s: Array) -> Array:
    """How a damped spring follows the angles at which it would settle, from rest at the first."""
    from scipy.signal import bilinear, lfilter

    spring = (_SPRING_RAD_S**2,), (1.0, 2 * _SPRING_DAMPING * _SPRING_RAD_S, _SPRING_RAD_S**2)
    return settled[0] + lfilter(*bilinear(*spring, 1 / times_s[1]), settled - settled[0], axis=0)
