"""The calibrated tracker on DeepSense 6G's measured beams: power loss against probes a sample.

Each scenario's passes are dealt into five folds. A fold is driven in time order by a tracker that
was calibrated on the other four, and that sees the position and only the beams that it asks for.
"""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from ...beam.calibration.fit import fit_calibration
from ...beam.calibration.place_map import PlaceMap
from ...beam.trackers.calibrated import CalibratedTracker
from ...beam.trackers.tracker import LineOfSight
from ...core.angles import angles_of_rows
from ...core.errors import InputError
from ...core.radio import Pilot
from ...core.types import NS_PER_S, Array
from ...recordings.sweeps.deepsense import Scenario, read_scenario, scenario_files
from ...report.legend import legend_below
from ..study import StudyOptions, StudyResult, Table, on_all_cores

BUDGETS = (0, 1, 2, 3)
TUNED_ON = (1, 2, 3, 5, 6, 8)

_FOLDS = 5
_NEIGHBOURS = 15
_POSITION_SIGMA_M = 0.3
# Morais et al., ICC 2023: a network on position, with samples and not passes split at random.
_PUBLISHED_TOP_1 = {1: 0.556, 2: 0.489, 3: 0.311, 5: 0.431, 6: 0.415, 8: 0.437}
_BASELINE_TITLES = {
    "neighbours": f"{_NEIGHBOURS} nearest neighbours",
    "neighbours_top_3": "best of the neighbours' top 3",
    "previous_best": "previous sample's full sweep",
}

Beams = NDArray[np.int64]


class Score(NamedTuple):
    """Top-k is the share of samples whose best beam is among the first k named."""

    loss_db: float
    top_1: float
    top_3: float
    probes: float


def run(options: StudyOptions) -> StudyResult:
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

    jobs = [(scenario, budget, options.seed) for budget in BUDGETS for scenario in scenarios]
    scores = iter(on_all_cores(_tracked_job, jobs))
    ours = {_probes(budget): [next(scores) for _ in scenarios] for budget in BUDGETS}
    others = [baselines(scenario, options.seed) for scenario in scenarios]
    theirs = {name: [each[name] for each in others] for name in others[0]}
    numbers = [scenario.number for scenario in scenarios]
    notes += [
        f"Scenario {s.number}: {s.skipped} samples with no position or power are left out."
        for s in scenarios
        if s.skipped
    ]
    notes += [
        "Real 60 GHz measurements: DeepSense 6G (Alkhateeb et al. 2023; Morais et al., ICC 2023).",
        "Loss is 10 log10 mean((best - n) / (chosen - n)), with n half a sample's weakest beam.",
        f"The tracker's constants were chosen with scenarios {', '.join(map(str, TUNED_ON))} at "
        "hand, so only other scenarios are a test on unseen data.",
    ]
    return StudyResult(
        _figures(numbers, ours, theirs),
        _tables(numbers, ours, theirs),
        {"deepsense": _plot(numbers, ours, theirs)},
        notes,
    )


def tracked(scenario: Scenario, budget: int, seed: int = 0, folds: int = _FOLDS) -> Score:
    """Score the shipped fit and tracker on the first `folds`, with `budget` probes at most."""
    rows, named, probes = [], [], 0
    for is_test in islice(_folds(scenario, seed), folds):
        (array,) = fit_calibration([scenario.log("station", ~is_test)], on_vehicle=False).arrays
        tracker = CalibratedTracker(PlaceMap(array), np.zeros(3))
        for row, sight in _sights(scenario, is_test, Rotation.from_euler("xyz", array.mount_rad)):
            pilots = [Pilot(b, scenario.power[row, b]) for b in tracker.probes(sight, budget)]
            probes += len(pilots)
            if answered := [pilot for pilot in pilots if np.isfinite(pilot.power)]:
                tracker.take_pilots(sight, answered)
            rows.append(row)
            named.append(tracker.rank(sight).beams[:3])
    return score(scenario.power[rows], np.array(named), probes / len(rows))


def baselines(scenario: Scenario, seed: int = 0) -> dict[str, Score]:
    """Nearest neighbours on position in the same folds, and a full sweep a sample late.

    Neighbours choose one beam best by their mean power, and three to probe best by their votes.
    """
    power = np.nan_to_num(scenario.power)
    best, shares = power.argmax(axis=1), power / power.max(axis=1, keepdims=True)
    averaged, voted = np.empty((2, len(power), 3), np.int64)
    for is_test in _folds(scenario, seed):
        ranks = np.arange(min(_NEIGHBOURS, (~is_test).sum())) + 1
        _, nearest = cKDTree(scenario.places_m[~is_test]).query(scenario.places_m[is_test], ranks)
        votes = np.zeros((len(nearest), power.shape[1]))
        np.add.at(votes, (np.arange(len(nearest))[:, None], best[~is_test][nearest]), 1)
        voted[is_test] = _first_three(votes)
        averaged[is_test] = _first_three(shares[~is_test][nearest].mean(axis=1))
    probed = np.take_along_axis(voted, _first_three(np.take_along_axis(power, voted, 1)), 1)
    follows = np.flatnonzero(np.diff(scenario.passes) == 0) + 1
    return {
        "neighbours": score(scenario.power, averaged, 0),
        "neighbours_top_3": score(scenario.power, probed, 3),
        "previous_best": score(
            scenario.power[follows], _first_three(power[follows - 1]), power.shape[1]
        ),
    }


