"""Each fault is played twice: as a bag through the offline stages, and over DDS to live nodes."""

from collections import Counter, defaultdict
from itertools import count
from typing import NamedTuple

import numpy as np
import pytest
from support.bags import named, write_ros2

from beam_tracking_ros.core import topics
from beam_tracking_ros.nodes.backlog import Backlog
from beam_tracking_ros.nodes.children import running
from beam_tracking_ros.pipeline import Pipeline
from beam_tracking_ros.plan import make_plan
from beam_tracking_ros.recordings.opening import open_recording
from beam_tracking_ros.stages.catalogue import stage_class
from beam_tracking_ros.stages.monitor import StatusMonitor

NODES = ("attitude", "radar_odometry", "position_ekf")
SENT = (
    topics.TF_STATIC,
    topics.IMU_RAW,
    topics.IMU_MAG,
    topics.WHEEL_ODOMETRY,
    topics.GNSS,
    topics.RADAR_POLAR,
)
HEARD = (topics.IMU, topics.RADAR_ODOMETRY, topics.FILTERED)


class Result(NamedTuple):
    heard: dict
    statuses: dict

    @property
    def said(self):
        return " | ".join(text for s in self.statuses.values() for text in s.problems.values())

    def stamps(self, topic):
        return np.array([record.stamp_ns for record in self.heard[topic]])


def _offline(entries, folder):
    plan = make_plan(open_recording(write_ros2(folder, named(entries))))
    pipeline, heard = Pipeline(plan.stages()), defaultdict(list)
    for entry in plan.recording.read():
        for topic, record in pipeline.feed(entry):
            heard[topic].append(record)
    return Result(
        heard, {stage.name: StatusMonitor(stage).status(0.0) for stage in pipeline.stages}
    )


def _send_in_step(entries, probe):
    """Faster than real time, but never far ahead of a node that a busy machine holds up.

    Otherwise a short stall of `attitude` makes its output seconds later than the other inputs.
    """
    backlogs = [Backlog(topics.IMU_RAW, output, 1.0) for output in (topics.IMU, topics.FILTERED)]
    answered = Counter()

    def has_room():
        for backlog in backlogs:
            for record in probe.heard[backlog.output][answered[backlog] :]:
                backlog.answered(record.stamp_ns)
                answered[backlog] += 1
        return not any(backlog.is_full() for backlog in backlogs)

    for entry in entries:
        for backlog in backlogs:
            if entry.topic is backlog.played:
                backlog.sent(entry)
        probe.send([entry], clock=True)
        probe.until(has_room)


def _live(entries, probe):
    entries = sorted(entries, key=lambda entry: entry.arrival_ns)
    probe.set_clock(entries[0].arrival_ns)
    assert all(probe.reset(name).success for name in NODES)
    probe.heard.clear()
    _send_in_step(entries, probe)
    sent = Counter(entry.topic for entry in entries)

    def all_is_taken(statuses):
        return all(
            statuses[name].values.get(topic.name, 0) == sent[topic] + len(probe.heard[topic])
            for name in NODES
            for topic in stage_class(name).inputs
        )

    probe.until(lambda: all_is_taken(probe.fresh(*NODES)))
    statuses = dict(probe.statuses)
    probe.wait(0.1)
    return Result(defaultdict(list, probe.heard), statuses)


@pytest.fixture(scope="module")
def nodes():
    from support.live import parameters, probing

    with (
        running(dict.fromkeys(NODES, parameters(use_sim_time=True))),
        probing(sends=SENT, hears=HEARD) as probe,
    ):
        probe.ready(*NODES)
        yield probe


@pytest.fixture(params=["offline", pytest.param("live", marks=pytest.mark.xdist_group("faults"))])
def play(request, tmp_path):
    """Plays entries in the order of their arrival, and returns what came of them."""
    if request.param == "live":
        probe = request.getfixturevalue("nodes")
        return lambda entries: _live(entries, probe)
    folders = (tmp_path / f"bag{number}" for number in count())
    return lambda entries: _offline(entries, next(folders))
