"""A real ground robot's wheels, IMU and GNSS, with the GNSS cut for a while."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pymap3d

from ....core import topics
from ....core.types import NS_PER_S
from ....pipeline import Pipeline
from ....recordings.opening import open_recording
from ....site.site import Site
from ....stages.position_ekf import PositionStage, PositionStageParams

CUT_S = 30.0
CUTS_FROM_S = tuple(range(30, 361, 30))


class Bridge(NamedTuple):
    """Horizontal distances to the fixes, which are not the truth: the bag has none."""

    cut_from_s: float
    moved_m: float
    gap_at_end_m: float
    median_gap_elsewhere_m: float


def bridge(job: tuple[Path, float]) -> Bridge:
    """Run the stage with its defaults, withholding the fixes of one cut."""
    bag, cut_from_s = job
    entries = list(open_recording(bag).read())
    fixes = [entry.record for entry in entries if entry.topic == topics.GNSS]
    stamps_ns = np.array([fix.stamp_ns for fix in fixes])
    into_cut_s = (stamps_ns - stamps_ns[0]) / NS_PER_S - cut_from_s
    cut = (into_cut_s >= 0) & (into_cut_s < CUT_S)
    withheld = set(stamps_ns[cut].tolist())

    pipeline = Pipeline([PositionStage(PositionStageParams(), Site())])
    estimates = [
        record
        for entry in entries
        if not (entry.topic == topics.GNSS and entry.record.stamp_ns in withheld)
        for topic, record in pipeline.feed(entry)
        if topic == topics.FILTERED
    ]
    nearest = np.searchsorted([estimate.stamp_ns for estimate in estimates[:-1]], stamps_ns)
    places = np.array([estimates[index].pose.position[:2] for index in nearest])
    measured = np.array([pymap3d.geodetic2enu(*fix[1:4], *fixes[0][1:4])[:2] for fix in fixes])
    gaps_m = np.linalg.norm(places - measured, axis=1)
    moved_m = np.linalg.norm(measured[cut][-1] - measured[cut][0])
    return Bridge(
        cut_from_s, float(moved_m), float(gaps_m[cut][-1]), float(np.median(gaps_m[~cut]))
    )
