"""`beam-tracking simulate`."""

from pathlib import Path
from typing import Any

import click

from ..files.output import new_folder
from ..files.site_file import write_site
from ..simulation.drive import DriveParams, simulate_drive
from . import options
from .convert import save_as_bag

duration = click.option(
    "--duration", "duration_s", default=DriveParams.duration_s, show_default=True, help="Seconds."
)


def _option(name: str) -> Any:
    """A switch, or a choice, for one of the drive's parameters."""
    _, default, spec = next(item for item in DriveParams().declared() if item[0] == name)
    word = name.removeprefix("with_")
    return click.option(
        f"--{word}" if spec.choices else f"--{word}/--no-{word}",
        name,
        type=click.Choice(spec.choices, case_sensitive=False) if spec.choices else bool,
        default=default,
        show_default=True,
        help=spec.description,
    )


@click.command()
@click.argument("out", type=options.PATH)
@duration
@click.option(
    "--seed", default=DriveParams.seed, show_default=True, help="Of route, street and noise."
)
@_option("vehicle")
@_option("hills")
@_option("lean")
@_option("with_radar")
@click.option(
    "--doppler",
    "doppler_radars",
    metavar="N",
    default=DriveParams.doppler_radars,
    help="Record 1 to 6 Doppler radars on radar/points, in place of the spinning one.",
)
@_option("with_imu")
@_option("with_gnss")
@_option("with_wheels")
@_option("with_paths")
def command(out: Path, **values: Any) -> None:
    """Write a simulated drive as a rosbag2 with ground truth, and its site.yaml inside it."""
    params = DriveParams.build(values)
    with new_folder(out) as draft:
        recording, site = simulate_drive(params)
        write_site(site, draft / "site.yaml")
        save_as_bag(recording, draft, out)
    click.echo(f"Its site file is {out / 'site.yaml'}")
