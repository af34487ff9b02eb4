"""The Oxford Radar RobotCar dataset: `radar/*.png`, `gt/radar_odometry.csv` and `gps/*.csv`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...core import rotations, topics
from ...core.health import Health
from ...core.pose import Pose
from ...core.records import GnssFix, ImuSample
from ...core.types import Array
from ...files.table import CsvTable
from ..recording import Recording
from ..routes import Route, read_oxford_route
from . import inertial, scan_folder
from .scan_folder import ScanFile
from .scan_recording import gnss_fix, scan_recording, truth_records

# From the SDK's extrinsics of the radar and the INS, in ROS axes.
BASE_FROM_INS = Pose.from_degrees((-1.081, 0.002, -1.688), (-0.73, 0.57, -0.29))

_PLACES = ("radar",)
_GEOID_M = 47.0  # The height of sea level above the WGS 84 ellipsoid in Oxford.
_BETWEEN_DATUMS_M = 88.0  # The route is about 65 m above the sea, and 112 m above the ellipsoid.
_INS_COVARIANCE = np.diag(np.radians((1.0, 1.0, 2.0)) ** 2)  # The file states none.
_NOT_ALIGNED = ("INACTIVE", "ALIGNING", "WAITING", "DETERMINING")
_SIGMAS = ("longitude_sigma", "latitude_sigma", "altitude_sigma")


def recognises(folder: Path) -> bool:
    """Whether this is a drive's folder, its `radar` folder, or other scans in their form.

    The other datasets borrow this layout, so ask their readers first.
    """
    images = scan_folder.scans_folder(folder, _PLACES)
    if images != folder or images.resolve().name in _PLACES:
        return bool(scan_folder.png_files(images))
    return (folder / "radar.timestamps").is_file() or scan_folder.model_of(images) is not None


def open_folder(folder: Path) -> Recording:
    """The scans, with truth in `odom` from the first scan on, GNSS, and the INS's orientation.

    The radar is the base.
    """
    health = Health()
    images = scan_folder.scans_folder(folder, _PLACES)
    scans = scan_folder.stamped_scans(images, health)
    truth = []
    if scans and (path := scan_folder.beside(images, _PLACES, "gt/radar_odometry.csv")):
        truth = truth_records(_from_first_scan(read_oxford_route(path), scans), "odom")
    path = scan_folder.beside(images, _PLACES, "gps/gps.csv")
    fixes = _fixes(path, scans) if path else []
    records: dict[topics.Topic, Sequence[Any]] = {topics.TRUTH: truth, topics.GNSS: fixes}
    mounts = {}
    if path := scan_folder.beside(images, _PLACES, "gps/ins.csv"):
        with inertial.optional_imu(health):
            records[topics.IMU] = _orientations(path, scans)
            mounts[inertial.IMU_FRAME] = BASE_FROM_INS
    return scan_recording("Oxford", folder, scans, health, records, mounts)


def datum_offset_m(altitude_m: float) -> float:
    """What makes an altitude ellipsoidal. The receiver's are above the sea, unlike the INS's."""
    return _GEOID_M if altitude_m < _BETWEEN_DATUMS_M else 0.0


def ins_sample(stamp_ns: int, ned_from_ins: Array) -> ImuSample:
    """The INS gives an orientation, and no rates."""
    orientation = inertial.in_ros_axes(ned_from_ins)
    return inertial.orientation_sample(stamp_ns, orientation, _INS_COVARIANCE)


def _orientations(path: Path, scans: Sequence[ScanFile]) -> list[ImuSample]:
    table = CsvTable(path, ("timestamp", "roll", "pitch", "yaw"))
    stamps_ns = table.integers("timestamp") * 1000
    angles = np.column_stack([table.numbers(name) for name in ("roll", "pitch", "yaw")])
    states = table.texts("ins_status") if "ins_status" in table else [""] * len(table)
    return [
        ins_sample(int(stamps_ns[i]), rotations.from_euler(*angles[i]))
        for i in scan_folder.within(stamps_ns, scans)
        if not any(word in states[i].upper() for word in _NOT_ALIGNED)
    ]


def _from_first_scan(route: Route, scans: Sequence[ScanFile]) -> Route:
    # A scan is named for its first row, so its own truth is the first after its name.
    kept = scan_folder.within(route.stamps_ns, scans)
    kept = kept[route.stamps_ns[kept] >= scans[0].stamp_ns]
    poses = route.poses[kept] - route.poses[kept[:1]]
    position = (poses[:, 0] + 1j * poses[:, 1]) * np.exp(-1j * route.poses[kept[:1], 2])
    return Route(
        route.stamps_ns[kept], np.column_stack((position.real, position.imag, poses[:, 2]))
    )


def _fixes(path: Path, scans: Sequence[ScanFile]) -> list[GnssFix]:
    place = ("latitude", "longitude", "altitude")
    table = CsvTable(path, ("timestamp", *place, *_SIGMAS))
    stamps_ns = table.integers("timestamp") * 1000
    rows = np.column_stack([table.numbers(name) for name in place + _SIGMAS])
    rows[:, 2] += datum_offset_m(float(np.median(rows[:, 2])))
    return [
        gnss_fix(stamps_ns[i], np.r_[rows[i, :3], np.diag(rows[i, 3:] ** 2).ravel()])
        for i in scan_folder.within(stamps_ns, scans)
    ]
