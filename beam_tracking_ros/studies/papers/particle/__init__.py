"""Particle-filter tracking under Singer mobility (Kang and Kim, 2019), against an EKF.

shipped.py    the node's own trackers on pilot power, which give the headline
link.py       their kernels on the paper's own link, with complex pilots and two arrays
kang_ekf.py   the baseline of both
"""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ....beam.trackers.particle_filter import Mobility
from ....core.types import Array
from ...study import Estimate, StudyOptions, StudyResult, Table, on_all_cores
from . import kang_ekf, link, shipped

_RUNS = 2000
# These shares of the runs go to each point of a sweep, and to the slower shipped trackers.
_SWEEP_SHARE, _SHIPPED_SHARE = 0.1, 0.5
_RUNS_A_JOB = 100
_SLOTS = 50
_TRACKERS = (
    "improved",
    "published",
    "EKF, on peak",
    "EKF, off peak",
    "EKF, the improved form's pilots",
)
_IMPROVED, _PUBLISHED, _ON_PEAK = range(3)
_SHIPPED = ("particle", "particle_published")


class _Setting(NamedTuple):
    elements: int = 16
    particles: int = 1000
    command: float = 10.0
    start_m: float = 50.0

    def __str__(self) -> str:
        return f"N {self.elements}, S {self.particles}, r {self.command:g}, {self.start_m:g} m"


_MAIN = _Setting()
_SWEEPS = {
    "antennas (Figure 3)": [_Setting(elements=n) for n in (8, 16, 32)],
    "particles (Figure 4)": [_Setting(32, count) for count in (200, 500, 1000, 2000)],
    "mobility (Figure 5)": [_Setting(command=r) for r in (5.0, 10.0, 20.0, 40.0)],
    "starting range": [_Setting(start_m=start) for start in (25.0, 50.0, 100.0)],
}
_Errors = dict[_Setting, Array]


def run(options: StudyOptions) -> StudyResult:
    runs = options.runs or _RUNS
    swept = math.ceil(_SWEEP_SHARE * runs)
    counts = {setting: swept for sweep in _SWEEPS.values() for setting in sweep} | {_MAIN: runs}
    jobs = [
        (setting, options.seed, range(first, min(first + _RUNS_A_JOB, count)))
        for setting, count in counts.items()
        for first in range(0, count, _RUNS_A_JOB)
    ]
    parts = list(zip(jobs, on_all_cores(_squared_errors, jobs), strict=True))
    errors = {s: np.concatenate([part for job, part in parts if job[0] == s]) for s in counts}
    main, errors[_MAIN] = errors[_MAIN], errors[_MAIN][:swept]
    by_node = run_shipped(math.ceil(_SHIPPED_SHARE * runs), options.seed)
    return StudyResult(
        _figures(main) | shipped_figures(by_node),
        [
            _table("The shipped trackers, on power", (*_SHIPPED, "EKF, tuned"), by_node),
            _table(f"The kernels, on complex pilots: {_MAIN}", _TRACKERS, main),
            *(_sweep_table(name, errors) for name in _SWEEPS),
        ],
        {"slots": _plot_slots(main), "sweeps": _plot_sweeps(errors)},
        [
            f"Simulated: {runs} runs of {_SLOTS} slots, and {swept} a sweep. MSE is in rad².",
            f"The paper gives no start: {_MAIN.start_m:g} m out on boresight, crossing it at "
            f"{link.START_SPEED_M_S:g} m/s.",
            "Every filter knows the start and the model, but not the commands, and has one pilot a "
            "slot. mse_over_ekf is against the best of the three EKFs; published_mse_over_ekf is "
            "against the one that points as the paper does.",
            f"Figures that start with shipped_ are from {len(by_node)} runs of the node's own "
            "trackers on pilot power. Their EKF gets the same, with the best of "
            f"{len(shipped.EKF_SETTINGS)} settings on these very runs.",
            "The paper gives orderings only: the particles beat the EKF, and their error falls "
            "with N and S and rises with r.",
        ],
    )


def run_shipped(runs: int, seed: int) -> Array:
    """Squared errors, as runs × the two shipped trackers and the best EKF × slots."""
    starts = range(0, runs, _RUNS_A_JOB)
    jobs = [(seed, range(first, min(first + _RUNS_A_JOB, runs))) for first in starts]
    errors = np.concatenate(on_all_cores(_shipped_errors, jobs))
    return errors[:, [0, 1, _best_ekf(errors)]]


def shipped_figures(errors: Array) -> dict[str, float]:
    improved = _tracker_figures(errors, "shipped_", _IMPROVED, -1)
    return improved | _tracker_figures(errors, "shipped_published_", _PUBLISHED, -1)


def _shipped_errors(job: tuple[int, range]) -> Array:
    (seed, runs), model, errors = job, Mobility(), []
    linear = kang_ekf.linear_model(model)
    for index in runs:
        drawn = link.draw_run(model, _MAIN.start_m, _SLOTS, np.random.default_rng([seed, index]))
        sines = [shipped.follow_with_tracker(name, drawn, model) for name in _SHIPPED]
        sines += [shipped.follow_with_ekf(drawn, *linear, *each) for each in shipped.EKF_SETTINGS]
        errors.append(_squared(sines, drawn))
    return np.array(errors)


