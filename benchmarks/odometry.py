"""Radar odometry's speed, accuracy and memory, beside Pillow's decoding and KISS-ICP.

    odometry.py speed [--plot FILE]    the real Oxford scans under BEAM_TRACKING_DATA
    odometry.py drift [FOLDER ...]     recordings with truth; with none, simulated drives
    odometry.py endurance [--scans N]  time per scan and memory over many laps of a simulated road

Times are this thread's CPU time. `speed` needs `pip install ".[peers]"`.
"""

import argparse
import io
import os
import resource
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from timing import cpu_ms

from beam_tracking_ros.core import topics
from beam_tracking_ros.core.records import Odometry, PolarImage
from beam_tracking_ros.core.types import NS_PER_S, Array
from beam_tracking_ros.files.png import decode_png
from beam_tracking_ros.odometry.params import OdometryParams
from beam_tracking_ros.odometry.point_map import PointMap
from beam_tracking_ros.odometry.radar_odometry import RadarOdometry
from beam_tracking_ros.odometry.spinning.layout import interpret
from beam_tracking_ros.odometry.spinning.returns import TIME, k_strongest
from beam_tracking_ros.recordings.opening import open_recording
from beam_tracking_ros.recordings.recording import Entry, Recording
from beam_tracking_ros.report.drift import score_odometry
from beam_tracking_ros.report.odometry_steps import poses_of, step_errors, step_sigmas, truth_at
from beam_tracking_ros.simulation.drive import DriveParams, simulate_drive
from beam_tracking_ros.simulation.radar import SCAN_PERIOD_S, Radar
from beam_tracking_ros.simulation.streets import street_along
from beam_tracking_ros.simulation.trajectory import Trajectory
from beam_tracking_ros.site.site import Site
from beam_tracking_ros.stages.radar_odometry import RadarOdometryStage, RadarOdometryStageParams

PRESETS = ("paper", "default", "accurate")
REPEATS = 20
LAP_SCANS = 80
START_UP = "from beam_tracking_ros.stages.radar_odometry import warm_up; warm_up()"


class Run:
    """One preset's stage, with what it published and how long each scan took."""

    def __init__(self, preset: str, use_gyro: bool = False) -> None:
        params = RadarOdometryStageParams.build({"preset": preset, "motion.use_gyro": use_gyro})
        self.stage = RadarOdometryStage(params, Site())
        self.stage.warm_up()
        self.records: list[Odometry] = []
        self.times_ms: list[float] = []
        self.steps_ms: list[list[float]] = []

    def feed(self, entry: Entry) -> None:
        if entry.topic == topics.IMU_RAW and self.stage.params.motion.use_gyro:
            self.stage.receive(topics.IMU, entry.record, entry.arrival_ns)
        if entry.topic not in (topics.RADAR_POLAR, topics.TF_STATIC):
            return
        outputs, elapsed_ms = cpu_ms(self.stage.receive, *entry)
        if outputs and self.stage.latest:
            self.records.append(outputs[0][1])
            self.times_ms.append(elapsed_ms)
            self.steps_ms.append(list(self.stage.latest.timings_ms.values()))


def normalised_errors(truth: Array, records: list[Odometry]) -> Array:
    """The RMS of each step's error in x, y and yaw over its reported sigma; 1 is calibrated."""
    ratios = step_errors(poses_of(records), truth) / step_sigmas(records)
    return np.sqrt(np.mean(ratios**2, axis=0))


def kiss_icp(scans: list[PolarImage]) -> tuple[Array, list[float]]:
    """KISS-ICP on one thread, on the default preset's returns. Its time leaves the filter out."""
    from kiss_icp.config import KISSConfig
    from kiss_icp.kiss_icp import KissICP

    params, config = OdometryParams(), KISSConfig()
    config.data.max_range = params.filter.max_range_m
    config.mapping.voxel_size = config.data.max_range / 100  # Its own default.
    config.registration.max_num_threads = 1
    odometry, poses, times_ms = KissICP(config), [], []
    for scan in scans:
        returns = k_strongest(interpret(scan, params.sensor, 0.25), params.filter)
        cloud = np.column_stack((returns[:, :2], np.zeros(len(returns))))
        times_ms.append(cpu_ms(odometry.register_frame, cloud, returns[:, TIME].copy())[1])
        pose = odometry.last_pose
        poses.append((pose[0, 3], pose[1, 3], np.arctan2(pose[1, 0], pose[0, 0])))
    return np.array(poses), times_ms


