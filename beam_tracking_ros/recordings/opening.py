"""Recognises a recording by its content."""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path

from ..core.errors import InputError
from .bags.reader import open_bag
from .bags.roles import role_named
from .bags.storage import bag_files
from .recording import Recording

_DATASETS = {
    "radar.radiate": "RADIATE",
    "radar.boreas": "Boreas",
    "radar.mulran": "MulRan",
    "radar.oxford": "Oxford Radar RobotCar",
    "imu.tyrex": "Tyrex",
    "imu.broad": "BROAD",
}
_ARCHIVES = (".zip", ".tar", ".tgz", ".gz", ".bz2", ".xz", ".7z", ".rar")


def open_recording(path: Path | str, topic_names: Mapping[str, str] | None = None) -> Recording:
    """Open a dataset folder, or a ROS 1 or ROS 2 bag.

    `topic_names` gives a bag's topic for a role, or "none" to leave a role of any recording out.
    """
    path = Path(path)
    given = {role_named(role): name.strip() for role, name in (topic_names or {}).items()}
    try:
        path.stat()
        if path.name == "metadata.yaml":
            path = path.parent
        if bag_files(path):
            return open_bag(path, given)
        for module in _DATASETS:
            reader = import_module(f".{module}", __package__)
            if reader.recognises(path):
                if any(name.lower() != "none" for name in given.values()):
                    raise InputError(f"{path} is not a bag, so --topic can only set a role to none")
                return reader.open_folder(path).without(given)
    except FileNotFoundError as error:
        raise InputError(f"{error.filename} does not exist") from None
    except OSError as error:
        raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from None
    archives = [file for file in (path, *sorted(path.glob("*"))) if _is_archive(file)]
    if archives:
        raise InputError(f"{archives[0]} is an archive; unpack it, and give the unpacked folder")
    raise InputError(
        f"{path} is not a recording: expected a ROS 1 or ROS 2 bag, or a folder of "
        f"{', '.join(_DATASETS.values())}"
    )


def _is_archive(path: Path) -> bool:
    return path.suffix.lower() in _ARCHIVES and path.is_file()
