"""Sharing many small tensor operations among the CPU's cores.

torch would split each operation among its threads, which then wait for each other. On a busy machine one of them is
always away, and every operation takes a time slice. So each thread gets whole jobs, and runs them on one core.
"""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from itertools import takewhile
from queue import SimpleQueue
from typing import TypeVar

import torch

Job = TypeVar("Job")
Result = TypeVar("Result")

LARGE_BLOCK = 31 * 2**20  # bytes: just under the most that glibc adapts to
MOST_THREADS = 6  # more would mostly wait for Python's lock


class ThreadPool:
    def __init__(self, size: int = 1) -> None:
        self.size = size
        self.pool = ThreadPoolExecutor(size, "anchormark", torch.set_num_threads, (1,)) if size > 1 else None

    def map(self, work: Callable[[Job], Result], jobs: Iterable[Job], ahead: int = 4) -> Iterator[Result]:
        """The results in order. Each thread works at most `ahead` jobs before the caller, who may stop at any time."""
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
    def meanwhile(self, results: Generator[Result, None, None]) -> Iterator[Iterator[Result]]:
        """The same results, which are worked out in the background from now on. They may come from `map`."""
        if self.pool is None:
            yield results
            return
        ready = SimpleQueue[list[Result]]()
        unwanted = threading.Event()

        def work() -> None:
            try:
                with torch.inference_mode(), closing(results):
                    for result in takewhile(lambda _: not unwanted.is_set(), results):
                        ready.put([result])
            finally:
                ready.put([])

        def collected() -> Iterator[Result]:
            while some := ready.get():
                yield from some
            future.result()

        with ThreadPoolExecutor(1, "anchormark background", torch.set_num_threads, (1,)) as background:
            future = background.submit(work)
            try:
                yield collected()
            finally:
                unwanted.set()


class TorchThreads:
    """The count of threads to restore.

    torch's thread count is also what new threads start with, so pools that overlap all restore the first one's.
    """

    lock = threading.Lock()
    pools = 0
    usual = 1
    own = threading.local()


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
        TorchThreads.usual = TorchThreads.usual if TorchThreads.pools else torch.get_num_threads()
        TorchThreads.pools += 1
        torch.set_num_threads(1)
    threads = ThreadPool(min(TorchThreads.usual, MOST_THREADS))
    outermost = not getattr(TorchThreads.own, "inside", False)
    TorchThreads.own.inside = True
    try:
        yield threads
    finally:
        if threads.pool:
            threads.pool.shutdown(cancel_futures=True)
        with TorchThreads.lock:
            TorchThreads.pools -= 1
            TorchThreads.own.inside = not outermost
            torch.set_num_threads(TorchThreads.usual if outermost else 1)
