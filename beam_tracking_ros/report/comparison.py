"""Many runs side by side: a table for programs, and a page for people."""

import csv
import io
import statistics
from collections import defaultdict
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

from jinja2 import Environment, StrictUndefined

from ..core.errors import InputError
from ..files.output import replaced_file
from .collector import as_text

_LEADING = ("folder", "input", "params", "error")
_PAGE_MARK = '<meta name="generator" content="beam-tracking batch">'


class RunSummary(NamedTuple):
    """One run. It has `metrics`, or else an `error`."""

    folder: str
    input: str
    params: str
    metrics: Mapping[str, Any] | None
    error: str

    def figures(self) -> dict[str, float]:
        """Each number of `metrics.json` but the nodes' diagnostics, by dotted name."""
        if self.metrics is None:
            return {}
        own = {k: v for k, v in self.metrics.items() if k not in ("version", "nodes")}
        return {"problems": len(self.metrics["problems"]), **_numbers(own)}


class _Column(NamedTuple):
    key: str
    heading: str
    digits: int
    factor: float = 1.0
    best: Any = min  # Picks the best of several values; None where no value is better.

    def text(self, value: float | None) -> str:
        return "–" if value is None else f"{self.factor * value:,.{self.digits}f}"


_COLUMNS = (
    _Column("duration_s", "length (s)", 0, best=None),
    _Column("problems", "problems", 0),
    _Column("link.held_share", "link held (%)", 1, 100.0, max),
    _Column("link.mean_loss_db", "mean loss (dB)", 2),
    _Column("beam.state_share.tracking", "tracking (%)", 1, 100.0, max),
    _Column("beam.pointing_error_deg.median", "pointing, median (°)", 2),
    _Column("pose.error_m.median", "position, median (m)", 2),
    _Column("pose.error_m.p95", "position, 95 % (m)", 2),
    _Column("odometry.drift_percent", "drift (%)", 2),
    _Column("attitude.error_deg.rmse", "attitude, RMS (°)", 2),
)


def check_replaceable(table: Path, page: Path) -> None:
    """Both are made anew from the runs' folders, but a file that is not a batch's is kept."""
    for path, mark in ((table, ",".join(_LEADING)), (page, _PAGE_MARK)):
        if path.exists():
            with path.open("rb") as file:
                if mark.encode() not in file.read(1000):
                    raise InputError(f"{path} is not from a batch, and is kept; name a new folder")


def write_table(path: Path, rows: Sequence[RunSummary]) -> None:
    figures = [row.figures() for row in rows]
    keys = list(dict.fromkeys(key for own in figures for key in own))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*_LEADING, *keys])
    for row, own in zip(rows, figures, strict=True):
        writer.writerow([*(as_text(getattr(row, name)) for name in _LEADING), *map(own.get, keys)])
    with replaced_file(path) as draft:
        draft.write_text(text.getvalue(), "utf-8", errors="replace")


def summary(rows: Sequence[RunSummary]) -> tuple[str, list[str], list[list[str]]]:
    """The headline figures, as a title, headings and rows of text."""
    columns = _columns_of(rows)
    cells = [
        [row.folder, *(column.text(row.figures().get(column.key)) for column in columns)]
        for row in rows
    ]
    return "", ["run", *(column.heading for column in columns)], cells


def write_page(path: Path, rows: Sequence[RunSummary]) -> None:
    source = files("beam_tracking_ros.report").joinpath("batch.html").read_text("utf-8")
    template = Environment(autoescape=True, undefined=StrictUndefined).from_string(source)
    columns = _columns_of(rows)
    by_input: dict[str, list[RunSummary]] = defaultdict(list)
    for row in rows:
        by_input[row.input].append(row)
    runs = [
        (row, quote(row.folder), cells)
        for group in by_input.values()
        for row, cells in zip(group, _cells([r.figures() for r in group], columns), strict=True)
    ]
    means, shared = _means_by_params(by_input, columns)
    page = template.render(
        rows=rows,
        runs=runs,
        headings=[column.heading for column in columns],
        means=list(zip(means, _cells(list(means.values()), columns), strict=True)),
        shared=shared,
    )
    with replaced_file(path) as draft:
        draft.write_text(page, "utf-8", errors="replace")


def _means_by_params(
    by_input: Mapping[str, Sequence[RunSummary]], columns: Sequence[_Column]
) -> tuple[dict[str, dict[str, float]], int]:
    """Each parameter file's means, and over how many recordings.

    Only what every file gave counts, so that a file gains nothing by failing on a hard recording.
    """
    groups = [group for group in by_input.values() if all(row.metrics for row in group)]
    if not groups or len(groups[0]) < 2:
        return {}, 0
    figures = [[row.figures() for row in group] for group in groups]
    means: dict[str, dict[str, float]] = {row.params: {} for row in groups[0]}
    for key in (column.key for column in columns):
        if shared := [group for group in figures if all(key in own for own in group)]:
            for index, own in enumerate(means.values()):
                own[key] = statistics.fmean(group[index][key] for group in shared)
    return means, len(groups)


def _cells(
    rivals: Sequence[Mapping[str, float]], columns: Sequence[_Column]
) -> list[list[tuple[str, bool]]]:
    """Each figure as text, and whether it is the best of several that differ."""
    table: list[list[tuple[str, bool]]] = [[] for _ in rivals]
    for column in columns:
        values = [own[column.key] for own in rivals if column.key in own]
        is_contest = column.best and len(set(map(column.text, values))) > 1
        best = column.text(column.best(values)) if is_contest else None
        for cells, own in zip(table, rivals, strict=True):
            cells.append((text := column.text(own.get(column.key)), text == best))
    return table


def _columns_of(rows: Sequence[RunSummary]) -> list[_Column]:
    present = {key for row in rows for key in row.figures()}
    return [column for column in _COLUMNS if column.key in present]


def _numbers(tree: Mapping[str, Any], prefix: str = "") -> dict[str, float]:
    found = {}
    for key, value in tree.items():
        if isinstance(value, Mapping):
            found.update(_numbers(value, f"{prefix}{key}."))
        elif isinstance(value, int | float) and not isinstance(value, bool):
            found[prefix + key] = value
    return found
