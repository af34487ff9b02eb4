"""The drives of the study, scaled as the paper's is, with the station at the origin."""

from typing import NamedTuple

import numpy as np

from ....core.types import Array
from ....recordings.routes import read_kitti_poses, read_oxford_route
from ....simulation.routes import distances_along
from ...study import StudyOptions
from .link import channel_of

SLOTS = 6388
SCALE = 0.15
_STATION = (-30.0, -125.0, 0.0)
_PAPERS = "oxford-2019-01-15-14-24-38"
_TUNED_ON = "oxford-2019-01-10-12-32-52"
_KEPT_BACK = ("oxford-2019-01-16-11-53-11", "oxford-2019-01-17-13-26-39")


class Drive(NamedTuple):
    """The true channels, and odometry's poses. Those are true too where the errors are `white`:
    each run adds its own."""

    name: str
    channels: Array
    poses: Array
    white: bool = False
    tuned_on: bool = False


def load_drives(options: StudyOptions) -> list[Drive]:
    """The paper's route under its pose-error model, then the drives whose odometry drifts."""
    if options.data is None:
        rng = np.random.default_rng(options.seed)
        route = made_up_tour(rng)
        return [
            _drive("made-up route, white errors", route, route)._replace(white=True),
            _drive("made-up route, simulated drift", route, _drifted(route, rng)),
        ]
    route = read_oxford_route(options.folder(f"routes/{_PAPERS}") / "radar_odometry.csv").poses
    drives = [_drive("the paper's route, white errors", route, route)._replace(white=True)]
    for name in (_TUNED_ON, *_KEPT_BACK):
        folder = options.folder(f"routes/{name}")
        truth, odometry = (read_kitti_poses(folder / f) for f in ("truth.txt", "cfear-3.txt"))
        count = min(len(truth), len(odometry))
        drive = _drive(f"{name[7:17]}, CFEAR-3", truth[:count], odometry[:count])
        drives.append(drive._replace(tuned_on=name == _TUNED_ON))
    return drives


def made_up_tour(rng: np.random.Generator) -> Array:
    """Nine kilometres of straights and corners over the area of the paper's route, unscaled."""
    from scipy.ndimage import gaussian_filter1d

    corners = np.vstack([(0.0, 0.0), rng.uniform((0, -500), (1100, 450), (60, 2))])
    wanted, driven = np.linspace(0.0, 9048.0, SLOTS), distances_along(corners)
    x, y = (gaussian_filter1d(np.interp(wanted, driven, axis), 15.0) for axis in corners.T)
    return np.column_stack([x, y, np.unwrap(np.arctan2(np.gradient(y), np.gradient(x)))])


def _drifted(route: Array, rng: np.random.Generator) -> Array:
    """Steps that err about as CFEAR-3's do: 6 cm and 0.1° each, and turns 1.7 % short."""
    count = len(route) - 1
    yaw_error = np.r_[0.0, np.cumsum(rng.normal(-0.017 * np.diff(route[:, 2]), 0.0018))]
    steps = np.diff(route[:, 0] + 1j * route[:, 1]) * np.exp(1j * yaw_error[:-1])
    places = np.r_[0, np.cumsum(steps + rng.normal(0.0, 0.06, (count, 2)) @ (1, 1j))]
    return route[0] + np.column_stack(
        [places.real, places.imag, route[:, 2] - route[0, 2] + yaw_error]
    )


def _drive(name: str, truth: Array, odometry: Array) -> Drive:
    truth, odometry = (poses * (SCALE, SCALE, 1.0) - _STATION for poses in (truth, odometry))
    return Drive(name, np.array([channel_of(complex(x, y), yaw) for x, y, yaw in truth]), odometry)
