"""Progress bars, warnings and tables."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import click
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TimeElapsedColumn
from rich.table import Table as RichTable
from rich.text import Text

from ..core.health import Health
from ..recordings.recording import Recording

_REDRAW_S = 0.1


@contextmanager
def progress(verb: str, recording: Recording) -> Iterator[Callable[[], None]]:
    """Yield what to call for each entry. The bar shows only on a terminal."""
    console = Console(stderr=True)
    # With no thread of its own to redraw it, the run is free to fork.
    bar = Progress(console=console, auto_refresh=False, transient=True)
    with bar if console.is_terminal else nullcontext():
        task = bar.add_task(verb, total=sum(recording.counts.values()))
        done, due_s = 0, 0.0

        def step() -> None:
            """Updating the bar costs as much as a filter's step, so it is done now and then."""
            nonlocal done, due_s
            done += 1
            if (now_s := time.monotonic()) > due_s:
                due_s = now_s + _REDRAW_S
                bar.update(task, completed=done, refresh=True)

        yield step


class Activities:
    """A bar that names the tasks under way, from `show` on. Off a terminal it is one line."""

    def __init__(self, title: str, total: int) -> None:
        self._title, self._names = title, list[str]()
        self._console = Console(stderr=True)
        columns = SpinnerColumn(), "{task.description}", BarColumn(20), TimeElapsedColumn()
        self._bar = Progress(*columns, console=self._console, transient=True)
        self._task = self._bar.add_task(title, total=total)

    def show(self) -> None:
        if self._console.is_terminal:
            self._bar.start()
        else:
            click.echo(f"{self._title}; this can take a minute or two.", err=True)

    @contextmanager
    def doing(self, name: str) -> Iterator[None]:
        self._names.append(name)
        self._bar.update(self._task, description=f"{self._title}: {', '.join(self._names)}")
        yield
        self._names.remove(name)
        description = f"{self._title}: {', '.join(self._names)}"
        self._bar.update(self._task, description=description, advance=1)

    def close(self) -> None:
        if self._bar.live.is_started:
            self._bar.stop()


def warn(problems: Iterable[tuple[str, str, int]]) -> None:
    """Print who met each problem, what it was, and how often."""
    for name, text, times in problems:
        count = "once" if times == 1 else f"{times:,} times"
        click.echo(f"warning: {name}: {text} ({count})", err=True)


def warn_of_input(health: Health) -> None:
    warn(("input", text, health.counts[key]) for key, text in health.problems.items())


def describe_input(recording: Recording) -> None:
    """Say what is read and what is not."""
    click.echo(f"Reading {recording.description}")
    for topic, count in recording.counts.items():
        source = recording.health.values.get(topic.name)
        click.echo(f"  {topic.name}: {count:,}" + (f" from {source}" if source else ""))
    if skipped := recording.health.values.get("skipped"):
        click.echo(click.wrap_text(f"skipped: {skipped}", 100, "  ", "    "))


def print_table(title: str, columns: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    table = RichTable(title=Text(title), title_justify="left", box=box.SIMPLE_HEAD)
    for column in columns:
        table.add_column(Text(column), overflow="fold")
    for row in rows:
        table.add_row(*(Text(_cell(value)) for value in row))
    console = Console()
    (console if console.is_terminal else Console(width=160)).print(table)


def _cell(value: Any) -> str:
    if value is None:
        return "–"
    return f"{value:.4g}" if isinstance(value, float) else str(value)
