"""`beam-tracking site`."""

import math
import time
from itertools import count
from pathlib import Path

import click
import numpy as np

from ..core.angles import angles_of_rows
from ..core.errors import InputError
from ..files.output import new_file
from ..files.site_file import read_site
from ..report.site_plot import site_figure
from ..site.magnetic import declination_at
from ..site.site import Site
from . import options, terminal

_PICTURES = (".png", ".svg", ".pdf")
_MOST_ROWS = 50
_COMPASS = (
    "east",
    "north-east",
    "north",
    "north-west",
    "west",
    "south-west",
    "south",
    "south-east",
)


@click.command()
@click.argument("path", metavar="FILE", type=options.PATH)
@click.option(
    "--out",
    metavar="PICTURE",
    type=options.PATH,
    help="A new .png, .svg or .pdf file.  [default: FILE's name with .png, in this folder]",
)
def command(path: Path, out: Path | None) -> None:
    """Check a site file, say what it holds, and draw it from above and from the south."""
    if out and out.suffix.lower() not in _PICTURES:
        raise InputError(f"--out must end in one of {', '.join(_PICTURES)}, not {out.name!r}")
    site = read_site(path)
    out = out or _free_name(path.stem)
    with new_file(out) as draft:
        site_figure(site, path.name).savefig(draft, dpi=130)
    _describe(site)
    for warning in (*site.warnings, *["there is no station to point at"] * (not site.stations)):
        click.echo(f"warning: {warning}", err=True)
    click.echo(f"Picture: {out}")


def _free_name(stem: str) -> Path:
    """A site is checked after each change, and no earlier picture is replaced."""
    names = (Path(f"{stem}-{number}.png" if number > 1 else f"{stem}.png") for number in count(1))
    return next(name for name in names if not name.exists())


def _describe(site: Site) -> None:
    if origin := site.origin:
        level = "that of the first fix" if origin.altitude is None else f"{origin.altitude:g} m"
        click.echo(f"Origin: {origin.latitude:.7f}°, {origin.longitude:.7f}°, altitude {level}")
        declination = declination_at(origin.latitude, origin.longitude, time.time_ns())
        click.echo(f"Declination today: {declination.degrees:+.1f}° ({declination.model})")
    else:
        click.echo("Origin: none is given")
    if site.buildings:
        yards = sum(len(building.yards) for building in site.buildings)
        click.echo(f"Footprints: {len(site.buildings):,}; inner yards: {yards:,}")
    if site.mesh is not None:
        east_m, north_m, _ = np.ptp(site.mesh.vertices, axis=0)
        click.echo(f"Map: {len(site.mesh.triangles):,} triangles, {east_m:,.0f} × {north_m:,.0f} m")
    rows = []
    for index, (name, pose) in enumerate(site.stations[:_MOST_ROWS]):
        yaw, elevation = map(math.degrees, angles_of_rows(pose.rotation[None, :, 0])[0])
        side = _COMPASS[round(yaw / 45) % 8]
        tilt = f", {abs(elevation):.0f}° {'up' if elevation > 0 else 'down'}" * (
            abs(elevation) >= 0.5
        )
        rows.append(
            (index, name, *(f"{value:.1f}" for value in pose.position.round(1) + 0.0), side + tilt)
        )
    if rows:
        title = f"Stations: {len(site.stations):,}"
        terminal.print_table(title, ("index", "name", "x (m)", "y (m)", "z (m)", "faces"), rows)
