"""Gives work to a helper, which is a fork of this process and so needs no time to start."""

import multiprocessing
import pickle
import signal
import traceback
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any, Protocol, TypeVar

from .core.errors import InputError
from .workers import Failure, death_of, usable_cores

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")


class Helper(Protocol):
    """Does its jobs in order."""

    def submit(self, job: Any) -> None: ...

    def has_result(self) -> bool: ...

    def result(self) -> Any:
        """Wait for the result of the oldest job."""


@contextmanager
def helper_for(work: Callable[[Any], Any], may_fork: bool = True) -> Iterator[Helper]:
    """Where a fork is not possible, the work is done here. Do not rely on its side effects."""
    forked = _fork(work) if may_fork and can_fork() else None
    try:
        yield forked or _ThisProcess(work)
    finally:
        if forked:
            forked.close()


def map_shared(work: Callable[[_Job], _Result], jobs: Sequence[_Job]) -> list[_Result]:
    """The jobs' results, of which a helper gives every second one. The jobs are not pickled."""
    with helper_for(lambda index: work(jobs[index]), len(jobs) > 1) as helper:
        for index in range(1, len(jobs), 2):
            helper.submit(index)
        return [helper.result() if index % 2 else work(job) for index, job in enumerate(jobs)]


def can_fork() -> bool:
    """Whether a fork is useful and safe. Another thread could hold a lock at that moment."""
    with suppress(OSError):
        return usable_cores() > 1 and len(list(Path("/proc/self/task").iterdir())) == 1
    return False


class _ThisProcess:
    def __init__(self, work: Callable[[Any], Any]) -> None:
        self._work, self._jobs = work, deque[Any]()

    def submit(self, job: Any) -> None:
        self._jobs.append(job)

    def has_result(self) -> bool:
        return bool(self._jobs)

    def result(self) -> Any:
        return self._work(self._jobs.popleft())


class _Fork:
    def __init__(self, process: BaseProcess, pipe: Connection) -> None:
        self._process, self._pipe = process, pipe

    def submit(self, job: Any) -> None:
        with suppress(OSError):  # If it has died, `result` will say so.
            self._pipe.send(job)

    def has_result(self) -> bool:
        return self._pipe.poll()

    def result(self) -> Any:
        try:
            result = self._pipe.recv()
        except (EOFError, OSError):
            raise death_of(self._process, "the run's second process") from None
        if isinstance(result, Failure):
            raise result.error
        return result

    def close(self) -> None:
        self._pipe.close()
        self._process.kill()
        self._process.join()


def _fork(work: Callable[[Any], Any]) -> _Fork | None:
    """None if a limit on processes or memory refuses it."""
    context = multiprocessing.get_context("fork")
    pipe, far_end = context.Pipe()
    process = context.Process(target=_serve, args=(far_end, pipe, work))
    with far_end, suppress(OSError):
        process.start()
        return _Fork(process, pipe)
    pipe.close()
    return None


def _serve(pipe: Connection, parents_end: Connection, work: Callable[[Any], Any]) -> None:
    """Receive, work and reply on a thread each, so that a full pipe stops none but its own.

    It ends when the parent does. It ignores an interrupt, after which that needs the last results.
    """
    parents_end.close()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    worker, sender = ThreadPoolExecutor(1), ThreadPoolExecutor(1)

    def answer(request: bytes) -> None:
        try:
            reply = pickle.dumps(work(pickle.loads(request)))
        except InputError as error:
            reply = pickle.dumps(Failure(InputError(str(error))))
        except Exception:  # A bug, of which only this traceback shows the place.
            where = f"in the second process:\n{traceback.format_exc()}"
            reply = pickle.dumps(Failure(RuntimeError(where)))
        sender.submit(pipe.send_bytes, reply)

    with suppress(EOFError, OSError):
        while True:
            worker.submit(answer, pipe.recv_bytes())
