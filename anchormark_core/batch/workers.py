"""Running one task a file: here, in local processes or on a Dask cluster, with results in order."""

import multiprocessing
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from typing import Any, Protocol

import torch

from ..common.errors import InputError
from .journal import Result


class Task(Protocol):
    @property
    def path(self) -> str: ...

    def run(self) -> Result:
        """The file's result. It never raises for a bad file."""

    def failure(self, cause: str) -> Result: ...


def start_worker(threads: int) -> None:
    """A worker ends with its parent, even one that is killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    torch.set_num_threads(threads)
    threading.Thread(target=watch, daemon=True).start()


class Workers:
    """Runs each task at once, in this process."""

    window = 1  # tasks in flight

    def submit(self, task: Task) -> Callable[[], Result]:
        """Send a task to the cluster. Start a task, and return what waits for its result."""
        return task.run

    def close(self) -> None:
        pass


class LocalWorkers(Workers):
    def __init__(self, jobs: int) -> None:
        self.jobs = min(jobs, 61) if os.name == "nt" else jobs  # Windows cannot wait for more
        self.window = 16 * self.jobs
        self.pool, self.alone = self.new_pool(self.jobs), self.new_pool(1)

    def new_pool(self, jobs: int) -> Executor:
        return ProcessPoolExecutor(
            jobs, multiprocessing.get_context("spawn"), start_worker, (max(torch.get_num_threads() // jobs, 1),)
        )

    def start(self, task: Task) -> "Future[Result]":
        try:
            return self.pool.submit(task.run)
        except BrokenExecutor:
            self.pool = self.new_pool(self.jobs)
            return self.pool.submit(task.run)

    def submit(self, task: Task) -> Callable[[], Result]:
        future = self.start(task)

        def wait() -> Result:
            try:
                return future.result()
            except BrokenExecutor:
                pass
            # A worker died and took every task in flight with it. Run this one alone, to see whether it was the cause.
            try:
                return self.alone.submit(task.run).result()
            except BrokenExecutor:
                self.alone = self.new_pool(1)
                return task.failure(f"{task.path}: the process that read it died, probably for lack of memory.")

        return wait

    def close(self) -> None:
        self.pool.shutdown(cancel_futures=True)
        self.alone.shutdown()


class ClusterWorkers(Workers):
    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--scheduler needs the 'dask' extra: pip install distributed") from None
        try:
            self.client = Client(address, timeout=15, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"No Dask scheduler answers at {address}: {error}.") from None
        self.window = 4 * max(sum(self.client.nthreads().values()), 2)

    def submit(self, task: Any) -> Callable[[], Result]:
        """The task must have `with_file`, since a cluster's workers share no disk."""
        from distributed import KilledWorker

        try:
            future = self.client.submit(task.with_file().run, pure=False)
        except InputError as error:
            unread = task.failure(str(error))
            return lambda: unread

        def wait() -> Result:
            try:
                return future.result()
            except KilledWorker:
                return task.failure(f"{task.path}: every worker that read it died, probably for lack of memory.")
            except Exception as error:
                raise InputError(f"The cluster failed ({error!r}). Is this version of AnchorMark on every worker?") from None

        return wait

    def close(self) -> None:
        self.client.close()


def in_order(tasks: Iterable[Task | Result], workers: Workers) -> Iterator[Result]:
    """Each task's result. One that is known already may stand in a task's place."""
    waiting = deque[Callable[[], Result]]()
    for task in tasks:
        waiting.append(task.copy if isinstance(task, dict) else workers.submit(task))
        if len(waiting) >= workers.window:
            yield waiting.popleft()()
    while waiting:
        yield waiting.popleft()()