def plot_steps(path: Path, scans: list[PolarImage], truth: Array, poses: dict[str, Array]) -> None:
    """The map of the real scans, and each preset's error in each step."""
    odometry, point_map = RadarOdometry(OdometryParams()), PointMap()
    for scan in scans:
        odometry.update(scan)
        point_map.add(odometry.latest)
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    above, steps = figure.subplots(1, 2)
    above.plot(*point_map.points()[:, :2].T, ",", color="0.35")
    above.plot(
        *poses["default"][:, :2].T, "C1", linewidth=2.5, label="the track, by the default preset"
    )
    above.set(xlim=(-50, 70), ylim=(-50, 50), aspect="equal", xlabel="x, m", ylabel="y, m")
    above.set_title(f"{len(scans)} real scans, registered")
    above.legend(loc="lower right")
    for preset, estimate in poses.items():
        errors_cm = 100 * np.hypot(*step_errors(estimate, truth)[:, :2].T)
        steps.plot(np.arange(1, len(truth)), errors_cm, "o-", label=preset)
    steps.set(title="The error of each step", xlabel="step", ylabel="cm", ylim=(0, None))
    steps.legend()
    figure.savefig(path, dpi=90)


def speed(plot: Path | None) -> None:
    from PIL import Image

    folder = Path(os.environ["BEAM_TRACKING_DATA"]) / "radar" / "oxford"
    files = [path.read_bytes() for path in sorted(folder.glob("radar/*.png"))]
    entries = list(open_recording(folder).read())
    truth = poses_of([entry.record for entry in entries if entry.topic == topics.TRUTH])
    scans = [entry.record for entry in entries if entry.topic == topics.RADAR_POLAR]
    runs = {preset: Run(preset) for preset in PRESETS}
    pillow_ms, ours_ms, kiss_ms = [], [], []
    for _ in range(REPEATS):  # Interleaved, so that a busy machine slows all alike.
        pillow_ms += [cpu_ms(Image.open(io.BytesIO(content)).load)[1] for content in files]
        ours_ms += [cpu_ms(decode_png, content)[1] for content in files]
        kiss_poses, times_ms = kiss_icp(scans)
        kiss_ms += times_ms
        for run in runs.values():
            run.stage.reset()
            for entry in entries:
                run.feed(entry._replace(arrival_ns=0))

    def row(name: str, times_ms: list[float], poses: Array | None = None, rest: str = "") -> None:
        median_ms = np.median(times_ms)
        line = f"{name:22}{median_ms:7.2f}{median_ms / np.median(pillow_ms):10.3f}"
        if poses is not None:
            scores = score_odometry(truth, poses)
            line += f"{100 * scores['rpe_m']:9.1f}{scores['rpe_deg']:10.3f}"
        print(f"{line}  {rest}")

    print(f"{'':22}     ms  of Pillow  step cm  step deg  filter, surfaces, registration (ms)")
    row("decode: Pillow", pillow_ms)
    row("decode: this package", ours_ms)
    row("KISS-ICP", kiss_ms, kiss_poses)
    for preset, run in runs.items():
        steps = ", ".join(f"{ms:.2f}" for ms in np.median(run.steps_ms, axis=0))
        row(preset, run.times_ms, poses_of(run.records[-len(scans) :]), steps)
    if plot:
        poses = {preset: poses_of(run.records[-len(scans) :]) for preset, run in runs.items()}
        plot_steps(plot, scans, truth, poses)
    search_ms = np.median(runs["default"].times_ms[1 :: len(scans)])
    print(f"first step, with its search: {search_ms:.1f} ms")
    subprocess.run([sys.executable, "-c", START_UP], check=True)
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    print(f"import and warm-up in a new process: {usage.ru_utime + usage.ru_stime:.1f} s of CPU")


