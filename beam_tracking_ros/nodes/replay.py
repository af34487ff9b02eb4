"""A plan carried out by live nodes, a process each, while this one plays and records."""

import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

from rclpy.node import Node

from ..core import topics
from ..core.errors import InputError
from ..core.interrupt import Interrupt
from ..core.topics import Topic
from ..files.parameter_file import write_parameter_file
from ..markers.painters import painters_for
from ..plan import Plan
from ..recordings.recording import Entry
from ..report.collector import Collector
from ..stages.catalogue import PlayParams, stage_class
from .children import keep_dds_local, running
from .player import Player
from .ports import Inlet
from .process import make_room_for_scans, ros_executor, spin_briefly

# Long enough for the last outputs, and for one more report from each node.
_LINGER_S = 1.3


def run_live(
    plan: Plan, collector: Collector, stop: Interrupt, step: Callable[[], None], rate: float
) -> None:
    """Play the whole recording, calling `step` for each entry."""
    plan.stages()  # A bad file is refused here once, not by each node.
    keep_dds_local()

    def on_played(entry: Entry) -> None:
        collector.add_input(entry)
        step()

    with (
        TemporaryDirectory() as scratch,
        running(_arguments(plan, Path(scratch))) as children,
        ros_executor([]) as executor,
    ):
        make_room_for_scans()
        node = Node("player")
        params = PlayParams(rate=rate, wait_for=",".join(children))
        player = Player(node, plan.recording, params, on_played)
        _record(node, plan, player, collector)
        executor.add_node(node)
        while not (player.is_done or stop):
            spin_briefly(executor)
            for name in player.awaited:
                if children[name].poll() is not None:
                    raise InputError(f"the node {name} could not start")
        until_s = time.monotonic() + _LINGER_S
        while time.monotonic() < until_s:
            spin_briefly(executor)
        for name, child in children.items():
            if child.poll() is not None:
                plan.recording.health.warn(f"{name} died", f"the node {name} died during the run")


def _arguments(plan: Plan, scratch: Path) -> dict[str, list[str]]:
    arguments = {}
    for name, values in plan.values.items():
        site = str(plan.site_path or "")
        file = scratch / f"{name}.yaml"
        write_parameter_file(file, {**values, "site": site, "use_sim_time": True})
        arguments[name] = ["--params-file", str(file), "--log-level", "error"]
    return arguments


def _record(node: Node, plan: Plan, player: Player, collector: Collector) -> None:
    def keep(topic: Topic, data: bytes) -> None:
        if player.played:
            collector.add_output(topic, data, player.now_ns)
        elif topic in topics.LATCHED:
            early.append((topic, data))
        while early and player.played:
            keep(*early.pop())

    early: list[tuple[Topic, bytes]] = []
    outputs = {topic for name in plan.values for topic in stage_class(name).outputs}
    drawn = {painter.topic for name in plan.values for painter in painters_for(name)}
    for topic in outputs | drawn | {topics.DIAGNOSTICS, topics.TRUTH_MARKERS}:
        Inlet(node, topic, keep)
