"""Fills the page."""

import base64
import io
import warnings
from collections.abc import Mapping
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, StrictUndefined

from ..fork import map_shared
from .errors import Errors
from .map_plot import map_figure
from .outcome import Outcome
from .suggestions import as_yaml
from .time_plots import Plot, residual_plots, time_plots
from .verdict import findings, headline, how_often, when


class _Picture(NamedTuple):
    title: str
    image: str = ""
    failure: str = ""


def write_report(
    path: Path, outcome: Outcome, errors: Errors, metrics: Mapping[str, Any]
) -> list[str]:
    """Return a message for each plot that failed. The page is written without those."""
    source = files("beam_tracking_ros.report").joinpath("page.html").read_text("utf-8")
    template = Environment(autoescape=True, undefined=StrictUndefined).from_string(source)
    maps: list[Plot] = [("Map", partial(map_figure, outcome, errors))] if len(outcome.pose) else []
    over_time = list(time_plots(outcome, errors))
    pictures = map_shared(_drawn, [*maps, *over_time, *residual_plots(outcome)])
    first_residual = len(maps) + len(over_time)
    used = sorted(set(outcome.beams.rows[:, 0].astype(int).tolist()))
    page = template.render(
        metrics=metrics,
        headline=headline(metrics),
        findings=findings(metrics),
        route=pictures[0] if maps else None,
        stations=[outcome.site.stations[index].name for index in used],
        placement=errors.placement,
        plots=pictures[len(maps) : first_residual],
        residuals=pictures[first_residual:],
        when=when,
        how_often=how_often,
        as_yaml=as_yaml,
    )
    path.write_text(page, "utf-8", errors="replace")
    return [
        f"the plot {picture.title!r} could not be drawn: {picture.failure}"
        for picture in pictures
        if picture.failure
    ]


def _drawn(plot: Plot) -> _Picture:
    title, draw = plot
    image = io.BytesIO()
    try:
        with warnings.catch_warnings():
            # Such as for a glyph of a station's name that the font lacks; the page has the name.
            warnings.simplefilter("ignore", UserWarning)
            draw().savefig(image, format="png", dpi=170)
    except Exception as error:  # matplotlib's errors depend on its version and the user's settings.
        return _Picture(title, failure=repr(error))
    return _Picture(title, "data:image/png;base64," + base64.b64encode(image.getvalue()).decode())
