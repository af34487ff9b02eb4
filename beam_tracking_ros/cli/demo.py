"""`beam-tracking demo`."""

import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import click

from ..executables import require_ros
from ..files.site_file import write_site
from ..plan import make_plan
from ..simulation.drive import DriveParams, simulate_drive
from ..simulation.flaws import REALISTIC
from . import options
from .results import run_and_report
from .simulate import duration

# The radio has a real one's flaws, and a lorry passes between the car and its station.
LINK = {
    **REALISTIC,
    "blockers.starts_s": (15.0,),
    "blockers.duration_s": 2.0,
    "mounting_error_deg": (0.0, 0.0, 1.0),
}


@click.command()
@click.option(
    "--out",
    metavar="DIR",
    type=options.PATH,
    help="The folder for the results.  [default: out/demo-TIME]",
)
@duration
@options.rate
@options.params
def command(out: Path | None, duration_s: float, rate: float, params_path: Path | None) -> int:
    """Drive a simulated car with radar, IMU and radio through the live nodes.

    It passes three stations, and the direct path is blocked once.
    """
    require_ros()
    from ..nodes.replay import run_live

    recording, site = simulate_drive(DriveParams(duration_s=duration_s))
    with TemporaryDirectory() as scratch:
        write_site(site, Path(scratch, "site.yaml"))
        plan = make_plan(recording, Path(scratch, "site.yaml"), params_path, simulate_radio=True)
        link = {**LINK, **plan.values["link_simulator"]}
        plan = replace(plan, values={**plan.values, "link_simulator": link})
        out = out or Path("out", time.strftime("demo-%Y%m%d-%H%M%S"))
        return run_and_report(plan, partial(run_live, rate=rate), out, is_live=True)
