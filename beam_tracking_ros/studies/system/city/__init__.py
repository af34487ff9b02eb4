"""Hold a narrow beam across a city, on a drone and in a hand, beside the methods that cannot."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ....core.errors import InputError
from ....recordings.imu.broad import trial_files
from ...study import Estimate, StudyOptions, StudyResult, Table, on_all_cores
from . import plots, scenarios
from .baselines import METHODS, run_baselines
from .loop import CLOSED_LOOP, Trace, close_loop

_FEW_BASELINES = ("pose alone", "feedback alone", "sweep every 0.2 s")
# A seed picks its drive. The defaults were set on this one, so it comes last.
_DEVELOPMENT_DRIVE = "2019-01-10-12-32-52"
_SCANS_WITHOUT_IMU, _SCANS_A_TRACKER = 1920, 480
_TRACKERS = ("auto", "spebt", "spebt_published", "particle", "monopulse")
_TRIALS = {"slow": "03_", "fast": "21_"}
_COLUMNS = {
    "share_beyond_3db": "beyond 3 dB",
    "mean_loss_db": "mean loss, dB",
    "pilot_share": "pilot share",
    "probes_per_slot": "pilots a slot",
    "worst_recovery_s": "worst recovery, s",
    "median_position_error_m": "median error, m",
    "max_position_error_m": "worst error, m",
    "handovers": "handovers",
}


class _Case(NamedTuple):
    """`key` starts the names of its figures. There is a scenario for each run."""

    key: str
    title: str
    runs: Sequence[Callable[[], scenarios.Scenario]]
    baselines: tuple[str, ...] = _FEW_BASELINES


class _Job(NamedTuple):
    """With no baselines it closes the loop."""

    key: str
    scenario: Callable[[], scenarios.Scenario]
    baselines: Sequence[str]


def run(options: StudyOptions) -> StudyResult:
    cases = _cases(options)
    jobs = [
        _Job(case.key, scenario, baselines)
        for case in cases
        for scenario in case.runs
        for baselines in dict.fromkeys(((), case.baselines))
    ]
    traces: dict[str, dict[str, list[Trace]]] = {case.key: {} for case in cases}
    for job, results in zip(jobs, on_all_cores(_work, jobs), strict=True):
        for method, trace in results.items():
            traces[job.key].setdefault(method, []).append(trace)

    figures, tables = {}, []
    for case in cases:
        scores = {method: _scores(runs) for method, runs in traces[case.key].items()}
        rows = [(method, *map(_cell, score.values())) for method, score in scores.items()]
        tables.append(Table(case.title, ("method", *_COLUMNS.values()), rows))
        for name, estimate in scores[CLOSED_LOOP].items():
            if math.isfinite(estimate.mean):
                figures[case.key + name] = estimate.mean
        if alone := scores.get("pose alone"):
            figures[f"{case.key}pose_alone_share_beyond_3db"] = alone["share_beyond_3db"].mean
    first = {method: runs[0] for method, runs in traces[""].items()}
    pictures = {
        "city_loss": plots.losses(first),
        "city_timeline": plots.timeline(first[CLOSED_LOOP], first["pose alone"]),
    }
    return StudyResult(figures, tables, pictures, _notes(options, first[CLOSED_LOOP]))


def _cases(options: StudyOptions) -> list[_Case]:
    seeds = range(options.seed, options.seed + (options.runs or 1))
    drives = _drives(options)
    draws = [(drives[seed % len(drives)], seed) for seed in seeds]
    city = [partial(scenarios.city, *draw) for draw in draws]
    ideal = [partial(scenarios.city, *draw, is_ideal=True) for draw in draws]
    unaided = [partial(scenarios.without_imu, *draw, _SCANS_WITHOUT_IMU) for draw in draws]
    route = "real Oxford route and CFEAR-3 drift" if options.data else "simulated route and drift"
    cases = [
        _Case("", f"City, 9 km: {route}", city, tuple(METHODS)),
        _Case("ideal_", "The same with an ideal radio and an exact site", ideal, ()),
        _Case("no_imu_", "Its first eight minutes with no IMU", unaided, ()),
    ]
    for name in _TRACKERS:
        runs = [partial(scenarios.with_tracker, *draw, _SCANS_A_TRACKER, name) for draw in draws]
        cases.append(_Case(f"{name}_", f"Its first two minutes with the tracker {name}", runs, ()))
    for key, end in (("drone_", "the drone"), ("station_", "a station that follows it")):
        flights = [partial(scenarios.drone, seed, key == "station_") for seed in seeds]
        cases.append(_Case(key, f"Simulated flight, steered at {end}", flights))
    if options.data:
        files, patterns = trial_files(options.folder("imu/broad")), options.folder("beam/talon")
        for pace, number in _TRIALS.items():
            for path in (path for path in files if path.name.startswith(number)):
                held = [partial(scenarios.handheld, path, patterns, seed) for seed in seeds]
                cases.append(_Case(f"talon_{pace}_", f"Talon's sectors, BROAD {path.stem}", held))
    return cases


def _drives(options: StudyOptions) -> Sequence[Path | None]:
    if options.data is None:
        return [None]
    routes = options.folder("routes")
    folders = [path.parent for path in routes.glob("*/cfear-3.txt")]
    if not folders:
        raise InputError(f"{routes} holds no drive with truth.txt and cfear-3.txt")
    return sorted(folders, key=lambda folder: (_DEVELOPMENT_DRIVE in folder.name, folder.name))


def _work(job: _Job) -> dict[str, Trace]:
    if job.baselines:
        return run_baselines(job.scenario(), job.baselines)
    return {CLOSED_LOOP: close_loop(job.scenario())}


def _scores(runs: list[Trace]) -> dict[str, Estimate]:
    """The mean over the runs; of a worst case, the worst."""
    figures = [trace.figures() for trace in runs]
    values = {name: [run[name] for run in figures] for name in _COLUMNS}
    return {
        name: Estimate(max(each), math.nan)
        if name.startswith(("worst", "max"))
        else Estimate.of(each)
        for name, each in values.items()
    }


def _cell(estimate: Estimate) -> float | str | None:
    if math.isnan(estimate.mean):
        return None
    return estimate.mean if math.isnan(estimate.half_width) else str(estimate)


def _notes(options: StudyOptions, city: Trace) -> list[str]:
    slots, unlinked = len(city.loss_db), sum(map(math.isnan, city.loss_db))
    real = (
        "Real: the Oxford Radar RobotCar route (Barnes et al., 2020), CFEAR-3's published odometry "
        "(Adolfsson et al., 2023), BROAD's IMU and motion (Laidig et al., 2021) and the Talon's "
        "sector patterns (Steinmetzer et al., 2017)."
    )
    made_up = (
        "Nothing here is real: with no --data the route and its drift are simulated too, and the "
        "Talon's cases are left out."
    )
    return [
        real if options.data else made_up,
        "Simulated: the radio, the stations, buildings and buses, the car's consumer-grade IMU, "
        "and the whole flight. The car has no GNSS and no ranging; its pilots give only power.",
        "The city's radio has a real one's flaws, except in the ideal case. The flight's and the "
        "hand's radios are ideal.",
        f"The first drive has {slots} slots: {sum(city.is_blocked)} in "
        f"{len(city.recoveries_s())} blockages, and {unlinked} with no link, which are not scored.",
        "A slot is scored before its own pilots can act. The baselines' sweeps are free of noise "
        "and take no time.",
    ]
