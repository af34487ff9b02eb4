"""Beam tracking from radar odometry and one pilot a slot (Liu et al., 2023), under real drift."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ....core.rotations import wrap
from ....core.types import Array
from ...study import Estimate, StudyOptions, StudyResult, Table, on_all_cores
from . import link
from .drives import Drive, load_drives
from .link import Scheme

_RUNS = 200
_RUNS_A_JOB = 250
_KEYS = ("gain_rmse_percent", "aod_rmse_deg", "aoa_rmse_deg", "retrain_share")
_COLUMNS = ("gain, %", "AoD, deg", "AoA, deg", "retrain share")
_PAPER = (1.580, 0.220, 4.616, "under 0.047")
_NEVER = (math.inf, math.inf)

PUBLISHED = Scheme()
BETTER = Scheme(
    off_peak=True,
    pose_errors=0.0,
    position_drift_m=2e-3,
    yaw_drift_per_m=7e-6,
    yaw_drift_per_rad=5e-5,
    sigma_limits=(math.radians(0.2), math.radians(0.78)),
    corrects_pose=True,
)
# A white error is gone by the next slot, so training could buy nothing.
_BETTER_IF_WHITE = Scheme(off_peak=True, persistence=0.0, pose_errors=1.0, sigma_limits=_NEVER)
_POSE_ALONE = Scheme(uses_pilots=False, persistence=0.0, sigma_limits=_NEVER)


class _Job(NamedTuple):
    scheme: Scheme
    drive: Drive
    seed: int
    runs: range


_Scores = dict[tuple[str, str], Array]


def run(options: StudyOptions) -> StudyResult:
    runs, drives = options.runs or _RUNS, load_drives(options)
    jobs = [
        ((drive.name, name), _Job(scheme, drive, options.seed, part))
        for drive in drives
        for name, scheme in _schemes(drive).items()
        for part in _parts(runs if name in ("published", "better") else min(runs, _RUNS))
    ]
    parts = list(zip(jobs, on_all_cores(_score, [job for _, job in jobs]), strict=True))
    scores = {
        key: np.concatenate([part for (other, _), part in parts if other == key]) for key, _ in jobs
    }
    return StudyResult(
        _figures(scores, drives),
        [_table(drive, scores) for drive in drives],
        {"route": _plot_route(drives[-1]), "channel": _plot_channel(drives[-1], options.seed)},
        [
            "No --data, so the route and its drift are simulated."
            if options.data is None
            else "Real routes (Oxford Radar RobotCar) and published CFEAR-3 odometry, scaled by "
            "0.15. The figures are the mean of the two drives that nothing was tuned on.",
            f"The radio is simulated, as in Table I with a 1 W pilot; {runs} runs a drive.",
            "As in the paper, a training returns the true channel. All but the first are counted.",
            "Figures that start with white_ are under the paper's model of 1 m and 3° a slot.",
        ],
    )


def track(scheme: Scheme, drive: Drive, rng: np.random.Generator) -> tuple[Array, int]:
    """One run: each slot's tracked channel, and the number of trainings."""
    noise, poses = rng.standard_normal((len(drive.poses), 2)), drive.poses
    if drive.white:
        sigmas = (link.POSITION_SIGMA_M, link.POSITION_SIGMA_M, link.YAW_SIGMA_RAD)
        poses = poses + rng.standard_normal(poses.shape) * sigmas
    tracked = np.empty_like(drive.channels)
    return tracked, link.drive(scheme, drive.channels, poses, noise, tracked)


def _schemes(drive: Drive) -> dict[str, Scheme]:
    schemes = {"pose alone": _POSE_ALONE, "published": PUBLISHED}
    if drive.white:
        return schemes | {"better": _BETTER_IF_WHITE}
    return schemes | {
        "better": BETTER,
        "better, pilots on the peak": BETTER._replace(off_peak=False),
        "better, no pilots": BETTER._replace(uses_pilots=False),
        "better, pose not corrected": BETTER._replace(corrects_pose=False),
    }


def _parts(runs: int) -> list[range]:
    return [range(first, min(first + _RUNS_A_JOB, runs)) for first in range(0, runs, _RUNS_A_JOB)]


def _errors(tracked: Array, truth: Array) -> Array:
    """Per cent of the amplitude, and degrees."""
    errors = tracked - truth
    errors[:, 0] *= 100 / truth[:, 0]
    errors[:, 1:] = np.degrees(wrap(errors[:, 1:]))
    return errors


def _score(job: _Job) -> Array:
    """A row a run, in the order of `_KEYS`."""
    rows = []
    for index in job.runs:
        tracked, trainings = track(job.scheme, job.drive, np.random.default_rng([job.seed, index]))
        errors = _errors(tracked, job.drive.channels)
        rows.append((*np.sqrt((errors**2).mean(axis=0)), trainings / len(errors)))
    return np.array(rows)


def _figures(scores: _Scores, drives: list[Drive]) -> dict[str, float]:
    kept_back = [drive for drive in drives if not (drive.white or drive.tuned_on)]
    figures: dict[str, float] = {}
    for form, prefix in (("better", ""), ("published", "published_")):
        for chosen, errors in ((kept_back, ""), (drives[:1], "white_")):
            means = np.mean([scores[drive.name, form].mean(axis=0) for drive in chosen], axis=0)
            figures |= {f"{prefix}{errors}{k}": float(v) for k, v in zip(_KEYS, means, strict=True)}
    return figures


def _table(drive: Drive, scores: _Scores) -> Table:
    rows = [
        (name, *(str(Estimate.of(column)) for column in scores[drive.name, name].T))
        for name in _schemes(drive)
    ]
    title = f"RMSE: {drive.name}" + " (tuned on)" * drive.tuned_on
    return Table(title, ("tracker", *_COLUMNS), [("the paper's Table III", *_PAPER), *rows])


def _plot_route(drive: Drive) -> Figure:
    figure = Figure(figsize=(6, 6), layout="constrained")
    axes = figure.subplots()
    amplitude, departure, _ = drive.channels.T
    range_m = np.array([link.range_of(each) for each in amplitude])
    axes.plot(range_m * np.cos(departure), range_m * np.sin(departure), label="truth")
    axes.plot(*drive.poses[:, :2].T, label="odometry")
    axes.plot(0, 0, "k+", markersize=12, label="station")
    axes.set(xlabel="x, m", ylabel="y, m", aspect="equal", title=drive.name)
    axes.legend()
    return figure


def _plot_channel(drive: Drive, seed: int) -> Figure:
    figure = Figure(figsize=(13, 7), layout="constrained")
    grid = figure.subplots(3, 2, sharex=True)
    amplitude, departure, arrival = drive.channels.T
    truths = (amplitude, np.degrees(departure), np.degrees(arrival))
    for axes, truth, label in zip(grid[:, 0], truths, ("|α|", *_COLUMNS[1:3]), strict=True):
        axes.plot(truth, "k")
        axes.set_ylabel(label)
    for name in ("published", "pose alone", "better"):
        tracked, _ = track(_schemes(drive)[name], drive, np.random.default_rng([seed, 0]))
        errors = _errors(tracked, drive.channels).T
        for axes, error, label in zip(grid[:, 1], errors, _COLUMNS[:3], strict=True):
            axes.plot(error, linewidth=0.7, label=name)
            axes.set_ylabel(label)
    grid[0, 0].set_title(f"The true channel: {drive.name}")
    grid[0, 1].set_title("One run's errors")
    grid[0, 1].legend(ncols=3)
    for axes in grid[-1]:
        axes.set_xlabel("slot")
    return figure
