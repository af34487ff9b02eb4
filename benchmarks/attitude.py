"""CPU time a sample of the attitude filter, beside VQF's, on a real BROAD trial.

Usage: python benchmarks/attitude.py [TRIAL.mat]    (or set BEAM_TRACKING_DATA)
"""

import os
import statistics
import sys
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from timing import cpu_ms, wall_us

from beam_tracking_ros.attitude.filter import AttitudeFilter
from beam_tracking_ros.core.types import NS_PER_S, Array
from beam_tracking_ros.recordings.imu import broad
from beam_tracking_ros.recordings.imu.imu_trial import ImuTrial
from beam_tracking_ros.site.site import Site
from beam_tracking_ros.stages.attitude import AttitudeStage, AttitudeStageParams

_REPEATS = 5

Cases = dict[str, Callable[[], object]]


def _our_cases(trial: ImuTrial) -> Cases:
    entries = list(trial.readings())
    pairs = [(mag.record, imu.record) for mag, imu in zip(entries[::2], entries[1::2], strict=True)]

    def six_axis() -> None:
        attitude = AttitudeFilter()
        for _, imu in pairs:
            attitude.add_imu(imu)

    def nine_axis() -> None:
        attitude = AttitudeFilter()
        for mag, imu in pairs:
            attitude.add_mag(mag)
            attitude.add_imu(imu)

    def through_stage(params: AttitudeStageParams) -> None:
        stage = AttitudeStage(params, Site())
        for entry in entries:
            stage.receive(*entry)

    upside_down = AttitudeStageParams(mounting_rpy_deg=(180.0, 0.0, 0.0))
    readings = trial.imu_ns, trial.gyro, trial.accel, trial.mag_ns, trial.field
    return {
        "add_batch": lambda: AttitudeFilter().add_batch(*readings),
        "add_imu": six_axis,
        "add_mag and add_imu": nine_axis,
        "both messages through the stage": lambda: through_stage(AttitudeStageParams()),
        "the same with mounting_rpy_deg": lambda: through_stage(upside_down),
    }


def _vqf_cases(trial: ImuTrial) -> Cases:
    from vqf import VQF

    period_s = float(np.diff(trial.imu_ns).mean()) / NS_PER_S
    readings = trial.gyro, trial.accel, trial.field
    rows = list(zip(*readings, strict=True))

    def per_sample() -> None:
        peer = VQF(period_s)
        for row in rows:
            peer.update(*row)
            peer.getQuat9D()

    return {
        "VQF updateBatch": lambda: VQF(period_s).updateBatch(*readings),
        "VQF update and getQuat9D": per_sample,
    }


def _call_times_us(trial: ImuTrial) -> Array:
    """The stage's time for each IMU message; ten times a second one of them also corrects."""
    stage = AttitudeStage(AttitudeStageParams(), Site())
    calls = (wall_us(stage.receive, *entry) for entry in trial.readings())
    return np.array([took_us for outputs, took_us in calls if outputs])


def main() -> None:
    if len(sys.argv) > 1:
        path = Path(sys.argv[1])
    elif data := os.environ.get("BEAM_TRACKING_DATA"):
        path = Path(data) / "imu/broad/21_undisturbed_fast_combined.mat"
    else:
        sys.exit(__doc__)
    trial = broad.read_trial(path)
    cases = _our_cases(trial) | (_vqf_cases(trial) if find_spec("vqf") else {})
    print(f"{trial.name}: {len(trial.imu_ns):,} samples, median of {_REPEATS} runs")
    for name, case in cases.items():
        median_ms = statistics.median(cpu_ms(case)[1] for _ in range(_REPEATS))
        print(f"{name:<34}{1e3 * median_ms / len(trial.imu_ns):6.2f} µs a sample")
    median, slow = np.percentile(_call_times_us(trial), (50, 99))
    print(f"an IMU message in the stage: median {median:.1f} µs, 99 % within {slow:.1f} µs")


if __name__ == "__main__":
    main()
