"""Measure `beam-tracking run`, as a whole process, beside baselines that are timed in the same run.

python benchmarks/offline.py car scans    # real recordings; these need BEAM_TRACKING_DATA
python benchmarks/offline.py length       # time and memory at ten times the length
python benchmarks/offline.py first        # the first run after an install

CPU time is that of all threads and helpers together, and memory is that of the largest process.
Wall time means little on a busy machine.
"""

import io
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import click
import numpy as np
from rosbags.highlevel import AnyReader
from timing import cpu_ms

from beam_tracking_ros.cli.compile import compile_stages
from beam_tracking_ros.files.png import decode_png
from beam_tracking_ros.messages.common import TYPES
from beam_tracking_ros.plan import make_plan
from beam_tracking_ros.recordings.opening import open_recording
from beam_tracking_ros.simulation.drive import DriveParams

_RUNS = 5
_SCANS = 1000
_SCAN_PERIOD_US = 250_000


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mb: float

    def __str__(self) -> str:
        return f"{self.cpu_s:.1f} s of CPU, {self.wall_s:.1f} s of wall time, {self.peak_mb:.0f} MB"


def command(*arguments: object, **environment: str) -> Cost:
    started_s = time.monotonic()
    words = [sys.executable, "-m", "beam_tracking_ros", *map(str, arguments)]
    process = subprocess.Popen(words, stdout=subprocess.DEVNULL, env={**os.environ, **environment})
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{arguments[0]} failed")
    cpu_s = usage.ru_utime + usage.ru_stime
    return Cost(time.monotonic() - started_s, cpu_s, usage.ru_maxrss / 1024)


def compare(recording: Path, scratch: Path, baseline_s: Callable[[], float]) -> None:
    """Time a few runs, each between two baselines, since a shared machine's speed drifts."""
    compile_stages(make_plan(open_recording(recording)))
    before_s, ratios = baseline_s(), []
    for index in range(_RUNS):
        cost, after_s = command("run", recording, "--out", scratch / f"out-{index}"), baseline_s()
        beside_s, before_s = (before_s + after_s) / 2, after_s
        ratios.append((cost.wall_s / beside_s, cost.cpu_s / beside_s))
        print(f"  {cost}; {ratios[-1][0]:.2f} times the baseline's {beside_s:.2f} s")
    wall, cpu = np.median(ratios, axis=0)
    print(f"  median: {wall:.2f} times the baseline in wall time, and {cpu:.2f} in CPU")


def real(relative: str) -> Path:
    return Path(os.environ.get("BEAM_TRACKING_DATA") or sys.exit(__doc__), relative)


def car(scratch: Path) -> None:
    bag = real("vehicles/rtk_car-70/bag")

    def read() -> None:
        with AnyReader([bag], default_typestore=TYPES) as reader:
            for connection, _, data in reader.messages():
                reader.deserialize(data, connection.msgtype)

    print("rtk_car-70, beside rosbags reading it:")
    compare(bag, scratch, lambda: statistics.mean(cpu_ms(read)[1] for _ in range(3)) / 1e3)


def scans(scratch: Path) -> None:
    """The real scans, played forwards and backwards under new names."""
    from PIL import Image

    files = sorted(real("radar/oxford/radar").glob("*.png"))
    (folder := scratch / "oxford/radar").mkdir(parents=True)
    for index, file in zip(range(_SCANS), cycle(files + files[-2:0:-1])):
        (folder / f"{int(files[0].stem) + index * _SCAN_PERIOD_US}.png").symlink_to(file)
    contents = [file.read_bytes() for file in files] * 15

    def decoding_s(decode: Callable[[bytes], object]) -> float:
        return _SCANS * statistics.mean(cpu_ms(decode, each)[1] for each in contents) / 1e3

    print(f"{_SCANS:,} Oxford scans, beside Pillow decoding them:")
    compare(folder.parent, scratch, partial(decoding_s, lambda c: Image.open(io.BytesIO(c)).load()))
    print(f"  this package decodes them in {decoding_s(decode_png):.2f} s")


def length(scratch: Path) -> None:
    for duration_s in (DriveParams.duration_s, 10 * DriveParams.duration_s):
        bag, out = scratch / f"bag-{duration_s}", scratch / f"out-{duration_s}"
        command("simulate", bag, "--duration", duration_s)
        cost = command("run", bag, "--site", bag / "site.yaml", "--simulate-radio", "--out", out)
        size_mb = sum(file.stat().st_size for file in out.rglob("*.*")) / 2**20
        print(f"a simulated drive of {duration_s:.0f} s: {cost}; {size_mb:.1f} MB of results")


def first(scratch: Path) -> None:
    command("simulate", bag := scratch / "bag")
    for name in ("first", "second"):
        arguments = "run", bag, "--site", bag / "site.yaml", "--out", scratch / name
        print(f"the {name} run: {command(*arguments, NUMBA_CACHE_DIR=str(scratch / 'cache'))}")


_CASES: dict[str, Callable[[Path], None]] = {f.__name__: f for f in (car, scans, length, first)}


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(_CASES)))
def main(names: tuple[str, ...]) -> None:
    for name in names or ("length",):
        with TemporaryDirectory() as scratch:
            _CASES[name](Path(scratch))


if __name__ == "__main__":
    main()
