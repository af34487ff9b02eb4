"""What `run`, `replay` and `demo` share: the results folder, and the printed summary."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from ..core.errors import InputError
from ..core.interrupt import Interrupt
from ..files.json_file import write_json
from ..files.output import new_folder
from ..plan import Plan
from ..report.collector import Collector, collect
from ..report.errors import errors_of
from ..report.metrics import metrics_of
from ..report.outcome import Outcome
from ..report.suggestions import parameter_file_text, suggestions_in
from ..report.track_geojson import write_geojson
from ..report.verdict import findings, headline, how_often, when
from ..report.writing import ReportWriter, report_helper, try_report
from ..stages.frames import FrameParams
from . import terminal
from .compile import compile_stages
from .main import INTERRUPTED

_SUGGESTED = "suggested_params.yaml"
RESULTS = (
    "odometry.tum",
    "attitude.tum",
    "pose.tum",
    "beams.csv",
    "metrics.json",
    "report.html",
    "track.geojson",
    _SUGGESTED,
    "bag",
)

Runner = Callable[[Plan, Collector, Interrupt, Callable[[], None]], None]


def run_and_report(plan: Plan, runner: Runner, out: Path, is_live: bool = False) -> int:
    """Return the exit status. After Ctrl-C the results up to that point are written, and say so."""
    with new_folder(out, RESULTS) as draft, report_helper() as write_report:
        terminal.describe_input(plan.recording)
        compile_stages(plan, for_nodes=is_live)
        with Interrupt() as stop, terminal.progress("Running", plan.recording) as step:
            metrics = write_results(plan, runner, draft, stop, step, write_report)
    _print_summary(metrics, out)
    return INTERRUPTED if metrics["interrupted"] else 0


def write_results(
    plan: Plan,
    runner: Runner,
    folder: Path,
    stop: Interrupt,
    step: Callable[[], None],
    write_report: ReportWriter = try_report,
) -> dict[str, Any]:
    """Fill a folder, and return its metrics."""
    started_s = time.monotonic()
    given = plan.given
    plan.site.report(plan.recording.health)
    outcome = Outcome(plan.recording.description, plan.site)
    frames = next(map(plan.params, reversed(plan.values)), FrameParams())
    with collect(folder, outcome, frames, plan.recording.health) as collector:
        runner(plan, collector, stop, step)
    outcome.is_interrupted, outcome.wall_s = bool(stop), time.monotonic() - started_s
    if not (len(outcome.odometry) or len(outcome.attitude) or len(outcome.pose)):
        if stop:
            raise KeyboardInterrupt
        causes = "; ".join(each.message for each in outcome.history.problems) or "it is too short"
        raise InputError(f"nothing could be estimated from {outcome.description}: {causes}")

    errors, suggestions = errors_of(outcome), suggestions_in(outcome.history.statuses, given)
    metrics = metrics_of(outcome, errors, suggestions)
    write_json(folder / "metrics.json", metrics)
    write_geojson(folder / "track.geojson", outcome, outcome.fixes)
    (folder / _SUGGESTED).write_text(parameter_file_text(given, suggestions), "utf-8")
    for failure in write_report(folder / "report.html", outcome, errors, metrics):
        click.echo(f"warning: report: {failure}", err=True)
    return metrics


def _print_summary(metrics: dict[str, Any], out: Path) -> None:
    for problem in metrics["problems"]:
        seen = f"({how_often(problem['count'])}); seen {when(problem['seen_s'])}"
        click.echo(f"warning: {problem['source']}: {problem['message']} {seen}", err=True)
    for silence in metrics["silences"]:
        click.echo(f"{silence['topic']} was silent {when(silence['seen_s'])}.")
    click.echo(f"\n{'Interrupted. ' * metrics['interrupted']}{headline(metrics)[0]}")
    for finding in findings(metrics):
        click.echo(f"  {finding.label:<17}{finding.figure:<12}{finding.detail}")
    click.echo()
    if names := [offer["parameter"] for offer in metrics["suggestions"]]:
        click.echo(f"Params: {out / _SUGGESTED} suggests {', '.join(names)}")
    if (out / "report.html").exists():
        click.echo(f"Report: {out / 'report.html'}")
    click.echo(f"Bag:    {out / 'bag'}")
