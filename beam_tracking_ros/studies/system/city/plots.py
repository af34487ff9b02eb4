"""The city drive's pictures."""

import numpy as np
from matplotlib.figure import Figure

from ....report.legend import legend_below
from ....report.metrics import HELD_DB
from .loop import CLOSED_LOOP, Trace
from .scenarios import SLOT_S


def losses(traces: dict[str, Trace]) -> Figure:
    """How often each method is worse than a loss, and what that costs in pilots."""
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    tail, cost = figure.subplots(1, 2, sharey=True)
    limits_db = np.linspace(0, 20, 201)
    for name, trace in traces.items():
        loss_db, figures = np.array(trace.loss_db), trace.figures()
        ranked = np.sort(loss_db[~np.isnan(loss_db)])
        beyond = 1 - ranked.searchsorted(limits_db, "right") / len(ranked)
        (line,) = tail.plot(limits_db, beyond, label=name, lw=2.5 if name == CLOSED_LOOP else 1.2)
        cost.plot(figures["pilot_share"], figures["share_beyond_3db"], "o", color=line.get_color())
    tail.axvline(HELD_DB, color="0.6", lw=0.8)
    tail.set(yscale="log", ylim=(1e-3, 1.3), xlim=(0, 20))
    tail.set(xlabel="loss against the best beam (dB)", ylabel="share of slots beyond it")
    cost.fill_between((-1, 0.01), 1e-3, 0.01, color="0.92", zorder=0, label="target")
    cost.set_xscale("symlog", linthresh=1e-3)
    cost.set(xlim=(-1e-4, 1), xlabel="pilots, as a share of the codebook in every slot")
    cost.set_title(f"beyond {HELD_DB:g} dB", fontsize="medium")
    legend_below(figure, ncols=4)
    return figure


def timeline(closed: Trace, unaided: Trace) -> Figure:
    """The closed loop's loss, and the position error with and without it."""
    figure = Figure(figsize=(11, 5.5), layout="constrained")
    loss, error = figure.subplots(2, sharex=True)
    minutes = np.arange(len(closed.loss_db)) * SLOT_S / 60
    loss.fill_between(minutes, 0, 20, where=closed.is_blocked, color="0.85", label="blocked")
    loss.plot(minutes, np.minimum(closed.loss_db, 20), lw=0.5, label=CLOSED_LOOP)
    loss.axhline(HELD_DB, color="C3", lw=0.8)
    loss.set(ylabel="loss (dB, cut at 20)", ylim=(0, 20), xlim=(0, minutes[-1]))
    error.plot(minutes, closed.error_m, lw=0.6)
    unaided_minutes = np.arange(len(unaided.error_m)) * SLOT_S / 60
    error.plot(unaided_minutes, unaided.error_m, lw=1.0, color="C1", label="pose alone")
    error.set(yscale="log", ylim=(0.02, None), xlabel="time (min)", ylabel="position error (m)")
    legend_below(figure, ncols=3)
    return figure
