"""Codebooks from CSV: a list of beam angles, or measured patterns. See docs/arrays.md."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..beam.antenna.array import AntennaArray
from ..beam.antenna.codebook import Codebook, CodebookParams, Indices, SteeredCodebook
from ..beam.antenna.measured_codebook import MeasuredCodebook, Pattern
from ..core.angles import directions_at
from ..core.errors import InputError
from ..core.types import Array
from .table import CsvTable

MAX_FILES = 4096  # One for each beam, and more than any radio has.
_AZIMUTH = ("azimuth_deg", "azimuth_rad", "pan_deg", "pan_rad")
_ELEVATION = ("elevation_deg", "elevation_rad", "tilt_deg", "tilt_rad")
_BEAM = ("beam", "beam_index", "sector")
_GAIN = ("gain_db", "gain_dbi", "power_db", "power_dbm", "snr_db", "snr_mean", "snr_norm")


def load_codebook(params: CodebookParams, array: AntennaArray) -> Codebook:
    """The codebook that the parameters name: that of their file, or else the array's DFT grid."""
    if not params.file:
        return SteeredCodebook(array, params)
    path = Path(params.file).expanduser()
    try:
        if path.is_dir():
            return MeasuredCodebook(_folder_patterns(path))
        table = _table(path)
        if patterns := _long_patterns(table) or _wide_patterns(table):
            return MeasuredCodebook(patterns)
        return SteeredCodebook(array, params, *_angle_list(table))
    except InputError as error:
        raise error if str(path) in str(error) else InputError(f"{path}: {error}") from None


def _table(path: Path) -> CsvTable:
    """The table, found by any azimuth heading. If it has none, the error names the usual one."""
    errors = []
    for azimuth in _AZIMUTH:
        try:
            return CsvTable(path, [azimuth])
        except InputError as error:
            if "needs a header line" not in str(error):
                raise
            errors.append(error)
    raise errors[0]


def _column(table: CsvTable, names: Sequence[str]) -> str | None:
    return next((name for name in names if name in table), None)


def _angles(table: CsvTable, names: Sequence[str], limit_deg: float) -> Array:
    name = _column(table, names)
    if name is None:
        return np.zeros(len(table))
    values = table.numbers(name)
    unit = 1.0 if name.endswith("_rad") else math.pi / 180
    if (largest := np.abs(values).max()) * unit > math.radians(limit_deg) + 1e-3:
        limit = math.radians(limit_deg) / unit
        raise InputError(f"{table.path}: {name} must be within ±{limit:.4g}, not {largest:g}")
    return values * unit


def _azimuths_and_elevations(table: CsvTable) -> tuple[Array, Array]:
    return _angles(table, _AZIMUTH, 360), _angles(table, _ELEVATION, 90)


def _number_in(name: str) -> int | None:
    """The beam that a heading or a file name ends with."""
    found = re.search(r"(?<!\d)(\d{1,9})(?:_dbi?)?$", name)
    return int(found[1]) if found else None


def _angle_list(table: CsvTable) -> tuple[Array, Indices | None]:
    beam = _column(table, _BEAM)
    for name in table.columns:
        if name not in (*_AZIMUTH, *_ELEVATION) and re.match("gain|power|snr|elev|tilt", name):
            wanted = _ELEVATION if name.startswith(("elev", "tilt")) else _GAIN
            raise InputError(f"{table.path}: the column {name} needs its unit, as in {wanted[0]}")
    return directions_at(*_azimuths_and_elevations(table)), table.integers(beam) if beam else None


def _long_patterns(table: CsvTable) -> dict[int, Pattern]:
    beam, gain = _column(table, _BEAM), _column(table, _GAIN)
    if gain is None:
        return {}
    if beam is None:
        raise InputError(
            f"{table.path} has {gain} but no beam column to say which beam it belongs to"
        )
    beams = table.integers(beam)
    order = np.argsort(beams, kind="stable")
    numbers, starts = np.unique(beams[order], return_index=True)
    samples = np.array([*_azimuths_and_elevations(table), table.numbers(gain, gaps=True)])[:, order]
    parts = np.split(samples, starts[1:], axis=1)
    return {number: Pattern(*part) for number, part in zip(numbers.tolist(), parts, strict=True)}


def _wide_patterns(table: CsvTable) -> dict[int, Pattern]:
    if _column(table, _BEAM):
        return {}
    patterns: dict[int, Pattern] = {}
    directions = _azimuths_and_elevations(table)
    for name in table.columns:
        if (beam := _number_in(name)) is not None:
            _add(patterns, beam, Pattern(*directions, table.numbers(name, gaps=True)))
    return patterns


def _folder_patterns(folder: Path) -> dict[int, Pattern]:
    files = sorted(
        (path, beam)
        for path in folder.glob("[!.]*.[cC][sS][vV]")
        if (beam := _number_in(path.stem)) is not None
    )
    if not 0 < len(files) <= MAX_FILES:
        raise InputError(
            f"{folder} must hold 1 to {MAX_FILES} CSV files whose names end in a beam's number, "
            f"not {len(files)}"
        )
    cuts: dict[int, Pattern] = {}
    spheres: dict[int, Pattern] = {}
    for path, beam in files:
        table = _table(path)
        gain = table.numbers(_column(table, _GAIN) or _GAIN[0], gaps=True)
        pattern = Pattern(*_azimuths_and_elevations(table), gain)
        _add(spheres if np.ptp(pattern.elevation) else cuts, beam, pattern)
    return cuts | spheres  # A beam that was measured both ways keeps the fuller pattern.


def _add(patterns: dict[int, Pattern], beam: int, pattern: Pattern) -> None:
    if beam in patterns:
        raise InputError(f"beam {beam} is given twice")
    patterns[beam] = pattern
