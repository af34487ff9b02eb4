"""The stages by name, and which of them a recording calls for."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from ..core import topics
from ..core.params import Params, param
from ..core.topics import Topic
from ..site.site import Site
from .stage import Stage

_CLASSES = {
    "attitude": "AttitudeStage",
    "radar_odometry": "RadarOdometryStage",
    "position_ekf": "PositionStage",
    "beam_steering": "BeamSteeringStage",
    "link_simulator": "LinkSimulatorStage",
    "rotator": "RotatorStage",
}
NODES = tuple(_CLASSES)
NAMES = tuple(name for name in NODES if name != "rotator")  # Those that need no device.


@dataclass(frozen=True)
class NodeParams(Params):
    """What every node takes beside its stage's parameters."""

    site: str = param("", "The site file. `~/reset` reads it again.", fixed=True)
    reliability: str = param(
        "auto",
        "QoS of the subscriptions; `auto` is reliable until a best-effort publisher appears.",
        choices=("auto", "reliable", "best_effort"),
        fixed=True,
    )
    marker_rate_hz: float = param(
        5.0, "How often markers are drawn while they have a subscriber.", unit="Hz", low=0, high=10
    )


@dataclass(frozen=True)
class PlayParams(Params):
    """The player's parameters."""

    input: str = param("", "A bag or a dataset folder; empty plays a simulated drive.", fixed=True)
    topics: str = param("", "`ROLE=NAME` pairs parted by commas, as for `--topic`.", fixed=True)
    rate: float = param(1.0, "Times real time; 0 is as fast as the nodes keep up.", low=0)
    start_s: float = param(
        0.0, "How much of the start to skip.", unit="s", low=0, high=1e9, fixed=True
    )
    loop: bool = param(False, "Start again at the end.")
    wait_for: str = param(
        "", "Nodes to wait for, parted by commas; empty waits for any subscriber.", fixed=True
    )


def stage_class(name: str) -> type[Stage[Any]]:
    """Imported on demand, so that a node loads no estimator but its own."""
    return getattr(import_module(f".{name}", __package__), _CLASSES[name])


def further_inputs(params: Params) -> list[Topic]:
    """The radars' topics that a live node takes beside its stage's inputs."""
    values = params.values()
    if "points_topics" not in values:
        return []
    clouds = [topics.RADAR_POINTS._replace(name=name) for name in values["points_topics"]]
    scans = [topics.RADAR_SCAN._replace(name=name) for name in values["scan_topics"]]
    if find_spec("radar_msgs"):
        scans.append(topics.RADAR_SCAN)
    return [t for t in dict.fromkeys(clouds + scans) if t.name and t != topics.RADAR_POINTS]


def parameter_names(name: str) -> set[str]:
    """Every parameter of a node."""
    return {*stage_class(name).params_type().values(), *NodeParams().values()}


@cache
def all_parameter_names() -> frozenset[str]:
    """Every parameter of any node, as a `/**` section may hold."""
    return frozenset(PlayParams().values()).union(*map(parameter_names, NODES))


def stages_for(recorded: Collection[Topic], site: Site) -> list[str]:
    """The estimators that have something to work from, in the order in which data flows."""
    has_scans = any(topic in recorded for topic in topics.RADAR_INPUTS)
    placing = (*topics.PLACING_INPUTS, topics.BEARINGS)
    has_imu = topics.IMU_RAW in recorded or topics.IMU in recorded
    has_position = has_scans or any(topic in recorded for topic in placing)
    # An IMU alone can still point a handset that stays where it started.
    has_position |= has_imu and bool(site.stations) and topics.FILTERED not in recorded
    wanted = {
        "attitude": topics.IMU_RAW in recorded,
        "radar_odometry": has_scans,
        "position_ekf": has_position,
        "beam_steering": bool(site.stations) and (has_position or topics.FILTERED in recorded),
    }
    return [name for name, is_wanted in wanted.items() if is_wanted]
