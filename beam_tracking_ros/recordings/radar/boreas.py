"""The Boreas dataset: `radar/*.png`, `applanix/radar_poses.csv` and an IMU's raw readings."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...core import topics
from ...core.health import Health
from ...core.pose import Pose
from ...core.records import ImuSample
from ...files.table import CsvTable
from ..recording import Recording
from ..routes import read_boreas_route, read_transform
from . import inertial, scan_folder
from .scan_folder import ScanFile
from .scan_recording import scan_recording, truth_records

_PLACES = ("radar",)
_TRUTH = "applanix/radar_poses.csv"
# `applanix/imu.csv` is left out, as it is taken from the post-processed truth.
_DMU, _APPLANIX = "imu/dmu_imu.csv", "applanix/imu_raw.csv"
_DMU_COLUMNS = ("time", "wx", "wy", "wz", "ax", "ay", "az")
_APPLANIX_COLUMNS = ("GPSTime", "angvel_x", "angvel_y", "angvel_z", "accelx", "accely", "accelz")
_BASE_FROM_RADAR = Pose.from_degrees((0, 0, 0), (180, 0, 0))  # The dataset's radar has z down.
_APPLANIX_FROM_RAW = Pose.from_degrees((0, 0, 0), (180, 0, -90))  # x back, y left and z down.


def recognises(folder: Path) -> bool:
    """Whether this is a sequence's folder, or a folder of its scans."""
    images = scan_folder.scans_folder(folder, _PLACES)
    return (folder / _TRUTH).is_file() or scan_folder.model_of(images) == "boreas"


def open_folder(folder: Path) -> Recording:
    """The scans, the IMU, and the truth of the radar, which is the base.

    The dataset's only GNSS is the post-processed truth itself, so none is given to the estimators.
    """
    health = Health()
    images = scan_folder.scans_folder(folder, _PLACES)
    scans = scan_folder.stamped_scans(images, health)
    truth = []
    if path := scan_folder.beside(images, _PLACES, _TRUTH):
        truth = truth_records(scan_folder.clipped(read_boreas_route(path), scans), "utm")
    records: dict[topics.Topic, Sequence[Any]] = {topics.TRUTH: truth}
    mounts = {}
    if path := scan_folder.beside(images, _PLACES, _DMU, _APPLANIX):
        with inertial.optional_imu(health):
            mount = _base_from_imu(path)
            records[topics.IMU_RAW], mounts[inertial.IMU_FRAME] = _imu_samples(path, scans), mount
    return scan_recording("Boreas", folder, scans, health, records, mounts)


def _imu_samples(path: Path, scans: Sequence[ScanFile]) -> list[ImuSample]:
    time, *names = _DMU_COLUMNS if path.match(_DMU) else _APPLANIX_COLUMNS
    table = CsvTable(path, (time, *names))
    times = table.numbers(time)  # In seconds, µs or ns, as the sequence's age has it.
    unit_ns = 1 if times[0] > 1e17 else 1e3 if times[0] > 1e14 else 1e9
    stamps_ns = np.rint(np.clip(times * (unit_ns / 1e3), 0, 9e15)).astype(np.int64) * 1000
    rows = np.column_stack([table.numbers(name) for name in names])
    return inertial.raw_samples(stamps_ns, rows[:, :3], rows[:, 3:], scans)


def _base_from_imu(path: Path) -> Pose:
    def calibration(name: str) -> Pose:
        return read_transform(path.parents[1] / "calib" / f"T_{name}.txt")

    applanix_from_imu = calibration("applanix_dmu") if path.match(_DMU) else _APPLANIX_FROM_RAW
    radar_from_applanix = calibration("radar_lidar") @ calibration("applanix_lidar").inverse()
    return _BASE_FROM_RADAR @ radar_from_applanix @ applanix_from_imu
