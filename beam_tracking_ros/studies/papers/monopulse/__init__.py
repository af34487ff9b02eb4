"""Monopulse tracking of a drone (Song and Ko, 2020), against the posterior Cramér-Rao bound.

flight.py       the flight, and the shipped filter's kernels under the paper's own motion model
shipped.py      the node's own trackers, which give the headline
song_beams.py   the paper's two baselines
"""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ....core.types import Array
from ....report.legend import legend_below
from ...study import Estimate, StudyOptions, StudyResult, Table, on_all_cores
from . import flight
from .flight import AS_PRINTED, BEAM_PAIR, CODEBOOK, IMPROVED, MATCHED, PUBLISHED, FlightSetting

_RUNS = 200
_COMPARED = (IMPROVED, PUBLISHED, MATCHED, BEAM_PAIR, CODEBOOK)
_WITH_BOUND = (IMPROVED, PUBLISHED, AS_PRINTED, MATCHED)
_ALL = (
    flight.SHIPPED,
    flight.SHIPPED_PUBLISHED,
    *_WITH_BOUND,
    BEAM_PAIR,
    CODEBOOK,
    flight.CODEBOOK_FITTED,
    flight.CODEBOOK_TOLD,
)
_SIZES, _SNRS_DB = (4, 8, 16), (0.0, 10.0, 20.0, 30.0)
_MAIN, _POOR_START = FlightSetting(), FlightSetting(start_sigma=0.005)
_FIGURE_6 = FlightSetting(snr_db=30.0, sigma=0.05, height=2.0, realigns=True)
_DISTURBED = _FIGURE_6._replace(disturbed=True)
_ALARM_CASES = [(t, s) for s in (_FIGURE_6, _DISTURBED) for t in (AS_PRINTED, PUBLISHED, IMPROVED)]


class _Score(NamedTuple):
    mse: Estimate
    mse_by_frame: Array
    bound_by_frame: Array
    gain_by_frame: Array
    misaligned: int
    caught: int
    false_alarm_share: float
    example: flight.Flights

    @property
    def bound(self) -> float:
        return float(self.bound_by_frame.mean())

    @property
    def caught_share(self) -> float:
        return self.caught / self.misaligned if self.misaligned else math.nan


_Scores = dict[tuple[str, FlightSetting], _Score]


def run(options: StudyOptions) -> StudyResult:
    runs = options.runs or _RUNS
    sweep = [FlightSetting(size, snr_db) for size in _SIZES for snr_db in _SNRS_DB]
    cases = [(tracker, _MAIN) for tracker in _ALL] + _ALARM_CASES
    cases += [(tracker, setting) for setting in (*sweep, _POOR_START) for tracker in _COMPARED]
    cases = list(dict.fromkeys(cases))
    jobs = [(*case, runs, options.seed) for case in cases]
    scores = dict(zip(cases, on_all_cores(_score, jobs), strict=True))
    return StudyResult(
        _figures(scores),
        [_accuracy_table(scores), _sweep_table(scores, sweep), _alarm_table(scores)],
        {
            "frames": _plot_frames(scores),
            "bound": _plot_bound(scores),
            "snr": _plot_snr(scores),
            "misalignment": _plot_misalignment(scores[AS_PRINTED, _FIGURE_6].example),
        },
        [
            f"Simulated: {runs} runs of {flight.FRAMES} frames. MSE is of u and v, in rad².",
            "Figures that start with shipped_ are from the node's own trackers. The improved and "
            "published rows are their kernels under the paper's motion model.",
            "The paper gives no turn rate or gain memory: a circle in 100 frames, and 0.995.",
            "The published variance, 5e-6 at 10 dB, is scaled with the noise at other SNRs.",
            "The paper's MSE at 8×8 falls from 1e-4 to 1e-5 over 12 dB.",
        ],
    )


def _score(job: tuple[str, FlightSetting, int, int]) -> _Score:
    flights = flight.fly(*job)
    errors, limit = flights.squared_errors, job[1].half_power_step
    misaligned, aligned = errors > limit**2, errors < (limit / 2) ** 2
    shown = flights.alarms[10:].any(axis=0).argmax()
    return _Score(
        Estimate.of(errors.mean(axis=0)),
        errors.mean(axis=1),
        flights.bounds.mean(axis=1),
        flights.gains.mean(axis=1),
        int(misaligned.sum()),
        int((misaligned & flights.alarms).sum()),
        float((aligned & flights.alarms).mean()),
        flight.Flights._make(series[:, shown] for series in flights),
    )


def _limit(setting: FlightSetting) -> float:
    return float(flight.posterior_bound(setting).mean())


def _figures(scores: _Scores) -> dict[str, float]:
    figures = {"posterior_bound": _limit(_MAIN)}
    for prefix, tracker, alarms in (
        ("", IMPROVED, scores[IMPROVED, _DISTURBED]),
        ("published_", PUBLISHED, scores[AS_PRINTED, _FIGURE_6]),
    ):
        score = scores[tracker, _MAIN]
        figures |= {
            f"{prefix}mse": score.mse.mean,
            f"{prefix}mse_over_bound": score.mse.mean / _limit(_MAIN),
            f"{prefix}mse_upper_bound": score.bound,
            f"{prefix}misalignment_caught": alarms.caught_share,
            f"{prefix}false_alarm_share": alarms.false_alarm_share,
        }
    for prefix, tracker in (
        ("shipped_", flight.SHIPPED),
        ("shipped_published_", flight.SHIPPED_PUBLISHED),
        ("beam_pair_", BEAM_PAIR),
        ("fitted_codebook_", flight.CODEBOOK_FITTED),
    ):
        figures[f"{prefix}mse_over_bound"] = scores[tracker, _MAIN].mse.mean / _limit(_MAIN)
    return figures


