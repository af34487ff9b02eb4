"""Calibration of an array and a site from logged sweeps, and a beam filter that uses it.

`fit` makes a `Calibration` from logs. `installation` gives steering the fitted panel mounts and a
tracker for each link. A tracker holds a particle filter (`belief`), whose prior is a `place_map`.
"""

from .model import ArrayCalibration, Calibration

__all__ = ["ArrayCalibration", "Calibration"]
