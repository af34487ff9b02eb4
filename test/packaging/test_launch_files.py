"""Whatever a launch, parameter or RViz file names exists; with `ros2` there, the files start."""

import os
import re
import shutil
import signal
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml
from support.bags import named, wheel_entries, write_ros2

from beam_tracking_ros.cli.demo import LINK
from beam_tracking_ros.core import topics
from beam_tracking_ros.core.display import Level, Markers
from beam_tracking_ros.files.site_file import write_site
from beam_tracking_ros.plan import read_node_values
from beam_tracking_ros.simulation.drive import simulate_drive
from beam_tracking_ros.stages import catalogue

pytestmark = pytest.mark.xdist_group("packaging")

ROOT = Path(__file__).parents[2]
LAUNCH_FILES = sorted(path.name for path in ROOT.glob("launch/*.xml"))
PARAMETER_FILES = sorted(p.name for p in ROOT.glob("config/*.yaml") if "site" not in p.name)
TOPICS = [topic for topic in vars(topics).values() if isinstance(topic, topics.Topic)]
VEHICLE = catalogue.NAMES[:4]


def parsed(name):
    return ElementTree.parse(ROOT / "launch" / Path(name).name).getroot()


def arguments_of(name):
    """Its own, and those of the files that it includes."""
    included = (arguments_of(include.get("file")) for include in parsed(name).iter("include"))
    return {arg.get("name") for arg in parsed(name).findall("arg")}.union(*included)


@pytest.mark.parametrize("name", LAUNCH_FILES)
def test_each_executable_and_file_is_installed(name, prefix):
    for node in parsed(name).iter("node"):
        if node.get("pkg") != "rviz2":
            assert os.access(prefix / "lib" / node.get("pkg") / node.get("exec"), os.X_OK)
    text = (ROOT / "launch" / name).read_text()
    files = re.findall(r"\$\(find-pkg-share (\w+)\)/([\w./]+)", text)
    assert files and all((prefix / "share" / package / path).is_file() for package, path in files)


@pytest.mark.parametrize("name", LAUNCH_FILES)
def test_each_argument_is_declared_described_and_used(name):
    launch, text = parsed(name), (ROOT / "launch" / name).read_text()
    own = {arg.get("name") for arg in launch.findall("arg") if arg.get("description")}
    used = set(re.findall(r"\$\(var (\w+)\)", text))
    passed_on = set()
    for include in launch.iter("include"):
        passed_on |= arguments_of(include.get("file"))
        assert {arg.get("name") for arg in include} <= passed_on
    assert used <= own <= used | passed_on


def parameters_in(settings):
    names = {setting.get("name", "").removeprefix("override.") for setting in settings}
    return names - {"", "use_sim_time"}


@pytest.mark.parametrize("name", LAUNCH_FILES)
def test_an_argument_that_stands_for_a_parameter_is_an_override_and_empty_by_default(name):
    defaults = {arg.get("name"): arg.get("default") for arg in parsed(name).findall("arg")}
    for node in parsed(name).iter("node"):
        for param in node.iter("param") if node.get("exec") != "player" else ():
            if found := re.fullmatch(r"\$\(var (\w+)\)", param.get("value", "")):
                assert param.get("name").startswith("override.") and not defaults[found[1]]


@pytest.mark.parametrize("name", LAUNCH_FILES)
def test_each_parameter_and_topic_exists(name):
    known = {node: catalogue.parameter_names(node) for node in catalogue.NODES}
    known["composed"] = set().union(*(known[node] for node in VEHICLE))
    known |= {"player": {*catalogue.PlayParams().values(), "site"}, "rviz2": set()}
    for node in parsed(name).iter("node"):
        assert parameters_in(node.iter("param")) <= known[node.get("exec")]
    assert all(parameters_in(parsed(name).iter("set_parameter")) <= known[n] for n in VEHICLE)
    for remap in (*parsed(name).iter("remap"), *parsed(name).iter("set_remap")):
        assert remap.get("from") in {topic.name for topic in TOPICS}


@pytest.mark.parametrize("name", PARAMETER_FILES)
def test_ros_and_the_offline_run_read_a_parameter_file_alike(name):
    rclpy = pytest.importorskip("rclpy")
    context = rclpy.Context()
    context.init(args=["--ros-args", "--params-file", str(ROOT / "config" / name)])
    for node_name, values in read_node_values(ROOT / "config" / name).items():
        node = rclpy.create_node(node_name, context=context, namespace="car")
        given = {key: parameter.value for key, parameter in node._parameter_overrides.items()}
        node.destroy_node()
        for key, value in values.items():
            assert value == (tuple(given[key]) if isinstance(value, tuple) else given[key])
    context.shutdown()


