"""The spinning radars that are known: the datasets', and whichever is behind Navtech's driver."""

import math
from calendar import timegm
from typing import NamedTuple

from ...core.types import NS_PER_S

NAVTECH_FRAMES = ("b_scan_image", "point_cloud")
"""The frame ids that Navtech's ROS 2 driver writes. It has no parameter for them."""


class RadarModel(NamedTuple):
    """A radar's geometry, and the Unix times between which its dataset was recorded."""

    name: str
    bins: int
    resolution_m: float
    offset_m: float = 0.0
    from_s: float = math.inf
    to_s: float = math.inf


def _day(year: int, month: int, day: int = 1) -> int:
    return timegm((year, month, day, 0, 0, 0))


_BOREAS_UPGRADE_S = _day(2021, 9, 21)

# Of the rows with one number of bins, the first is the guess for a radar of no dataset.
_MODELS = (
    RadarModel("oxford", 3768, 0.0432, 0.0, _day(2019, 1), _day(2019, 2)),
    RadarModel("boreas", 3360, 0.0596, -0.31, _day(2020, 11), _BOREAS_UPGRADE_S),
    RadarModel("boreas", 3360, 0.04381, -0.31, _BOREAS_UPGRADE_S, _day(2022, 1)),
    RadarModel("boreas", 6848, 0.04381, -0.31, _BOREAS_UPGRADE_S, _day(2026, 1)),
    RadarModel("mulran", 3360, 0.05952, 0.0, _day(2019, 1), _day(2020, 1)),
    RadarModel("radiate", 576, 0.17361, 0.0, _day(2019, 1), _day(2021, 1)),
    RadarModel("navtech", 2856, 0.175),  # The radar of the driver's own parameter files.
)
KNOWN_BINS = frozenset(model.bins for model in _MODELS)


def dataset_of(bins: int, stamp_ns: int, has_metadata: bool) -> RadarModel | None:
    """The dataset that a scan is from, since a number of bins alone is shared by many radars.

    The date must fit too, unless the scan is in the datasets' own form and only one has its bins.
    """
    alike = [model for model in _MODELS if model.bins == bins and model.name != "navtech"]
    if has_metadata and len(alike) == 1:
        return alike[0]
    return next((m for m in alike if m.from_s <= stamp_ns / NS_PER_S < m.to_s), None)


def dataset_named(name: str, bins: int, stamp_ns: int) -> RadarModel | None:
    """The geometry that a dataset's radar had at a time."""
    rows = [model for model in _MODELS if model.name == name and name != "navtech"]
    begun = [m for m in rows if m.from_s <= stamp_ns / NS_PER_S or m.bins == bins > rows[0].bins]
    return begun[-1] if begun else next(iter(rows), None)


def guessed_resolution_m(bins: int) -> float:
    """The length of a bin on a known radar with as many; 0 if there is none."""
    return next((model.resolution_m for model in _MODELS if model.bins == bins), 0.0)


def azimuth_phase(bins: int) -> float:
    """Where a row's azimuth lies within its step, for scans that have lost the encoder's angles.

    Of a step's 14 counts, Oxford's type of radar reads at 13, and those of MulRan and Boreas at 7.
    """
    return 13 / 14 if bins == _MODELS[0].bins else 0.5
