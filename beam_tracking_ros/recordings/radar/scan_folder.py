"""What the radar datasets' readers share: finding a folder's scans, their times and its files."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.errors import InputError
from ...core.health import Health
from ...core.records import PolarImage
from ...core.types import NS_PER_S
from ...files.png import decode_png
from ...files.text import read_bytes
from ...odometry.params import SensorParams
from ...odometry.spinning.layout import interpret, scan_span_ns
from ...odometry.spinning.models import KNOWN_BINS
from ..routes import Route

_MAX_PNG_BYTES = 128 * 2**20
_MARGIN_NS = NS_PER_S // 5
_PROBES = 5
_ANY_RADAR = SensorParams(range_resolution_m=1.0)


class ScanFile(NamedTuple):
    """A scan, and the stamp that its name or an index gives it."""

    stamp_ns: int
    path: Path


def png_files(folder: Path) -> list[Path]:
    """A folder's PNG files in order of name, less hidden ones such as macOS leaves."""
    try:
        paths = sorted(folder.iterdir())
    except OSError:
        return []
    return [p for p in paths if p.suffix.lower() == ".png" and not p.name.startswith(".")]


def scans_folder(folder: Path, places: Sequence[str]) -> Path:
    """The first of a dataset's usual places that holds PNG files, else the folder itself."""
    return next((folder / place for place in places if png_files(folder / place)), folder)


def beside(images: Path, places: Sequence[str], *names: str) -> Path | None:
    """The first named file that the dataset has, given the folder of its scans."""
    images = images.resolve()
    depths = [place.count("/") for place in places if images.match(place)]
    roots = (*(images.parents[depth] for depth in depths), images)
    return next((root / name for root in roots for name in names if (root / name).is_file()), None)


def model_of(images: Path) -> str | None:
    """The radar that made a folder's first readable scan, told as the odometry tells it.

    An unknown radar whose scans have Oxford's form, or a known number of bins, is "other".
    """
    for path in png_files(images)[:_PROBES]:
        try:
            image = PolarImage(_stamp_in_name(path), read_scan(path))
            scan = interpret(image, _ANY_RADAR, 0.0)
        except InputError:
            continue
        is_radars = scan.first_bin or scan.pixels.shape[1] in KNOWN_BINS
        return scan.model if is_radars else None
    return None


def stamped_scans(folder: Path, health: Health) -> list[ScanFile]:
    """The scans of a folder whose names or first rows hold their times, in order of time."""
    scans = []
    for path in png_files(folder):
        try:
            scans.append(ScanFile(_stamp_in_name(path) or _stamp_in_pixels(path), path))
        except InputError as error:
            health.warn("bad scans", f"{error}; skipping it")
    return sorted(scans)


def within(stamps_ns: NDArray[np.int64], scans: Sequence[ScanFile]) -> NDArray[np.intp]:
    """The indices of the stamps that lie within the scans' span, or one scan's time beyond it."""
    if not scans:
        return np.empty(0, np.intp)
    first_ns, last_ns = scans[0].stamp_ns, scans[-1].stamp_ns
    return np.flatnonzero(
        (stamps_ns >= first_ns - _MARGIN_NS) & (stamps_ns <= last_ns + _MARGIN_NS)
    )


def clipped(route: Route, scans: Sequence[ScanFile]) -> Route:
    """The part of a route that the scans cover."""
    kept = within(route.stamps_ns, scans)
    return Route(route.stamps_ns[kept], route.poses[kept])


def _stamp_in_name(path: Path) -> int:
    """The time that a file is named for, in µs or in ns; 0 if it is not named for one."""
    number = int(path.stem) if path.stem.isdecimal() else 0
    if 10**14 < number < 9 * 10**15:
        return number * 1000
    return number if 10**17 < number < 9 * 10**18 else 0


def _stamp_in_pixels(path: Path) -> int:
    if span := scan_span_ns(read_scan(path)):
        return span[0]
    raise InputError(f"{path} has no time, in its name or in its first columns")


def read_scan(path: Path) -> NDArray[np.uint8]:
    content = read_bytes(path, _MAX_PNG_BYTES)
    try:
        return decode_png(content)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
