"""Doppler odometry's drift, speed and memory, beside KISS-ICP on the same clouds.

    doppler.py drives [--plot FILE]   the real drives under BEAM_TRACKING_DATA/vehicles
    doppler.py endurance              time per scan and memory, in each tenth of a simulated drive

Times are this thread's CPU time. `drives` needs `pip install ".[peers]"`.
"""

import argparse
import os
import resource
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from timing import cpu_ms

from beam_tracking_ros.core import topics
from beam_tracking_ros.core.pose import Pose
from beam_tracking_ros.core.records import Odometry
from beam_tracking_ros.core.types import NS_PER_S
from beam_tracking_ros.odometry.params import OdometryParams
from beam_tracking_ros.recordings.opening import open_recording
from beam_tracking_ros.recordings.recording import Entry
from beam_tracking_ros.recordings.routes import Route, read_tum_route
from beam_tracking_ros.report.odometry_steps import drift_of, poses_of
from beam_tracking_ros.simulation.drive import DriveParams, simulate_drive
from beam_tracking_ros.site.site import Site
from beam_tracking_ros.stages.radar_odometry import RadarOdometryStage, RadarOdometryStageParams

FRONT = "radar_front"
STILL = np.zeros(3)


def ours(entries: Iterable[Entry]) -> Iterator[tuple[Odometry, float]]:
    """What the node's stage publishes for each scan, and the time that it took."""
    stage = RadarOdometryStage(RadarOdometryStageParams(), Site())
    stage.warm_up()
    for topic, record, arrival_ns in entries:
        if topic in (topics.TF_STATIC, topics.IMU_RAW):
            stage.receive(topics.IMU if topic == topics.IMU_RAW else topic, record, arrival_ns)
        elif topic == topics.RADAR_POINTS:
            outputs, elapsed_ms = cpu_ms(stage.receive, topic, record, arrival_ns)
            if outputs:
                yield outputs[0][1], elapsed_ms


def kiss_icp(entries: Iterable[Entry]) -> Iterator[tuple[Odometry, float]]:
    """KISS-ICP on one thread, untuned, on each cloud in `base_link`. It has no use for Doppler."""
    from kiss_icp.config import KISSConfig
    from kiss_icp.kiss_icp import KissICP

    config = KISSConfig()
    config.data.max_range, config.data.deskew = OdometryParams().filter.max_range_m, False
    config.mapping.voxel_size = config.data.max_range / 100  # Its own default.
    config.registration.max_num_threads = 1
    odometry, mounts = KissICP(config), {}
    for topic, record, _ in entries:
        if topic == topics.TF_STATIC:
            mounts.update({edge.child_frame_id: edge.pose for edge in record.transforms})
        elif topic == topics.RADAR_POINTS and len(record.points):
            cloud = mounts[record.frame_id].apply(np.column_stack((record.points, record.z)))
            _, elapsed_ms = cpu_ms(odometry.register_frame, cloud, np.empty(0))
            pose = odometry.last_pose
            planar = Pose.planar(pose[0, 3], pose[1, 3], np.arctan2(pose[1, 0], pose[0, 0]))
            yield Odometry(record.stamp_ns, planar, STILL, STILL), elapsed_ms


def twist_errors(records: list[Odometry], truth: Route) -> str:
    """The RMS of the twist's error over its sigma, against the truth's mean over 0.2 s."""
    true_s = (truth.stamps_ns - truth.stamps_ns[0]) / NS_PER_S
    times_s = (np.array([record.stamp_ns for record in records]) - truth.stamps_ns[0]) / NS_PER_S
    before, after = (
        np.array([np.interp(times_s + shift_s, true_s, column) for column in truth.poses.T])
        for shift_s in (-0.1, 0.1)
    )
    x, y, yaw_rate = (after - before) / 0.2
    velocity = (x + 1j * y) * np.exp(-0.5j * (before[2] + after[2]))
    twists = np.array([(*r.linear_velocity[:2], r.angular_velocity[2]) for r in records])
    sigmas = np.sqrt([record.twist_covariance.diagonal()[[0, 1, 5]] for record in records])
    ratios = (twists - np.column_stack((velocity.real, velocity.imag, yaw_rate))) / sigmas
    inside = (times_s > 0.1) & (times_s < true_s[-1] - 0.1)
    return ", ".join(f"{rms:.1f}" for rms in np.sqrt(np.mean(ratios[inside] ** 2, axis=0)))


