"""Sharing many small tensor operations among the CPU's cores.

torch would split each operation among its threads, which then wait for each other. On a busy machine one of them is
always away, and every operation takes a time slice. So each thread gets whole jobs, and runs them on one core.
"""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from queue import SimpleQueue
from typing import TypeVar

import torch

Job = TypeVar("Job")
Result = TypeVar("Result")

LARGE_BLOCK = 31 * 2**20  # bytes: just under the most that glibc adapts to
MAX_THREADS = 6  # more would mostly wait for Python's lock


def make_executor(size: int, name: str) -> ThreadPoolExecutor:
    """Return an executor whose threads run torch on one core each."""
    return ThreadPoolExecutor(size, name, initializer=torch.set_num_threads, initargs=(1,))


class ThreadPool:
    def __init__(self, size: int = 1) -> None:
        self.size = size
        self.pool = make_executor(size, "anchormark") if size > 1 else None

    def map(self, work: Callable[[Job], Result], jobs: Iterable[Job], ahead: int = 4) -> Iterator[Result]:
        """Yield the results in order. Each thread works at most `ahead` jobs before the caller, who may stop at any time."""
        if self.pool is None:
            yield from map(work, jobs)
            return
        running = deque[Future[Result]]()
        try:
            for job in jobs:
                running.append(self.pool.submit(torch.inference_mode()(work), job))
                if len(running) >= ahead * self.size:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        finally:
            for future in running:
                future.cancel()

    @contextmanager
    def run_in_background(self, results: Generator[Result, None, None]) -> Iterator[Iterator[Result]]:
        """Yield the same results, which are worked out in the background from now on. They may come from `map`."""
        if self.pool is None:
            yield results
            return
        ready = SimpleQueue[list[Result]]()
        unwanted = threading.Event()

        def work() -> None:
            try:
                with torch.inference_mode(), closing(results):
                    for result in results:
                        if unwanted.is_set():
                            break
                        ready.put([result])
            finally:
                ready.put([])

        def collect() -> Iterator[Result]:
            while batch := ready.get():
                yield from batch
            future.result()

        with make_executor(1, "anchormark background") as background:
            future = background.submit(work)
            try:
                yield collect()
            finally:
                unwanted.set()


class TorchThreads:
    """The count of threads to restore.

    torch's thread count is also what new threads start with, so pools that overlap all restore the first one's.
    """

    lock = threading.Lock()
    pools = 0
    usual = 1
    this_thread = threading.local()


def keep_freed_memory() -> None:
    """Free one large block, which is never touched.

    glibc then keeps smaller ones for reuse. Until then it gives each back to the system, and faulting it in again takes longer
    than an FFT of it.
    """
    torch.empty(LARGE_BLOCK, dtype=torch.uint8, device="cpu")


@contextmanager
def thread_pool(device: torch.device) -> Iterator[ThreadPool]:
    if device.type != "cpu":
        yield ThreadPool()
        return
    keep_freed_memory()
    with TorchThreads.lock:
        if not TorchThreads.pools:
            TorchThreads.usual = torch.get_num_threads()
        TorchThreads.pools += 1
        torch.set_num_threads(1)
    threads = ThreadPool(min(TorchThreads.usual, MAX_THREADS))
    outermost = not getattr(TorchThreads.this_thread, "inside", False)
    TorchThreads.this_thread.inside = True
    try:
        yield threads
    finally:
        if threads.pool:
            threads.pool.shutdown(cancel_futures=True)
        with TorchThreads.lock:
            TorchThreads.pools -= 1
            TorchThreads.this_thread.inside = not outermost
            torch.set_num_threads(TorchThreads.usual if outermost else 1)
