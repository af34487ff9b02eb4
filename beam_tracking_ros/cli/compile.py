"""`beam-tracking compile`, and the compiling that a first run needs, on all cores."""

import pickle
import sys
import threading
from collections import deque
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen
from typing import Any

import click
from numba.core import event

from ..core.topics import Topic
from ..files.site_file import read_site
from ..plan import Plan
from ..site.site import Site
from ..stages import catalogue
from ..workers import usable_cores
from . import garbage, terminal

_Task = Callable[[], None]

# The slowest to compile come first, so that the cores finish at about the same time.
_ORDER = ("position_ekf", "beam_steering", "attitude", "radar_odometry")
# It answers each task with an empty line. Kernels that its tasks share are compiled only once.
_HELPER = f"""
import gc, pickle, sys
gc.set_threshold({garbage.THRESHOLD})
while True:
    pickle.load(sys.stdin.buffer)()
    print(flush=True)
"""


@click.command()
def command() -> None:
    """Compile the kernels now, a minute or two, so that no node has to when it first starts."""
    tasks: dict[str, _Task] = {name: partial(_warm_up_on_demo, name) for name in catalogue.NAMES}
    compiled = _Compilation({**tasks, "simulation": _simulate}).run()
    click.echo("The kernels are compiled." if compiled else "The kernels were already compiled.")


def compile_stages(plan: Plan, for_nodes: bool = False) -> None:
    """Load the kernels that a plan needs, and compile those that are not cached.

    A live node cannot know its inputs in advance, so it needs all of its kernels.
    """

    def tasks(site: Site | Path | None) -> dict[str, _Task]:
        available = None if for_nodes else plan.topics
        return {n: partial(_warm_up, n, plan.params(n), site, available) for n in plan.values}

    # A helper reads the site itself, since a mesh's ray caster cannot be pickled.
    _Compilation(tasks(plan.site), tasks(plan.site_path)).run()


class _Compilation(event.Listener):
    """Does the tasks here, in turn. At the first kernel that is not cached, helpers join in.

    So a run whose kernels are cached starts no process and prints nothing.
    """

    def __init__(
        self, tasks: Mapping[str, _Task], for_helpers: Mapping[str, _Task] | None = None
    ) -> None:
        self._tasks, self._for_helpers = tasks, for_helpers or tasks
        order = [*_ORDER, *tasks]
        self._waiting = deque(sorted(tasks, key=order.index))
        self._threads: list[threading.Thread] = []
        self._processes: list[Popen[bytes]] = []
        self._bar = terminal.Activities("Compiling, which is needed only once", len(tasks))
        self._has_compiled = False

    def run(self) -> bool:
        """Return whether anything was compiled."""
        try:
            with event.install_listener("numba:compile", self):
                self._work(lambda name: self._tasks[name]())
            for thread in self._threads:
                thread.join()
        finally:
            self._waiting.clear()
            for process in self._processes:
                process.kill()
            self._bar.close()
        return self._has_compiled

    def on_start(self, started: Any) -> None:
        is_ours = started.data["dispatcher"].py_func.__module__.startswith(__name__.split(".")[0])
        if is_ours and not self._has_compiled:
            self._has_compiled = True
            self._bar.show()
            for _ in range(min(usable_cores() - 1, len(self._waiting))):
                self._threads.append(threading.Thread(target=self._work_in_helper))
                self._threads[-1].start()

    def on_end(self, _: Any) -> None:
        pass

    def _work(self, do: Callable[[str], None]) -> None:
        while True:
            try:
                name = self._waiting.popleft()
            except IndexError:
                return
            with self._bar.doing(name):
                do(name)

    def _work_in_helper(self) -> None:
        """A helper only fills the cache. If it fails, the run itself compiles, or says why not."""
        words = [sys.executable, "-c", _HELPER]
        with suppress(OSError), Popen(words, stdin=PIPE, stdout=PIPE, stderr=DEVNULL) as helper:
            self._processes.append(helper)

            def ask(name: str) -> None:
                assert helper.stdin and helper.stdout
                pickle.dump(self._for_helpers[name], helper.stdin)
                helper.stdin.flush()
                helper.stdout.readline()

            self._work(ask)
            helper.kill()


def _warm_up(
    name: str, params: Any, site: Site | Path | None, available: Collection[Topic] | None = None
) -> None:
    site = read_site(site) if isinstance(site, Path) else site or Site()
    stage = catalogue.stage_class(name)(params, site)
    stage.warm_up_for(stage.inputs if available is None else available)


def _warm_up_on_demo(name: str) -> None:
    _warm_up(name, catalogue.stage_class(name).params_type(), _demo()[1])


def _simulate() -> None:
    list(_demo()[0].read())


def _demo() -> tuple[Any, Site]:
    from ..simulation.drive import DriveParams, simulate_drive

    return simulate_drive(DriveParams(duration_s=1.0))
