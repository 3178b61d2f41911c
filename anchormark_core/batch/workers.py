"""Running one task a file: here or in local processes, with results in order."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from typing import Protocol

import torch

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

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl+C reaches all processes, and the parent answers it
    torch.set_num_threads(threads)
    threading.Thread(target=watch, daemon=True).start()


def run_in_worker(task: Task) -> Result:
    """Run a task. If the worker is told to end meanwhile, the task first takes back its draft and its record."""

    def stop(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        raise KeyboardInterrupt

    signal.signal(signal.SIGTERM, stop)
    try:
        return task.run()
    except KeyboardInterrupt:
        os._exit(1)
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


class Workers:
    """Runs each task at once, in this process."""

    window = 1  # tasks in flight

    def submit(self, task: Task) -> Callable[[], Result]:
        """Start a task, and return what waits for its result."""
        return task.run

    def close(self) -> None:
        pass


class LocalWorkers(Workers):
    def __init__(self, jobs: int) -> None:
        self.jobs = min(jobs, 61) if os.name == "nt" else jobs  # Windows cannot wait for more
        self.window = 16 * self.jobs
        self.other_children = set(multiprocessing.active_children())
        self.pool, self.alone = self.new_pool(self.jobs), self.new_pool(1)

    def new_pool(self, jobs: int) -> Executor:
        return ProcessPoolExecutor(
            jobs, multiprocessing.get_context("spawn"), start_worker, (max(torch.get_num_threads() // jobs, 1),)
        )

    def start(self, task: Task) -> "Future[Result]":
        try:
            return self.pool.submit(run_in_worker, task)
        except BrokenExecutor:
            self.pool = self.new_pool(self.jobs)
            return self.pool.submit(run_in_worker, task)

    def submit(self, task: Task) -> Callable[[], Result]:
        future = self.start(task)

        def wait() -> Result:
            try:
                return future.result()
            except BrokenExecutor:
                pass
            # A worker died and took every task in flight with it. Run this one alone, to see whether it was the cause.
            try:
                return self.alone.submit(run_in_worker, task).result()
            except BrokenExecutor:
                self.alone = self.new_pool(1)
                return task.failure(f"{task.path}: the process that read it died, probably for lack of memory.")

        return wait

    def close(self) -> None:
        """End the workers now. If the run was stopped, their tasks in flight could take minutes."""
        for process in set(multiprocessing.active_children()) - self.other_children:
            process.terminate()
        self.pool.shutdown(cancel_futures=True)
        self.alone.shutdown()


def in_order(tasks: Iterable[Task | Result], workers: Workers) -> Iterator[Result]:
    """Each task's result. One that is known already may stand in a task's place."""
    waiting = deque[Callable[[], Result]]()
    for task in tasks:
        waiting.append(task.copy if isinstance(task, dict) else workers.submit(task))
        if len(waiting) >= workers.window:
            yield waiting.popleft()()
    while waiting:
        yield waiting.popleft()()
