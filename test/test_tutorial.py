"""The commands of docs/tutorial.md, in their order.

The simulated bag stands for the recorded one. Unless `ros2` finds the package, the nodes that a
launch command would start are started directly, with its arguments.
"""

import json
import re
import shlex
import shutil
import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from support.live import parameters, probing
from support.maps import closed, osm, square
from support.rotctld import DummyRotator, needs_rotctld

from beam_tracking_ros.core import topics
from beam_tracking_ros.core.display import Level
from beam_tracking_ros.files.site_file import read_site
from beam_tracking_ros.nodes.children import running
from beam_tracking_ros.stages.catalogue import NAMES

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs/tutorial.md").read_text("utf-8")
COMMANDS = [
    shlex.split(line)
    for block in re.findall(r"```sh\n(.*?)```", PAGE, re.S)
    for line in block.splitlines()
]


def commands_of(*start):
    return [words for words in COMMANDS if words[: len(start)] == list(start)]


@contextmanager
def launched(words, port):
    """Yield the names of the nodes."""
    given = dict(word.split(":=") for word in words[4:])
    files = (ROOT / "launch" / name for name in (words[3], "vehicle.launch.xml"))
    assert given.keys() <= {a.get("name") for f in files for a in ElementTree.parse(f).iter("arg")}
    common = ["--params-file", given["params"], *parameters(override__site=given["site"])]
    nodes = {name: [*common, *parameters(use_sim_time="input" in given)] for name in NAMES[:4]}
    if "input" in given:
        nodes["player"] = parameters(input=given["input"], wait_for=",".join(NAMES[:4]))
    if given.get("rotator") == "true":
        nodes["rotator"] = [*common, *parameters(use_sim_time=True, override__port=port)]
    if not shutil.which("ros2") or subprocess.call(["ros2", "pkg", "prefix", words[2]]):
        with running(nodes):
            yield list(nodes)
        return
    with subprocess.Popen([*words, f"rotator_port:={port}"]) as launch:
        try:
            yield list(nodes)
        finally:
            launch.send_signal(signal.SIGINT)


def test_the_tutorial_installs_as_the_page_on_installing_does():
    steps = re.findall(r"```\n(source .*?)```", PAGE, re.S)[0].splitlines()
    installing = (ROOT / "docs/ros-install.md").read_text("utf-8")
    assert [step for step in steps if step not in installing] == []


@needs_rotctld
def test_the_tutorial_leads_from_a_bag_to_a_moving_antenna(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in re.findall(r"```yaml\n# (\S+)\n(.*?)```", PAGE, re.S):
        with Path(name).open("a") as file:
            file.write(text)
    house = closed(square(0, 40, 12)), {"building": "yes", "building:levels": 3}
    Path("map.osm").write_text(osm({1: house}, place=(51.76, -1.26, 0)))
    for program, *arguments in COMMANDS:
        if program == "beam-tracking":
            status, said = cli(*arguments)
            assert status == 0, said
        elif program == "cp":
            shutil.copy(*arguments)
    assert all(Path(name).exists() for name in re.findall(r"`(first/\S+|site\.png)`", PAGE))

    for out in ("first", "second"):
        metrics = json.loads(Path(out, "metrics.json").read_text())
        assert metrics["beam"]["pointing_error_deg"]["median"] < 10
    simulated = read_site("drive/site.yaml")
    station = json.loads(Path("second/track.geojson").read_text())["features"][-1]
    longitude, latitude = station["geometry"]["coordinates"][:2]
    true_place = simulated.stations[0].map_from_station.position[:2]
    assert simulated.origin.to_map(latitude, longitude)[:2] == pytest.approx(true_place, abs=0.2)

    on_the_vehicle, on_the_bench = commands_of("ros2", "launch")
    with DummyRotator() as dummy:
        assert commands_of("rotctld") == [[*dummy.process.args[:-1], "4533", "&"]]
        with launched(on_the_vehicle, dummy.port) as nodes, probing() as probe:
            assert max(status.level for status in probe.fresh(*nodes).values()) < Level.ERROR
        with launched(on_the_bench, dummy.port), probing(hears=[topics.TF]) as probe:

            def has_turned_left():
                edges = [edge for tf in probe.heard.pop(topics.TF, ()) for edge in tf.transforms]
                yaws = [edge.pose.yaw for edge in edges if edge.child_frame_id == "antenna"]
                return np.degrees(max(yaws, default=0)) > 10

            probe.until(has_turned_left)
