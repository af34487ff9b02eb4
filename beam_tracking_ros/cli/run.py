"""`beam-tracking run`."""

from functools import partial
from pathlib import Path
from typing import Any

import click

from ..core.errors import InputError
from ..files.point_cloud_file import check_point_cloud_path, write_point_cloud
from ..odometry.point_map import PointMap
from ..offline.run import run_offline
from ..plan import make_plan
from ..recordings.opening import open_recording
from . import options
from .results import run_and_report


@click.command()
@options.recording
@options.out_folder
@options.planning
@click.option(
    "--save-map",
    "map_path",
    metavar="FILE",
    type=options.PATH,
    help="Save the radar's returns, placed by its odometry, as .pcd or .ply.",
)
def command(
    input_path: Path, out: Path, topic_names: dict[str, str], map_path: Path | None, **choices: Any
) -> int:
    """Process a bag or a dataset folder offline. The result is deterministic, and needs no ROS."""
    plan = make_plan(open_recording(input_path, topic_names), **choices)
    if map_path is None:
        return run_and_report(plan, run_offline, out)
    check_point_cloud_path(map_path)
    if map_path.resolve() == out.resolve():
        raise InputError(f"--out and --save-map both name {out}")
    if "radar_odometry" not in plan.values:
        raise InputError(f"--save-map needs radar scans, and {input_path} has none")
    point_map = PointMap()
    status = run_and_report(plan, partial(run_offline, point_map=point_map), out)
    write_point_cloud(map_path, point_map.points())
    click.echo(f"Map:    {map_path}")
    return status