def test_the_simulation_launch_file_plays_the_demo(tmp_path):
    write_site(simulate_drive()[1], tmp_path / "site.yaml")
    assert (ROOT / "config/demo_site.yaml").read_text() == (tmp_path / "site.yaml").read_text()
    assert read_node_values(ROOT / "config/simulation.yaml")["link_simulator"] == LINK


def test_rviz_shows_each_marker_topic():
    displays = yaml.safe_load((ROOT / "config/beam_tracking.rviz").read_text())
    shown = {
        display["Topic"]["Value"]: display["Topic"].get("Durability Policy") == "Transient Local"
        for display in displays["Visualization Manager"]["Displays"]
        if display["Class"] == "rviz_default_plugins/MarkerArray"
    }
    assert shown == {t.name: t in topics.LATCHED for t in TOPICS if t.record is Markers}


@pytest.mark.skipif(not shutil.which("ros2"), reason="the ros2 command is not on the PATH")
@pytest.mark.parametrize(
    ("arguments", "namespace", "nodes", "frame"),
    [
        ("vehicle site:=SITE namespace:=car wheel_topic:=/odom", "car", VEHICLE, "car/base_link"),
        ("replay input:=BAG site:=SITE rate:=2 loop:=true", "", (*VEHICLE, "player"), "base_link"),
        (
            "vehicle site:=SITE namespace:=car wheel_topic:=/odom composed:=true attitude:=false",
            "car",
            VEHICLE[1:],
            "car/base_link",
        ),
        ("simulation", "", (*catalogue.NAMES, "player"), "base_link"),
        ("station site:=SITE station:=1 pose_topic:=/odom", "station", ["beam_steering"], "1"),
    ],
)
def test_ros2_launch_gets_beam_commands_flowing(
    sourced, tmp_path, arguments, namespace, nodes, frame
):
    from support.live import probing

    name, *words = arguments.split()
    paths = {"SITE": tmp_path / "my site.yaml", "BAG": tmp_path / "my bag"}
    paths["SITE"].write_text("stations: [{name: '1', position: [0, -30, 3], yaw_deg: 90}]")
    entries = wheel_entries(100, topic=topics.WHEEL_ODOMETRY._replace(name="/odom"))
    write_ros2(paths["BAG"], named(entries))
    words = [re.sub("SITE|BAG", lambda found: str(paths[found[0]]), word) for word in words]
    sends = [entries[0].topic] if "/odom" in arguments else []
    command = ["ros2", "launch", "beam_tracking_ros", f"{name}.launch.xml", *words]
    with (
        subprocess.Popen(command, env=sourced, cwd=ROOT) as launch,
        probing(sends=sends, hears=[topics.COMMAND], namespace=namespace) as probe,
    ):
        try:
            probe.ready(*(f"{namespace}/{node}".lstrip("/") for node in nodes))
            probe.send(entries if sends else [])
            probe.until(lambda: probe.heard[topics.COMMAND])
        finally:
            launch.send_signal(signal.SIGINT)
    assert probe.heard[topics.COMMAND][0].frame_id == frame
    assert max(status.level for status in probe.statuses.values()) < Level.ERROR
    assert launch.returncode == 0


@pytest.mark.skipif(not shutil.which("ros2"), reason="the ros2 command is not on the PATH")
@pytest.mark.parametrize("section", ["/**", "/**/beam_steering"])
@pytest.mark.parametrize("is_given", [True, False])
def test_under_ros2_launch_an_argument_wins_only_when_given(sourced, tmp_path, section, is_given):
    from support.live import probing

    file = tmp_path / "params.yaml"
    file.write_text(
        yaml.safe_dump({section: {"ros__parameters": {"site": "a", "use_sim_time": True}}})
    )
    words = [f"{node}:=false" for node in VEHICLE[:3]] + [
        "site:=b",
        "use_sim_time:=false",
    ] * is_given
    command = ["ros2", "launch", "beam_tracking_ros", "vehicle.launch.xml", f"params:={file}"]
    with subprocess.Popen([*command, *words], env=sourced) as launch, probing() as probe:
        try:
            values = probe.get_parameters("beam_steering", "site", "use_sim_time")
        finally:
            launch.send_signal(signal.SIGINT)
    assert values == (["b", False] if is_given else ["a", True])
