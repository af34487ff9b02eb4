"""A GNSS receiver whose error wanders slowly, as a real one's does."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pymap3d

from ..core.records import GnssFix
from ..core.types import Array
from ..site.site import Origin
from .trajectory import Trajectory, stamp_at

# The relative errors east, north and up. Satellites are only above, so height is worse.
_AXES = np.array((1.0, 1.0, 2.0))
# Fixes are generated in batches of this size, which bounds the memory.
_BATCH = 256


@dataclass(frozen=True)
class GnssModel:
    """Sigmas are of each horizontal axis; height is twice as uncertain. Outages are (from, to)."""

    rate_hz: float = 5.0
    noise_m: float = 0.4
    wander_m: float = 0.8
    wander_time_s: float = 60.0
    antenna_xyz: tuple[float, float, float] = (0.0, 0.0, 0.0)
    outages_s: tuple[tuple[float, float], ...] = ()
    frame_id: str = ""


def simulate_gnss(
    trajectory: Trajectory, origin: Origin, rng: np.random.Generator, model: GnssModel | None = None
) -> Iterator[GnssFix]:
    """The fixes along a trajectory in ENU about `origin`. In an outage they have no fix."""
    model = model or GnssModel()
    covariance = np.diag(_AXES**2 * (model.wander_m**2 + model.noise_m**2))
    count, errors = math.ceil(trajectory.duration_s * model.rate_hz), _errors(rng, model)
    for first in range(0, count, _BATCH):
        times_s = np.arange(first, min(first + _BATCH, count)) / model.rate_hz
        lever = trajectory.orientation(times_s).apply(model.antenna_xyz)
        east, north, up = (trajectory.position(times_s) + lever + [next(errors) for _ in times_s]).T
        places = np.column_stack(pymap3d.enu2geodetic(east, north, up, *origin.geodetic())).tolist()
        for time_s, (latitude, longitude, height) in zip(times_s, places, strict=True):
            stamp_ns = stamp_at(time_s)
            if any(start <= time_s < end for start, end in model.outages_s):
                yield GnssFix(stamp_ns, math.nan, math.nan, math.nan, None, False, model.frame_id)
            else:
                yield GnssFix(
                    stamp_ns, latitude, longitude, height, covariance, True, model.frame_id
                )


def _errors(rng: np.random.Generator, model: GnssModel) -> Iterator[Array]:
    """White noise on a stationary first-order Gauss-Markov process."""
    correlation = math.exp(-1 / (model.rate_hz * model.wander_time_s))
    wander = rng.standard_normal(3)
    while True:
        yield _AXES * (model.wander_m * wander + model.noise_m * rng.standard_normal(3))
        wander = correlation * wander + math.sqrt(1 - correlation**2) * rng.standard_normal(3)
