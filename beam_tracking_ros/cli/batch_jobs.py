"""One recording with one parameter file: where its results go, and whether they are there."""

import glob
import hashlib
import json
import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from ..core.errors import InputError
from ..core.interrupt import Interrupt
from ..files.json_file import write_json
from ..files.output import new_folder
from ..offline.run import run_offline
from ..plan import Plan, make_plan
from ..recordings.opening import open_recording
from .garbage import few_collections
from .results import write_results

TABLE, PAGE = "batch.csv", "batch.html"

_RECORD = "job.json"
_LONGEST_NAME = 60


@dataclass(frozen=True)
class Job:
    """Every path is absolute, since a cluster's workers have working folders of their own."""

    input_path: Path
    params_path: Path | None
    site_path: Path | None
    preset: str | None
    topic_names: dict[str, str]
    simulate_radio: bool
    folder: Path = Path()

    def plan(self) -> Plan:
        recording = open_recording(self.input_path, self.topic_names)
        options = self.site_path, self.params_path, self.preset, self.simulate_radio
        return make_plan(recording, *options)

    def identity(self) -> dict[str, Any]:
        return {"input": str(self.input_path), "params": self.params_path and str(self.params_path)}

    def settings(self) -> dict[str, Any]:
        """What else decides the results. A recording is known by its size, as it may be huge."""
        files = self.input_path.rglob("*") if self.input_path.is_dir() else [self.input_path]
        root = self.folder.parent  # The results may lie inside a recording's folder.
        sizes = (f.stat().st_size for f in files if f.is_file() and root not in f.parents)
        return {
            "recording": sum(sizes),
            "parameter file": _digest(self.params_path),
            "site file": _digest(self.site_path),
            "--preset": self.preset,
            "--topic": self.topic_names,
            "--simulate-radio": self.simulate_radio,
        }

    def is_done(self) -> bool:
        """Results that were made in another way are refused, and never replaced."""
        if (record := _record_in(self.folder)) is None:
            return False
        before = record.get("settings", {})
        for name, value in self.settings().items():
            if before.get(name) != value:
                raise InputError(
                    f"the {name} has changed since {self.folder} was made. It is kept; remove it, "
                    "or name a new --out"
                )
        return True


@few_collections()
def carry_out(job: Job) -> None:
    """Write the job's folder, whole or not at all."""
    if job.is_done():  # A cluster runs a job again if its worker died before reporting.
        return
    record = {**job.identity(), "settings": job.settings()}
    plan = job.plan()
    with new_folder(job.folder) as draft:
        # The other cores have jobs of their own.
        write_results(plan, partial(run_offline, may_fork=False), draft, Interrupt(), lambda: None)
        write_json(draft / _RECORD, record)


def remove_leftovers(job: Job) -> None:
    """Remove the draft that a worker left if it was killed during a job that is now over."""
    for draft in job.folder.parent.glob(f".{glob.escape(job.folder.name[:40])}.partial-*"):
        shutil.rmtree(draft, ignore_errors=True)


def with_folders(jobs: Sequence[Job], out: Path) -> list[Job]:
    """Give each job the folder that it had in an earlier batch, or else a new one."""
    earlier = {
        (record.get("input"), record.get("params")): folder
        for folder in sorted(out.glob("[!.]*"))
        if (record := _record_in(folder))
    }
    taken = {name.casefold() for name in (TABLE, PAGE, *(path.name for path in out.glob("*")))}
    stems = [_stem(path) for path in {job.input_path for job in jobs}]
    placed = []
    for job in jobs:
        if (folder := earlier.get(tuple(job.identity().values()))) is None:
            names = _names(job, is_ambiguous=stems.count(_stem(job.input_path)) > 1)
            folder = out / next(name for name in names if name.casefold() not in taken)
            taken.add(folder.name.casefold())
        placed.append(replace(job, folder=folder))
    return placed


def _names(job: Job, is_ambiguous: bool) -> Iterator[str]:
    """`drive`, or `monday-drive` where two are called that, then the parameter file's name."""
    words = [job.input_path.parent.name] * is_ambiguous + [_stem(job.input_path)]
    name = "-".join(words) + (f"+{job.params_path.stem}" if job.params_path else "")
    name = re.sub(r"[^\w.+-]+", "_", name).lstrip(".")[-_LONGEST_NAME:] or "recording"
    yield name
    yield from (f"{name}-{number}" for number in count(2))


def _stem(path: Path) -> str:
    return path.name if path.is_dir() else path.stem


def _digest(path: Path | None) -> str | None:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path else None


def _record_in(folder: Path) -> dict[str, Any] | None:
    with suppress(OSError, ValueError):
        record = json.loads((folder / _RECORD).read_text("utf-8"))
        return record if isinstance(record, dict) else None
    return None