def _accuracy_table(scores: _Scores) -> Table:
    rows = []
    for tracker in _ALL:
        score = scores[tracker, _MAIN]
        ratio = Estimate(*(value / _limit(_MAIN) for value in score.mse))
        rows.append(
            (tracker, str(score.mse), str(ratio), score.bound if tracker in _WITH_BOUND else None)
        )
    return Table("8×8 at 10 dB", ("tracker", "MSE", "over the PCRB", "upper bound (30)"), rows)


def _sweep_table(scores: _Scores, sweep: list[FlightSetting]) -> Table:
    rows = [
        (f"{s.size}×{s.size}", s.snr_db, _limit(s), *(str(scores[t, s].mse) for t in _COMPARED))
        for s in sweep
    ]
    return Table("MSE by array and SNR (Figure 9)", ("array", "SNR, dB", "PCRB", *_COMPARED), rows)


def _alarm_table(scores: _Scores) -> Table:
    rows = []
    for tracker, setting in _ALARM_CASES:
        score = scores[tracker, setting]
        disturbed = "yes" if setting.disturbed else "no"
        rows.append((tracker, disturbed, score.misaligned, score.caught, score.false_alarm_share))
    columns = ("tracker", "disturbed", "misaligned frames", "caught at once", "false alarm share")
    return Table("Misalignment (Figure 6)", columns, rows)


def _plot_frames(scores: _Scores) -> Figure:
    figure = Figure(figsize=(13, 4), layout="constrained")
    good, poor, gain = figure.subplots(1, 3)
    for axes, setting, start in ((good, _MAIN, "5e-5"), (poor, _POOR_START, "0.005")):
        for tracker in _COMPARED:
            axes.semilogy(scores[tracker, setting].mse_by_frame, label=tracker)
        axes.semilogy(flight.posterior_bound(setting), "k--", label="PCRB")
        axes.set(xlabel="frame", ylabel="MSE, rad²", title=f"8×8, 10 dB, start error {start}")
    for tracker in _COMPARED:
        gain.plot(scores[tracker, _MAIN].gain_by_frame)
    gain.set(xlabel="frame", ylabel="normalised gain", title="Beamforming gain")
    legend_below(figure, handles=good.lines, ncols=len(good.lines))
    return figure


def _plot_bound(scores: _Scores) -> Figure:
    figure = Figure(figsize=(13, 4), layout="constrained")
    for axes, size in zip(figure.subplots(1, 3, sharey=True), _SIZES, strict=True):
        for colour, tracker in enumerate((IMPROVED, PUBLISHED, MATCHED)):
            score = scores[tracker, FlightSetting(size)]
            axes.semilogy(score.mse_by_frame, f"C{colour}", label=tracker)
            axes.semilogy(score.bound_by_frame, f"C{colour}--")
        axes.set(xlabel="frame", title=f"{size}×{size}")
    figure.axes[0].set_ylabel("MSE, rad²")
    figure.axes[0].legend()
    figure.suptitle("Figure 7, at 10 dB. Solid: measured. Dashed: the upper bound (30).")
    return figure


def _plot_snr(scores: _Scores) -> Figure:
    figure = Figure(figsize=(13, 4), layout="constrained")
    for axes, size in zip(figure.subplots(1, 3, sharey=True), _SIZES, strict=True):
        settings = [FlightSetting(size, snr_db) for snr_db in _SNRS_DB]
        for tracker in _COMPARED:
            means, widths = np.transpose([scores[tracker, s].mse for s in settings])
            axes.errorbar(_SNRS_DB, means, widths, marker="o", markersize=4, label=tracker)
        axes.plot(_SNRS_DB, [_limit(setting) for setting in settings], "k--", label="PCRB")
        axes.set(xlabel="SNR, dB", yscale="log", title=f"{size}×{size}")
    figure.axes[0].set_ylabel("MSE, rad²")
    figure.axes[0].legend()
    return figure


def _plot_misalignment(example: flight.Flights) -> Figure:
    figure = Figure(figsize=(9, 5), layout="constrained")
    angles, errors = figure.subplots(2, sharex=True)
    for axis, name in enumerate("uv"):
        angles.plot(example.truth[:, axis], f"C{axis}", label=name)
        angles.plot(example.estimates[:, axis], f"C{axis}.", label=f"estimate of {name}")
    angles.set(ylabel="spatial angle, rad", title=f"Figure 6's setting: {AS_PRINTED}")
    errors.plot(np.sqrt(example.squared_errors), label="error")
    errors.axhline(_FIGURE_6.half_power_step, color="k", linestyle="--", label="0.89π/N")
    for frame in np.flatnonzero(example.alarms):
        errors.axvline(frame, color="C3", label="alarm")
    errors.set(xlabel="frame", ylabel="‖ξ‖, rad")
    angles.legend()
    errors.legend()
    return figure
