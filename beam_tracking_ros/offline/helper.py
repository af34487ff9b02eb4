"""Works on one job in a fork of this process, while this process prepares the next."""

import multiprocessing
import pickle
import signal
from collections.abc import Callable, Generator, Iterable
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, TypeVar

from ..workers import Failure, death_of, serve, usable_cores

_Kept = TypeVar("_Kept")
_Job = TypeVar("_Job")
_Result = TypeVar("_Result")


def can_fork() -> bool:
    """Whether a helper is useful and safe. Another thread could hold a lock at the fork."""
    with suppress(OSError):
        return usable_cores() > 1 and len(list(Path("/proc/self/task").iterdir())) == 1
    return False


def map_here(
    work: Callable[[_Job], _Result], jobs: Iterable[tuple[_Kept, _Job]]
) -> Generator[tuple[_Kept, _Result], None, None]:
    """Replace each job by its result, and keep what comes with it."""
    return ((kept, work(job)) for kept, job in jobs)


def map_in_helper(
    work: Callable[[_Job], _Result], jobs: Iterable[tuple[_Kept, _Job]]
) -> Generator[tuple[_Kept, _Result], None, None]:
    """The same, with one job taken ahead. What `work` changes is changed in the helper alone."""
    context = multiprocessing.get_context("fork")
    pipe, far_end = context.Pipe()
    helper = context.Process(target=_help, args=(far_end, pipe, work))
    helper.start()
    far_end.close()

    def receive() -> bytes:
        try:
            return pipe.recv_bytes()
        except (EOFError, OSError):
            raise death_of(helper, "the run's second process") from None

    try:
        pending: list[_Kept] = []
        for kept, job in jobs:
            # The helper waits from its reply to its next job, so nothing is pickled in between.
            request = pickle.dumps(job)
            replies = [(earlier, receive()) for earlier in pending]
            with suppress(OSError):  # If it has died, the next reply will say so.
                pipe.send_bytes(request)
            pending = [kept]
            yield from ((earlier, _result(reply)) for earlier, reply in replies)
        yield from ((last, _result(receive())) for last in pending)
    finally:
        pipe.close()
        helper.kill()
        helper.join()


def _result(reply: bytes) -> Any:
    result = pickle.loads(reply)
    if isinstance(result, Failure):
        raise result.error
    return result


def _help(pipe: Connection, parents_end: Connection, work: Callable[[Any], Any]) -> None:
    """It ends when the parent does. After a signal, that still needs the last result."""
    parents_end.close()
    serve(pipe, work, on_terminate=signal.SIG_IGN)
