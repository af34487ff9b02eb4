"""Calibrated steering on DeepSense 6G's measured beams: power loss against probes per sample.

Each scenario's passes are split into five folds. A fold is replayed in time order with a
calibration from the other four. There are two ways to score it:

    causal        the beam is chosen before the sample is measured, as it must be on a radio
    same sample   the beam is chosen after probing the sample, as in the beam-prediction literature
"""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ....core.errors import InputError
from ....recordings.sweeps.deepsense import Scenario, read_scenario, scenario_files
from ....report.legend import legend_below
from ...study import StudyOptions, StudyResult, Table, on_all_cores
from . import baselines
from .scoring import Mask, Score
from .tracking import steered, tracked

# The most probes per sample. 24 is steering's default.
CAUSAL_BUDGETS, SAME_SAMPLE_BUDGETS = (0, 1, 3, 24), (0, 1, 2, 3)
TUNED_ON = (1, 2, 3, 5, 6, 8)

# Morais et al., ICC 2023: a network on position, with samples and not passes split at random.
_PUBLISHED_TOP_1 = {1: 0.556, 2: 0.489, 3: 0.311, 5: 0.431, 6: 0.415, 8: 0.437}


class _Results(NamedTuple):
    """A score for each scenario: ours by budget, and the baselines' by name."""

    numbers: list[int]
    ours: dict[int, list[Score]]
    theirs: dict[str, list[Score]]

    def subsets(self) -> dict[str, Mask]:
        """The scenarios that were used for tuning and the others, if there are both."""
        is_tuned = np.isin(self.numbers, TUNED_ON)
        subsets = {"tuned_on": is_tuned, "held_out": ~is_tuned}
        return subsets if is_tuned.any() and not is_tuned.all() else {}


def run(options: StudyOptions) -> StudyResult:
    scenarios, notes = _read(options)
    causal = _evaluate(scenarios, options.seed, steered, CAUSAL_BUDGETS, baselines.causal)
    same = _evaluate(scenarios, options.seed, tracked, SAME_SAMPLE_BUDGETS, baselines.ranked)
    figures = {
        "scenarios": float(len(scenarios)),
        **_figures(causal, "causal_", ("loss_db", "top_1")),
        **_figures(same, "", ("loss_db", "top_1", "top_3")),
    }
    published = [_PUBLISHED_TOP_1.get(number) for number in same.numbers]
    top_1 = _table("Same sample: top-1 accuracy", same, "top_1")
    gaps = [None] * (1 + len(same.subsets()))
    tables = [
        _table("Causal, through BeamSteering: power loss (dB)", causal, "loss_db"),
        _table("Same sample: power loss (dB)", same, "loss_db"),
        top_1._replace(
            rows=[*top_1.rows, ["published network, random split", 0, *gaps, *published]]
        ),
        _table("Same sample: top-3 accuracy", same, "top_3"),
    ]
    notes += [
        "Real 60 GHz measurements: DeepSense 6G (Alkhateeb et al. 2023; Morais et al., ICC 2023).",
        "Loss is 10 log10 mean((best - n) / (chosen - n)), with n half a sample's weakest beam.",
        "Causal: every method chooses its beam before the scored sample is measured. Same sample: "
        "the probes measure the scored sample, so they cannot be compared with the previous sweep.",
        f"Scenarios {', '.join(map(str, TUNED_ON))} were used for tuning, so only other scenarios "
        "are a test on unseen data.",
    ]
    return StudyResult(figures, tables, {"deepsense": _plot(causal)}, notes)


def _read(options: StudyOptions) -> tuple[list[Scenario], list[str]]:
    """The usable scenarios, and notes on what was left out."""
    folder = options.folder("beam/deepsense")
    scenarios, notes = [], []
    for number, files in scenario_files(folder).items():
        try:
            scenario = read_scenario(number, files)
            if scenario.passes[-1] == 0:
                raise InputError("it has one pass, so none is left to calibrate on")
            scenarios.append(scenario)
        except InputError as error:
            notes.append(f"Scenario {number} is left out: {error}.")
    if not scenarios:
        raise InputError(" ".join([f"{folder} holds no usable DeepSense scenario.", *notes]))
    notes += [
        f"Scenario {s.number}: {s.skipped} samples with no position or power are left out."
        for s in scenarios
        if s.skipped
    ]
    return scenarios, notes


