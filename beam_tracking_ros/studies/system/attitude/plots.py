"""The study's pictures."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from ....core.types import Array
from .motions import AttitudeRun


def by_trial(names: Sequence[str], scores: Mapping[str, Array]) -> Figure:
    """`scores` holds, for each method, a row of total, heading and inclination RMSE a trial."""
    figure = Figure(figsize=(11, 6), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, column, title in zip(panels, (0, 2), ("Total", "Inclination"), strict=True):
        for (method, rows), marker in zip(scores.items(), "osd^", strict=False):
            axes.semilogx(rows[:, column], np.arange(len(names)), marker, label=method)
        axes.set(title=title, xlabel="RMSE, degrees")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
        axes.grid(which="both", alpha=0.3)
    panels[0].set_yticks(np.arange(len(names)), names)
    panels[0].invert_yaxis()
    panels[1].legend(loc="upper left", bbox_to_anchor=(1, 1))
    figure.suptitle("Real recordings")
    return figure


def along_drive(runs: Mapping[str, AttitudeRun]) -> Figure:
    figure = Figure(figsize=(11, 9), layout="constrained")
    panels = figure.subplots(len(runs), 2, sharex=True, squeeze=False)
    for row, (aid, run) in zip(panels, runs.items(), strict=True):
        for axes, name, error, sigma in zip(row, ("tilt", "heading"), (2, 1), (0, 1), strict=True):
            axes.plot(run.times_s, run.errors_deg[:, error], linewidth=0.8, label="error")
            axes.plot(
                run.times_s,
                2 * run.sigmas_deg[:, sigma],
                "k--",
                linewidth=1,
                label="twice the sigma",
            )
            axes.set(title=f"Velocity from: {aid}", ylabel=f"{name}, degrees", ylim=(0, None))
    for axes in panels[-1]:
        axes.set_xlabel("time, s")
    panels[0, 0].legend()
    figure.suptitle("Simulated sensors along a real Oxford route")
    return figure
