"""Writes the report so that its failure does not cost the other results."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..core.errors import InputError
from ..fork import prepared_helper
from .errors import Errors
from .outcome import Outcome

ReportWriter = Callable[[Path, Outcome, Errors, dict[str, Any]], list[str]]


def try_report(path: Path, outcome: Outcome, errors: Errors, metrics: dict[str, Any]) -> list[str]:
    """Return what failed, which may be that matplotlib does not load."""
    try:
        from .page import write_report

        return write_report(path, outcome, errors, metrics)
    except OSError:
        raise  # Such as a full disk, which would have cut the page short.
    except Exception as error:
        return [_not_made(repr(error))]


@contextmanager
def report_helper() -> Iterator[ReportWriter]:
    """`try_report` in a process that loads matplotlib, half a second of work, in the meantime."""
    with prepared_helper(lambda job: try_report(*job), f"{__package__}.page") as helper:

        def write(path: Path, *results: Any) -> list[str]:
            helper.submit((path, *results))
            try:
                return helper.result()
            except InputError as death:
                path.unlink(missing_ok=True)
                return [_not_made(str(death))]

        yield write


def _not_made(cause: str) -> str:
    return f"it could not be made, and the other results are kept: {cause}"
