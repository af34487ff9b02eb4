"""A run on two cores gives what it does on one, and ends cleanly whatever happens to a process."""

import os
import re
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

import psutil
import pytest
from support import results
from support.bags import changed, imu_entries, named, wheel_entries, write_ros2

from beam_tracking_ros.cli.main import main
from beam_tracking_ros.core import topics
from beam_tracking_ros.core.health import Health
from beam_tracking_ros.fork import can_fork
from beam_tracking_ros.messages.codec import decode
from beam_tracking_ros.recordings.bags.storage import BagStorage
from beam_tracking_ros.workers import usable_cores

pytestmark = [
    pytest.mark.xdist_group("second process"),
    pytest.mark.skipif(sys.platform != "linux" or usable_cores() < 2, reason="it would not fork"),
]


def on_one_core():
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])


def messages_in(folder):
    """All of the bag, less the CPU times in the diagnostics."""
    storage = BagStorage(folder / "bag", Health())
    for raw in storage.messages(storage.topics):
        if raw.topic != topics.DIAGNOSTICS.name:
            yield raw._replace(data=bytes(raw.data))
            continue
        for status in decode(topics.DIAGNOSTICS, raw.data).statuses:
            values = {key: value for key, value in status.values.items() if "(ms)" not in key}
            yield raw.arrival_ns, repr(status._replace(values=values))


def both_runs(folder, *arguments):
    for name, start in (("two", None), ("one", on_one_core)):
        command = [*results.COMMAND, "run", *arguments, "--out", folder / name]
        subprocess.run(command, check=True, timeout=600, preexec_fn=start)
    return folder / "one", folder / "two"


def test_the_closed_loop_gives_the_same_results_on_one_core_and_on_two(tmp_path):
    drive = tmp_path / "drive"
    assert main(["simulate", str(drive), "--duration", "4", "--gnss", "--wheels"]) == 0
    one, two = both_runs(tmp_path, drive, "--site", drive / "site.yaml", "--simulate-radio")
    for name in ("odometry.tum", "attitude.tum", "pose.tum", "beams.csv"):
        assert (one / name).read_bytes() == (two / name).read_bytes()
    pictures = [re.findall('data:image[^"]*', (f / "report.html").read_text()) for f in (one, two)]
    assert pictures[0] == pictures[1] and len(pictures[0]) > 5
    assert list(messages_in(one)) == list(messages_in(two))


def test_reading_ahead_does_not_move_the_time_of_a_problem_in_the_bag(tmp_path):
    entries = imu_entries(2000) + wheel_entries(400)
    entries[1210:1211] = changed(entries[1210:1211], frame_id="garbled")
    (file,) = write_ros2(tmp_path / "bag", named(entries)).glob("*.mcap")
    file.write_bytes(file.read_bytes().replace(b"garbled", b"\xff" * 7))
    for folder in both_runs(tmp_path, file):
        problems = results.metrics(folder)["problems"]
        assert [each["seen_s"] for each in problems if each["source"] == "input"] == [
            [[12.0, 12.5]]
        ]


@pytest.fixture(scope="module")
def long_bag(tmp_path_factory):
    messages = named(imu_entries(30_000) + wheel_entries(6000))
    return write_ros2(tmp_path_factory.mktemp("long") / "bag", messages)


@contextmanager
def under_way(bag, out):
    """A run that has written its first poses, its report's helper and its stages' helper."""
    command = [*results.COMMAND, "run", bag, "--out", out]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as run:
        while run.poll() is None and not any(out.parent.glob(".out*/pose.tum")):
            time.sleep(0.01)
        yield run, *sorted(psutil.Process(run.pid).children(), key=psutil.Process.num_threads)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_after_a_signal_to_both_the_results_so_far_are_whole(long_bag, tmp_path, number):
    with under_way(long_bag, out := tmp_path / "out") as (run, *helpers):
        os.killpg(run.pid, number)
        said = run.communicate(timeout=120)[1]
    assert run.returncode == 130 and "Traceback" not in said
    assert not any(helper.is_running() for helper in helpers) and (out / "report.html").exists()
    attitude, pose = results.tum(out, "attitude"), results.tum(out, "pose")
    assert len(attitude) < 30_000 and pose[-1, 0] == attitude[-1, 0]


def test_if_the_second_process_is_killed_the_run_says_so_and_leaves_nothing(long_bag, tmp_path):
    with under_way(long_bag, tmp_path / "out") as (run, _, helper):
        helper.kill()
        said = run.communicate(timeout=120)[1]
    assert run.returncode == 2 and "helper process ended with status -9" in said
    assert "Traceback" not in said and not list(tmp_path.iterdir())


def test_if_the_reports_helper_is_killed_the_other_results_are_kept(long_bag, tmp_path):
    with under_way(long_bag, out := tmp_path / "out") as (run, reporter, _):
        reporter.kill()
        said = run.communicate(timeout=120)[1]
    assert run.returncode == 0 and "warning: report: it could not be made" in said
    assert len(results.tum(out, "attitude")) == 30_000 and not (out / "report.html").exists()


def test_no_helper_outlives_a_killed_run(long_bag, tmp_path):
    with under_way(long_bag, tmp_path / "out") as (run, *_):
        run.kill()
        # The stream ends only once every process that shares it has.
        assert "Traceback" not in run.communicate(timeout=120)[1]


def test_a_process_with_another_thread_does_not_fork():
    done = threading.Event()
    threading.Thread(target=done.wait).start()
    could_fork = can_fork()
    done.set()
    assert not could_fork


@pytest.mark.parametrize(
    ("work", "last_line"),
    [
        ("lambda job: 1 / job", "ZeroDivisionError: division by zero"),
        (
            "lambda job: job or read_site(Path('absent.yaml'))",
            "errors.InputError: cannot read absent.yaml",
        ),
    ],
)
def test_an_error_in_the_second_process_is_raised_in_the_first(work, last_line):
    script = (
        "from pathlib import Path; from beam_tracking_ros import read_site\n"
        "from beam_tracking_ros.fork import map_shared\n"
        f"map_shared({work}, [2, 0])"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=120
    )
    assert "raise result.error" in done.stderr
    assert done.returncode == 1 and last_line in done.stderr.strip().splitlines()[-1]
