"""The drives of the study, scaled as the paper's is, with the station at the origin."""

from typing import NamedTuple

import numpy as np

from ....core.pose import Pose
from ....core.records import Odometry
from ....core.types import Array
from ....recordings.routes import read_kitti_poses, read_oxford_route
from ....simulation.radar import SCAN_PERIOD_S
from ....simulation.routes import distances_along
from ....simulation.trajectory import stamp_at
from ...study import StudyOptions
from .link import SCALE, channel_of
from .radar import fast_cfear_along

SLOTS = 6388
_STATION = (-30.0, -125.0, 0.0)
_PAPERS = "oxford-2019-01-15-14-24-38"
_TUNED_ON = "oxford-2019-01-10-12-32-52"
_HELD_OUT = ("oxford-2019-01-16-11-53-11", "oxford-2019-01-17-13-26-39")


class OdometryDrive(NamedTuple):
    """The true channel in each slot, and odometry's estimate as scaled rows of x, y and yaw.

    With `has_white_errors` those poses are true, and each run adds its own errors. `records` are
    the odometry's own messages, where it has them.
    """

    name: str
    channels: Array
    poses: Array
    records: list[Odometry] | None = None
    has_white_errors: bool = False
    is_held_out: bool = False

    @property
    def odometry(self) -> list[Odometry]:
        """A message a slot, at the route's real size."""
        unknown, rows = np.full(3, np.nan), (self.poses / (SCALE, SCALE, 1.0)).tolist()
        return self.records or [
            Odometry(stamp_at(slot * SCAN_PERIOD_S), Pose.planar(*row), unknown, unknown)
            for slot, row in enumerate(rows)
        ]

    @property
    def odometry_channels(self) -> Array:
        """The channel that the odometry alone predicts in each slot."""
        return np.array([channel_of(complex(x, y), yaw) for x, y, yaw in self.poses])

    def first(self, share: float, least_slots: int) -> "OdometryDrive":
        """The start of the drive."""
        count = max(round(share * len(self.poses)), least_slots)
        records = self.records and self.records[:count]
        return self._replace(
            channels=self.channels[:count], poses=self.poses[:count], records=records
        )


def load_drives(options: StudyOptions) -> list[OdometryDrive]:
    """The paper's route under its model of pose errors, then the drives whose odometry drifts."""
    rng = np.random.default_rng(options.seed)
    name, route = _papers_route(options, rng)
    drives = [_drive(f"{name}, white errors", route, route)._replace(has_white_errors=True)]
    if options.data is None:
        drifting = _drive(f"{name}, simulated drift", route, _drifted(route, rng))
        return [*drives, drifting._replace(is_held_out=True)]
    for name in (_TUNED_ON, *_HELD_OUT):
        folder = options.folder(f"routes/{name}")
        truth, odometry = (read_kitti_poses(folder / f) for f in ("truth.txt", "cfear-3.txt"))
        count = min(len(truth), len(odometry))
        title = f"{name[7:17]}, CFEAR-3" + " (tuned on)" * (name == _TUNED_ON)
        drive = _drive(title, truth[:count], odometry[:count])
        drives.append(drive._replace(is_held_out=name in _HELD_OUT))
    return drives


def fast_cfear_drive(options: StudyOptions, share: float, least_slots: int) -> OdometryDrive:
    """That share of the paper's route, with the poses of this package's Fast-CFEAR."""
    name, route = _papers_route(options, np.random.default_rng(options.seed))
    route = route[: max(round(share * len(route)), least_slots)]
    records = fast_cfear_along(route, options.seed)
    map_from_odom = Pose.planar(*route[0]) @ records[0].pose.inverse()
    poses = [map_from_odom @ record.pose for record in records]
    rows = np.array([(*pose.position[:2], pose.yaw) for pose in poses])
    rows[:, 2] = np.unwrap(rows[:, 2])
    return _drive(f"{name}, Fast-CFEAR", route, rows)._replace(records=records)


def _papers_route(options: StudyOptions, rng: np.random.Generator) -> tuple[str, Array]:
    if options.data is None:
        return "made-up route", made_up_tour(rng)
    path = options.folder(f"routes/{_PAPERS}") / "radar_odometry.csv"
    return "the paper's route", read_oxford_route(path).poses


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


def _drive(name: str, truth: Array, odometry: Array) -> OdometryDrive:
    truth, odometry = (poses * (SCALE, SCALE, 1.0) - _STATION for poses in (truth, odometry))
    channels = np.array([channel_of(complex(x, y), yaw) for x, y, yaw in truth])
    return OdometryDrive(name, channels, odometry)
