"""Every subset of five sensors on simulated drives: does each one help, and is the ellipse true?"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ...core import topics
from ...core.pose import Pose
from ...core.records import ImuSample
from ...core.types import Array
from ...pipeline import Pipeline
from ...recordings.recording import Entry
from ...simulation.drive import DriveParams, simulate_drive
from ...site.site import Site
from ...stages.catalogue import stage_class
from ...stages.position_ekf import PositionStageParams
from ..study import StudyOptions, StudyResult, Table, on_all_cores

SENSORS = {
    "IMU": topics.IMU_RAW,
    "compass": topics.IMU_MAG,
    "radar": topics.RADAR_ODOMETRY,
    "wheels": topics.WHEEL_ODOMETRY,
    "GNSS": topics.GNSS,
}
SUBSETS = [subset for size in range(1, 6) for subset in combinations(SENSORS, size)]
# Errors below this are all taken as equal.
FLOOR_M = 0.4

_SEEDS, _DURATION_S = 10, 45.0
_INSIDE_95 = 5.991  # Chi-squared with two degrees of freedom at 95 %.
_LONE_COMPASS_COVARIANCE = np.eye(3) * math.radians(5.0) ** 2
_CONDITIONS = {"exact": "an exact start and mountings", "surveyed": "errors of the stated sizes"}

Subset = tuple[str, ...]
# For each subset, rows of the horizontal error and its squared Mahalanobis length.
Errors = dict[Subset, Array]


class Drive(NamedTuple):
    """The sensors' entries with the radar's odometry, the site, and the true position by stamp."""

    entries: list[Entry]
    site: Site
    truth: dict[int, Array]


def run(options: StudyOptions) -> StudyResult:
    seeds = [1000 * options.seed + draw for draw in range(options.runs or _SEEDS)]
    draws = on_all_cores(_both_conditions, seeds)
    figures, medians, tables = {}, {}, []
    for index, (condition, label) in enumerate(_CONDITIONS.items()):
        errors = {subset: np.vstack([draw[index][subset] for draw in draws]) for subset in SUBSETS}
        medians[label] = {subset: median_m(rows) for subset, rows in errors.items()}
        ratios, placed = worst_ratios(errors), [key for key in SUBSETS if measures_position(key)]
        inside = [share_inside(errors[subset]) for subset in placed]
        figures[f"{condition}_worst_ratio"] = max(ratios.values())
        figures[f"{condition}_least_inside_95"] = min(inside)
        figures[f"{condition}_most_inside_95"] = max(inside)
        rows = [
            (" + ".join(key), medians[label][key], ratios.get(key), share_inside(errors[key]))
            for key in SUBSETS
        ]
        columns = "sensors", "median error, m", "over its best subset's", "inside own 95 %"
        tables.append(Table(f"With {label}", columns, rows))
    notes = [
        f"Simulated: {len(seeds)} drives of {_DURATION_S:.0f} s by `simulate`, with the radar's "
        "scans through `radar_odometry` and the IMU through `attitude`. All have their defaults.",
        "With errors of the stated sizes, the start and the direction of the wheels' motion are "
        "drawn from the filter's own sigmas. With none, dead reckoning is better than it knows.",
        f"A ratio takes errors under {FLOOR_M} m as equal. The shares in the figures leave out the "
        "IMU and the compass alone, which measure no position.",
    ]
    return StudyResult(figures, tables, {"sensors": _plot(medians)}, notes)


def make_drive(seed: int, duration_s: float = _DURATION_S) -> Drive:
    params = DriveParams(duration_s=duration_s, seed=seed, with_gnss=True, with_wheels=True)
    recording, site = simulate_drive(params)
    radar, entries, truth = _pipeline(["radar_odometry"], site), [], {}
    for entry in recording.read():
        if entry.topic == topics.TRUTH:
            truth[entry.record.stamp_ns] = entry.record.pose.position[:2]
        elif entry.topic != topics.RADAR_POLAR:
            entries.append(entry)
        outputs = radar.feed(entry)
        entries += [Entry(*out, entry.arrival_ns) for out in outputs if out[0] != topics.TF]
    return Drive(entries, replace(site, mesh=None, buildings=()), truth)


def as_surveyed(drive: Drive, rng: np.random.Generator) -> Drive:
    """With the errors that the filter's parameters say a start and a mounting have."""
    params, start = PositionStageParams(), drive.site.start or Pose.planar()
    x, y = rng.normal(0.0, params.start_sigma_m, 2)
    error = Pose.planar(x, y, math.radians(rng.normal(0.0, params.start_sigma_deg)))
    mount = Pose.planar(yaw=math.radians(rng.normal(0.0, params.wheels.slip_sigma_deg)))

    def turned(entry: Entry) -> Entry:
        velocity = mount.inverse().apply(entry.record.linear_velocity)
        pose = entry.record.pose @ mount
        return entry._replace(record=entry.record._replace(pose=pose, linear_velocity=velocity))

    entries = [turned(e) if e.topic == topics.WHEEL_ODOMETRY else e for e in drive.entries]
    return Drive(entries, replace(drive.site, start=start @ error), drive.truth)