def _evaluate(
    scenarios: list[Scenario],
    seed: int,
    method: Callable[[Scenario, int, int], Score],
    budgets: tuple[int, ...],
    others: Callable[[Scenario, int], Mapping[str, Score]],
) -> _Results:
    jobs = [partial(method, scenario, budget, seed) for budget in budgets for scenario in scenarios]
    scores = iter(on_all_cores(_call, jobs))
    theirs = [others(scenario, seed) for scenario in scenarios]
    return _Results(
        [scenario.number for scenario in scenarios],
        {budget: [next(scores) for _ in scenarios] for budget in budgets},
        {name: [each[name] for each in theirs] for name in theirs[0]},
    )


def _call(job: Callable[[], Score]) -> Score:
    return job()


def _probes(budget: int) -> str:
    return f"{budget} probe{'' if budget == 1 else 's'}"


def _figures(results: _Results, prefix: str, fields: tuple[str, ...]) -> dict[str, float]:
    ours = {_probes(budget).replace(" ", "_"): scores for budget, scores in results.ours.items()}
    figures = {}
    for method, scores in (ours | results.theirs).items():
        for field in fields:
            values = [getattr(score, field) for score in scores]
            figures[f"{prefix}{field}_{method}"] = float(np.mean(values))
        losses_db = np.array([score.loss_db for score in scores])
        for name, subset in results.subsets().items() if method in ours else ():
            figures[f"{prefix}loss_db_{method}_{name}"] = float(losses_db[subset].mean())
    return figures


def _table(title: str, results: _Results, field: str) -> Table:
    methods = {f"ours, at most {_probes(budget)}": each for budget, each in results.ours.items()}
    methods |= {baselines.TITLES[name]: each for name, each in results.theirs.items()}
    subsets = results.subsets()
    columns = ["method", "beams measured", "mean", *(name.replace("_", " ") for name in subsets)]
    columns += [f"scenario {number}" for number in results.numbers]

    def rows() -> Iterator[list[str | float]]:
        for name, scores in methods.items():
            values = np.array([getattr(score, field) for score in scores])
            means = [values.mean(), *(values[subset].mean() for subset in subsets.values())]
            probes = float(np.mean([score.probes for score in scores]))
            yield [name, round(probes, 1), *np.round([*means, *values], 3).tolist()]

    return Table(title, columns, list(rows()))


def _plot(results: _Results) -> Figure:
    figure = Figure(figsize=(7.5, 4.8), layout="constrained")
    axes = figure.subplots()
    losses_db, _, _, probes = np.array(list(results.ours.values())).transpose(2, 0, 1)
    each = axes.plot(probes, losses_db, color="C0", alpha=0.25, linewidth=1)
    each[0].set_label("calibrated steering, each scenario")
    axes.plot(probes.mean(axis=1), losses_db.mean(axis=1), "C0o-", label="calibrated steering")
    for colour, (name, scores) in enumerate(results.theirs.items(), 1):
        mean = Score(*np.mean(scores, axis=0))
        axes.plot(mean.probes, mean.loss_db, f"C{colour}s", label=baselines.TITLES[name])
    ticks = (0, 1, 2, 4, 8, 16, 32, 64)
    axes.set_xscale("symlog", linthresh=2, linscale=0.6)
    axes.set_xticks(ticks, map(str, ticks))
    axes.set(xlabel="beams measured per sample", ylabel="power loss in the next sample (dB)")
    axes.set(xlim=(-0.2, 80), ylim=(0, None))
    axes.grid(alpha=0.3)
    legend_below(figure, *axes.get_legend_handles_labels(), ncols=2, fontsize="small")
    return figure
