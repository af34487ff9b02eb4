"""The rclpy shell of a stage: parameters, topics, markers, diagnostics and a reset service."""

import threading
import time
import traceback
from collections import deque
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from rclpy.node import Node
from std_srvs.srv import Trigger

from ..core import topics
from ..core.display import Diagnostics, Level, Status
from ..core.errors import InputError
from ..core.topics import Topic
from ..files.site_file import read_site
from ..markers.painters import Painter, painters_for
from ..messages.codec import decode
from ..site.site import Site
from ..stages import catalogue
from ..stages.monitor import StatusMonitor
from ..stages.stage import Output, Stage
from .bus import Bus, BusTopic
from .parameters import NodeParameters
from .ports import Inlet, Outlets, every

_TICK_S = 0.1


@runtime_checkable
class _Device(Protocol):
    """A stage that drives hardware, for as long as it is a live node's."""

    def open(self) -> None: ...

    def close(self) -> None: ...


class StageNode(Node):
    """Subscribes only once its kernels are loaded. With a bad site or other file it stays up,
    says why on `/diagnostics`, and tries again on `~/reset`.

    Nodes that share a `bus` hand each other their records. A node's stage is used only on `thread`,
    which spins its executor.
    """

    is_done = False

    def __init__(self, name: str, bus: Bus) -> None:
        super().__init__(name)
        self.thread = threading.current_thread()
        self._class = catalogue.stage_class(name)
        self._stage: Stage[Any] | None = None
        self._static: deque[bytes] = deque(maxlen=1000)
        self._inbox: deque[tuple[Topic, Any, int]] = deque()  # Serialised messages, or records.
        self._is_working = False
        self._failure = ""
        self._logged: set[str] = set()
        self._settings = NodeParameters(
            self,
            (catalogue.NodeParams, self._class.params_type),
            self._retune,
            catalogue.all_parameter_names,
        )
        self._painters: list[Painter] = painters_for(name)
        self._painted_s = 0.0
        drawn = [painter.topic for painter in self._painters]
        self._outlets = Outlets(self, (*self._class.outputs, *drawn, topics.DIAGNOSTICS), bus)
        self._start()

        reliability = self._settings.current[0].reliability
        inputs = (topics.TF_STATIC, *self._class.inputs)
        self._inlets = [self._subscribe(topic, reliability, bus) for topic in inputs]
        for topic in catalogue.further_inputs(self._settings.current[1]):
            try:
                self._inlets.append(self._subscribe(topic, reliability, bus))
            except (InputError, RuntimeError) as error:
                cause = error if isinstance(error, InputError) else "it is not a valid topic name"
                self._settings.problems[topic.name] = f"cannot subscribe to {topic.name!r}: {cause}"
        self.create_service(Trigger, "~/reset", self._reset)
        every(self, _TICK_S, lambda: self._survive(self._tick))
        every(self, 1.0, self._report)
        self._report()

    def destroy_node(self) -> None:
        if isinstance(self._stage, _Device):
            self._stage.close()
        super().destroy_node()

    def _start(self) -> None:
        node_params, params = self._settings.current
        try:
            site = read_site(Path(node_params.site)) if node_params.site else Site()
            stage = self._class(params, site)
            stage.warm_up()
        except InputError as error:
            self._failure = str(error)
            return
        if isinstance(self._stage, _Device):
            self._stage.close()
        if isinstance(stage, _Device):
            stage.open()
        if any(painter.topic is topics.SITE_MARKERS for painter in self._painters):
            site.report(stage.health)  # Only the node that draws the site reports on it.
        self._inbox = deque((topics.TF_STATIC, data, 0) for data in self._static)
        self._stage, self._monitor, self._failure = stage, StatusMonitor(stage), ""
        self._logged.clear()
        self.get_logger().info("ready")

    def _subscribe(self, topic: Topic, reliability: str, bus: Bus) -> Inlet:
        channel = bus[self.resolve_topic_name(topic.name)]
        inlet = Inlet(self, topic, partial(self._receive, channel), reliability)
        channel.receivers.append(partial(self._take, topic))
        return inlet

    def _receive(self, channel: BusTopic, topic: Topic, data: bytes) -> None:
        if topic is topics.TF_STATIC and data not in self._static:
            self._static.append(data)  # It comes only once, and a restarted stage needs it too.
        if not channel.is_echo(data):
            self._take(topic, data)

    def _take(self, topic: Topic, message: Any) -> None:
        """On any thread."""
        if (stage := self._stage) is None:
            return
        self._inbox.append((topic, message, self._now_ns()))
        if topic in stage.batched_inputs:
            return
        if threading.current_thread() is not self.thread:
            if executor := self.executor:
                executor.create_task(self._survive, self._empty_inbox)
        elif not self._is_working:  # Or else this answers the node's own output, and comes next.
            self._survive(self._empty_inbox)

    def _survive(self, work: Callable[[Stage[Any]], None]) -> None:
        """On a moving vehicle, a bug should cost a reset and not a restart."""
        if (stage := self._stage) is None:
            return
        self._is_working = True
        try:
            work(stage)
        except Exception as error:
            if "internal error" not in stage.health.problems:
                self.get_logger().error(traceback.format_exc())
            stage.health.warn("internal error", f"internal error, {error!r}; starting again")
            stage.reset()
        self._is_working = False

    def _empty_inbox(self, stage: Stage[Any]) -> None:
        while self._inbox:
            self._deliver(stage, *self._inbox.popleft())

    def _deliver(self, stage: Stage[Any], topic: Topic, message: Any, arrival_ns: int) -> None:
        try:
            record = decode(topic, message) if isinstance(message, bytes) else message
            self._publish(stage.receive(topic, record, arrival_ns))
        except InputError as error:
            stage.health.warn(f"{topic.name} unreadable", f"{topic.name}: {error}; skipped")

    def _publish(self, outputs: list[Output]) -> None:
        for topic, record in outputs:
            self._outlets.publish(topic, record)

    def _tick(self, stage: Stage[Any]) -> None:
        self._empty_inbox(stage)
        self._publish(stage.tick(self._now_ns()))
        waited_s = time.monotonic() - self._painted_s + _TICK_S / 2
        if waited_s * self._settings.current[0].marker_rate_hz >= 1:
            self._painted_s = time.monotonic()
            for painter in self._painters:
                if self._outlets.has_subscribers(painter.topic):
                    self._publish(painter.paint(stage))

    def _report(self) -> None:
        for inlet in self._inlets:
            inlet.match_publishers()
        status = Status("", Level.OK, "", {}, {})
        if self._stage is not None:
            status = self._monitor.status(time.monotonic())
        faults = {**self._settings.problems, **({"files": self._failure} if self._failure else {})}
        if faults:
            summary = "; ".join([*faults.values(), *[status.summary] * bool(status.level)])
            problems = {**status.problems, **faults}
            status = status._replace(level=Level.ERROR, summary=summary, problems=problems)
        for key in status.problems.keys() - self._logged:
            self._logged.add(key)
            self.get_logger().warning(status.problems[key])
        status = status._replace(name=self.get_fully_qualified_name().lstrip("/"))
        self._outlets.publish(topics.DIAGNOSTICS, Diagnostics(self._now_ns(), (status,)))

    def _retune(self) -> None:
        if self._stage is not None:
            self._stage.retune(self._settings.current[1])

    def _reset(self, _: Any, response: Any) -> Any:
        self._start()
        if self._stage is not None:
            self._stage.reset()  # Unlike a new process, this is no crash to recover from.
        response.success, response.message = not self._failure, self._failure or "reset"
        return response

    def _now_ns(self) -> int:
        """rclpy's clock costs more than a filter's step, so it is asked only for `/clock`."""
        if self.get_parameter("use_sim_time").value:
            return self.get_clock().now().nanoseconds
        return time.time_ns()
