"""What stations beside a road measure of a passing vehicle, with no buildings in the way."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ..core.angles import angles_of_rows
from ..core.radio import RadioPath, RadioPaths
from ..core.rotations import wrap
from ..core.types import Array
from ..site.site import Station
from .channel import LIGHT_M_PER_NS
from .trajectory import Trajectory, stamp_at

# A blocked path arrives by a reflection off the street's sides: this much longer, and off in angle.
_DETOUR_M = (1.0, 30.0)
_DETOUR_SIGMA_RAD = math.radians(20.0)


@dataclass(frozen=True)
class RoadsideModel:
    """`fields` names what is measured. A blocked path is replaced by a reflection, unmarked.

    The vehicle's array is turned by `mounting_error_deg`. Each period ends with an outage.
    """

    fields: tuple[str, ...] = ("range", "azimuth", "elevation")
    rate_hz: float = 1.0
    delay_sigma_ns: float = 0.25
    angle_sigma_deg: float = 0.5
    blocked_share: float = 0.05
    outage_s: float = 20.0
    outage_period_s: float = 300.0
    mounting_error_deg: float = 0.0

    def is_out(self, times_s: Array) -> NDArray[np.bool_]:
        return times_s % self.outage_period_s >= self.outage_period_s - self.outage_s


def roadside_paths(
    trajectory: Trajectory,
    stations: Sequence[Station],
    rng: np.random.Generator,
    model: RoadsideModel,
) -> list[RadioPaths]:
    """One path at a time, from the nearest station."""
    times_s = np.arange(0.0, trajectory.duration_s, 1 / model.rate_hz)
    times_s = times_s[~model.is_out(times_s)]
    places = np.array([station.map_from_station.position for station in stations])
    facing = Rotation.from_quat([station.map_from_station.orientation for station in stations])
    nearest = KDTree(places).query(trajectory.position(times_s))[1]
    offsets = trajectory.position(times_s) - places[nearest]
    values = np.column_stack(
        (
            np.linalg.norm(offsets, axis=1),
            angles_of_rows(facing[nearest].inv().apply(offsets)),
            angles_of_rows(trajectory.orientation(times_s).inv().apply(-offsets)),
        )
    )
    values[:, 3] -= math.radians(model.mounting_error_deg)

    sigmas = model.delay_sigma_ns * LIGHT_M_PER_NS, math.radians(model.angle_sigma_deg)
    values += rng.standard_normal(values.shape) * np.repeat(sigmas, (1, 4))
    blocked = np.flatnonzero(rng.random(len(values)) < model.blocked_share)
    values[blocked, 0] += rng.uniform(*_DETOUR_M, len(blocked))
    values[blocked, 1::2] += rng.normal(0.0, _DETOUR_SIGMA_RAD, (len(blocked), 2))
    values[:, 1::2] = wrap(values[:, 1::2])
    values[:, [name not in model.fields for name in RadioPath._fields[1:6]]] = math.nan
    rows = np.column_stack([values, np.tile(sigmas, (len(values), 1))]).tolist()
    return [
        RadioPaths(stamp_at(time), (RadioPath(station, *row),))
        for time, station, row in zip(times_s, nearest.tolist(), rows, strict=True)
    ]
