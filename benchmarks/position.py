"""The position stage's cost on a simulated drive, beside a dense NumPy EKF of the same size.

Run: python benchmarks/position.py
"""

from collections import defaultdict

import numpy as np
from timing import wall_us

from beam_tracking_ros.core import topics
from beam_tracking_ros.core.topics import Topic
from beam_tracking_ros.pipeline import Pipeline
from beam_tracking_ros.position import state
from beam_tracking_ros.recordings.recording import Entry
from beam_tracking_ros.simulation.drive import DriveParams, simulate_drive
from beam_tracking_ros.site.site import Site
from beam_tracking_ros.stages.attitude import AttitudeStage, AttitudeStageParams
from beam_tracking_ros.stages.position_ekf import PositionStage, PositionStageParams
from beam_tracking_ros.studies.system import sensors

DURATION_S = 45.0


def report(name: str, took_us: list[float]) -> None:
    median, p99 = np.percentile(took_us, (50, 99))
    print(f"{name:56}{median:9.1f}{np.mean(took_us):9.1f}{p99:9.1f}")


def inputs() -> tuple[list[Entry], Site]:
    """All that the stage takes: the attitude node's output, radar odometry that is late, wheels,
    GNSS and radio paths.
    """
    drive = sensors.make_drive(0, DURATION_S)
    params = DriveParams(DURATION_S, with_radar=False, with_imu=False, with_paths=True)
    recording, site = simulate_drive(params)
    entries = [entry for entry in recording.read() if entry.topic == topics.PATHS]
    attitude = Pipeline([AttitudeStage(AttitudeStageParams(), site)])
    for entry in drive.entries:
        entries += [entry, *(Entry(*output, entry.arrival_ns) for output in attitude.feed(entry))]
    taken = (topics.TF_STATIC, *PositionStage.inputs)
    return sorted((e for e in entries if e.topic in taken), key=lambda e: e.arrival_ns), site


def dense_steps(rng: np.random.Generator) -> list[float]:
    """A prediction of the covariance alone: no models, no hypotheses and no history."""
    identity = np.eye(state.SIZE)
    f = identity + rng.normal(0.0, 0.01, identity.shape)
    return [wall_us(lambda: f @ identity @ f.T + identity)[1] for _ in range(1000)]


def main() -> None:
    entries, site = inputs()
    stage = PositionStage(PositionStageParams(), site)
    stage.warm_up()
    took_us: dict[Topic, list[float]] = defaultdict(list)
    for entry in entries:
        took_us[entry.topic].append(wall_us(stage.receive, *entry)[1])
    del took_us[topics.TF_STATIC]

    print(f"{'µs a call':56}{'median':>9}{'mean':>9}{'99 %':>9}")
    for topic, times_us in took_us.items():
        report(f"the whole stage, a message on {topic.name}", times_us)
    dense_us = dense_steps(np.random.default_rng(0))
    report(f"baseline: one dense prediction of {state.SIZE} states in NumPy", dense_us)
    busy_us = sum(map(sum, took_us.values()))
    print(f"In all, the stage takes {busy_us / DURATION_S / 1e4:.1f} % of a core.")


if __name__ == "__main__":
    main()
