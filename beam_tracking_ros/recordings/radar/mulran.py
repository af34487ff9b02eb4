"""The MulRan dataset: `radar/polar/*.png`, `global_pose.csv`, `gps.csv` and `xsens_imu.csv`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...core import topics
from ...core.health import Health
from ...core.pose import Pose
from ...core.records import GnssFix, MagSample
from ..recording import Recording
from ..routes import read_mulran_route, read_stamped_rows
from . import inertial, scan_folder
from .scan_folder import ScanFile
from .scan_recording import RADAR_FRAME, gnss_fix, scan_recording, truth_records

# The archives are unpacked in several ways. Oxford's form is best: it has each azimuth's angle.
_PLACES = tuple(
    f"{parent}{kind}"
    for kind in ("polar_oxford_form", "polar")
    for parent in ("sensor_data/radar/", "sensor_data/", "radar/", "")
)
_TRUTH = "global_pose.csv"
_BASE_FROM_RADAR = Pose.from_degrees((1.5, -0.04, 1.97), (0.0, 0.0, 0.9))


def recognises(folder: Path) -> bool:
    """Whether this is a sequence's folder, or a folder of its scans."""
    images = scan_folder.scans_folder(folder, _PLACES)
    return (folder / _TRUTH).is_file() or scan_folder.model_of(images) == "mulran"


def open_folder(folder: Path) -> Recording:
    """The scans, GNSS, the IMU and the vehicle's truth, with the radar's own mounting."""
    health = Health()
    images = scan_folder.scans_folder(folder, _PLACES)
    scans = scan_folder.stamped_scans(images, health)
    truth = []
    if path := scan_folder.beside(images, _PLACES, _TRUTH):
        truth = truth_records(scan_folder.clipped(read_mulran_route(path), scans), "utm")
    path = scan_folder.beside(images, _PLACES, "gps.csv", "sensor_data/gps.csv")
    fixes = _fixes(path, scans) if path else []
    records: dict[topics.Topic, Sequence[Any]] = {topics.TRUTH: truth, topics.GNSS: fixes}
    mounts = {RADAR_FRAME: _BASE_FROM_RADAR}
    if path := scan_folder.beside(images, _PLACES, "xsens_imu.csv", "sensor_data/xsens_imu.csv"):
        with inertial.optional_imu(health):
            records |= _imu_records(path, scans)
            mounts[inertial.IMU_FRAME] = Pose.planar()
    return scan_recording("MulRan", folder, scans, health, records, mounts)


def _imu_records(path: Path, scans: Sequence[ScanFile]) -> dict[topics.Topic, Sequence[Any]]:
    """A row has a quaternion and Euler angles, then the gyroscope, accelerometer and compass."""
    stamps_ns, rows = read_stamped_rows(path, 16)
    kept = scan_folder.within(stamps_ns, scans)
    return {
        topics.IMU_RAW: inertial.raw_samples(stamps_ns, rows[:, 7:10], rows[:, 10:13], scans),
        topics.IMU_MAG: [
            MagSample(int(stamps_ns[i]), rows[i, 13:], inertial.IMU_FRAME) for i in kept
        ],
    }


def _fixes(path: Path, scans: Sequence[ScanFile]) -> list[GnssFix]:
    stamps_ns, rows = read_stamped_rows(path, 12)
    return [gnss_fix(stamps_ns[i], rows[i]) for i in scan_folder.within(stamps_ns, scans)]
