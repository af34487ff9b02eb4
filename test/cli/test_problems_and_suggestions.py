"""What `run` and `replay` keep of a problem, and hand on to the next run."""

import subprocess
import sys

import numpy as np
import pytest
from support import results
from support.bags import changed, imu_entries, named, wheel_entries, write_ros2

from beam_tracking_ros.plan import read_node_values
from beam_tracking_ros.report import time_plots

GIVEN = """
/**: {ros__parameters: {odom_frame: "on"}}
attitude: {ros__parameters: {gyro_noise: 1e-5, hard_iron: [1, 2, 3]}}
beam_steering: {ros__parameters: {panels: {yaw_deg: [0, 180]}}}
"""

READ_BY_ROS = """
import sys, rclpy
rclpy.init(args=["--ros-args", "--params-file", sys.argv[1]])
node = rclpy.create_node(
    "attitude", namespace="car", automatically_declare_parameters_from_overrides=True
)
print({name: node.get_parameter_or(name).value for name in sys.argv[2:]})
"""


def read_by_ros(path, *names):
    command = [sys.executable, "-c", READ_BY_ROS, path, *names]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()


@pytest.fixture
def spoilt(tmp_path):
    """Six seconds of an IMU whose rates are not finite from 2.2 to 3.8 s."""
    entries = imu_entries(600)
    entries[220:380] = changed(entries[220:380], angular_velocity=np.full(3, np.nan))
    return write_ros2(tmp_path / "bag", named(entries))


@pytest.mark.parametrize("command", ["run", "replay"])
def test_a_problem_that_came_and_went_is_kept_with_its_time(spoilt, tmp_path, command):
    arguments = [*results.COMMAND, command, spoilt, "--out", tmp_path / "out"]
    said = subprocess.run(arguments, capture_output=True, text=True, check=True).stderr
    problems = results.metrics(tmp_path / "out")["problems"]
    [problem] = [each for each in problems if "angular velocity" in each["message"]]
    [(from_s, to_s)] = problem["seen_s"]
    assert (problem["source"], problem["count"]) == ("attitude", 160)
    assert 0.5 < from_s < 3.5 and 3.7 < to_s < 6.1
    when = f"from {from_s:.0f} to {to_s:.0f} s"
    assert f"(160 times); seen {when}" in said
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert page.index("found.</h1>") < page.index(when) < page.index("Motion was estimated")


def test_a_topic_that_fell_silent_is_listed_without_an_alarm(cli, tmp_path):
    wheels = wheel_entries(200)
    bag = write_ros2(
        tmp_path / "bag", named(imu_entries(1000, rate=0) + wheels[:40] + wheels[160:])
    )
    assert "wheel/odometry was silent from 2 to 8 s" in cli("run", bag, "--out", tmp_path / "o")[1]
    assert [each["topic"] for each in results.metrics(tmp_path / "o")["silences"]] == [
        "wheel/odometry"
    ]


def test_the_suggested_file_loses_no_given_parameter_and_ros_reads_it(cli, spoilt, tmp_path):
    (tmp_path / "given.yaml").write_text(GIVEN)
    assert cli("run", spoilt, "--params", tmp_path / "given.yaml", "--out", tmp_path / "o")[0] == 0
    suggested = tmp_path / "o/suggested_params.yaml"
    assert read_node_values(suggested) == read_node_values(tmp_path / "given.yaml")
    assert read_by_ros(suggested, "odom_frame", "gyro_noise", "hard_iron") == str(
        {"odom_frame": "on", "gyro_noise": 1e-5, "hard_iron": [1.0, 2.0, 3.0]}
    )


def test_ros_reads_the_file_of_a_run_that_has_nothing_to_suggest(cli, spoilt, tmp_path):
    assert cli("run", spoilt, "--out", tmp_path / "o")[0] == 0
    assert read_by_ros(tmp_path / "o/suggested_params.yaml") == "{}"


def test_a_plot_that_fails_is_left_out_of_the_report(cli, spoilt, tmp_path, monkeypatch):
    monkeypatch.setattr(time_plots, "legend_above", lambda *_, **__: 1 / 0)
    status, said = cli("run", spoilt, "--out", tmp_path / "out")
    assert status == 0 and "the plot 'Attitude' could not be drawn" in said
    assert "could not be drawn" in (tmp_path / "out/report.html").read_text("utf-8")


def test_the_results_are_kept_where_the_report_cannot_load(cli, spoilt, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "beam_tracking_ros.report.page", None)
    status, said = cli("run", spoilt, "--out", tmp_path / "out")
    assert status == 0 and "the other results are kept" in said and "Report:" not in said
    assert len(results.tum(tmp_path / "out", "attitude")) == 600
