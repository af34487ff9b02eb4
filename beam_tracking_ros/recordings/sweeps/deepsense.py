"""DeepSense 6G's scenarios. Unit 1 is the station, and unit 2 the vehicle.

A scenario is the dataset's own `scenario<N>.csv`, or the `scenario<N>_<field>_<rows>.npy` files of
Morais et al. (ICC 2023).
"""

import re
from collections.abc import Container
from pathlib import Path
from tokenize import TokenError
from typing import NamedTuple

import numpy as np
import pymap3d
from numpy.typing import NDArray

from ...beam.calibration.model import SweepLog
from ...core.errors import InputError
from ...core.types import Array
from .deepsense_table import read_table

_NAME = re.compile(
    r"scenario_?(\d+)(?:_([a-z].*?)(?:_\d+-\d+)?\.npy|(?:_dev)?\.csv)", re.IGNORECASE
)
_TABLE = "table"
_POWER, _PASS = ("unit1_pwr_60ghz", "unit1_pwr"), "seq_index"
_STATION, _VEHICLE = ("unit1_loc_cal", "unit1_loc"), ("unit2_loc_cal", "unit2_loc")
_MAX_VALUES = 2**25
# Where a scenario numbers no passes, a step this long begins one.
_NEW_PASS_M = 10.0
# The files have no times. DeepSense samples at about 10 Hz.
_SAMPLE_S, _BETWEEN_PASSES_S = 0.1, 60.0


class Scenario(NamedTuple):
    """The usable samples in time order. `places_m` is east and north of the station, and level.

    `power` is linear, and NaN for a beam that was not measured.
    """

    number: int
    station_deg: tuple[float, float]
    places_m: Array
    power: Array
    passes: NDArray[np.int64]
    skipped: int

    @property
    def times_s(self) -> Array:
        """Assumed, since none are recorded."""
        return np.arange(len(self.passes)) * _SAMPLE_S + self.passes * _BETWEEN_PASSES_S

    def log(self, station: str, rows: NDArray[np.bool_] | slice = slice(None)) -> SweepLog:
        places_m = self.places_m[rows]
        sightlines = places_m / np.maximum(np.linalg.norm(places_m, axis=1, keepdims=True), 1e-9)
        beams = np.arange(self.power.shape[1])
        return SweepLog(
            station, 0, beams, self.times_s[rows], places_m, sightlines, self.power[rows]
        )


def scenario_files(folder: Path) -> dict[int, dict[str, Path]]:
    """The files in a folder or one level below it, by scenario and field; empty if none."""
    found: dict[int, dict[str, Path]] = {}
    paths = [*sorted(folder.glob("*")), *sorted(folder.glob("*/*"))] if folder.is_dir() else []
    for path in paths:
        if match := _NAME.fullmatch(path.name):
            found.setdefault(int(match[1]), {}).setdefault((match[2] or _TABLE).lower(), path)
    return dict(sorted(found.items()))


def read_scenario(number: int, files: dict[str, Path]) -> Scenario:
    """Read one entry of `scenario_files`, less the samples that have no position or no power."""
    is_table = _TABLE in files and files.keys().isdisjoint(_POWER)
    fields = read_table(files[_TABLE]) if is_table else _arrays(number, files)
    power = fields[_first_of(_POWER, fields)]
    station, vehicle = (
        _degrees(fields[field], f"{field} of {files[_TABLE]}" if is_table else files[field])
        for field in (_first_of(_STATION, fields), _first_of(_VEHICLE, fields))
    )
    latitude, longitude = np.nanmedian(station, axis=0).tolist()
    east, north, _ = pymap3d.geodetic2enu(*vehicle.T, 0.0, latitude, longitude, 0.0)
    places_m = np.column_stack((east, north, np.zeros(len(power))))

    power[~(np.isfinite(power) & (power > 0))] = np.nan
    is_usable = np.isfinite(east + north) & (2 * np.isfinite(power).sum(axis=1) >= power.shape[1])
    if _PASS in fields and np.isfinite(fields[_PASS]).any():
        labels = fields[_PASS][:, 0]
        is_usable &= np.isfinite(labels)
        begins = np.diff(labels[is_usable]) != 0
    else:
        begins = np.linalg.norm(np.diff(places_m[is_usable], axis=0), axis=1) > _NEW_PASS_M
    if not is_usable.any():
        raise InputError(f"scenario {number} has no sample with a position and linear power")
    passes, skipped = np.append(0, np.cumsum(begins)), int((~is_usable).sum())
    return Scenario(
        number, (latitude, longitude), places_m[is_usable], power[is_usable], passes, skipped
    )


def _first_of(names: tuple[str, ...], given: Container[str]) -> str:
    """The preferred field that is there, or else the plainest one."""
    return next((name for name in names if name in given), names[-1])


def _arrays(number: int, files: dict[str, Path]) -> dict[str, Array]:
    power, station, vehicle = (_first_of(names, files) for names in (_POWER, _STATION, _VEHICLE))
    for field in (power, station, vehicle):
        if field not in files:
            folder = next(iter(files.values())).parent
            raise InputError(f"{folder} has no scenario{number}_{field}*.npy")
    fields = {field: _load(files[field]) for field in (power, station)}
    by_sample = (field for field in (vehicle, _PASS) if field in files)
    return fields | {field: _load(files[field], len(fields[power])) for field in by_sample}


def _load(path: Path, rows: int | None = None) -> Array:
    """A table of numbers. It is mapped first, so a file too large or cut short costs nothing."""
    try:
        stored = np.lib.format.open_memmap(path, mode="r")
    except (OSError, ValueError, OverflowError, SyntaxError, TokenError) as error:
        raise InputError(f"{path} is not a NumPy array of numbers: {error}") from None
    if stored.dtype.kind not in "fiu" or not stored.ndim or not 0 < stored.size <= _MAX_VALUES:
        raise InputError(
            f"{path} must hold rows of 1 to {_MAX_VALUES:,} real numbers in all, not "
            f"{stored.dtype} of shape {stored.shape}"
        )
    if rows not in (None, len(stored)):
        raise InputError(f"{path} has {len(stored)} rows, but its scenario has {rows} sweeps")
    return np.array(stored, float).reshape(len(stored), -1)


def _degrees(rows: Array, source: Path | str) -> Array:
    """Latitude and longitude; NaN where there was no fix, which some receivers log as zeros."""
    degrees = rows[:, :2]
    if degrees.shape[1] == 2:
        degrees[~((np.abs(degrees) <= (90, 180)).all(axis=1) & degrees.any(axis=1))] = np.nan
    if degrees.shape[1] < 2 or np.isnan(degrees).all():
        raise InputError(f"{source} must hold rows of latitude and longitude in degrees")
    return degrees
