"""Hold a narrow beam across a city, on a drone and in a hand, with every tracker and baseline."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ...study import Estimate, StudyOptions, StudyResult, Table, on_all_cores
from . import plots
from .baselines import Baseline, run_baselines
from .cases import CLOSED_LOOP, POSE_ALONE, Loop, all_cases
from .loop import BestBeams, Trace, close_loop
from .scenarios import Scenario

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


class _Job(NamedTuple):
    """One run of a case. Its methods share the work of finding the best beams."""

    scenario: Callable[..., Scenario]
    methods: list[Loop | Baseline]


def run(options: StudyOptions) -> StudyResult:
    cases = all_cases(options)
    jobs = [_Job(run, [row.method for row in case.rows]) for case in cases for run in case.runs]
    results = iter(on_all_cores(_work, jobs))
    traces = [[next(results) for _ in case.runs] for case in cases]

    figures: dict[str, float] = {}
    tables = []
    for case, runs in zip(cases, traces, strict=True):
        rows = []
        for key, method in case.rows:
            scores = _scores([run[method.title] for run in runs])
            rows.append((method.title, *map(_cell, scores.values())))
            if key is not None:
                figures |= {key + n: s.mean for n, s in scores.items() if math.isfinite(s.mean)}
        tables.append(Table(case.title, ("method", *_COLUMNS.values()), rows))
    whole, short = traces[0][0], traces[1][0]
    compared = [(method, short[method.title]) for _, method in cases[1].rows]
    pictures = {
        "city_loss": plots.loss_against_pilots(compared),
        "city_timeline": plots.timeline(
            {title: whole[title] for title in (CLOSED_LOOP, POSE_ALONE)}
        ),
    }
    return StudyResult(figures, tables, pictures, _notes(options, whole[CLOSED_LOOP]))


def _work(job: _Job) -> dict[str, Trace]:
    """The trace of each method, by its title."""
    scenario, traces = job.scenario(), {}
    best_beams: BestBeams = {}
    for loop in (method for method in job.methods if isinstance(method, Loop)):
        site, entries, values = job.scenario(has_gnss=True) if loop.has_gnss else scenario
        traces[loop.title] = close_loop(Scenario(site, entries, values | loop.values), best_beams)
    if baselines := [method for method in job.methods if isinstance(method, Baseline)]:
        titles = [baseline.title for baseline in baselines]
        traces.update(zip(titles, run_baselines(scenario, baselines, best_beams), strict=True))
    return traces


def _scores(runs: list[Trace]) -> dict[str, Estimate]:
    """The mean over the runs, or the maximum for a worst-case figure."""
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
    simulated = (
        "Nothing here is real: with no --data the route and its drift are simulated too, and the "
        "Talon's cases are left out."
    )
    return [
        real if options.data else simulated,
        "Simulated: the radio, the stations, buildings and buses, the car's consumer-grade IMU and "
        "GNSS, and the whole flight. The car has no ranging, and its pilots give only power.",
        "The city's radio has a real one's flaws, except in the ideal case. The radios of the "
        "flight and the hand are ideal. The monopulse trackers also get every element's sample.",
        f"The first drive has {slots} slots: {sum(city.is_blocked)} in "
        f"{len(city.recoveries_s())} blockages, and {unlinked} with no link, which are not scored.",
        "A slot is scored before its own pilots can act. A baseline's title gives the longest time "
        "between its sweeps, and the fade that starts one. A sweep takes one slot, covers every "
        "station, and is counted as one station's pilots.",
    ]
