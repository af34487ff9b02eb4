"""The run over time."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from ..core.display import STATE_COLOURS
from ..core.radio import BeamState
from ..core.types import NS_PER_S, Array
from .errors import Errors
from .legend import legend_above
from .metrics import HELD_DB
from .outcome import Outcome

Plot = tuple[str, Callable[[], Figure]]  # A title, and what draws the figure.

_MOST_POINTS = 4000
_RESIDUAL_RANGE = (0.03, 1e4)
_ERRORS = {
    "pointing_deg": ("Pointing error, while not blocked", "degrees"),
    "position_m": ("Position error", "metres"),
    "attitude_deg": ("Attitude error", "degrees"),
}


def time_plots(outcome: Outcome, errors: Errors) -> Iterator[Plot]:
    """Each plot that the run allows."""

    def seconds(stamps_ns: NDArray[np.int64]) -> Array:
        return (stamps_ns - outcome.first_ns) / NS_PER_S

    link, beams, attitude = outcome.link, outcome.beams, outcome.attitude
    if len(link):
        yield "Loss against the best beam", partial(_loss, seconds(link.stamps_ns), link.rows)
    if len(beams):
        yield "Beam azimuth and state", partial(_beam, seconds(beams.stamps_ns), beams.rows)
    for name, (title, unit) in _ERRORS.items():
        if name in errors.curves:
            stamps_ns, values = errors.curves[name]
            yield title, partial(_error, seconds(stamps_ns), values, unit)
    if len(attitude) and "attitude_deg" not in errors.curves:
        yield "Attitude", partial(_attitude, seconds(attitude.stamps_ns), attitude.rows)


def residual_plots(outcome: Outcome) -> Iterator[Plot]:
    """A plot for each source of each node."""
    for (node, source), series in outcome.history.residuals.items():
        times_s, sigmas = series.stamps_ns / NS_PER_S, series.rows[:, 0]
        yield f"{source}, in {node}", partial(_residuals, times_s, sigmas, outcome.duration_s)


def _error(times_s: Array, values: Array, unit: str) -> Figure:
    figure, axes = _blank(unit)
    axes.plot(*_peaks(times_s, values), color="#1f5fbf", linewidth=1.1)
    axes.set_ylim(bottom=0)
    return figure


def _residuals(times_s: Array, sigmas: Array, duration_s: float) -> Figure:
    """On a logarithmic scale, since a faulty source is off by hundreds of sigmas."""
    figure, axes = _blank("RMS (sigma)", height_in=1.8)
    sigmas = sigmas.clip(*_RESIDUAL_RANGE)
    axes.semilogy(*_peaks(times_s, sigmas), color="#1f5fbf", linewidth=1.1)
    axes.axhline(1.0, color="0.4", linestyle=":")
    axes.set_xlim(0, max(duration_s, 1.0))
    axes.set_ylim(_RESIDUAL_RANGE[0], 1.5 * np.fmax.reduce(sigmas, initial=10.0))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()
    return figure


def _blank(unit: str, height_in: float = 2.6) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(5.0, height_in), layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel="time (s)", ylabel=unit)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.92")
    axes.set_axisbelow(True)
    return figure, axes


def _peaks(times_s: Array, values: Array) -> tuple[Array, Array]:
    """Thinned for drawing by the worst of each stretch, so that no spike is hidden."""
    starts = np.arange(0, len(values), len(values) // _MOST_POINTS + 1)
    return times_s[starts], np.fmax.reduceat(values, starts)


def _loss(times_s: Array, rows: Array) -> Figure:
    figure, axes = _blank("dB")
    axes.plot(*_peaks(times_s, rows[:, 0]), color="#1f5fbf", linewidth=1.1)
    axes.axhline(HELD_DB, color="0.4", linestyle=":", label=f"{HELD_DB:g} dB")
    if rows[:, 2].any():
        starts_s, blocked = _peaks(times_s, rows[:, 2])
        axes.fill_between(
            starts_s,
            0,
            1,
            where=list(blocked > 0),
            transform=axes.get_xaxis_transform(),
            color=(*STATE_COLOURS[BeamState.BLOCKED], 0.18),
            linewidth=0,
            label="direct path blocked",
        )
    axes.set_ylim(bottom=0)
    legend_above(axes, ncols=2)
    return figure


def _beam(times_s: Array, rows: Array) -> Figure:
    figure, axes = _blank("degrees")
    for state in BeamState:
        if len(chosen := np.flatnonzero(rows[:, 4] == state)):
            chosen = chosen[:: len(chosen) // _MOST_POINTS + 1]
            style = {"markersize": 3, "color": STATE_COLOURS[state], "label": state.name.lower()}
            axes.plot(times_s[chosen], np.degrees(rows[chosen, 1]), ".", **style)  # type: ignore[arg-type]
    legend_above(axes, ncols=5, markerscale=3, columnspacing=0.6, handletextpad=0)
    return figure


def _attitude(times_s: Array, rows: Array) -> Figure:
    figure, axes = _blank("degrees")
    step = len(rows) // _MOST_POINTS + 1
    angles = Rotation.from_quat(rows[::step, 3:]).as_euler("xyz", degrees=True)
    axes.plot(times_s[::step], angles, ".", markersize=1.5, label=["roll", "pitch", "yaw"])
    legend_above(axes, ncols=3, markerscale=6)
    return figure
