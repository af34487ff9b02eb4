"""Arguments and options that several commands share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from ..core.params import to_number
from ..recordings.bags.roles import parse_topic_names
from ..workers import ClusterWorkers, cluster_at

# Paths are checked where they are opened, which gives the more exact message.
PATH = click.Path(path_type=Path, readable=False)


recording = click.argument("input_path", metavar="INPUT", type=PATH)
topic_names = click.option(
    "--topic",
    "topic_names",
    metavar="ROLE=NAME",
    multiple=True,
    callback=lambda _, __, pairs: parse_topic_names(pairs),
    help="The bag's topic for a role, or none to leave the role out. May be repeated.",
)
out_folder = click.option(
    "--out", metavar="DIR", type=PATH, required=True, help="The folder for the results."
)
site = click.option("--site", "site_path", metavar="FILE", type=PATH, help="The site file.")
params = click.option(
    "--params", "params_path", metavar="FILE", type=PATH, help="A ROS parameter file."
)
rate = click.option(
    "--rate",
    type=click.FloatRange(0),
    callback=lambda _, __, value: to_number("--rate", value),
    default=1.0,
    show_default=True,
    help="Times real time; 0 is as fast as the nodes keep up.",
)
preset = click.option(
    "--preset", metavar="NAME", help="The odometry's: paper, default or accurate."
)
simulate_radio = click.option(
    "--simulate-radio",
    is_flag=True,
    help="Close the loop with the link simulator, which reads the recording's ground truth.",
)
cluster = click.option(
    "--cluster",
    metavar="ADDRESS",
    help="Run on the Dask cluster whose scheduler is there, such as tcp://host:8786.",
)


@contextmanager
def connected(address: str) -> Iterator[ClusterWorkers]:
    """The cluster that `--cluster` names."""
    with cluster_at(address) as workers:
        waiting = "" if workers.count else "; waiting for one to join"
        click.echo(f"The cluster at {address} has {workers.count} workers{waiting}.")
        yield workers


def planning(command: Callable[..., Any]) -> Callable[..., Any]:
    """`--topic`, and the options that are `make_plan`'s arguments."""
    return site(params(preset(topic_names(simulate_radio(command)))))
