"""Gives work to a helper, which is a fork of this process and so needs no time to start."""

import multiprocessing
import pickle
import signal
import traceback
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import partial
from importlib import import_module
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any, Protocol, TypeVar

from .core.errors import InputError
from .workers import Failure, death_of, usable_cores

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")
_Server = Callable[[Connection], None]


class Helper(Protocol):
    """Does its jobs in order. What the work changes may be changed in the fork alone."""

    def submit(self, job: Any) -> None: ...

    def has_result(self) -> bool: ...

    def result(self) -> Any:
        """Wait for the result of the oldest job."""


def helper_for(work: Callable[[Any], Any], may_fork: bool = True) -> AbstractContextManager[Helper]:
    """For a stream of jobs. Where it cannot fork, the work is done in this process."""
    return _helper(work, partial(_serve_stream, work), may_fork)


def prepared_helper(work: Callable[[Any], Any], module: str) -> AbstractContextManager[Helper]:
    """For one job later on, which needs a module that is slow to import."""
    return _helper(work, partial(_serve_one, work, module), may_fork=True)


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


@contextmanager
def _helper(work: Callable[[Any], Any], serve: _Server, may_fork: bool) -> Iterator[Helper]:
    forked = _fork(serve) if may_fork and can_fork() else None
    try:
        yield forked or _ThisProcess(work)
    finally:
        if forked:
            forked.close()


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
            raise death_of(self._process, "a helper process") from None
        if isinstance(result, Failure):
            raise result.error
        return result

    def close(self) -> None:
        self._pipe.close()
        self._process.kill()
        self._process.join()


def _fork(serve: _Server) -> _Fork | None:
    """None if a limit on processes or memory refuses it."""
    context = multiprocessing.get_context("fork")
    pipe, far_end = context.Pipe()
    process = context.Process(target=_in_fork, args=(serve, far_end, pipe))
    with far_end, suppress(OSError):
        process.start()
        return _Fork(process, pipe)
    pipe.close()
    return None


def _in_fork(serve: _Server, pipe: Connection, parents_end: Connection) -> None:
    """Ends with the parent, and ignores Ctrl-C: the parent still needs the results so far."""
    parents_end.close()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    with suppress(EOFError, OSError):
        serve(pipe)


def _serve_stream(work: Callable[[Any], Any], pipe: Connection) -> None:
    """Receive, work and reply on a thread each, so that a full pipe stops none but its own."""
    worker, sender = ThreadPoolExecutor(1), ThreadPoolExecutor(1)

    def answer(request: bytes) -> None:
        sender.submit(pipe.send_bytes, _reply(work, request))

    while True:
        worker.submit(answer, pipe.recv_bytes())


def _serve_one(work: Callable[[Any], Any], module: str, pipe: Connection) -> None:
    with suppress(Exception):  # The work will meet the same error.
        import_module(module)
    pipe.send_bytes(_reply(work, pipe.recv_bytes()))


def _reply(work: Callable[[Any], Any], request: bytes) -> bytes:
    try:
        return pickle.dumps(work(pickle.loads(request)))
    except (InputError, OSError) as error:
        return pickle.dumps(Failure(error))
    except Exception:  # A bug, of which only this traceback shows the place.
        return pickle.dumps(Failure(RuntimeError(f"in a helper:\n{traceback.format_exc()}")))
