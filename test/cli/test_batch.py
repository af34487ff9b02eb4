"""Many recordings at once, on this computer and on a Dask cluster on loopback."""

import csv
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest
from support import results
from support.bags import imu_entries, named, wheel_entries, write_ros2

from beam_tracking_ros.studies.study import on_all_cores, using
from beam_tracking_ros.workers import Failure, LocalWorkers, cluster_at

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def bag(path, count=200):
    path.parent.mkdir(parents=True, exist_ok=True)
    return write_ros2(path, named(imu_entries(count)))


def table(out):
    with (out / "batch.csv").open(encoding="utf-8", newline="") as file:
        return {row["folder"]: row for row in csv.DictReader(file)}


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return value


def test_a_batch_compares_runs_survives_a_bad_one_and_resumes(cli, tmp_path):
    first, second = bag(tmp_path / "mon/drive"), bag(tmp_path / "tue/drive", 300)
    bad, out = tmp_path / "=1+1 <b>.bag", tmp_path / "out"
    bad.write_text("not a bag")
    files = [tmp_path / "plain.yaml", tmp_path / "late.yaml"]
    files[0].write_text("")
    files[1].write_text("attitude: {ros__parameters: {latency_s: 0.05}}")
    options = ["--out", out, "--params", files[0], "--params", files[1], "--jobs", 1]

    status, said = cli("batch", first, bad, second, first, *options)
    rows = table(out)
    assert status == 1 and "4 of 6 runs gave results" in said
    assert [row["attitude.samples"] for row in rows.values()] == ["200"] * 2 + [""] * 2 + [
        "300"
    ] * 2
    assert "is not a recording" in rows["_1+1_b_+late"]["error"]
    page = (out / "batch.html").read_text("utf-8")
    assert 'href="./mon-drive%2Blate/report.html"' in page and "=1+1 &lt;b&gt;.bag" in page
    assert "Means over the recordings on which every file gave results: 2" in page
    assert cli("run", first, "--params", files[1], "--out", tmp_path / "alone")[0] == 0
    poses = [(f / "attitude.tum").read_text() for f in (tmp_path / "alone", out / "mon-drive+late")]
    assert poses[0] == poses[1] != (out / "mon-drive+plain/attitude.tum").read_text()

    made_ns = (out / "tue-drive+late/metrics.json").stat().st_mtime_ns
    status, said = cli("batch", second, *options)
    assert status == 0 and "2 of 2 runs are already done" in said
    assert list(table(out)) == ["tue-drive+plain", "tue-drive+late"]

    files[1].write_text("attitude: {ros__parameters: {latency_s: 0.01}}")
    status, said = cli("batch", second, *options)
    assert status == 1 and "the parameter file has changed" in said
    assert (out / "tue-drive+late/metrics.json").stat().st_mtime_ns == made_ns


def test_a_recordings_own_site_file_is_used(cli, tmp_path):
    drive = write_ros2(tmp_path / "drive", named(wheel_entries(20)))
    (drive / "site.yaml").write_text("stations: [{name: a, position: [9, 9, 3]}]")
    assert cli("batch", drive, "--out", tmp_path / "out")[0] == 0
    assert results.beams(tmp_path / "out/drive")[0]["station"] == "a"


@pytest.mark.parametrize(
    ("name", "text", "option", "message"),
    [
        ("p.yaml", "attitude: {ros__parameters: {gyro_nois: 1}}", "--params", "gyro_noise"),
        ("site.yaml", "stations: 3", "--site", "stations"),
        ("out/batch.csv", "my own table", None, "is not from a batch"),
    ],
)
def test_a_mistake_that_all_runs_share_is_refused_before_any(
    cli, tmp_path, name, text, option, message
):
    (tmp_path / "out").mkdir()
    (tmp_path / name).write_text(text)
    more = (option, tmp_path / name) if option else ()
    status, said = cli("batch", bag(tmp_path / "drive"), "--out", tmp_path / "out", *more)
    assert status == 2 and message in said
    assert not (tmp_path / "out/drive").exists() and (tmp_path / name).read_text() == text


def test_an_interrupted_batch_leaves_a_table_and_no_half_written_run(tmp_path):
    out, drive = tmp_path / "out", bag(tmp_path / "drive", 20_000)
    batch = subprocess.Popen([*results.COMMAND, "batch", drive, "--out", out])
    until(lambda: list(out.glob(".drive.partial-*/attitude.tum")))
    batch.send_signal(signal.SIGTERM)
    assert batch.wait(60) == 130
    assert sorted(path.name for path in out.iterdir()) == ["batch.csv", "batch.html"]
    assert table(out)["drive"]["error"] == "the batch was interrupted"


def test_a_local_worker_that_dies_costs_only_its_own_job():
    done = dict(LocalWorkers(1).run(signal.raise_signal, [signal.SIGKILL, signal.SIGINT, -1]))
    assert "status -9" in str(done[0].error)
    assert done[1] is None and isinstance(done[2], Failure)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A real scheduler and two workers, a process each. It gives the address and the workers."""
    pytest.importorskip("distributed")
    folder = tmp_path_factory.mktemp("dask")
    file = folder / "scheduler.json"
    with ExitStack() as stack:

        def start(module, *arguments):
            words = [sys.executable, "-m", f"distributed.cli.{module}", *LOOPBACK, *arguments]
            process = subprocess.Popen(words, cwd=folder, stderr=subprocess.DEVNULL)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        start("dask_scheduler", "--port", "0", "--scheduler-file", file)
        until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        alone = ("--no-nanny", "--nthreads", "1", "--local-directory", folder)
        workers = [start("dask_worker", address, *alone) for _ in range(2)]
        with cluster_at(address) as connected:
            until(lambda: connected.count == 2)
        yield address, workers


def test_a_studys_jobs_run_on_the_cluster_in_order(cluster):
    address, workers = cluster
    with cluster_at(address) as connected, using(connected):
        assert on_all_cores(sum, [(1, 2), (3, 4), (5, 6)]) == [3, 7, 11]
        assert int(on_all_cores(os.readlink, ["/proc/self"])[0]) in [w.pid for w in workers]
        with pytest.raises(ValueError, match="invalid literal"):
            on_all_cores(int, ["1", "x"])


def test_a_batch_on_a_cluster_outlives_a_worker_that_is_killed(cluster, tmp_path):
    address, workers = cluster
    drives = [bag(tmp_path / f"drive-{k}", 6000) for k in range(3)]
    out = tmp_path / "out"
    words = [*results.COMMAND, "batch", *drives, "--out", "out", "--cluster", address]
    with subprocess.Popen(words, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as batch:
        until(lambda: len(list(out.glob(".drive-*.partial-*"))) == 2)  # Both are in mid-run.
        workers[0].kill()
        assert "has 2 workers" in batch.communicate(timeout=300)[0]
    assert batch.returncode == 0
    assert [row["attitude.samples"] for row in table(out).values()] == ["6000"] * 3
    assert not list(out.glob(".*"))


@pytest.mark.parametrize("address", ["", "tcp://127.0.0.1:port"])
def test_an_address_that_is_none_is_refused(cli, tmp_path, address):
    pytest.importorskip("distributed")
    status, said = cli("batch", bag(tmp_path / "a"), "--out", tmp_path / "o", "--cluster", address)
    assert status == 2 and "cannot reach a Dask scheduler" in said
    assert not (tmp_path / "o").exists()


def test_without_dask_the_extra_is_named(cli, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    status, said = cli("batch", bag(tmp_path / "a"), "--out", tmp_path / "o", "--cluster", "")
    assert status == 2 and "beam_tracking_ros[cluster]" in said
