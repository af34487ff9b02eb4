"""The entry points of `ros2 run beam_tracking_ros NODE`."""

import os
import sys
from functools import partial
from importlib.util import find_spec

from .core.errors import InputError


def require_ros() -> None:
    """Say how to get ROS 2 where it is missing."""
    if find_spec("rclpy") is None:
        raise InputError(
            "this needs ROS 2 (rclpy). Source a ROS 2 install, or run `make setup` in a checkout "
            "and use its .venv. `beam-tracking run` works without ROS"
        )


def _run(name: str) -> None:
    # The matrices are tiny, and idle BLAS threads would spin on a shared computer.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        require_ros()
        from .nodes.process import serve

        serve(name)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        pass


attitude = partial(_run, "attitude")
radar_odometry = partial(_run, "radar_odometry")
position_ekf = partial(_run, "position_ekf")
beam_steering = partial(_run, "beam_steering")
link_simulator = partial(_run, "link_simulator")
rotator = partial(_run, "rotator")
player = partial(_run, "player")

if __name__ == "__main__":
    _run(sys.argv[1])
