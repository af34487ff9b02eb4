"""`beam-tracking batch`."""

import json
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

import click

from ..core.errors import InputError
from ..files.site_file import read_site
from ..plan import read_node_values
from ..report.comparison import RunSummary, check_replaceable, summary, write_page, write_table
from ..workers import Failure, LocalWorkers, Workers
from . import options, terminal
from .batch_jobs import PAGE, TABLE, Job, carry_out, remove_leftovers, with_folders
from .compile import compile_stages
from .main import INTERRUPTED

_SOME_FAILED = 1


@click.command()
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=options.PATH)
@options.out_folder
@click.option(
    "--params",
    "params_paths",
    metavar="FILE",
    type=options.PATH,
    multiple=True,
    help="A ROS parameter file. Repeat it to run each recording with each file.",
)
@options.site
@options.preset
@options.topic_names
@options.simulate_radio
@click.option(
    "--jobs",
    "count",
    type=click.IntRange(1, 1024),
    help="How many to run at once on this computer; by default, one a core.",
)
@options.cluster
def command(
    inputs: Sequence[Path],
    out: Path,
    params_paths: Sequence[Path],
    site_path: Path | None,
    count: int | None,
    cluster: str | None,
    **choices: Any,
) -> int:
    """Process many recordings as `run` does, and compare them in one table and one page.

    A bad recording does not stop the others, and a second batch does only what is missing.
    Without --site, a recording that has a site.yaml in its folder uses that.
    """
    _check_shared_files(out, params_paths, site_path)
    jobs = [
        Job(path, params, _site_of(path, site_path), **choices)
        for path in dict.fromkeys(path.resolve() for path in inputs)
        for params in dict.fromkeys(path.resolve() for path in params_paths) or [None]
    ]
    jobs = with_folders(jobs, out.resolve())
    failures: dict[Path, str] = {}
    missing = _missing(jobs, failures)
    click.echo(f"{len(jobs) - len(missing) - len(failures)} of {len(jobs)} runs are already done.")
    is_interrupted = False
    with ExitStack() as stack:
        workers = stack.enter_context(options.connected(cluster)) if cluster is not None else None
        out.mkdir(parents=True, exist_ok=True)
        try:
            if workers is None and missing:
                _compile_for(missing[0])
            _run(workers or LocalWorkers(count), missing, failures)
        except KeyboardInterrupt:
            is_interrupted = True

    rows = [_row(job, failures.get(job.folder), is_interrupted) for job in jobs]
    write_table(out / TABLE, rows)
    write_page(out / PAGE, rows)
    terminal.print_table(*summary(rows))
    failed = sum(row.metrics is None for row in rows)
    click.echo(f"{len(rows) - failed} of {len(rows)} runs gave results.")
    click.echo(f"Table: {out / TABLE}\nPage:  {out / PAGE}")
    return INTERRUPTED if is_interrupted else _SOME_FAILED if failed else 0


def _check_shared_files(out: Path, params_paths: Sequence[Path], site_path: Path | None) -> None:
    """A mistake in these would fail every run, so it is refused before any."""
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is not a folder; name a new one")
    check_replaceable(out / TABLE, out / PAGE)
    for path in params_paths:
        read_node_values(path)
    if site_path:
        read_site(site_path)


def _site_of(recording: Path, given: Path | None) -> Path | None:
    if given:
        return given.resolve()
    return recording / "site.yaml" if (recording / "site.yaml").is_file() else None


def _missing(jobs: Sequence[Job], failures: dict[Path, str]) -> list[Job]:
    missing = []
    for job in jobs:
        try:
            if not job.is_done():
                missing.append(job)
        except (InputError, OSError) as error:
            _note_failure(job, error, failures)
    return missing


def _compile_for(job: Job) -> None:
    """Once, and not in each worker. A bad recording is left for its worker to report."""
    with suppress(InputError):
        compile_stages(job.plan())


def _run(workers: Workers, jobs: Sequence[Job], failures: dict[Path, str]) -> None:
    with closing(workers.run(carry_out, jobs)) as results:
        for done, (index, result) in enumerate(results, 1):
            job = jobs[index]
            if isinstance(result, Failure):
                _note_failure(job, result.error, failures)
            else:
                click.echo(f"[{done}/{len(jobs)}] {job.folder.name}")
    for job in jobs:
        remove_leftovers(job)


def _note_failure(job: Job, error: BaseException, failures: dict[Path, str]) -> None:
    is_expected = isinstance(error, InputError | OSError)
    failures[job.folder] = str(error) if is_expected else f"{type(error).__name__}: {error}"
    click.echo(f"error: {job.folder.name}: {failures[job.folder]}", err=True)


def _row(job: Job, failure: str | None, is_interrupted: bool) -> RunSummary:
    row = RunSummary(
        job.folder.name, str(job.input_path), str(job.params_path or ""), None, failure or ""
    )
    if failure:
        return row
    try:
        return row._replace(metrics=json.loads((job.folder / "metrics.json").read_text("utf-8")))
    except (OSError, ValueError) as error:
        if is_interrupted:
            return row._replace(error="the batch was interrupted")
        cause = f"cannot read its results ({error}). A cluster's workers must share this folder"
        return row._replace(error=cause)
