"""Programs and files that were written for version 0.1 still work.

A calibration file of that version is built in `calibration/test_calibration_file.py`.
"""

import inspect
import json
import re
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
import yaml

import beam_tracking_ros as bt
from beam_tracking_ros.core import topics
from beam_tracking_ros.messages.tables import cloud_of, from_table

RELEASE = Path(__file__).parent / "v0.1"
OFFERED = yaml.safe_load((RELEASE / "interface.yaml").read_text())
RESULTS = {
    "pose": {"poses", "truth", "error_m"},
    "attitude": {"samples", "error_deg", "tilt_error_deg"},
    "beam": {"commands", "handovers", "pilots", "state_share", "pointing_error_deg"},
    "link": {"slots", "held_share", "mean_loss_db", "median_loss_db", "pilots_per_slot"},
}


def test_each_call_takes_its_arguments_in_the_same_order():
    for name, arguments in OFFERED["calls"].items():
        thing = reduce(getattr, name.split("."), bt)
        if arguments:
            taken = [
                item for item in inspect.signature(thing).parameters.values() if item.name != "self"
            ]
            assert [item.name for item in taken[: len(arguments)]] == arguments, name
            assert all(item.default is not item.empty for item in taken[len(arguments) :]), name


@pytest.mark.parametrize("command", OFFERED["flags"])
def test_each_command_has_its_flags(cli, command):
    assert set(OFFERED["flags"][command]) <= set(
        re.findall(r"--[a-z-]+", cli(command, "--help")[1])
    )


def test_each_launch_file_has_its_arguments_and_each_topic_its_type():
    for name, arguments in OFFERED["launch"].items():
        text = (Path(__file__).parents[2] / "launch" / name).read_text()
        assert set(arguments) <= set(re.findall(r'<arg name="(\w+)"', text)), name
    types = {t.name: t.message for t in vars(topics).values() if isinstance(t, topics.Topic)}
    assert OFFERED["topics"].items() <= types.items()


def test_its_site_and_parameter_files_give_its_results(cli, tmp_path):
    assert cli("simulate", tmp_path / "drive", "--duration", 3, "--no-radar", "--wheels")[0] == 0
    files = "--site", RELEASE / "site.yaml", "--params", RELEASE / "parameters.yaml"
    assert (
        cli("run", tmp_path / "drive", *files, "--simulate-radio", "--out", tmp_path / "out")[0]
        == 0
    )
    metrics = json.loads((tmp_path / "out/metrics.json").read_text())
    assert metrics["version"] == 1 and metrics["link"]["held_share"] > 0.8
    assert all(keys <= metrics[part].keys() for part, keys in RESULTS.items())


def test_a_table_of_paths_in_its_bags_has_no_anchors():
    names = "range azimuth elevation mobile_azimuth mobile_elevation range_sigma angle_sigma"
    row = (2, 30.0, 0.5, 0.25, 1.0, 0.125, 0.0625, 0.03125)
    table = np.array([row], [("station", "<i4"), *((name, "<f8") for name in names.split())])
    (path,) = from_table(bt.RadioPaths, cloud_of(1, "", table)).rows
    assert path[:8] == row and np.isnan(path[8:]).all()
