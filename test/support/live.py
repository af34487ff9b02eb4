"""Real nodes in child processes, and a probe that talks to them over DDS on this host."""

import os
import time
from collections import defaultdict
from contextlib import contextmanager

import pytest

pytest.importorskip("rclpy")

import rclpy
from rcl_interfaces.srv import GetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import parameter_value_to_python
from std_srvs.srv import Trigger

from beam_tracking_ros.core import topics
from beam_tracking_ros.core.display import Markers
from beam_tracking_ros.messages.codec import decode
from beam_tracking_ros.nodes.ports import Inlet, Outlets

# A first start compiles the kernels, on a machine that other tests keep busy.
PATIENCE_S = 120


class Probe:
    """Publishes on `sends`, and keeps what it hears in `heard`, by topic."""

    def __init__(self, context, sends=(), hears=(), namespace=""):
        self.node = Node("probe", namespace=namespace, context=context)
        self.heard, self.statuses = defaultdict(list), {}
        self._sends, self._outlets = sends, Outlets(self.node, [*sends, topics.CLOCK])
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self.node)
        self.listen(*hears, topics.DIAGNOSTICS)

    def listen(self, *hears):
        for topic in hears:
            Inlet(self.node, topic, self._hear)

    def _hear(self, topic, data):
        record = data if topic.record is Markers else decode(topic, data)
        self.heard[topic].append(record)
        if topic is topics.DIAGNOSTICS:
            self.statuses.update((status.name, status) for status in record.statuses)

    def until(self, condition, patience_s=PATIENCE_S):
        deadline = time.monotonic() + patience_s
        while not condition():
            assert time.monotonic() < deadline, f"gave up waiting; the nodes say {self.statuses}"
            self._executor.spin_once(timeout_sec=0.005)

    def wait(self, seconds):
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() >= end)

    def fresh(self, *names):
        """The first status that each node makes from now on."""
        self.wait(0.1)
        self.statuses.clear()
        self.until(lambda: self.statuses.keys() >= set(names))
        return dict(self.statuses)

    def ready(self, *names):
        self.fresh(*names)
        self.until(lambda: all(map(self._outlets.has_subscribers, self._sends)))
        self.fresh(*names)

    def set_clock(self, now_ns):
        self._outlets.publish(topics.CLOCK, now_ns)
        self.wait(0.1)

    def send(self, entries, pause_s=0.002, clock=False):
        for entry in entries:
            if clock:
                self._outlets.publish(topics.CLOCK, entry.arrival_ns)
            self._outlets.publish(entry.topic, entry.record)
            # Messages on two topics keep their order only if the first is given time to arrive.
            self.wait(0.2 if entry.topic is topics.TF_STATIC else pause_s)

    def call(self, service, name, request):
        client = self.node.create_client(service, name)
        self.until(client.service_is_ready)
        # DDS may match a new client's reply path late, and then the first reply is lost.
        for _ in range(PATIENCE_S // 5):
            future, again = client.call_async(request), time.monotonic() + 5
            self.until(lambda f=future, again=again: f.done() or time.monotonic() > again)
            if future.done():
                return future.result()
        raise AssertionError(f"{name} does not answer")

    def get_parameters(self, node, *names):
        self.fresh(node)
        request = GetParameters.Request(names=names)
        answer = self.call(GetParameters, f"{node}/get_parameters", request)
        return [parameter_value_to_python(value) for value in answer.values]

    def reset(self, name):
        return self.call(Trigger, f"{name}/reset", Trigger.Request())


@contextmanager
def probing(**arguments):
    context = rclpy.Context()
    context.init(args=[], domain_id=int(os.environ["ROS_DOMAIN_ID"]))
    probe = Probe(context, **arguments)
    try:
        yield probe
    finally:
        probe.node.destroy_node()
        context.shutdown()


def parameters(**values):
    """ROS arguments that set parameters, with `__` for a dot."""
    pairs = (f"{name.replace('__', '.')}:={value}" for name, value in values.items())
    return [word for pair in pairs for word in ("-p", pair)]
