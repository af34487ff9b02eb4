"""The city drive's plots."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ....report.legend import legend_below
from ....report.metrics import HELD_DB
from .baselines import Baseline
from .cases import CLOSED_LOOP, Loop
from .loop import Trace
from .scenarios import SLOT_S


def loss_against_pilots(results: Sequence[tuple[Loop | Baseline, Trace]]) -> Figure:
    """A line joins the settings of one method. A paper's published form has a hollow marker."""
    points, markers = defaultdict(list), {}
    for method, trace in results:
        if isinstance(method, Baseline):
            name, markers[method.family] = method.family, "s"
        else:
            name = "auto" if method.title.startswith("auto") else method.title
        figures = trace.figures()
        points[name].append((figures["probes_per_slot"], 100 * figures["share_beyond_3db"]))
    figure = Figure(figsize=(8, 5.6), layout="constrained")
    axes = figure.subplots()
    colours: dict[str, str] = {}
    for name, values in points.items():
        colour = colours.setdefault(name.removesuffix("_published"), f"C{len(colours)}")
        fill = "none" if name.endswith("_published") else colour
        marker = markers.get(name, "o")
        axes.plot(*np.transpose(sorted(values)), marker=marker, color=colour, mfc=fill, label=name)
    axes.set_xscale("symlog", linthresh=1, linscale=0.3)
    axes.set_yscale("symlog", linthresh=1, linscale=0.3)
    for axis, ticks in (
        (axes.xaxis, (0, 3, 10, 30, 100, 300, 1000)),
        (axes.yaxis, (1, 2, 5, 10, 20, 50, 100)),
    ):
        axis.set_ticks(ticks, map(str, ticks))
    axes.set(xlabel="pilots per slot", ylabel=f"slots more than {HELD_DB:g} dB down (%)")
    axes.set_xlim(left=-0.5)
    axes.grid(alpha=0.3)
    legend_below(figure, ncols=3, fontsize="small")
    return figure


def timeline(traces: dict[str, Trace]) -> Figure:
    """The closed loop's loss, and each method's position error."""
    figure = Figure(figsize=(11, 5.5), layout="constrained")
    loss, error = figure.subplots(2, sharex=True)
    closed = traces[CLOSED_LOOP]
    minutes = np.arange(len(closed.loss_db)) * SLOT_S / 60
    loss.fill_between(minutes, 0, 20, where=closed.is_blocked, color="0.85", label="blocked")
    loss.plot(minutes, np.minimum(closed.loss_db, 20), lw=0.5)
    loss.axhline(HELD_DB, color="C3", lw=0.8)
    loss.set(ylabel="loss (dB, cut at 20)", ylim=(0, 20), xlim=(0, minutes[-1]))
    for title, trace in traces.items():
        error.plot(np.arange(len(trace.error_m)) * SLOT_S / 60, trace.error_m, lw=0.7, label=title)
    error.set(yscale="log", ylim=(0.02, None), xlabel="time (min)", ylabel="position error (m)")
    legend_below(figure, ncols=4)
    return figure
