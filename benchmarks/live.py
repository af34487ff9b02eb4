"""Time the live nodes from IMU message to beam command, beside bare rclpy relays.

    python benchmarks/live.py [--seconds 30] [--only composed] [--plot delays.png]

Four processes are set beside a relay of three hops, and the composed process beside one hop.

A simulated car sends a 200 Hz IMU and a 4 Hz radar in real time, and the link simulator answers the
probes. The steering is set to send a command for every pose, which is its most costly setting.
"""

import multiprocessing
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Thread
from typing import Any

import click
import numpy as np
import psutil
import rclpy
from matplotlib.figure import Figure
from rclpy.node import Node
from sensor_msgs.msg import Imu

from beam_tracking_ros.core import topics
from beam_tracking_ros.core.topics import Topic
from beam_tracking_ros.files.site_file import write_site
from beam_tracking_ros.messages.codec import encode
from beam_tracking_ros.nodes.children import keep_dds_local, running
from beam_tracking_ros.nodes.ports import Outlets, ros_type
from beam_tracking_ros.nodes.process import make_room_for_scans, ros_executor, spin_briefly
from beam_tracking_ros.recordings.recording import Recording
from beam_tracking_ros.simulation.drive import DriveParams, simulate_drive
from beam_tracking_ros.simulation.trajectory import START_NS
from beam_tracking_ros.stages.catalogue import NAMES

HOPS = ("imu/data_raw", "hop1", "hop2", "hop3")
SPAWN = multiprocessing.get_context("spawn")
SETTLE_S = 3.0

Delays = dict[str, np.ndarray]  # In milliseconds, by the name of what was measured.


def relay(source: str, target: str) -> None:
    """A hop as the rclpy tutorial would write it."""
    rclpy.init()
    node = Node(target)
    node.create_subscription(Imu, source, node.create_publisher(Imu, target, 400).publish, 400)
    rclpy.spin(node)


def paced(recording: Recording, start_s: float) -> Iterator[tuple[Topic, Any]]:
    for topic, record, arrival_ns in recording.read():
        time.sleep(max(0.0, start_s + (arrival_ns - START_NS) / 1e9 - time.monotonic()))
        yield topic, record


def other_sensors(drive: DriveParams, start_s: float, scans_s: Any) -> None:
    """The radar and the truth, in a process of their own so that they do not delay the IMU."""
    make_room_for_scans()
    rclpy.init()
    recording = simulate_drive(drive.updated({"with_imu": False}))[0]
    outlets = Outlets(Node("sensors"), recording.counts)
    for topic, record in paced(recording, start_s):
        outlets.publish(topic, record)
        if topic is topics.RADAR_POLAR:
            scans_s.append(time.monotonic())


def stamp_of(data: bytes) -> int:
    seconds, nanoseconds = np.frombuffer(data, "<u4", 2, 4).tolist()
    return seconds * 10**9 + nanoseconds


def wait_for(condition: Callable[[], Any]) -> float:
    started_s = time.monotonic()
    while not condition():
        if time.monotonic() - started_s > 300:
            sys.exit("a node did not start")
        time.sleep(0.01)
    return time.monotonic() - started_s


def measure(
    name: str, node: Node, output: Topic, pids: Iterable[int], drive: DriveParams
) -> Delays:
    """Send the drive, print what the processes used, and return the delay to each answer."""
    sent_s: dict[int, float] = {}
    delays_ms: dict[float, float] = {}

    def answered(data: bytes) -> None:
        if then_s := sent_s.pop(stamp_of(data), None):
            delays_ms[then_s] = 1e3 * (time.monotonic() - then_s)

    answers = node.create_subscription(ros_type(output), output.name, answered, 400, raw=True)
    imu = node.create_publisher(Imu, topics.IMU_RAW.name, 400)
    others = Outlets(node, [topics.IMU_MAG])
    processes = [psutil.Process(pid) for pid in pids]
    recording = simulate_drive(drive.updated({"with_radar": False}))[0]
    start_s = time.monotonic() + 2 * SETTLE_S
    scans_s = (manager := SPAWN.Manager()).list()
    sensors = SPAWN.Process(target=other_sensors, args=(drive, start_s, scans_s), daemon=True)
    sensors.start()
    psutil.cpu_times_percent()
    usage: list[tuple[float, float, float]] = []
    for topic, record in paced(recording, start_s):
        if topic is topics.IMU_MAG:
            others.publish(topic, record)
        elif topic is topics.IMU_RAW:
            data, time_s = encode(topic, record), (record.stamp_ns - START_NS) / 1e9
            if time_s >= SETTLE_S:
                sent_s[record.stamp_ns] = time.monotonic()
            imu.publish(data)
            if time_s >= SETTLE_S + len(usage) * (drive.duration_s - SETTLE_S - 0.01) / 5:
                cpu_s = sum(sum(process.cpu_times()[:2]) for process in processes)
                usage.append((time_s, cpu_s, sum(p.memory_info().rss for p in processes) / 2**20))
    sensors.join()
    node.destroy_publisher(imu)
    node.destroy_subscription(answers)
    times_s, cpu_s, memory_mb = np.array(usage).T
    sample_s, delay_ms = np.transpose(list(delays_ms.items()))
    median, p99 = np.percentile(delay_ms, [50, 99])
    following = np.searchsorted(sample_s, [s for s in scans_s[:] if sample_s[0] < s < sample_s[-1]])
    manager.shutdown()
    print(f"{name}: median {median:.2f} ms, 99th percentile {p99:.2f} ms,", end=" ")
    print(f"{len(delays_ms):,} answered and {len(sent_s)} not")
    print(f"  the first sample after a scan: median {np.median(delay_ms[following]):.2f} ms")
    print(f"  {100 * np.ptp(cpu_s) / np.ptp(times_s):.0f} % of one core; memory in all:", end=" ")
    print(", ".join(f"{mb:.0f} MB at {t:.0f} s" for t, mb in zip(times_s, memory_mb, strict=True)))
    machine = psutil.cpu_times_percent()
    print(
        f"  the machine was {machine.idle:.0f} % idle, and its host withheld {machine.steal:.0f} %"
    )
    return {name: delay_ms}


