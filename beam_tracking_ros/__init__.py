"""Keeps a millimetre-wave phased array pointed from a moving vehicle, robot or drone.

The names below are the whole public Python API (docs/api.md). Every submodule is private.
"""

import importlib
import typing

_PUBLIC = {
    "attitude.filter": ("AttitudeFilter",),
    "attitude.params": ("AttitudeParams",),
    "odometry.radar_odometry": ("RadarOdometry",),
    "odometry.params": ("OdometryParams",),
    "position.filter": ("PositionFilter",),
    "position.params": ("PositionParams",),
    "beam.steering": ("BeamSteering",),
    "beam.params": ("SteeringParams",),
    "beam.antenna.array": ("AntennaArray",),
    "files.codebook_file": ("load_codebook",),
    "files.site_file": ("read_site",),
    "site.site": ("Site", "Station"),
    "recordings.opening": ("open_recording",),
    "core.errors": ("InputError",),
    "core.health": ("Health",),
    "core.pose": ("Pose",),
    "core.records": ("GnssFix", "ImuSample", "MagSample", "Odometry", "PolarImage", "RadarPoints"),
    "core.radio": ("BeamState", "Pilot", "Pilots", "RadioPath", "RadioPaths"),
}
_MODULES = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = list(_MODULES)


def __getattr__(name: str) -> typing.Any:
    """Imported on demand, so that a node loads no estimator but its own."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
