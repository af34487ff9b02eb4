"""Shares jobs among this computer's cores, or among the workers of a Dask cluster."""

import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, NamedTuple, Protocol, TypeVar

from .core.errors import InputError

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")

_CONNECT_S = 10.0
_GRACE_S = 10.0  # For a worker to remove what it has half written.


class Failure(NamedTuple):
    """Stands for the result of a job that raised an error, or whose worker died."""

    error: BaseException


class Workers(Protocol):
    def run(
        self, work: Callable[[_Job], _Result], jobs: Sequence[_Job]
    ) -> Generator[tuple[int, _Result | Failure], None, None]:
        """Each job's index and result, as they finish. The work and the jobs must be picklable."""


def usable_cores() -> int:
    """Those that this process may run on, which in a container can be few of the computer's."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class LocalWorkers:
    """A process a core. One that dies costs only its own job, which a process pool cannot offer."""

    def __init__(self, count: int | None = None) -> None:
        self._count = count or usable_cores()

    def run(
        self, work: Callable[[_Job], _Result], jobs: Sequence[_Job]
    ) -> Generator[tuple[int, _Result | Failure], None, None]:
        waiting, context = deque(enumerate(jobs)), multiprocessing.get_context("spawn")
        processes: dict[Any, Any] = {}
        busy: dict[Any, int] = {}
        try:
            while waiting or busy:
                while waiting and len(busy) < self._count:
                    if (pipe := next((p for p in processes if p not in busy), None)) is None:
                        pipe, far_end = context.Pipe()
                        processes[pipe] = context.Process(target=_serve, args=(far_end, work))
                        processes[pipe].start()
                        far_end.close()
                    busy[pipe], job = waiting.popleft()
                    with suppress(OSError):  # If it has died, the next step will say so.
                        pipe.send(job)
                for ready in wait(list(busy)):
                    yield busy.pop(ready), _receive(ready, processes)
        finally:
            for pipe, process in processes.items():
                pipe.close()
                if pipe in busy:
                    process.terminate()
            for process in processes.values():
                process.join(_GRACE_S)
                process.kill()


def _receive(pipe: Any, processes: dict[Any, Any]) -> Any:
    try:
        return pipe.recv()
    except (EOFError, OSError):
        process = processes.pop(pipe)
        pipe.close()
        return Failure(death_of(process, "its process"))


def death_of(process: BaseProcess, name: str) -> InputError:
    """The error to show for a process that has closed its pipe too soon."""
    process.join()
    cause = "perhaps for want of memory" if process.exitcode == -signal.SIGKILL else "crashed"
    return InputError(f"{name} ended with status {process.exitcode} ({cause})")


def _serve(pipe: Connection, work: Callable[[Any], Any]) -> None:
    """Ctrl-C is left to the parent, which ends its workers in order."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(EOFError, OSError, KeyboardInterrupt):
        while True:
            job = pipe.recv()
            try:
                result = work(job)
            except Exception as error:
                result = Failure(error)
            pipe.send(result)


class ClusterWorkers:
    """The scheduler gives the job of a worker that dies to another."""

    def __init__(self, client: Any) -> None:
        self._client = client

    @property
    def count(self) -> int:
        return len(self._client.nthreads())

    def run(
        self, work: Callable[[_Job], _Result], jobs: Sequence[_Job]
    ) -> Generator[tuple[int, _Result | Failure], None, None]:
        from concurrent.futures import CancelledError

        from distributed import as_completed

        # Dask looks inside lists and tuples for tasks of its own, so each job goes in a box.
        futures = {
            self._client.submit(_Call(work, job), pure=False): i for i, job in enumerate(jobs)
        }
        for future in as_completed(futures, loop=self._client.loop):
            try:
                result = future.result()
            except CancelledError:
                result = Failure(InputError("the connection to the Dask scheduler was lost"))
            except Exception as error:
                result = Failure(error)
            yield futures[future], result


class _Call:
    def __init__(self, work: Callable[[Any], Any], job: Any) -> None:
        self._work, self._job = work, job

    def __call__(self) -> Any:
        return self._work(self._job)


@contextmanager
def cluster_at(address: str) -> Iterator[ClusterWorkers]:
    """Connect to a scheduler that is already running."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--cluster needs Dask; install it with: pip install "beam_tracking_ros[cluster]"'
        ) from None
    try:
        if not address.strip():  # Dask would start a cluster of its own.
            raise ValueError("the address is empty")
        client = Client(address.strip(), timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address!r} ({error}); an address looks like "
            "tcp://host:8786"
        ) from None
    try:
        yield ClusterWorkers(client)
    finally:
        client.close()
