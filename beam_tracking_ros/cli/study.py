"""`beam-tracking study`."""

from contextlib import ExitStack
from importlib import import_module
from pathlib import Path

import click

from .. import studies
from ..core.errors import InputError
from ..files.json_file import write_json
from ..files.output import new_folder
from ..studies.study import StudyOptions, StudyResult, using
from . import options, terminal

_NAMES = list(studies.MODULES)


@click.command(epilog=f"NAME is one of {', '.join(_NAMES)}.")
@click.argument("name", metavar="NAME", type=click.Choice(_NAMES, case_sensitive=False))
@options.out_folder
@click.option("--data", metavar="DIR", type=options.PATH, help="The folder of real recordings.")
@click.option(
    "--runs",
    type=click.IntRange(1, 1_000_000),
    help="How many random draws; they are shared among all cores.",
)
@click.option("--seed", type=click.IntRange(0, 2**31 - 1), default=0, show_default=True)
@options.cluster
def command(
    name: str, out: Path, data: Path | None, runs: int | None, seed: int, cluster: str | None
) -> None:
    """Run an experiment, print its figures beside the published ones, and save its plots."""
    if data is not None and not data.is_dir():
        raise InputError(f"{data} is not a folder")
    study = import_module(f".{studies.MODULES[name]}", studies.__name__)
    with new_folder(out, taken_by=["results.json"]) as draft, ExitStack() as stack:
        if cluster is not None:
            stack.enter_context(using(stack.enter_context(options.connected(cluster))))
            data = data and data.resolve()
        click.echo(f"{(study.__doc__ or name).splitlines()[0]}\n")
        result: StudyResult = study.run(StudyOptions(data, runs, seed))
        document = {"study": name, "seed": seed, "runs": runs, "figures": result.figures}
        write_json(
            draft / "results.json", {**document, "tables": result.tables, "notes": result.notes}
        )
        for title, plot in result.plots.items():
            plot.savefig(draft / f"{title}.png", dpi=130)
    for table in result.tables:
        terminal.print_table(*table)
    for note in result.notes:
        click.echo(note)
    click.echo(f"\nWrote results.json and {', '.join(f'{t}.png' for t in result.plots)} to {out}")
