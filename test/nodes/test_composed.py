"""The four nodes in one process."""

import subprocess
import sys
from collections import Counter

import numpy as np
from support.bags import imu_entries
from support.live import parameters, probing

from beam_tracking_ros.core import topics
from beam_tracking_ros.core.display import Level
from beam_tracking_ros.files.site_file import write_site
from beam_tracking_ros.nodes import ports
from beam_tracking_ros.nodes.bus import Bus
from beam_tracking_ros.nodes.children import running
from beam_tracking_ros.simulation.drive import DriveParams, simulate_drive
from beam_tracking_ros.stages.catalogue import NAMES

VEHICLE = NAMES[:4]


def test_each_record_is_taken_once_whether_or_not_another_process_listens(tmp_path, capfd):
    recording, site = simulate_drive(DriveParams(duration_s=4.0))
    write_site(site, tmp_path / "site.yaml")
    (tmp_path / "params.yaml").write_text("/**/attitude: {ros__parameters: {use_mag: false}}")
    entries = [entry for entry in recording.read() if entry.topic is not topics.TRUTH]
    sent = Counter(entry.topic for entry in entries)
    arguments = ["--params-file", str(tmp_path / "params.yaml"), "-r", "imu/data:=fused"]
    arguments += parameters(site=tmp_path / "site.yaml", use_sim_time=True)
    with (
        running({"composed": arguments}) as children,
        probing(sends=list(sent), hears=[topics.COMMAND]) as probe,
    ):
        probe.ready(*VEHICLE)
        probe.send(entries[: len(entries) // 2], clock=True)
        probe.listen(
            fused := topics.IMU._replace(name="fused"), topics.RADAR_ODOMETRY, topics.FILTERED
        )
        probe.fresh(*VEHICLE)
        probe.send(entries[len(entries) // 2 :], clock=True)
        probe.fresh(*VEHICLE)
        statuses = probe.fresh(*VEHICLE)
        assert probe.get_parameters("attitude", "use_mag") == [False]
        assert all(probe.reset(name).success for name in VEHICLE)
    assert children["composed"].returncode == 0 and "Traceback" not in capfd.readouterr().err

    assert max(status.level for status in statuses.values()) < Level.ERROR
    for name in ("radar_odometry", "position_ekf"):
        assert statuses[name].values["imu/data"] == sent[topics.IMU_RAW]
    assert statuses["position_ekf"].values["radar/odometry"] == sent[topics.RADAR_POLAR]
    assert 0 < len(probe.heard[fused]) < sent[topics.IMU_RAW] and probe.heard[topics.COMMAND]
    truth = [entry.record for entry in recording.read() if entry.topic is topics.TRUTH][-1]
    assert np.linalg.norm(probe.heard[topics.FILTERED][-1].pose.position - truth.pose.position) < 1


def test_a_record_is_serialised_only_while_something_off_the_bus_listens():
    with probing() as probe:
        bus, taken, unserialisable = Bus(), [], object()
        outlets = ports.Outlets(probe.node, [topics.IMU], bus)
        bus["/imu/data"].receivers.append(taken.append)
        ports.Inlet(probe.node, topics.IMU, print)
        probe.wait(0.5)
        outlets.publish(topics.IMU, unserialisable)
        assert taken == [unserialisable]
        probe.listen(topics.IMU)
        probe.until(lambda: outlets.has_subscribers(topics.IMU))
        outlets.publish(topics.IMU, sample := imu_entries(1)[0].record)
        probe.until(lambda: probe.heard[topics.IMU])
        assert taken[1] is sample and probe.heard[topics.IMU][0].stamp_ns == sample.stamp_ns


def test_an_unknown_node_is_refused():
    command = [sys.executable, "-m", "beam_tracking_ros.executables", "composed", "radar=false"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2 and "expected NODE=true or NODE=false" in done.stderr
