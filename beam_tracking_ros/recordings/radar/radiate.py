"""The RADIATE dataset: `Navtech_Polar/` and `GPS_IMU_Twist/`, each with an index of its times."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...core import topics
from ...core.errors import InputError
from ...core.health import Health
from ...core.records import GnssFix
from ...core.types import NS_PER_S
from ...files.text import read_text
from ..recording import Recording
from . import scan_folder
from .scan_folder import ScanFile
from .scan_recording import gnss_fix, scan_recording

_PLACES = ("Navtech_Polar",)
_SCAN_INDEX = "Navtech_Polar.txt"
_LINE = re.compile(r"Frame:\s*(\d{1,9})\s+Time:\s*(\d{1,10})(?:[.,](\d*))?", re.IGNORECASE)


def recognises(folder: Path) -> bool:
    """Whether this is a sequence's folder, or its `Navtech_Polar` folder."""
    images = scan_folder.scans_folder(folder, _PLACES)
    has_index = (folder / _SCAN_INDEX).is_file()
    return has_index or (images.resolve().name in _PLACES and bool(scan_folder.png_files(images)))


def open_folder(folder: Path) -> Recording:
    """The scans and GNSS. The dataset has no truth of the vehicle's pose. The radar is the base."""
    health = Health()
    images = scan_folder.scans_folder(folder, _PLACES)
    if not (index := scan_folder.beside(images, _PLACES, _SCAN_INDEX)):
        raise InputError(f"{folder} has RADIATE scans, but no {_SCAN_INDEX} to give their times")
    stamps_ns = _read_index(index)
    scans = []
    for path in scan_folder.png_files(images):
        if path.stem.isdecimal() and int(path.stem) in stamps_ns:
            scans.append(ScanFile(stamps_ns[int(path.stem)], path))
        else:
            health.warn("bad scans", f"{path} has no time in {index}; skipping it")
    scans.sort()
    gnss_index = scan_folder.beside(images, _PLACES, "GPS_IMU_Twist.txt")
    fixes = _fixes(gnss_index, scans, health) if gnss_index else []
    return scan_recording("RADIATE", folder, scans, health, {topics.GNSS: fixes})


def _read_index(path: Path) -> dict[int, int]:
    """The stamp of each frame number."""
    stamps_ns = {}
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if not (text := line.partition("#")[0].strip()):
            continue
        if not (match := _LINE.fullmatch(text)) or int(match[2]) * NS_PER_S >= 2**62:
            raise InputError(
                f"{path}, line {number}: expected 'Frame: N Time: SECONDS', not {line[:60]!r}"
            )
        fraction_ns = int((match[3] or "")[:9].ljust(9, "0"))
        stamps_ns[int(match[1])] = int(match[2]) * NS_PER_S + fraction_ns
    return stamps_ns


def _fixes(index: Path, scans: Sequence[ScanFile], health: Health) -> list[GnssFix]:
    """A frame's file starts with latitude, longitude and altitude, then their covariance."""
    frames = sorted(_read_index(index).items(), key=lambda item: item[1])
    fixes = []
    for i in scan_folder.within(np.array([stamp_ns for _, stamp_ns in frames], np.int64), scans):
        path = index.with_suffix("") / f"{frames[i][0]:06d}.txt"
        try:
            numbers = np.array(read_text(path).replace(",", " ").split()[:12], float)
            fixes.append(gnss_fix(frames[i][1], numbers))
        except ValueError:
            health.warn("bad fixes", f"{path} is missing or holds no GNSS fix; skipping it")
    return fixes
