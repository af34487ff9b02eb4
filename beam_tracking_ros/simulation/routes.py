"""Routes as rows of x, y and yaw: a random one, and a car's motion along it."""

import math
from collections.abc import Sequence

import numpy as np

from ..core.types import Array
from .trajectory import Trajectory

# The spacing of a route's rows, which is fine against the tightest corner.
_STEP_M = 0.25
# Comfortable limits for a car in town, along and across the road.
_ACCELERATION_M_S2 = 2.5
_CORNERING_M_S2 = 3.0
# A drive starts at rest for this long, so that the filters can measure the gyroscope's bias.
_REST_S = 2.0
# The spacing of the motion's spline knots. A car's speed is smooth over this time.
_KNOT_S = 0.25


def distances_along(route: Array) -> Array:
    """The distance driven up to each row."""
    return np.concatenate([[0.0], np.cumsum(np.hypot(*np.diff(route[:, :2], axis=0).T))])


def poses_at(route: Array, distances_m: Array) -> Array:
    """Rows of x, y and unwrapped yaw at distances along a route, held at its ends."""
    driven = distances_along(route)
    columns = route[:, 0], route[:, 1], np.unwrap(route[:, 2])
    return np.column_stack([np.interp(distances_m, driven, column) for column in columns])


def random_route(length_m: float, rng: np.random.Generator, start_yaw: float = 0.0) -> Array:
    """City blocks from the origin on: straights, and corners with no step in curvature."""
    turns: list[float] = []
    heading = 0.0
    while len(turns) * _STEP_M < length_m:
        turns += [0.0] * round(rng.uniform(70, 120) / _STEP_M)
        # Turning back once well off the first heading keeps the route from closing on itself.
        side = -math.copysign(1, heading) if abs(heading) > 0.4 else rng.choice((-1, 1))
        angle = side * math.radians(rng.uniform(55, 90))
        bend = np.hanning(round(rng.uniform(32, 42) * abs(angle) / _STEP_M))
        turns += (angle * bend / bend.sum()).tolist()
        heading += angle
    yaw = np.cumsum([start_yaw, *turns[: math.ceil(length_m / _STEP_M)]])
    steps = _STEP_M * np.exp(0.5j * (yaw[1:] + yaw[:-1]))
    places = np.concatenate([[0], np.cumsum(steps)])
    return np.column_stack([places.real, places.imag, yaw])


def drive_along(
    route: Array,
    top_speed_m_s: float,
    duration_s: float,
    height_m: float,
    stops: Sequence[tuple[float, float]] = (),
) -> Trajectory:
    """A level car that waits, pulls away, and slows for corners, until time or road ends.

    A stop is a distance along the route and a wait in seconds.
    """
    from scipy.interpolate import CubicSpline
    from scipy.ndimage import gaussian_filter1d

    driven = distances_along(route)
    curvature = np.abs(np.gradient(route[:, 2], driven))
    speeds_squared = np.minimum(top_speed_m_s**2, _CORNERING_M_S2 / np.maximum(curvature, 1e-9))
    halts = np.searchsorted(driven, [place_m for place_m, _ in stops])
    speeds_squared[0] = speeds_squared[halts] = 0.0
    gained = 2 * _ACCELERATION_M_S2 * driven  # v² changes by at most this, forwards and backwards.
    speeds_squared = np.minimum.accumulate(speeds_squared - gained) + gained
    speeds_squared = np.minimum.accumulate((speeds_squared + gained)[::-1])[::-1] - gained
    speeds = np.sqrt(np.maximum(speeds_squared, 0))
    passed_s = np.concatenate([[0], np.cumsum(2 * np.diff(driven) / (speeds[1:] + speeds[:-1]))])
    for halt, (_, wait_s) in sorted(zip(halts, stops, strict=True), reverse=True):
        passed_s = np.concatenate([passed_s[: halt + 1], passed_s[halt:] + wait_s])
        speeds = np.insert(speeds, halt, 0.0)
    times_s = np.arange(0, min(_REST_S + passed_s[-1], duration_s + _KNOT_S), _KNOT_S)
    smoothed = gaussian_filter1d(
        np.interp(times_s - _REST_S, passed_s, speeds), 1.0, mode="nearest"
    )
    distances = np.concatenate([[0], np.cumsum(_KNOT_S * (smoothed[1:] + smoothed[:-1]) / 2)])
    return Trajectory.planar(times_s, CubicSpline(driven, route)(distances), height_m)