def _squared(sines: list[Array], drawn: link.UplinkRun) -> Array:
    """Each tracker's squared error of angle, in every slot after the known start."""
    return (np.arcsin(np.clip(sines, -1, 1)) - np.arcsin(drawn.sines))[:, 1:] ** 2


def _squared_errors(job: tuple[_Setting, int, range]) -> Array:
    """Runs × trackers × slots."""
    setting, seed, runs = job
    model, elements = Mobility(command=setting.command), setting.elements
    transition, noise = kang_ekf.linear_model(model)
    errors = []
    for index in runs:
        rng = np.random.default_rng([seed, index])
        drawn = link.draw_run(model, setting.start_m, _SLOTS, rng)
        (improved, beams), (published, _) = (
            link.follow_with_particles(drawn, model, elements, setting.particles, form, rng)
            for form in (True, False)
        )
        ekfs = [
            link.follow_with_ekf(drawn, transition, noise, elements, off_peak, given)
            for off_peak, given in ((False, beams[:0]), (True, beams[:0]), (True, beams))
        ]
        errors.append(_squared([improved, published, *ekfs], drawn))
    return np.array(errors)


def _ratio(errors: Array, tracker: int, baseline: int) -> Estimate:
    """The ratio of two MSEs over the same runs, with its interval to first order."""
    above, below = errors[:, tracker].mean(axis=1), errors[:, baseline].mean(axis=1)
    ratio = above.mean() / below.mean()
    return Estimate.of(ratio + (above - ratio * below) / below.mean())


def _best_ekf(errors: Array) -> int:
    """The EKFs come after the two particle filters."""
    return _ON_PEAK + int(errors[:, _ON_PEAK:].mean(axis=(0, 2)).argmin())


def _lost_share(errors: Array, tracker: int) -> float:
    """The runs that end with the mobile past the beam's first null."""
    return float((errors[:, tracker, -1] > (2 / _MAIN.elements) ** 2).mean())


def _figures(errors: Array) -> dict[str, float]:
    improved = _tracker_figures(errors, "", _IMPROVED, _best_ekf(errors))
    return improved | _tracker_figures(errors, "published_", _PUBLISHED, _ON_PEAK)


def _tracker_figures(errors: Array, prefix: str, tracker: int, ekf: int) -> dict[str, float]:
    ratio = _ratio(errors, tracker, ekf)
    return {
        f"{prefix}mse": float(errors[:, tracker].mean()),
        f"{prefix}ekf_mse": float(errors[:, ekf].mean()),
        f"{prefix}mse_over_ekf": ratio.mean,
        f"{prefix}mse_over_ekf_half_width": ratio.half_width,
        f"{prefix}lost_share": _lost_share(errors, tracker),
    }


def _table(title: str, names: tuple[str, ...], errors: Array) -> Table:
    rows = [
        (
            name,
            str(Estimate.of(errors[:, tracker].mean(axis=1))),
            str(_ratio(errors, tracker, _best_ekf(errors))),
            float(np.median(errors[:, tracker].mean(axis=1))),
            _lost_share(errors, tracker),
        )
        for tracker, name in enumerate(names)
    ]
    return Table(title, ("tracker", "MSE", "over the best EKF", "median run", "lost"), rows)


def _sweep_table(name: str, errors: _Errors) -> Table:
    rows = [
        (str(setting), *(str(Estimate.of(mse)) for mse in errors[setting].mean(axis=2).T))
        for setting in _SWEEPS[name]
    ]
    return Table(f"MSE by {name}", ("setting", *_TRACKERS), rows)


def _plot_slots(errors: Array) -> Figure:
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes = figure.subplots()
    axes.semilogy(np.arange(1, _SLOTS + 1), errors.mean(axis=0).T, label=_TRACKERS)
    axes.set(xlabel="slot", ylabel="MSE, rad²", title=str(_MAIN))
    axes.legend()
    return figure


def _plot_sweeps(errors: _Errors) -> Figure:
    figure = Figure(figsize=(12, 8), layout="constrained")
    slots = np.arange(1, _SLOTS + 1)
    for axes, (name, sweep) in zip(figure.subplots(2, 2).flat, _SWEEPS.items(), strict=True):
        for colour, setting in enumerate(sweep):
            curves = errors[setting].mean(axis=0)
            axes.semilogy(slots, curves[_IMPROVED], f"C{colour}-", label=str(setting))
            axes.semilogy(slots, curves[_PUBLISHED], f"C{colour}--")
            axes.semilogy(slots, curves[_ON_PEAK], f"C{colour}:")
        axes.set(xlabel="slot", ylabel="MSE, rad²", title=f"By {name}")
        axes.legend(loc="lower right")
    figure.suptitle("Solid: improved. Dashed: published. Dotted: EKF, on peak.")
    return figure
