"""A node's process: its start, its executor, and a clean end on Ctrl-C or SIGTERM."""

import gc
import os
import signal
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future

from ..core.errors import InputError
from ..core.interrupt import Interrupt
from .children import PARENT_VARIABLE
from .stage_node import StageNode

_SPELL_S = 0.1
# Fast DDS 2 reads the first, and Fast DDS 3, from Kilted on, the second.
_PROFILE_VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")


@contextmanager
def ros_executor(arguments: list[str] | None = None) -> Iterator[Any]:
    """Start ROS and yield an executor. Signals are left to the caller."""
    _find_room_for_logs()
    try:
        rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(f"ROS could not start: {error}") from None
    executor = _lightest_executor()
    try:
        yield executor
    finally:
        nodes = executor.get_nodes()
        executor.shutdown()
        for node in nodes:
            node.destroy_node()
        rclpy.try_shutdown()


def make_room_for_scans() -> None:
    """Before the first node of a process that publishes scans. A user's own settings are kept."""
    if os.environ.keys().isdisjoint(("FASTDDS_BUILTIN_TRANSPORTS", *_PROFILE_VARIABLES)):
        profile = Path(__file__).with_name("large_scans.xml")
        is_kilted_or_later = int(version("rclpy").partition(".")[0]) >= 9
        os.environ[_PROFILE_VARIABLES[is_kilted_or_later]] = str(profile)


def serve(name: str) -> None:
    """Run one node until a signal, until it is done, or until the command that started it dies."""
    # Nothing needs closing while the kernels compile, and an exception there would be a traceback.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: os._exit(0))
    parent = os.environ.get(PARENT_VARIABLE)
    with ros_executor() as executor:
        node: Any
        if name == "player":
            from .player_node import PlayerNode

            make_room_for_scans()
            node = PlayerNode()
        else:
            node = StageNode(name)
        executor.add_node(node)
        gc.freeze()  # Or each full collection would stall the node to walk numba's objects.
        with Interrupt(patient=True) as interrupt:
            while not (interrupt or node.is_done) and parent in (None, str(os.getppid())):
                spin_briefly(executor)


def spin_briefly(executor: Any) -> None:
    """Handle what comes for a moment. Entering the events executor costs more than a message."""
    executor.spin_until_future_complete(Future(), _SPELL_S)


def _find_room_for_logs() -> None:
    """ROS does not start unless it can write its log, and a service's user may have no home."""
    if "ROS_LOG_DIR" not in os.environ:
        folder = Path(os.environ.get("ROS_HOME") or os.path.expanduser("~/.ros"), "log")  # noqa: PTH111
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK):
            os.environ["ROS_LOG_DIR"] = tempfile.gettempdir()


def _lightest_executor() -> Any:
    """The events executor, from Jazzy on, does not rebuild a wait set for each message."""
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:
        return SingleThreadedExecutor()
    return EventsExecutor()
