"""What a run writes, on a simulated drive."""

import re

import numpy as np
import pytest
from support import results
from support.bags import named, wheel_entries, write_ros2

from beam_tracking_ros.cli.main import main
from beam_tracking_ros.core import topics

pytestmark = pytest.mark.xdist_group("results")


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("entrée libre") / "drive 1"
    assert main(["simulate", str(folder), "--duration", "5", "--seed", "3", "--wheels"]) == 0
    return folder


def run(drive, out, *more):
    arguments = ["run", drive, "--site", drive / "site.yaml", "--simulate-radio", "--out", out]
    assert main([str(argument) for argument in (*arguments, *more)]) == 0
    return out


@pytest.fixture(scope="module")
def out(drive, tmp_path_factory):
    return run(drive, tmp_path_factory.mktemp("out"))


def test_each_file_of_the_contract_is_written_and_scored(out):
    assert len(results.tum(out, "attitude")) == 501
    assert len(results.tum(out, "odometry")) == 20
    assert ",".join(results.beams(out)[0]) == (
        "stamp,station,azimuth_deg,elevation_deg,panel,beam_index,sigma_deg,state"
    )
    metrics = results.metrics(out)
    assert metrics["pose"]["error_m"]["max"] < 1.0
    assert metrics["link"]["held_share"] > 0.95
    assert metrics["problems"] == []


def test_a_second_run_gives_the_same_bytes(drive, out, tmp_path):
    run(drive, tmp_path)
    for name in ("odometry.tum", "attitude.tum", "pose.tum", "beams.csv"):
        assert (tmp_path / name).read_bytes() == (out / name).read_bytes()


def test_the_report_stands_alone_with_the_verdict_first(out):
    page = (out / "report.html").read_text("utf-8")
    parts = "link held", "Pilots", "Nothing wrong", "<h2>Map", "Loss against"
    places = [page.index(part) for part in parts]
    assert places == sorted(places)
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="(.*?)"', page)
    )


def test_the_results_bag_can_be_run_again(drive, out, cli, tmp_path):
    assert cli("run", out / "bag", "--site", drive / "site.yaml", "--out", tmp_path)[0] == 0
    assert results.metrics(tmp_path)["pose"]["error_m"]["max"] < 2.0


def test_with_publish_tf_off_another_node_can_own_odom(drive, out, tmp_path):
    (tmp_path / "own.yaml").write_text("radar_odometry: {ros__parameters: {publish_tf: false}}")
    run(drive, tmp_path, "--params", tmp_path / "own.yaml")
    assert results.tf_edges(results.recorded(tmp_path, topics.TF)) == {("map", "odom")}
    assert np.array_equal(results.tum(tmp_path, "pose"), results.tum(out, "pose"))


@pytest.mark.parametrize(
    ("name", "cell"),
    [("<script>alert(1)</script>", None), ("=1+1", "'=1+1"), ('Süd, "$a^$" 北', None)],
)
def test_a_stations_name_stays_text(cli, tmp_path, name, cell):
    bag, site = write_ros2(tmp_path / "bag", named(wheel_entries(20))), tmp_path / "site.yaml"
    site.write_text(f"stations: [{{name: '{name}', position: [9, 9, 3]}}]", "utf-8")
    assert cli("run", bag, "--site", site, "--out", tmp_path / "out")[0] == 0
    assert results.beams(tmp_path / "out")[0]["station"] == (cell or name)
    assert "<script" not in (tmp_path / "out/report.html").read_text("utf-8")
