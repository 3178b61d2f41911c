"""Verifying one file after another, here, in local processes or on a Dask cluster, with results in order."""

import multiprocessing
import os
import pickle
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

import torch

from ..common.errors import InputError
from ..media.pictures import load_picture, read_file
from ..verification.verifier import Verifier
from .files import read_unchanged, sha256
from .journal import Record

UNJUDGED = dict.fromkeys(("detected", "verdict", "message", "p_value", "key_fingerprint", "family", "correction", "sha256")) | {
    "detected": False
}


@dataclass(frozen=True)
class Task:
    """The verifier is pickled once, and kept out of the repr that a cluster logs, since it holds the keys."""

    path: str
    device: str
    verifier: bytes = field(repr=False)
    data: bytes | None = field(default=None, repr=False)  # the file, for workers that cannot see it


def failure(path: str, cause: str) -> Record:
    return {"image": path, **UNJUDGED, "error": cause}


@lru_cache(1)
def unpickled(verifier: bytes) -> Verifier:
    return pickle.loads(verifier)


def check(task: Task) -> Record:
    """One file's result. It never raises for a bad file."""
    try:
        data = read_file(task.path) if task.data is None else task.data
        pixels = load_picture(task.path, data)
    except InputError as error:
        return failure(task.path, str(error))
    try:
        verdict = unpickled(task.verifier).verify(pixels.to(task.device))
    except Exception as error:  # a bad picture, or a lack of memory in any of its guises
        return failure(task.path, f"{task.path}: {error if isinstance(error, InputError) else repr(error)}")
    return {"image": task.path, **verdict.to_json(), "sha256": sha256(data)}


def still_holds(record: Record) -> bool:
    """Whether an earlier result is of the file as it is now. An error is always tried again."""
    try:
        return "error" not in record and bool(read_unchanged(record))
    except InputError:
        return False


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

    def submit(self, task: Task) -> Callable[[], Record]:
        """Start a task, and return what waits for its result."""
        return lambda: check(task)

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

    def start(self, task: Task) -> "Future[Record]":
        try:
            return self.pool.submit(check, task)
        except BrokenExecutor:
            self.pool = self.new_pool(self.jobs)
            return self.pool.submit(check, task)

    def submit(self, task: Task) -> Callable[[], Record]:
        future = self.start(task)

        def wait() -> Record:
            try:
                return future.result()
            except BrokenExecutor:
                pass
            # A worker died and took every task in flight with it. Run this one alone, to see whether it was the cause.
            try:
                return self.alone.submit(check, task).result()
            except BrokenExecutor:
                self.alone = self.new_pool(1)
                return failure(task.path, f"{task.path}: the process that read it died, probably for lack of memory.")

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

    def submit(self, task: Task) -> Callable[[], Record]:
        from distributed import KilledWorker

        try:
            future = self.client.submit(check, replace(task, data=read_file(task.path)), pure=False)
        except InputError as error:
            unread = failure(task.path, str(error))
            return lambda: unread

        def wait() -> Record:
            try:
                return future.result()
            except KilledWorker:
                return failure(task.path, f"{task.path}: every worker that read it died, probably for lack of memory.")
            except Exception as error:
                raise InputError(f"The cluster failed ({error!r}). Is this version of AnchorMark on every worker?") from None

        return wait

    def close(self) -> None:
        self.client.close()


def verify_files(
    paths: Iterable[Path],
    verifier: Verifier,
    workers: Workers,
    device: str = "cpu",
    known: Callable[[str], Record | None] = lambda _: None,
) -> Iterator[Record]:
    """A result for each path, in order. Files for which `known` has one are not verified again."""
    pickled, waiting = pickle.dumps(verifier), deque[Callable[[], Record]]()
    for path in map(str, paths):
        record = known(path)
        waiting.append(record.copy if record and still_holds(record) else workers.submit(Task(path, device, pickled)))
        if len(waiting) >= workers.window:
            yield waiting.popleft()()
    while waiting:
        yield waiting.popleft()()
