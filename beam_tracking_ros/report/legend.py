"""Legends outside the axes, in ways that matplotlib 3.6 also knows."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

_ROW_INCHES = 0.25


def legend_above(axes: Axes, **style: Any) -> None:
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, frameon=False, **style)


def legend_below(figure: Figure, *entries: Any, ncols: int, **style: Any) -> None:
    """One legend under all the axes of a figure with a constrained layout."""
    legend = figure.legend(*entries, loc="lower center", ncols=ncols, **style)
    share = _ROW_INCHES * (-(-len(legend.texts) // ncols) + 0.7) / figure.get_figheight()
    figure.set_layout_engine("constrained", rect=(0.0, share, 1.0, 1.0 - share))
