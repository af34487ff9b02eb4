"""A kernel that `warm_up` misses is compiled on the road, and stalls its node for seconds."""

import ast
import gc
import inspect
import re
import subprocess
import sys

from numba.core.dispatcher import Dispatcher

from beam_tracking_ros.core import topics
from beam_tracking_ros.pipeline import Pipeline
from beam_tracking_ros.simulation.drive import DriveParams, simulate_drive
from beam_tracking_ros.stages.catalogue import NAMES, stage_class

# A tracker other than the default is warmed up where it is chosen.
ESTIMATORS = r"beam_tracking_ros\.(attitude|odometry|position|beam(?!\.trackers))\."
NOT_IN_A_DEFAULT_NODE = {
    "steps.add_batch",
    "array_factor.beam_fields",
    "array_factor.steered_gains",
    "paths._linearise",
}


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


def kernels_called_from_python(module):
    """Those that a plain function of the module calls, by their own name or their module's."""
    for function in ast.walk(ast.parse(inspect.getsource(module))):
        if not isinstance(function, ast.FunctionDef):
            continue
        if any(re.search("kernel|jitable", ast.unparse(d)) for d in function.decorator_list):
            continue
        for call in (node for node in ast.walk(function) if isinstance(node, ast.Call)):
            first, *rest = ast.unparse(call.func).split(".")
            callee = vars(module).get(first)
            callee = getattr(callee, rest[0], None) if len(rest) == 1 else callee
            if isinstance(getattr(callee, "func", None), Dispatcher):
                yield callee.func


def print_kernels_left_cold():
    site = simulate_drive(DriveParams(duration_s=1.0))[1]
    for name in NAMES:
        stage_class(name)(stage_class(name).params_type(), site).warm_up()
    modules = [module for name, module in sys.modules.items() if re.match(ESTIMATORS, name)]
    kernels = {kernel for module in modules for kernel in kernels_called_from_python(module)}
    for function in (kernel.py_func for kernel in kernels if not kernel.signatures):
        print(f"{function.__module__.rpartition('.')[2]}.{function.__name__}")


def printed_by(function):
    # In a new process, since this one has loaded the other tests' kernels.
    done = subprocess.run(
        [sys.executable, __file__, function.__name__], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_the_kernels_of_rare_branches_are_warmed_up_too():
    assert set(printed_by(print_kernels_left_cold).split()) <= NOT_IN_A_DEFAULT_NODE


def test_no_kernel_is_first_loaded_while_driving():
    assert printed_by(print_kernels_loaded_while_driving) == "[]"


if __name__ == "__main__":
    globals()[sys.argv[1]]()
