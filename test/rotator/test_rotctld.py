"""The stage against Hamlib's real `rotctld`."""

import signal
import time
from contextlib import closing, contextmanager

import numpy as np
import pytest
from support.rotctld import DummyRotator, needs_rotctld

from beam_tracking_ros.core import topics
from beam_tracking_ros.core.pose import Pose
from beam_tracking_ros.core.radio import Direction
from beam_tracking_ros.core.records import Transform, Transforms
from beam_tracking_ros.core.rotations import direction
from beam_tracking_ros.site.site import Site
from beam_tracking_ros.stages.rotator import RotatorStage, RotatorStageParams

pytestmark = needs_rotctld


class Bench:
    def __init__(self, dummy, stage):
        self.dummy, self.stage, self.edges = dummy, stage, []
        self.problems, self.values = stage.health.problems, stage.health.values

    def point(self, left_deg, up_deg=0.0):
        self.send(direction(*np.radians([left_deg, up_deg])))

    def send(self, vector):
        record = Direction(time.time_ns(), np.array(vector, float), self.stage.params.base_frame)
        self.stage.receive(topics.DIRECTION, record, time.time_ns())

    def until(self, condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline, f"gave up waiting: {self.problems} {self.values}"
            self.edges += [record.transforms[0] for _, record in self.stage.tick(time.time_ns())]
            time.sleep(0.05)

    def until_at(self, *angles):
        keys = "azimuth (deg)", "elevation (deg)"
        self.until(lambda: tuple(map(self.values.get, keys)) == angles)

    def readings(self, count):
        count += len(self.edges)
        self.until(lambda: len(self.edges) >= count)


@contextmanager
def bench_for(settings="", **values):
    with DummyRotator(settings) as dummy:
        params = RotatorStageParams(port=dummy.port, **values)
        with closing(RotatorStage(params, Site())) as stage:
            stage.open()
            yield Bench(dummy, stage)


def test_a_direction_to_the_left_turns_it_anticlockwise_and_tf_follows_the_true_angle():
    with bench_for(base_frame="red/base_link") as bench:
        bench.point(15, 4)
        bench.until_at(-15, 4)
        assert bench.dummy.position() == (-15, 4)
    last = bench.edges[-1]
    assert (last.frame_id, last.child_frame_id) == ("red/base_link", "red/antenna")
    assert last.pose.rotation[:, 0] == pytest.approx(direction(*np.radians([15, 4])))
    yaws = np.degrees([edge.pose.yaw for edge in bench.edges])
    assert ((yaws > 1) & (yaws < 14)).any() and (np.diff(yaws) > -1e-9).all()
    assert "lags by" in bench.problems["lag"]


def test_a_mount_that_hangs_upside_down_is_taken_from_tf_static_and_waited_for():
    with bench_for(mount_frame="mast") as bench:
        bench.point(5, -3)
        assert "waits for it" in bench.problems["beam/direction refused"]
        edge = Transform(0, Pose.from_degrees((0, 0, 2), (180, 0, 0)), "base_link", "mast")
        bench.stage.receive(topics.TF_STATIC, Transforms(0, (edge,)), 0)
        bench.point(5, -3)
        bench.until_at(5, 3)
        assert bench.edges[-1].frame_id == "mast"


def test_it_waits_at_an_end_stop_and_then_unwinds_the_long_way():
    with bench_for("min_az=0,max_az=360") as bench:
        bench.point(2)
        bench.readings(5)
        assert bench.dummy.position() == (0, 0) and not bench.problems
        bench.point(10)
        bench.until(lambda: "°/s it needs" in bench.problems.get("lag", ""))
        assert "unwinds 3" in bench.problems["lag"] and bench.dummy.position()[0] > 5
        bench.stage.close()
        stopped = bench.dummy.position()
        time.sleep(0.3)
        assert bench.dummy.position() == stopped


def test_a_direction_beyond_the_limits_is_served_from_the_nearest_stop():
    with bench_for(azimuth_limits_deg=(-4, 4), mount_rpy_deg=(0, 0, 90)) as bench:
        bench.point(60, -10)
        bench.until_at(4, 0)
        assert "beyond the end stops (azimuth -4° to 4°" in bench.problems["out of reach"]
        assert np.degrees(bench.edges[-1].pose.yaw) == pytest.approx(86)


def test_jitter_and_bad_vectors_do_not_move_it():
    with bench_for() as bench:
        bench.point(-2)
        bench.until_at(2, 0)
        bench.point(-2.2)
        bench.send([0, 0, 0])
        bench.send([np.nan, 1, 0])
        bench.readings(5)
        assert bench.dummy.position() == (2, 0)
        assert bench.stage.health.counts["beam/direction refused"] == 2


@pytest.mark.parametrize("fault", ["dies", "hangs"])
def test_a_lost_connection_is_reported_and_the_newest_direction_is_taken_up_again(fault):
    with bench_for(timeout_s=0.5) as bench:
        bench.point(-2)
        bench.until_at(2, 0)
        dummy = bench.dummy
        dummy.kill() if fault == "dies" else dummy.process.send_signal(signal.SIGSTOP)
        bench.until(
            lambda: f"rotctld at 127.0.0.1:{dummy.port}" in bench.problems.get("rotctld", "")
        )
        bench.point(3)
        dummy.start() if fault == "dies" else dummy.process.send_signal(signal.SIGCONT)
        bench.until_at(-3, 0)


def test_a_rotctld_with_its_zero_in_the_south_is_not_driven():
    with bench_for("south_zero=1") as bench:
        bench.point(0)
        bench.until(lambda: "south_zero" in bench.problems.get("rotctld", ""))
        assert not bench.edges
