"""Running one task a file: here or in local processes, with results in order."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import torch

Outcome = TypeVar("Outcome", covariant=True)

MOST_JOBS_ON_WINDOWS = 61  # it cannot wait for more
MAX_USUAL_JOBS = 8  # since each takes 600 MB
FILES_PER_JOB = 20  # that are sifted or copied in the time that a process takes to start


def count_usual_jobs(files: int) -> int:
    """Return one process for each core, if there are enough quick files to be worth starting them."""
    return max(min(torch.get_num_threads(), MAX_USUAL_JOBS, files // FILES_PER_JOB), 1)


class Task(Protocol[Outcome]):
    @property
    def path(self) -> str: ...

    def run(self) -> Outcome:
        """Return the file's result. It never raises for a bad file."""

    def fail(self, cause: str) -> Outcome: ...


@dataclass(frozen=True)
class Finished(Generic[Outcome]):
    """A result that is known already, in a task's place."""

    outcome: Outcome

    def get(self) -> Outcome:
        return self.outcome


def start_worker(threads: int) -> None:
    """Set a worker up, so that it ends with its parent, even one that is killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl+C reaches all processes, and the parent answers it
    torch.set_num_threads(threads)
    os.environ["RAYON_NUM_THREADS"] = str(threads)  # for SIFT
    threading.Thread(target=watch, daemon=True).start()


def run_in_worker(task: Task[Outcome]) -> Outcome:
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
    share_our_disk = True

    def submit(self, task: Task[Outcome]) -> Callable[[], Outcome]:
        """Start a task, and return what waits for its result."""
        return task.run

    def close(self) -> None:
        pass


class LocalWorkers(Workers):
    def __init__(self, jobs: int) -> None:
        self.jobs = min(jobs, MOST_JOBS_ON_WINDOWS) if os.name == "nt" else jobs
        self.window = 16 * self.jobs
        self.other_children = set(multiprocessing.active_children())
        self.pool = self.make_pool(self.jobs)
        self.alone = self.make_pool(1)

    def make_pool(self, jobs: int) -> Executor:
        threads = max(torch.get_num_threads() // jobs, 1)
        return ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), start_worker, (threads,))

    def start(self, task: Task[Outcome]) -> "Future[Outcome]":
        try:
            return self.pool.submit(run_in_worker, task)
        except BrokenExecutor:
            self.pool = self.make_pool(self.jobs)
            return self.pool.submit(run_in_worker, task)

    def submit(self, task: Task[Outcome]) -> Callable[[], Outcome]:
        future = self.start(task)

        def wait() -> Outcome:
            try:
                return future.result()
            except BrokenExecutor:
                pass
            # A worker died and took every task in flight with it. Run this one alone, to see whether it was the cause.
            try:
                return self.alone.submit(run_in_worker, task).result()
            except BrokenExecutor:
                self.alone = self.make_pool(1)
                return task.fail(f"{task.path}: the process that read it died, probably for lack of memory.")

        return wait

    def close(self) -> None:
        """End the workers now. If the run was stopped, their tasks in flight could take minutes."""
        for process in set(multiprocessing.active_children()) - self.other_children:
            process.terminate()
        self.pool.shutdown(cancel_futures=True)
        self.alone.shutdown()


def run_in_order(tasks: Iterable[Task[Outcome] | Finished[Outcome]], workers: Workers) -> Iterator[Outcome]:
    """Yield each task's result."""
    waiting = deque[Callable[[], Outcome]]()
    for task in tasks:
        waiting.append(task.get if isinstance(task, Finished) else workers.submit(task))
        if len(waiting) >= workers.window:
            yield waiting.popleft()()
    while waiting:
        yield waiting.popleft()()
