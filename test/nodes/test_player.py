"""The player node, as the replay launch file starts it."""

import os

import psutil
import pytest
from support.bags import T0, named, wheel_entries, write_ros2
from support.live import parameters, probing

from beam_tracking_ros.core import topics
from beam_tracking_ros.nodes.children import running

WHEELS = topics.WHEEL_ODOMETRY


def test_it_waits_for_a_subscriber_skips_the_start_and_loops_with_its_clock(tmp_path):
    bag = write_ros2(tmp_path / "bag", named(wheel_entries(40)))
    given = parameters(input=bag, start_s=1.0, rate=4, loop=True)
    with running({"player": given}), probing() as probe:
        probe.fresh("player")
        probe.fresh("player")
        probe.listen(WHEELS, topics.CLOCK)
        probe.until(lambda: len(probe.heard[WHEELS]) >= 40)
    lap = [entry.record.stamp_ns for entry in wheel_entries(40)[20:]]
    assert [state.stamp_ns for state in probe.heard[WHEELS][:40]] == lap + lap
    assert min(probe.heard[topics.CLOCK]) == T0 + 10**9


def test_it_sends_through_shared_memory_that_holds_several_scans(tmp_path, monkeypatch):
    for setting in [name for name in os.environ if name.startswith(("FASTRTPS_", "FASTDDS_"))]:
        monkeypatch.delenv(setting, raising=False)
    bag = write_ros2(tmp_path / "bag", named(wheel_entries(40)))
    with running({"player": parameters(input=bag)}) as children, probing() as probe:
        probe.fresh("player")
        maps = psutil.Process(children["player"].pid).memory_maps()
    segments = [mapped.size for mapped in maps if mapped.path.startswith("/dev/shm/fast")]
    if not segments:
        pytest.skip("this DDS is not Fast DDS on shared memory")
    assert max(segments) > 20 * 400 * 3779


@pytest.mark.parametrize("given", [{"input": "/no/such/bag"}, {"rate": -1}])
def test_bad_input_ends_it_with_one_message(given, capfd):
    with running({"player": parameters(**given)}) as children:
        assert children["player"].wait(120) == 2
    assert capfd.readouterr().err.startswith("error: ")