def score(power: Array, named: Beams, probes: float) -> Score:
    """Score rows of three beams, the chosen one first. Loss is over choices that were logged."""
    weakest = np.nanmin(power, axis=1)
    chosen = power[np.arange(len(power)), named[:, 0]]
    ratios = (np.nanmax(power, axis=1) - weakest / 2) / (chosen - weakest / 2)
    hits = named == np.nanargmax(power, axis=1)[:, None]
    loss_db = float(10 * np.log10(np.nanmean(ratios)))
    return Score(loss_db, float(hits[:, 0].mean()), float(hits.any(axis=1).mean()), probes)


def _tracked_job(job: tuple[Scenario, int, int]) -> Score:
    return tracked(*job)


def _folds(scenario: Scenario, seed: int) -> Iterator[NDArray[np.bool_]]:
    """Seed 0 deals the passes in their order, and any other shuffles them first."""
    count = scenario.passes[-1] + 1
    order = np.random.default_rng(seed).permutation(count) if seed else np.arange(count)
    return (order[scenario.passes] % _FOLDS == fold for fold in range(min(_FOLDS, count)))


def _sights(
    scenario: Scenario, is_test: NDArray[np.bool_], mount: Rotation
) -> Iterator[tuple[int, LineOfSight]]:
    angles = angles_of_rows(scenario.places_m @ mount.as_matrix())
    stamps_ns = np.round(scenario.times_s * NS_PER_S).astype(np.int64).tolist()
    for row in np.flatnonzero(is_test).tolist():
        place_m, (azimuth, elevation) = scenario.places_m[row], angles[row].tolist()
        range_m = max(float(np.linalg.norm(place_m)), 1.0)
        covariance = (_POSITION_SIGMA_M / range_m) ** 2 * np.eye(2)
        yield row, LineOfSight(stamps_ns[row], azimuth, elevation, covariance, range_m, 0, place_m)


def _first_three(values: Array) -> Beams:
    return np.argsort(-values, axis=1, kind="stable")[:, :3]


def _probes(budget: int) -> str:
    return f"{budget}_probe{'' if budget == 1 else 's'}"


def _subsets(numbers: list[int]) -> dict[str, NDArray[np.bool_]]:
    """The scenarios that the constants were chosen on and the rest, if there are both."""
    is_tuned = np.isin(numbers, TUNED_ON)
    subsets = {"tuned_on": is_tuned, "held_out": ~is_tuned}
    return subsets if is_tuned.any() and not is_tuned.all() else {}


def _figures(
    numbers: list[int], ours: dict[str, list[Score]], theirs: dict[str, list[Score]]
) -> dict[str, float]:
    figures = {"scenarios": float(len(numbers))}
    for method, scores in {**ours, **theirs}.items():
        loss_db, top_1, top_3, _ = np.array(scores).T
        for name, values in (("loss_db", loss_db), ("top_1", top_1), ("top_3", top_3)):
            figures[f"{name}_{method}"] = float(values.mean())
        if method in ours:
            for name, subset in _subsets(numbers).items():
                figures[f"loss_db_{method}_{name}"] = float(loss_db[subset].mean())
    return figures


def _tables(
    numbers: list[int], ours: dict[str, list[Score]], theirs: dict[str, list[Score]]
) -> list[Table]:
    methods = {f"tracker, {name.replace('_', ' ')}": scores for name, scores in ours.items()}
    methods |= {_BASELINE_TITLES[name]: scores for name, scores in theirs.items()}
    subsets = _subsets(numbers)
    columns = ["method", "beams measured", "mean", *(name.replace("_", " ") for name in subsets)]
    columns += [f"scenario {number}" for number in numbers]

    def rows(field: str) -> Iterator[list[str | float | None]]:
        for title, scores in methods.items():
            values = np.array([getattr(each, field) for each in scores])
            means = [values.mean(), *(values[subset].mean() for subset in subsets.values())]
            probes = float(np.mean([each.probes for each in scores]))
            yield [title, round(probes, 1), *np.round([*means, *values], 3).tolist()]

    gaps = [None] * (1 + len(subsets))
    published = ["published network, random split", 0, *gaps, *map(_PUBLISHED_TOP_1.get, numbers)]
    return [
        Table("Power loss (dB)", columns, list(rows("loss_db"))),
        Table("Top-1 accuracy", columns, [*rows("top_1"), published]),
        Table("Top-3 accuracy", columns, list(rows("top_3"))),
    ]


def _plot(
    numbers: list[int], ours: dict[str, list[Score]], theirs: dict[str, list[Score]]
) -> Figure:
    figure = Figure(figsize=(12, 4.4), layout="constrained")
    labels = ("Power loss (dB)", "Top-1 accuracy", "Top-3 accuracy")
    values = np.array(list(ours.values()))
    for field, (axes, label) in enumerate(zip(figure.subplots(1, 3), labels, strict=True)):
        each = axes.plot(BUDGETS, values[:, :, field], color="C0", alpha=0.3, linewidth=1)
        each[0].set_label(f"tracker, each of {len(numbers)} scenarios")
        axes.plot(BUDGETS, values[:, :, field].mean(axis=1), "C0o-", label="tracker, mean")
        for colour, (name, scores) in enumerate(theirs.items(), 1):
            mean, style = np.mean(scores, axis=0), {"label": _BASELINE_TITLES[name]}
            if mean[-1] > max(BUDGETS):
                axes.axhline(mean[field], color=f"C{colour}", linestyle="--", **style)
            else:
                axes.plot(mean[-1], mean[field], f"C{colour}s", **style)
        axes.set(xlabel="Probes a sample", ylabel=label, xticks=BUDGETS)
        axes.set(**({"ylim": (0, 1)} if field else {"yscale": "log"}))
        axes.grid(alpha=0.3)
    legend_below(figure, *axes.get_legend_handles_labels(), ncols=5)
    return figure
