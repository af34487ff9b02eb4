"""Kampusareena's measured indoor multipath (Kaltiokallio et al., arXiv:2404.10291)."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...core.errors import InputError
from ...core.pose import Pose
from ...core.radio import RadioPath
from ...core.types import Array
from ...files.mat_file import read_mat
from ...site.site import Station

# The authors' correction of the station's surveyed heading.
_HEADING_ERROR_RAD = math.radians(1.6)


class Snapshots(NamedTuple):
    """One station, and at each of a row of positions the paths and the true x, y and heading."""

    station: Station
    paths: list[tuple[RadioPath, ...]]
    truth: Array


def read_kampusareena(folder: Path) -> Snapshots:
    """Read the folder's one MAT file. The measurements lie in a plane, and have no times."""
    files = sorted(folder.glob("*.mat"))
    if len(files) != 1:
        raise InputError(f"{folder} must hold one MAT file, not {len(files)}")
    variables = read_mat(files[0])
    try:
        measured = variables["sim"]
        x, y, heading = measured["tx"][:, 0]
        paths = [
            tuple(
                RadioPath(0, length, leaving, mobile_azimuth=arriving)
                for length, leaving, arriving in np.reshape(rows, (3, -1)).T.tolist()
            )
            for rows in measured["y"]
        ]
        truth = np.reshape(measured["rx"], (3, len(paths))).T
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{files[0]} is not a MAT file with sim.tx, sim.rx and sim.y: {error}"
        ) from None
    station = Station("station", Pose.planar(x, y, heading - _HEADING_ERROR_RAD))
    return Snapshots(station, paths, truth)
