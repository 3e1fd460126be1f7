"""Where jobs run: a pool of local processes, or a Dask cluster."""

import multiprocessing
import os
import queue
import signal
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any, Self

from otbridge.experiments.replication import Job, Result, replicate
from otbridge.support.errors import InputError, OtbridgeError
from otbridge.support.process import usable_cores

_RECOUNT_EVERY_SEEDS = 16


class Backend(ABC):
    """Something that runs jobs."""

    slots = 1
    """How many jobs run at once."""
    _queued_per_slot = 2

    @abstractmethod
    def run(self, jobs: Iterable[Job]) -> Iterator[Result]:
        """Results as they come, in any order. Jobs are taken only as there is room for them."""

    def prepare_for_deadlines(self) -> None:
        """Take no jobs in advance, so that little is still under way when a deadline comes."""
        self._queued_per_slot = 1

    def close(self) -> None:  # noqa: B027
        pass

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class InThisProcess(Backend):
    """Runs the jobs one after another, for policies that cannot be sent to a worker."""

    def run(self, jobs: Iterable[Job]) -> Iterator[Result]:
        return map(replicate, jobs)


class _FutureBackend(Backend):
    """A backend whose `_submit` returns a future of the job's result."""

    @abstractmethod
    def _submit(self, job: Job) -> Any: ...

    def run(self, jobs: Iterable[Job]) -> Iterator[Result]:
        done: queue.SimpleQueue[tuple[Job, Any]] = queue.SimpleQueue()
        waiting, running = iter(jobs), dict[tuple[int, int], Any]()
        while True:
            while len(running) < self._queued_per_slot * self.slots and (job := next(waiting, None)):
                future = running[job.arm, job.seed] = self._submit(job)
                future.add_done_callback(lambda finished, job=job: done.put((job, finished)))
            if not running:
                return
            try:
                job, future = done.get(timeout=0.5)  # on Windows, a wait without a time-out ignores Ctrl-C
            except queue.Empty:
                continue
            del running[job.arm, job.seed]
            try:
                result = future.result()
            except TimeoutError:
                result = Result(job.arm, job.seed, "timed out", "it hung, and its worker was stopped")
            except Exception as error:
                result = Result(job.arm, job.seed, "failed", f"its worker died: {error}")
            yield result


def _start_worker() -> None:
    """A worker leaves Ctrl-C to its parent, and ends when the parent does, even after a kill."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

    def follow_parent() -> None:
        parent = multiprocessing.parent_process()
        if parent is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
    os.dup2(2, 1)  # a policy's prints must not land in the JSON


class LocalPool(_FutureBackend):
    """Local worker processes. Unlike the standard pool, Pebble survives a worker that dies, and stops one that
    hangs.
    """

    _start_allowance_s = 180.0
    """A job stops itself at its time-out. One that cannot is killed this much later, which allows for compiling."""

    def __init__(self, workers: int | None = None) -> None:
        self._start(workers or usable_cores())

    def prepare_for_deadlines(self) -> None:
        super().prepare_for_deadlines()
        self._start_allowance_s = 10.0

    def resize(self, workers: int) -> None:
        self.close()
        self._start(workers)

    def _start(self, workers: int) -> None:
        from pebble import ProcessPool

        self.slots = workers
        context: Any = multiprocessing.get_context("spawn")
        self._pool: Any = ProcessPool(self.slots, initializer=_start_worker, context=context)

    def _submit(self, job: Job) -> Any:
        hard_limit_s: Any = job.timeout_s and job.timeout_s + self._start_allowance_s
        return self._pool.schedule(replicate, args=[job], timeout=hard_limit_s)

    def close(self) -> None:
        self._pool.stop()
        self._pool.join()


class Cluster(_FutureBackend):
    """The workers of a Dask scheduler. Dask runs the jobs of a dead worker again elsewhere.

    The workers need otbridge installed. Policy files are sent with the jobs.
    """

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                '--cluster needs Dask. Install otbridge with its extra: pip install ".[cluster]"'
            ) from None
        client: Any = Client
        try:
            self._client = client(address, timeout=15, set_as_default=False)
        except (OSError, ValueError) as error:
            raise OtbridgeError(
                f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`."
            ) from None
        self.slots = self._threads()

    def _threads(self) -> int:
        return max(sum(self._client.nthreads().values()), 1)

    def _submit(self, job: Job) -> Any:
        if job.seed % _RECOUNT_EVERY_SEEDS == 0:
            self.slots = self._threads()  # a batch system starts workers when it has room
        return self._client.submit(replicate, job, pure=False)

    def close(self) -> None:
        self._client.close()
