"""The entry points of `ros2 run beam_tracking_ros NODE`."""

import os
import sys
from functools import partial
from importlib.util import find_spec
from itertools import takewhile

from .core.errors import InputError

_VEHICLE = ("attitude", "radar_odometry", "position_ekf", "beam_steering")


def require_ros() -> None:
    """Say how to get ROS 2 where it is missing."""
    if find_spec("rclpy") is None:
        raise InputError(
            "this needs ROS 2 (rclpy). Source a ROS 2 install, or run `make setup` in a checkout "
            "and use its .venv. `beam-tracking run` works without ROS"
        )


def _run(*names: str) -> None:
    # The matrices are tiny, and idle BLAS threads would spin on a shared computer.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        require_ros()
        from .nodes.process import serve

        serve(*names)
    except InputError as error:
        _refuse(error)
    except KeyboardInterrupt:
        pass


def composed() -> None:
    """The vehicle's four nodes in one process. An argument such as `attitude=false` omits one."""
    words = takewhile(lambda word: word != "--ros-args", sys.argv[1:])
    wanted = dict.fromkeys(_VEHICLE, True)
    for name, _, value in (word.lower().partition("=") for word in words):
        if name not in wanted or value not in ("true", "1", "false", "0"):
            _refuse(f"expected NODE=true or NODE=false for {', '.join(wanted)}, not {name}={value}")
        wanted[name] = value in ("true", "1")
    _run(*(name for name in wanted if wanted[name]))


def _refuse(cause: object) -> None:
    print(f"error: {cause}", file=sys.stderr)
    sys.exit(2)


attitude = partial(_run, "attitude")
radar_odometry = partial(_run, "radar_odometry")
position_ekf = partial(_run, "position_ekf")
beam_steering = partial(_run, "beam_steering")
link_simulator = partial(_run, "link_simulator")
rotator = partial(_run, "rotator")
player = partial(_run, "player")

if __name__ == "__main__":
    globals()[sys.argv.pop(1)]()
