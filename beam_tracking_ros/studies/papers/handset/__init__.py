"""A turning handset's beam from its own sensors (Qi and Liu, 2016), fixed and moving.

    scenes.py                       the motion and the sensors
    qi_attitude.py, qi_position.py  the paper's two filters
    pointing.py                     the beam from those filters, or from the shipped stages

A beam is re-steered once it has lost a threshold, so methods are compared at equal thresholds.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ....core.types import Array
from ....report.legend import legend_below
from ...study import Estimate, StudyOptions, StudyResult, Table, on_all_cores
from . import pointing
from .pointing import Pointing
from .scenes import FIXED, JUMPING, MOVING, STEP_S, HandsetScenario, Scene, draw_scene

_RUNS = 10
_SCENARIOS = (FIXED, MOVING, JUMPING)
_PAPERS_THRESHOLD_DB, _FINE_THRESHOLD_DB = 2.0, 0.2


class _Method(NamedTuple):
    """`prefix` starts its keys in the figures. It has none there if that is None."""

    point: Callable[[Scene, HandsetScenario], Pointing]
    prefix: str | None = None


def _published(threshold_db: float, prefix: str) -> _Method:
    return _Method(partial(pointing.published, threshold_db=threshold_db), prefix)


def _shipped(tracker: str, threshold_db: float, prefix: str) -> _Method:
    return _Method(partial(pointing.shipped, tracker=tracker, threshold_db=threshold_db), prefix)


_METHODS = {
    "no tracking": _Method(pointing.untracked),
    "published, 2 dB": _published(_PAPERS_THRESHOLD_DB, "published_"),
    "spebt, 2 dB": _shipped("spebt", _PAPERS_THRESHOLD_DB, "coarse_"),
    "published, 0.2 dB": _published(_FINE_THRESHOLD_DB, "published_fine_"),
    "geometric, 0.2 dB": _shipped("geometric", _FINE_THRESHOLD_DB, "geometric_"),
    "auto, 0.2 dB": _shipped("auto", _FINE_THRESHOLD_DB, "auto_"),
    "spebt, 0.2 dB": _shipped("spebt", _FINE_THRESHOLD_DB, ""),
}
_Results = dict[tuple[HandsetScenario, str], list[Pointing]]


def run(options: StudyOptions) -> StudyResult:
    runs = options.runs or _RUNS
    jobs = [(scenario, options.seed, index) for scenario in _SCENARIOS for index in range(runs)]
    results: _Results = {(scenario, name): [] for scenario in _SCENARIOS for name in _METHODS}
    for job, pointings in zip(jobs, on_all_cores(_point, jobs), strict=True):
        for name, result in zip(_METHODS, pointings, strict=True):
            results[job[0], name].append(result)
    return StudyResult(
        _figures(results),
        [_table(scenario, results) for scenario in _SCENARIOS],
        {"power": _plot(results)},
        [
            f"Simulated: {runs} runs a scenario, updated every 16.73 ms, after 10 s at rest.",
            "Loss is against a perfect beam, and the worst is over every step of every run. The "
            "position's RMSE is in three dimensions. Figures with no scenario in their name are "
            "the worse of fixed and moving.",
            "Moving sways by 1 m at 1 m/s on each axis. Jumping takes the paper's 1 m a step "
            "literally, which is 60 m/s.",
            "The paper's filters read the true power free of noise. The other rows are the shipped "
            "stages with that tracker, on pilots at 30 dB.",
            "Figures that start with published_ or coarse_ re-steer at 2 dB. Those that start with "
            "published_fine_, and all others, re-steer at 0.2 dB.",
        ],
    )


def _point(job: tuple[HandsetScenario, int, int]) -> list[Pointing]:
    scenario, seed, index = job
    scene = draw_scene(scenario, np.random.default_rng([seed, index]))
    return [method.point(scene, scenario) for method in _METHODS.values()]


def _position_rmse_m(runs: list[Pointing]) -> Array:
    return np.sqrt([3 * (run.position_errors_m**2).mean() for run in runs])


def _summary(runs: list[Pointing]) -> dict[str, float]:
    return {
        "worst_loss_db": float(max(run.loss_db.max() for run in runs)),
        "mean_loss_db": float(np.mean([run.loss_db for run in runs])),
        "position_rmse_m": float(_position_rmse_m(runs).mean()),
    }


def _figures(results: _Results) -> dict[str, float]:
    figures = {}
    for name, (_, prefix) in _METHODS.items():
        if prefix is None:
            continue
        summaries = {s.name: _summary(results[s, name]) for s in _SCENARIOS}
        for key in summaries[FIXED.name]:
            figures[prefix + key] = max(summaries[s.name][key] for s in (FIXED, MOVING))
            figures |= {f"{prefix}{s}_{key}": summary[key] for s, summary in summaries.items()}
    return figures


def _table(scenario: HandsetScenario, results: _Results) -> Table:
    duration_s = scenario.steps * STEP_S
    rows: list[tuple[str | float | None, ...]] = [
        ("the paper", None, "under 3", scenario.paper_rmse_m, None, None, None)
    ]
    for name in _METHODS:
        runs = results[scenario, name]
        is_tracked = np.isfinite(runs[0].position_errors_m).all()
        attitude_deg = [run.attitude_errors_deg.mean() for run in runs]
        rows.append(
            (
                name,
                str(Estimate.of([run.loss_db.mean() for run in runs])),
                _summary(runs)["worst_loss_db"],
                str(Estimate.of(_position_rmse_m(runs))) if is_tracked else None,
                str(Estimate.of(attitude_deg)) if is_tracked else None,
                float(np.mean([run.resteers for run in runs])) / duration_s,
                float(np.mean([run.readings for run in runs])) / duration_s,
            )
        )
    losses, errors = ("mean loss, dB", "worst, dB"), ("position, m", "attitude, deg")
    return Table(scenario.name, ("method", *losses, *errors, "re-steers/s", "readings/s"), rows)


def _plot(results: _Results) -> Figure:
    figure = Figure(figsize=(14, 6.5), layout="constrained")
    for (power, place), scenario in zip(
        figure.subplots(2, len(_SCENARIOS), sharex="col").T, _SCENARIOS, strict=True
    ):
        times_s = np.arange(scenario.steps) * STEP_S
        for colour, name in enumerate(_METHODS):
            first = results[scenario, name][0]
            power.plot(times_s, -first.loss_db, f"C{colour}", linewidth=1, label=name)
            error_m = np.linalg.norm(first.position_errors_m, axis=1)
            place.plot(times_s, error_m, f"C{colour}", linewidth=1)
        power.axhline(-3, color="k", linestyle="--", linewidth=1)
        power.set(ylim=(-6, 0.3), ylabel="power, dB", title=f"{scenario.name}: the first run")
        place.set(xlabel="time, s", ylabel="position error, m")
    legend_below(figure, handles=figure.axes[0].lines[: len(_METHODS)], ncols=len(_METHODS))
    return figure
