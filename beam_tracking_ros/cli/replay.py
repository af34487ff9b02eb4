"""`beam-tracking replay`."""

from functools import partial
from pathlib import Path
from typing import Any

import click

from ..executables import require_ros
from ..plan import make_plan
from ..recordings.opening import open_recording
from . import options
from .results import run_and_report


@click.command()
@options.recording
@options.out_folder
@options.rate
@options.planning
def command(
    input_path: Path, out: Path, rate: float, topic_names: dict[str, str], **choices: Any
) -> int:
    """Play a bag or a dataset folder through the live nodes, each in its own process.

    DDS stays on this host. Set ROS_DOMAIN_ID to watch from RViz.
    """
    plan = make_plan(open_recording(input_path, topic_names), **choices)
    require_ros()
    from ..nodes.replay import run_live

    return run_and_report(plan, partial(run_live, rate=rate), out, is_live=True)
