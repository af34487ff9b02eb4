"""A kernel that `warm_up` misses is compiled on the road, and stalls its node for seconds."""

import gc
import subprocess
import sys

from numba.core.dispatcher import Dispatcher

from beam_tracking_ros.core import topics
from beam_tracking_ros.pipeline import Pipeline
from beam_tracking_ros.simulation.drive import DriveParams, simulate_drive
from beam_tracking_ros.stages.catalogue import NAMES, stage_class


def loaded_kernels():
    return {
        (f"{kernel.py_func.__module__}.{kernel.__name__}", index)
        for kernel in gc.get_objects()
        if isinstance(kernel, Dispatcher)
        for index in range(len(kernel.signatures))
    }


def print_kernels_loaded_while_driving():
    drive = DriveParams(duration_s=8.0, with_gnss=True, with_wheels=True)
    recording, site = simulate_drive(drive)
    entries = list(recording.read())
    stages = [stage_class(name)(stage_class(name).params_type(), site) for name in NAMES]
    for stage in stages:
        stage.warm_up()
    before, pipeline = loaded_kernels(), Pipeline(stages)
    published = {topic for entry in entries for topic, _ in pipeline.feed(entry)}
    assert {topics.RADAR_ODOMETRY, topics.COMMAND, topics.BEARINGS} <= published
    print(sorted(loaded_kernels() - before))


def test_no_kernel_is_first_loaded_while_driving():
    # In a new process, since this one has loaded the other tests' kernels.
    done = subprocess.run([sys.executable, __file__], capture_output=True, text=True)
    assert done.stdout.strip() == "[]", done.stderr


if __name__ == "__main__":
    print_kernels_loaded_while_driving()
