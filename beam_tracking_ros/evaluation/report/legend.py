"""A legend outside the axes, in a way that matplotlib 3.6 also knows."""

from typing import Any

from matplotlib.axes import Axes


def legend_above(axes: Axes, **style: Any) -> None:
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, frameon=False, **style)
