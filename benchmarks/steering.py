"""The cost of a steering update for four 16×16 panels, beside the same update in plain NumPy.

Run: python benchmarks/steering.py [--plot FILE]
"""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click
import numpy as np
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation
from timing import cpu_ms

from beam_tracking_ros.beam.params import SteeringParams
from beam_tracking_ros.beam.steering import BeamSteering
from beam_tracking_ros.beam.warm_up import warm_up
from beam_tracking_ros.core.pose import Pose
from beam_tracking_ros.core.radio import Pilots
from beam_tracking_ros.core.records import Odometry
from beam_tracking_ros.simulation.flaws import REALISTIC
from beam_tracking_ros.simulation.link import LinkParams, LinkSimulator
from beam_tracking_ros.simulation.routes import drive_along, random_route
from beam_tracking_ros.simulation.streets import stations_along, street_along
from beam_tracking_ros.site.site import Site

POSE_HZ, DURATION_S = 200, 30.0

Timings = dict[str, list[float]]


def cpu_us(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    result, took_ms = cpu_ms(work, *arguments)
    return result, 1e3 * took_ms


def drive(
    site: Site, poses: Iterable[Odometry], values: dict[str, Any], link: dict[str, Any]
) -> Timings:
    """Each call's CPU time in microseconds, by what it had to do."""
    steering = BeamSteering(SteeringParams.build(values), site)
    radio = LinkSimulator(LinkParams.build(link), site, steering.codebook)
    timings: Timings = {}
    for step, pose in enumerate(poses):
        slots = steering.health.counts["slots"]
        news, took_us = cpu_us(steering.take_pose, pose)
        if steering.health.counts["slots"] > slots:
            kind = "pose that begins a slot"
        elif news.command:
            kind = "pose with a command and new weights" if news.weights else "pose with a command"
        else:
            kind = "pose with nothing to send"
        timings.setdefault(kind, []).append(took_us)
        if news.probes:
            radio.move(step / POSE_HZ, pose.pose)
            pilots = Pilots(pose.stamp_ns, radio.pilots(news.probes.rows))
            timings.setdefault("pilots", []).append(cpu_us(steering.take_pilots, pilots)[1])
    return timings


def plain_numpy(site: Site, poses: Iterable[Odometry]) -> Timings:
    """Direction, beam index and weights for one panel, with no prediction and no covariance."""
    steering, station = BeamSteering(SteeringParams(), site), site.stations[0].map_from_station

    def update(pose: Pose) -> Any:
        line = Rotation.from_quat(pose.orientation).inv().apply(station.position - pose.position)
        beam = (steering.codebook.directions @ line).argmax()
        phases = steering.array.positions @ steering.codebook.directions[beam]
        return np.exp(-2j * np.pi * phases).reshape(16, 16) / 16

    return {"pose with new weights": [cpu_us(update, pose.pose)[1] for pose in poses]}


def plot(timings: Timings, path: Path) -> None:
    figure = Figure(figsize=(6.4, 3.2), layout="constrained")
    axes, shares = figure.subplots(), np.linspace(0, 100, 401)
    for kind in ("pose with nothing to send", "pilots", "pose that begins a slot"):
        axes.semilogx(np.percentile(timings[kind], shares), shares, label=kind)
    axes.set(xlabel="CPU time of a call, µs", ylabel="calls that took less, %", xlim=(20, 50_000))
    axes.set_xticks(ticks := (30, 100, 300, 1000, 3000, 10_000), map(str, ticks))
    axes.grid(which="both", color="0.9")
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=110)


@click.command()
@click.option("--plot", "plot_path", type=Path, help="Draw the defaults' times in this file.")
def main(plot_path: Path | None) -> None:
    rng = np.random.default_rng(0)
    route = random_route(450.0, rng)
    stations = stations_along(route)
    site = Site(stations, buildings=street_along(route, rng, stations).buildings)
    states = drive_along(route, 13.0, DURATION_S, 1.8).states(np.arange(0, DURATION_S, 1 / POSE_HZ))
    poses = [state._replace(pose_covariance=1e-4 * np.eye(6)) for state in states]
    warm_up(SteeringParams(), site, BeamSteering(SteeringParams(), site).codebook, None, True)
    drive(site, poses[:400], {}, REALISTIC)
    cases = {
        "plain NumPy": plain_numpy(site, poses),
        "geometric, threshold 0": drive(
            site, poses, {"tracker": "geometric", "resteer_loss_db": 0}, {}
        ),
        "default, with a radio": drive(site, poses, {}, {}),
        "8 probes, a flawed radio": drive(site, poses, {"max_probes": 8}, REALISTIC),
    }
    print(f"{'case':26}{'call':38}{'calls':>7}{'median µs':>11}{'99 %':>8}{'% of a core':>13}")
    for case, timings in cases.items():
        for kind, took_us in sorted(timings.items()):
            median_us, slow_us = np.percentile(took_us, (50, 99))
            share = sum(took_us) / DURATION_S / 1e4
            print(f"{case:26}{kind:38}{len(took_us):7}{median_us:11.1f}{slow_us:8.0f}{share:13.2f}")
    if plot_path:
        plot(cases["default, with a radio"], plot_path)


if __name__ == "__main__":
    main()
