"""Beam tracking from radar odometry and one pilot a slot (Liu et al., 2023), under real drift.

Two experiments share the paper's link and the same drives:

    stages.py           the shipped position filter and steering, which give the headline
    exact_training.py   the paper's Algorithm 1, in which a training returns the true channel
"""

from collections.abc import Iterable, Mapping
from itertools import product

import numpy as np

from ....core.rotations import wrap
from ....core.types import Array
from ...study import Estimate, StudyOptions, StudyResult, Table, on_all_cores
from . import exact_training, plots, stages
from .drives import OdometryDrive, fast_cfear_drive, load_drives

# Algorithm 1 is compiled and runs this often. The stages are a thousand times slower and run once,
# and with fewer runs they drive only that share of each route, but at least `_LEAST_SLOTS`.
_RUNS, _RUNS_A_JOB, _LEAST_SLOTS = 200, 250, 80
_KEYS = ("gain_rmse_percent", "aod_rmse_deg", "aoa_rmse_deg", "retrain_share")
_COLUMNS = ("gain, %", "AoD, deg", "AoA, deg", "share of exact trainings")
_PAPER = ("the paper's Table III", 1.580, 0.220, 4.616, "under 0.047")
_STAGE_PREFIXES = {
    "odometry alone": "odometry_alone_",
    "spebt_published": "stages_published_",
    "spebt": "stages_",
    "spebt, exact trainings": "stages_trained_",
}

# By drive and method: a row a run, in the order of `_KEYS`.
Scores = dict[tuple[str, str], Array]


def run(options: StudyOptions) -> StudyResult:
    runs, drives = options.runs or _RUNS, load_drives(options)
    share = min(runs / _RUNS, 1.0)
    held_out = [drive for drive in drives if drive.is_held_out]
    fast_cfear = fast_cfear_drive(options, share, _LEAST_SLOTS)
    driven = [*(drive.first(share, _LEAST_SLOTS) for drive in held_out), fast_cfear]

    errors, shipped = run_stages(driven, options.seed)
    exact = run_algorithm_1([*drives, fast_cfear], runs, options.seed)

    figures = _figures(exact, held_out, {"improved": "", "published": "published_"})
    figures |= _figures(exact, drives[:1], {"improved": "white_", "published": "published_white_"})
    figures |= _figures(exact, [fast_cfear], {"published": "fast_cfear_published_"})
    for case, chosen in (("", held_out), ("fast_cfear_", [fast_cfear])):
        figures |= _figures(shipped, chosen, {k: case + v for k, v in _STAGE_PREFIXES.items()})
    return StudyResult(
        figures,
        [*_tables("The shipped stages", shipped), *_tables("Algorithm 1", exact)],
        {"channel": plots.angle_errors(errors), "route": plots.route(fast_cfear)},
        [
            "No --data, so the route and its drift are simulated."
            if options.data is None
            else "Real routes (Oxford Radar RobotCar) and published CFEAR-3 odometry, scaled by "
            "0.15. The figures are the mean of the two drives that nothing was tuned on.",
            "Fast-CFEAR is this package's radar odometry with preset paper, on simulated scans.",
            "The radio is simulated, as in Table I with a 1 W pilot. The stages drive "
            f"{share:.0%} of each route once, and Algorithm 1 all of it {runs} times.",
            "Figures with stages_ in their name are from the shipped stages. All others but those "
            "of the odometry alone are from Algorithm 1, which the node does not run.",
            "An exact training returns the true channel, as in the paper. All but one count.",
            "Figures with white_ in their name are under the paper's model of 1 m and 3° a slot.",
        ],
    )


def run_stages(
    drives: list[OdometryDrive], seed: int
) -> tuple[dict[str, dict[str, Array]], Scores]:
    """Each slot's errors by drive and method, and their scores, with the odometry's own."""
    jobs = list(product(drives, stages.SETUPS, [seed]))
    results = on_all_cores(_stages_job, jobs)
    jobs += [(drive, "odometry alone", seed) for drive in drives]
    results += [(drive.odometry_channels, 0) for drive in drives]
    errors: dict[str, dict[str, Array]] = {drive.name: {} for drive in drives}
    scores: Scores = {}
    for (drive, name, _), result in zip(jobs, results, strict=True):
        errors[drive.name][name] = _errors(result[0], drive)
        scores[drive.name, name] = np.array([_score(*result, drive)])
    return errors, scores


def run_algorithm_1(drives: list[OdometryDrive], runs: int, seed: int) -> Scores:
    """Only the published and the improved form make more than `_RUNS` runs."""
    jobs = []
    for drive in drives:
        for name in exact_training.schemes_for(drive):
            count = runs if name in ("published", "improved") else min(runs, _RUNS)
            starts = range(0, count, _RUNS_A_JOB)
            jobs += [(drive, name, seed, range(n, min(n + _RUNS_A_JOB, count))) for n in starts]
    rows: dict[tuple[str, str], list[list[float]]] = {}
    for (drive, name, *_), part in zip(jobs, on_all_cores(_algorithm_1_job, jobs), strict=True):
        rows.setdefault((drive.name, name), []).extend(part)
    return {key: np.array(values) for key, values in rows.items()}


def _stages_job(job: tuple[OdometryDrive, str, int]) -> tuple[Array, int]:
    drive, name, seed = job
    return stages.track(stages.SETUPS[name], drive, np.random.default_rng(seed))


def _algorithm_1_job(job: tuple[OdometryDrive, str, int, range]) -> list[list[float]]:
    drive, name, seed, runs = job
    scheme = exact_training.schemes_for(drive)[name]
    rngs = (np.random.default_rng([seed, index]) for index in runs)
    return [_score(*exact_training.track(scheme, drive, rng), drive) for rng in rngs]


def _errors(tracked: Array, drive: OdometryDrive) -> Array:
    """Per cent of the amplitude, and degrees."""
    errors = tracked - drive.channels
    errors[:, 0] *= 100 / drive.channels[:, 0]
    errors[:, 1:] = np.degrees(wrap(errors[:, 1:]))
    return errors


def _score(tracked: Array, trainings: int, drive: OdometryDrive) -> list[float]:
    return [*np.sqrt((_errors(tracked, drive) ** 2).mean(axis=0)), trainings / len(tracked)]


def _figures(
    scores: Scores, drives: list[OdometryDrive], prefixes: Mapping[str, str]
) -> dict[str, float]:
    """Each method's mean over the drives, under its prefix."""
    figures: dict[str, float] = {}
    for method, prefix in prefixes.items():
        means = np.mean([scores[drive.name, method].mean(axis=0) for drive in drives], axis=0)
        figures |= {prefix + key: float(mean) for key, mean in zip(_KEYS, means, strict=True)}
    return figures


def _tables(title: str, scores: Scores) -> Iterable[Table]:
    for drive in dict.fromkeys(drive for drive, _ in scores):
        rows = [
            (method, *(str(Estimate.of(column)) for column in runs.T))
            for (other, method), runs in scores.items()
            if other == drive
        ]
        yield Table(f"{title}, RMSE: {drive}", ("tracker", *_COLUMNS), [_PAPER, *rows])
