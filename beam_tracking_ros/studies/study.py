"""What every study takes and gives, and the tools that they share."""

import math
import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ..core.errors import InputError
from ..workers import Failure, Workers

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")
_WORKERS: ContextVar[Workers | None] = ContextVar("workers", default=None)


@dataclass(frozen=True)
class StudyOptions:
    """The command line's `--data`, `--runs` and `--seed`. With no `runs` a study picks its own."""

    data: Path | None = None
    runs: int | None = None
    seed: int = 0

    def folder(self, relative: str) -> Path:
        """A folder of real data that the study cannot do without."""
        if self.data is None:
            raise InputError(f"this study needs --data DIR, where DIR holds {relative}")
        if not (self.data / relative).is_dir():
            raise InputError(f"{self.data / relative} is not a folder")
        return self.data / relative


class Table(NamedTuple):
    """A table for the terminal and `results.json`. A cell is text, a number, or None for a gap."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]


@dataclass
class StudyResult:
    """`figures` is flat. `notes` says what is real, what is simulated and what was assumed."""

    figures: dict[str, float]
    tables: list[Table]
    plots: dict[str, Figure]
    notes: list[str] = field(default_factory=list)


class Estimate(NamedTuple):
    """A mean over independent runs, and the half-width of its 95 % confidence interval."""

    mean: float
    half_width: float

    @staticmethod
    def of(samples: ArrayLike) -> "Estimate":
        from scipy.special import stdtrit

        values = np.asarray(samples, float).ravel()
        if len(values) < 2:
            return Estimate(float(values.mean()), math.nan)
        error = values.std(ddof=1) / math.sqrt(len(values))
        return Estimate(float(values.mean()), float(stdtrit(len(values) - 1, 0.975) * error))

    def __str__(self) -> str:
        interval = f" ± {self.half_width:.2g}" if self.half_width > 1e-12 * abs(self.mean) else ""
        return f"{self.mean:.3g}{interval}"


@contextmanager
def using(workers: Workers) -> Iterator[None]:
    """Send the jobs of `on_all_cores` to a cluster."""
    token = _WORKERS.set(workers)
    try:
        yield
    finally:
        _WORKERS.reset(token)


def on_all_cores(work: Callable[[_Job], _Result], jobs: Sequence[_Job]) -> list[_Result]:
    """`work(job)` for each job, in order, over a process a core. Both must be picklable.

    Within `using`, the jobs go to those workers.
    """
    if (given := _WORKERS.get()) is not None:
        results: dict[int, _Result] = {}
        for index, result in given.run(work, jobs):
            if isinstance(result, Failure):
                raise result.error
            results[index] = result
        return [results[index] for index in range(len(jobs))]
    workers = min(len(jobs), os.cpu_count() or 1)
    if workers < 2:
        return [work(job) for job in jobs]
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(work, jobs))