def drift(recordings: Iterator[Recording]) -> None:
    print(" " * 14 + "drift %  deg/100 m  step cm  step deg     ms   99 %  failed  error/sigma")
    for recording in recordings:
        runs, truth = {preset: Run(preset) for preset in PRESETS}, []
        if topics.IMU_RAW in recording.counts:
            runs["default, gyro"] = Run("default", use_gyro=True)
        for entry in recording.read():
            truth += [entry.record] if entry.topic == topics.TRUTH else []
            for run in runs.values():
                run.feed(entry)
        if not truth:
            sys.exit(f"{recording.description} has no ground truth")
        print(recording.description)
        for preset, run in runs.items():
            poses = truth_at(truth, run.records)
            scores = score_odometry(poses, poses_of(run.records))
            print(
                f"{preset:13}{scores.get('drift_percent', np.nan):8.2f}"
                f"{scores.get('drift_deg_per_100m', np.nan):11.3f}{100 * scores['rpe_m']:9.1f}"
                f"{scores['rpe_deg']:10.3f}{np.median(run.times_ms):7.2f}"
                f"{np.percentile(run.times_ms, 99):7.2f}"
                f"{run.stage.health.counts['failed registrations']:8}  "
                + ", ".join(f"{ratio:.2f}" for ratio in normalised_errors(poses, run.records))
            )


def one_lap() -> list[PolarImage]:
    """Scans of a ring road at 12 m/s. Driving it again costs nothing, unlike simulating more."""
    times_s = np.linspace(0, LAP_SCANS * SCAN_PERIOD_S, LAP_SCANS + 1)
    yaw = np.linspace(0, 2 * np.pi, len(times_s))
    radius_m = 12.0 * times_s[-1] / (2 * np.pi)
    route = np.column_stack((radius_m * np.sin(yaw), radius_m * (1 - np.cos(yaw)), yaw))
    street = street_along(route, np.random.default_rng(0))
    radar = Radar(street, route, Trajectory.planar(times_s, route), seed=0)
    return [radar.scan(index) for index in range(LAP_SCANS)]


def endurance(scans: int) -> None:
    """The baseline is `default` reset for each row: it shows changes in the machine's speed."""
    lap, runs = one_lap(), [Run("default"), Run("default"), Run("accurate")]
    lap_ns = round(LAP_SCANS * SCAN_PERIOD_S * NS_PER_S)
    held_mb = sum(scan.pixels.nbytes for scan in lap) / 2**20  # Not the odometry's, so left out.
    print("  scans  baseline ms   default ms  accurate ms  peak MB  failed")
    for done in range(1, scans + 1):
        scan = lap[done % LAP_SCANS]
        stamp_ns = scan.stamp_ns + done // LAP_SCANS * lap_ns
        for run in runs:
            run.feed(Entry(topics.RADAR_POLAR, scan._replace(stamp_ns=stamp_ns), stamp_ns))
        if done % max(1, scans // 10) == 0:
            medians = "".join(f"{np.median(run.times_ms):13.2f}" for run in runs)
            peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024 - held_mb
            failed = sum(run.stage.health.counts["failed registrations"] for run in runs)
            print(f"{done:7}{medians}{peak_mb:9.0f}{failed:8}")
            runs[0].stage.reset()
            for run in runs:
                run.records, run.times_ms, run.steps_ms = [], [], []


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("what", nargs="?", default="speed", choices=("speed", "drift", "endurance"))
    parser.add_argument("folders", nargs="*", type=Path)
    parser.add_argument("--scans", type=int, default=10_000)
    parser.add_argument("--plot", type=Path)
    arguments = parser.parse_args()
    if arguments.what == "endurance":
        endurance(arguments.scans)
    elif arguments.what == "drift" and arguments.folders:
        drift(map(open_recording, arguments.folders))
    elif arguments.what == "drift":
        drift(simulate_drive(DriveParams(duration_s=150.0, seed=seed))[0] for seed in (3, 4))
    elif "BEAM_TRACKING_DATA" in os.environ:
        speed(arguments.plot)
    else:
        parser.error("set BEAM_TRACKING_DATA to the folder of real recordings")


if __name__ == "__main__":
    main()
