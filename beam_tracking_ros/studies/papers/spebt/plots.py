"""The study's plots."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from ....core.types import Array
from ....report.legend import legend_below
from ....simulation.radar import SCAN_PERIOD_S
from .drives import OdometryDrive
from .link import range_of

_WINDOW_SLOTS = 40  # 10 s


def route(drive: OdometryDrive) -> Figure:
    figure = Figure(figsize=(6, 6), layout="constrained")
    axes = figure.subplots()
    amplitude, departure, _ = drive.channels.T
    range_m = np.array([range_of(each) for each in amplitude])
    axes.plot(range_m * np.cos(departure), range_m * np.sin(departure), label="truth")
    axes.plot(*drive.poses[:, :2].T, label="odometry")
    axes.plot(0, 0, "k+", markersize=12, label="station")
    axes.set(xlabel="x, m", ylabel="y, m", aspect="equal", title=drive.name)
    axes.legend()
    return figure


def angle_errors(errors: Mapping[str, Mapping[str, Array]]) -> Figure:
    """A column a drive and a line a method, from rows of gain, AoD and AoA errors."""
    figure = Figure(figsize=(3.2 * len(errors), 4.6), layout="constrained")
    grid = figure.subplots(2, len(errors), sharex="col", sharey="row", squeeze=False)
    for column, (drive, methods) in zip(grid.T, errors.items(), strict=True):
        for method, rows in methods.items():
            whole = rows[: len(rows) // _WINDOW_SLOTS * _WINDOW_SLOTS, 1:]
            rmse = np.sqrt((whole**2).reshape(-1, _WINDOW_SLOTS, 2).mean(axis=1))
            minutes = (np.arange(len(rmse)) + 0.5) * _WINDOW_SLOTS * SCAN_PERIOD_S / 60
            for axes, values in zip(column, rmse.T, strict=True):
                axes.semilogy(minutes, np.maximum(values, 0.01), linewidth=0.9, label=method)
        column[0].set_title(drive, fontsize="medium")
        column[1].set_xlabel("time, min")
    for axes, angle in zip(grid[:, 0], ("AoD", "AoA"), strict=True):
        axes.set_ylabel(f"{angle} RMSE, deg")
    legend_below(figure, handles=grid[0, 0].lines, ncols=len(grid[0, 0].lines))
    return figure
