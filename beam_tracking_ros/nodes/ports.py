"""Publishers and subscriptions that carry records."""

from collections.abc import Callable, Iterable
from importlib import import_module
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from ..core import topics
from ..core.errors import InputError
from ..core.topics import Topic
from ..messages.codec import encode
from .bus import Bus

# About two seconds of an IMU, and five of a radar, whose scans are large.
_DEPTH, _SCAN_DEPTH = 400, 20


def every(node: Node, period_s: float, callback: Callable[[], None]) -> None:
    """A timer that runs whether or not `/clock` does."""
    node.create_timer(period_s, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


def ros_type(topic: Topic) -> Any:
    package, _, name = topic.message.split("/")
    try:
        return getattr(import_module(f"{package}.msg"), name)
    except ImportError:
        raise InputError(
            f"the ROS package {package} is missing; install it, or run `make setup`"
        ) from None


def _qos(topic: Topic, is_reliable: bool = True) -> QoSProfile:
    is_latched = topic in topics.LATCHED
    return QoSProfile(
        depth=_SCAN_DEPTH if topic in topics.RADAR_INPUTS else _DEPTH,
        reliability=ReliabilityPolicy.RELIABLE if is_reliable else ReliabilityPolicy.BEST_EFFORT,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if is_latched else DurabilityPolicy.VOLATILE,
    )


class Outlets:
    """A reliable publisher for each topic. The nodes on `bus` are handed the record itself."""

    def __init__(self, node: Node, outputs: Iterable[Topic], bus: Bus | None = None) -> None:
        bus = Bus() if bus is None else bus
        self._publishers = {t: node.create_publisher(ros_type(t), t.name, _qos(t)) for t in outputs}
        self._channels = {t: bus[publisher.topic_name] for t, publisher in self._publishers.items()}

    def has_subscribers(self, topic: Topic) -> bool:
        """Whether anything but the nodes on the bus subscribes."""
        return self._publishers[topic].get_subscription_count() > len(
            self._channels[topic].receivers
        )

    def publish(self, topic: Topic, record: Any) -> None:
        channel = self._channels[topic]
        for take in channel.receivers:
            take(record)
        if topic in topics.LATCHED or self.has_subscribers(topic):
            channel.note_sent(data := encode(topic, record))
            self._publishers[topic].publish(data)


class Inlet:
    """A subscription to serialised messages."""

    def __init__(
        self,
        node: Node,
        topic: Topic,
        callback: Callable[[Topic, Any], None],
        reliability: str = "reliable",
    ) -> None:
        self._node, self._topic, self._callback = node, topic, callback
        is_latched = topic in topics.LATCHED
        self._may_relax = reliability == "auto" and not is_latched
        self._subscription = self._subscribe(reliability != "best_effort" or is_latched)
        self.match_publishers()

    def match_publishers(self) -> None:
        """Fall back to best effort if a publisher offers no more, as nothing would arrive."""
        if self._may_relax and any(
            info.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT
            for info in self._node.get_publishers_info_by_topic(self._subscription.topic_name)
        ):
            self._may_relax = False
            self._node.destroy_subscription(self._subscription)
            self._subscription = self._subscribe(is_reliable=False)

    def _subscribe(self, is_reliable: bool) -> Any:
        return self._node.create_subscription(
            ros_type(self._topic),
            self._topic.name,
            lambda data: self._callback(self._topic, data),
            _qos(self._topic, is_reliable),
            raw=True,
        )