def errors_of(drive: Drive, subset: Subset) -> Array:
    """Scored four times a second, where every sensor's run has an estimate to give."""
    pipeline = _pipeline(["attitude", "position_ekf"], drive.site)
    stage: Any = pipeline.stages[-1]
    stamps_ns, rows = sorted(drive.truth, reverse=True)[::12], []
    for entry in _entries_of(drive, subset):
        while stamps_ns and stamps_ns[-1] < entry.arrival_ns:
            if state := stage.filter.estimate(stamp_ns := stamps_ns.pop()):
                error = state.pose.position[:2] - drive.truth[stamp_ns]
                squared = error @ np.linalg.solve(state.pose_covariance[:2, :2], error)
                rows.append((math.hypot(*error), squared))
        pipeline.feed(entry)
    return np.array(rows)


def median_m(rows: Array) -> float:
    return float(np.median(rows[:, 0]))


def share_inside(rows: Array) -> float:
    return float(np.mean(rows[:, 1] < _INSIDE_95))


def measures_position(subset: Subset) -> bool:
    return not set(subset) <= {"IMU", "compass"}


def worst_ratios(errors: Errors) -> dict[Subset, float]:
    """Each subset's median error over the least of its own subsets', where it has any."""
    medians, ratios = {subset: median_m(rows) for subset, rows in errors.items()}, {}
    for subset, median in medians.items():
        if parts := [value for part, value in medians.items() if set(part) < set(subset)]:
            ratios[subset] = median / max(min(parts), FLOOR_M / 1.2)
    return ratios


def _both_conditions(seed: int) -> list[Errors]:
    drive = make_drive(seed)
    drives = drive, as_surveyed(drive, np.random.default_rng(seed))
    return [{subset: errors_of(one, subset) for subset in SUBSETS} for one in drives]


def _pipeline(names: list[str], site: Site) -> Pipeline:
    return Pipeline([kind(kind.params_type(), site) for kind in map(stage_class, names)])


def _entries_of(drive: Drive, subset: Subset) -> Iterator[Entry]:
    """A compass with no IMU is a heading sensor, which takes itself to be level."""
    wanted, unknown = {topics.TF_STATIC, *map(SENSORS.get, subset)}, np.full(3, np.nan)
    for entry in (entry for entry in drive.entries if entry.topic in wanted):
        if entry.topic == topics.IMU_MAG and "IMU" not in subset:
            stamp_ns, field, frame = entry.record
            heading = Pose.planar(yaw=math.atan2(field[0], field[1])).orientation
            sample = ImuSample(stamp_ns, unknown, unknown, heading, _LONE_COMPASS_COVARIANCE, frame)
            entry = entry._replace(topic=topics.IMU, record=sample)
        yield entry


def _plot(medians: dict[str, dict[Subset, float]]) -> Figure:
    figure = Figure(figsize=(8, 8), layout="constrained")
    axes, shown = figure.subplots(), [key for key in SUBSETS if measures_position(key)]
    for (label, values), marker in zip(medians.items(), "ox", strict=True):
        axes.semilogx([values[key] for key in shown], range(len(shown)), marker, label=label)
    axes.set_yticks(range(len(shown)), [" + ".join(key) for key in shown])
    axes.set(xlabel="median horizontal error, m", ylim=(len(shown) - 0.5, -0.5))
    ticks = (0.2, 0.5, 1, 2, 5, 10)
    axes.set_xticks(ticks, map(str, ticks))
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    axes.grid(which="both", color="0.9")
    axes.legend(loc="lower right")
    return figure
