"""Works on jobs in a fork of this process, while this process prepares the next ones."""

import multiprocessing
import pickle
import signal
import traceback
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, TypeVar

from ..core.errors import InputError
from ..workers import Failure, death_of, usable_cores

_Kept = TypeVar("_Kept")
_Job = TypeVar("_Job")
_Result = TypeVar("_Result")

_JOBS_AHEAD = 16  # More evens out the load further, and makes an interrupt slower.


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
    """The same, with a few jobs taken ahead. What `work` changes is changed in the helper alone."""
    context = multiprocessing.get_context("fork")
    pipe, far_end = context.Pipe()
    helper = context.Process(target=_help, args=(far_end, pipe, work))
    with far_end, suppress(OSError):
        helper.start()
    if helper.pid is None:  # A limit on processes or memory has refused the fork.
        pipe.close()
        yield from map_here(work, jobs)
        return

    def receive() -> _Result:
        try:
            result = pipe.recv()
        except (EOFError, OSError):
            raise death_of(helper, "the run's second process") from None
        if isinstance(result, Failure):
            raise result.error
        return result

    try:
        pending: deque[_Kept] = deque()
        for kept, job in jobs:
            with suppress(OSError):  # If it has died, its reply will say so.
                pipe.send(job)
            pending.append(kept)
            while pending and (len(pending) > _JOBS_AHEAD or pipe.poll()):
                yield pending.popleft(), receive()
        yield from ((kept, receive()) for kept in pending)
    finally:
        pipe.close()
        helper.kill()
        helper.join()


def _help(pipe: Connection, parents_end: Connection, work: Callable[[Any], Any]) -> None:
    """Receive, work and reply on a thread each, so that a full pipe stops none but its own.

    It ends when the parent does, and not at a signal, after which that needs the last results.
    """
    parents_end.close()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    worker, sender = ThreadPoolExecutor(1), ThreadPoolExecutor(1)

    def answer(request: bytes) -> None:
        try:
            reply = pickle.dumps(work(pickle.loads(request)))
        except Exception as error:
            reply = _pickled_failure(error)
        sender.submit(pipe.send_bytes, reply)

    with suppress(EOFError, OSError):
        while True:
            worker.submit(answer, pipe.recv_bytes())


def _pickled_failure(error: Exception) -> bytes:
    """An error that is not the user's is a bug, and the helper's traceback shows where."""
    if isinstance(error, InputError):
        return pickle.dumps(Failure(InputError(str(error))))
    return pickle.dumps(Failure(RuntimeError(f"in the second process:\n{traceback.format_exc()}")))
