"""A node's process: its start, its executor, and a clean end on Ctrl-C or SIGTERM."""

import gc
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future

from ..core.errors import InputError
from ..core.interrupt import Interrupt
from .bus import Bus
from .children import PARENT_VARIABLE
from .stage_node import StageNode

_SPELL_S = 0.1
# A scan takes milliseconds, which an IMU sample must not wait for.
_SLOW_NODE = "radar_odometry"
# How long the scan's thread may keep the GIL from the IMU's. Python's own 5 ms is a whole sample.
_SWITCH_S = 100e-6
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


def serve(*names: str) -> None:
    """Run nodes until a signal, until one is done, or until the command that started them dies."""
    # Nothing needs closing while the kernels compile, and an exception there would be a traceback.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: os._exit(0))
    parent = os.environ.get(PARENT_VARIABLE)
    with ros_executor() as executor, ExitStack() as threads:
        bus = Bus()
        nodes = {name: _node(name, bus) for name in names}
        gc.freeze()  # Or each full collection would stall the node to walk numba's objects.
        apart = nodes.pop(_SLOW_NODE, None) if len(nodes) > 1 else None
        for node in nodes.values():
            executor.add_node(node)
        thread = threads.enter_context(_spun_apart(apart)) if apart else threading.current_thread()
        with Interrupt(patient=True) as interrupt:
            while thread.is_alive() and parent in (None, str(os.getppid())):
                if interrupt or any(node.is_done for node in nodes.values()):
                    break
                spin_briefly(executor)


def _node(name: str, bus: Bus) -> Any:
    if name != "player":
        return StageNode(name, bus)
    from .player_node import PlayerNode

    make_room_for_scans()
    return PlayerNode()


@contextmanager
def _spun_apart(node: StageNode) -> Iterator[threading.Thread]:
    """On a thread of its own. Its kernels release the GIL, so the other nodes run meanwhile."""
    executor, ending = _lightest_executor(), threading.Event()

    def spin() -> None:
        while not ending.is_set():
            spin_briefly(executor)

    sys.setswitchinterval(_SWITCH_S)
    node.thread = threading.Thread(target=spin, name=node.get_name())
    executor.add_node(node)
    node.thread.start()
    try:
        yield node.thread
    finally:
        ending.set()
        node.thread.join()
        executor.shutdown()
        node.destroy_node()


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