def measure_relay(node: Node, drive: DriveParams, count: int) -> Delays:
    hops = HOPS[: count + 1]
    with ExitStack() as stack:
        pids = []
        for source, target in pairwise(hops):
            process = SPAWN.Process(target=relay, args=(source, target))
            process.start()
            stack.callback(process.kill)
            pids.append(process.pid or 0)
        wait_for(lambda: all(node.count_subscribers(hop) for hop in hops[:-1]))
        return measure(
            f"bare relay of {count}", node, topics.IMU._replace(name=hops[-1]), pids, drive
        )


def measure_nodes(node: Node, drive: DriveParams, title: str, names: Iterable[str]) -> Delays:
    with ExitStack() as stack:
        site = Path(stack.enter_context(TemporaryDirectory()), "site.yaml")
        write_site(simulate_drive(drive)[1], site)
        arguments = ["-p", f"site:={site}", "-p", "resteer_loss_db:=0.0", "--log-level", "error"]
        pids = {}
        for name in names:
            pids[name] = stack.enter_context(running({name: arguments}))[name].pid
            last = "beam_steering" if name == "composed" else name
            service = (f"/{last}/reset", ["std_srvs/srv/Trigger"])
            ready_s = wait_for(lambda s=service: s in node.get_service_names_and_types())
            print(f"{name} is ready in {ready_s:.1f} s")
        del pids["link_simulator"]
        delays = measure(title, node, topics.COMMAND, pids.values(), drive)
    wait_for(lambda: not node.count_publishers(topics.COMMAND.name))
    return delays


def plot(delays: Delays, path: Path) -> None:
    figure = Figure(figsize=(6.4, 3.2), layout="constrained")
    axes, shares = figure.subplots(), np.linspace(0, 100, 401)
    for name, delay_ms in delays.items():
        style = "--" if "relay" in name else "-"
        axes.semilogx(np.percentile(delay_ms, shares), shares, style, label=name)
    axes.set(xlabel="delay from the IMU message, ms", ylabel="messages answered, %", xlim=(0.3, 30))
    axes.set_xticks(ticks := (0.3, 1, 3, 10, 30), map(str, ticks))
    axes.grid(which="both", color="0.9")
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=110)


@click.command()
@click.option("--seconds", default=30.0, help="How long the nodes are driven.")
@click.option("--only", type=click.Choice(["separate", "composed"]), help="Leave the other out.")
@click.option("--plot", "plot_path", type=Path, help="Draw the delays' distributions in this file.")
def main(seconds: float, only: str | None, plot_path: Path | None) -> None:
    delays: Delays = {}
    keep_dds_local()
    drive = DriveParams(duration_s=seconds, imu_rate_hz=200.0)
    with ros_executor([]) as executor:
        executor.add_node(node := Node("benchmark"))
        finished: list[bool] = []

        def spin() -> None:
            while not finished:
                spin_briefly(executor)

        (spinner := Thread(target=spin, daemon=True)).start()
        short = drive.updated({"duration_s": min(seconds, 30.0)})
        if only != "composed":
            delays |= measure_nodes(node, drive, "four processes", NAMES)
            delays |= measure_relay(node, short, 3)
        if only != "separate":
            delays |= measure_nodes(node, drive, "composed", ("composed", "link_simulator"))
            delays |= measure_relay(node, short, 1)
        finished.append(True)
        spinner.join()
    if plot_path:
        plot(delays, plot_path)


if __name__ == "__main__":
    main()