def plot_tracks(path: Path, tracks: dict[str, tuple[list[Odometry], Route]]) -> None:
    """Each drive from above, in the frame of its first pose. The longest gets the large panel."""
    *short, longest = sorted(tracks, key=lambda name: len(tracks[name][0]))
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    left, right = figure.subfigures(1, 2)
    panels = [left.subplots(), *right.subplots(2, -(-len(short) // 2) or 1).flat]
    for name, axes in zip([longest, *sorted(short)], panels, strict=False):
        records, (stamps_ns, poses) = tracks[name]
        x, y, yaw = (np.interp([r.stamp_ns for r in records], stamps_ns, c) for c in poses.T)
        truth = (x - x[0] + 1j * (y - y[0])) * np.exp(-1j * yaw[0])
        axes.plot(truth.real, truth.imag, color="0.7", linewidth=4, label="ground truth")
        axes.plot(*poses_of(records)[:, :2].T, "C0", linewidth=1.2, label="Doppler odometry")
        axes.plot(0, 0, "ko", markersize=4, label="start")
        axes.set(title=name, xlabel="x, m", ylabel="y, m")
        axes.axis("equal")
    panels[0].legend()
    figure.savefig(path, dpi=90)


def drives(plot: Path | None) -> None:
    tracks = {}
    print(f"{'':34} drift %  deg/100 m  ms a scan  99 %, ms  twist error / sigma: x, y, yaw")
    for folder in sorted((Path(os.environ["BEAM_TRACKING_DATA"]) / "vehicles").iterdir()):
        recording = open_recording(folder / "bag")
        if topics.RADAR_POINTS not in recording.counts:
            continue
        entries, truth = list(recording.read()), read_tum_route(folder / "truth.tum")
        front = [e for e in entries if e.topic != topics.RADAR_POINTS or e.record.frame_id == FRONT]
        runs = {"all radars": ours(entries), "KISS-ICP": kiss_icp(entries)}
        if topics.IMU_RAW in recording.counts:
            runs["no IMU"] = ours(entry for entry in entries if entry.topic != topics.IMU_RAW)
            runs["front and IMU"] = ours(front)
        for name, run in runs.items():
            records, times_ms = map(list, zip(*run, strict=True))
            tracks.setdefault(folder.name, (records, truth))  # The first run has all the sensors.
            percent, degrees = drift_of(records, *truth)
            median_ms, worst_ms = np.percentile(times_ms, (50, 99))
            consistency = "" if name == "KISS-ICP" else twist_errors(records, truth)
            figures = f"{percent:8.2f}{degrees:11.2f}{median_ms:11.3f}{worst_ms:10.2f}"
            print(f"{folder.name:18}{name:16}{figures}  {consistency}", flush=True)
    if plot:
        plot_tracks(plot, tracks)


def endurance() -> None:
    recording, _ = simulate_drive(DriveParams(duration_s=300.0, seed=3, doppler_radars=4))
    tenth, times_ms = recording.counts[topics.RADAR_POINTS] // 10, []
    print("   scans  ms a scan  peak memory, MB")
    entries = recording.read()
    # Simulated a batch at a time, so that the simulator does not empty the processor's caches.
    batches = iter(lambda: list(islice(entries, 2000)), [])
    for count, (_, elapsed_ms) in enumerate(ours(chain.from_iterable(batches)), 1):
        times_ms.append(elapsed_ms)
        if count % tenth == 0:
            peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            print(f"{count:8}{np.median(times_ms):11.3f}{peak_mb:17.1f}", flush=True)
            times_ms.clear()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("command", choices=("drives", "endurance"))
    parser.add_argument("--plot", type=Path)
    arguments = parser.parse_args()
    if arguments.command == "drives":
        drives(arguments.plot)
    else:
        endurance()
