"""Running one task a file on a Dask cluster, whose workers must have this release."""

import logging
import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from typing import Any

from ..common.errors import InputError, cause_in_words
from ..common.version import __version__
from ..verification.result import Result
from .workers import Workers

PATIENCE = 15  # seconds for which the scheduler may be silent
PAUSE = 3  # seconds between looks at a cluster that has given no result


def bind_to_this_release(pickled_task: bytes) -> Callable[[], Result | str]:
    """Return a function that runs the task, or else says which release the worker has.

    It is sent whole, so it runs where AnchorMark is older or missing. Its repr, which a cluster logs, shows nothing of the keys.
    """
    ours = __version__

    def run_task() -> Result | str:
        try:
            theirs = import_module("anchormark_core").__version__
        except ImportError as error:
            return f"no working AnchorMark ({error})"
        return pickle.loads(pickled_task).run() if theirs == ours else f"AnchorMark {theirs}"

    return run_task


@contextmanager
def silence_dask() -> Iterator[None]:
    """Keep Dask from printing a lost connection's tracebacks. We say it in a sentence."""
    levels = {handler: handler.level for handler in logging.getLogger("distributed").handlers}
    for handler in levels:
        handler.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for handler, level in levels.items():
            handler.setLevel(level)


class ClusterWorkers(Workers):
    """`say` gets a sentence whenever the run has to wait for a worker."""

    share_our_disk = False

    def __init__(self, address: str, say: Callable[[str], None]) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--scheduler needs the 'dask' extra: pip install distributed") from None
        self.address = address
        self.say = say
        self.is_waiting = False
        self.stack = ExitStack()
        self.stack.enter_context(silence_dask())
        try:
            self.client = Client(address, timeout=PATIENCE, set_as_default=False)
        except (OSError, ValueError) as error:
            self.stack.close()
            raise InputError(f"No Dask scheduler answers at {address}: {error}.") from None
        self.window = 4 * max(self.count_threads(), 2)

    def make_lost_scheduler_error(self) -> InputError:
        return InputError(
            f"The Dask scheduler at {self.address} has stopped answering. With --output, a new run goes on from here."
        )

    def count_threads(self) -> int:
        """Return how many tasks the workers can run at once, and say so if there are none."""
        if self.client.status != "running":
            raise self.make_lost_scheduler_error()
        try:
            threads = sum(self.client.nthreads().values())
        except OSError:
            raise self.make_lost_scheduler_error() from None
        if not threads and not self.is_waiting:
            self.say(f"Waiting for a worker, since the scheduler has none. Start one with: dask worker {self.address}")
        self.is_waiting = not threads
        return threads

    def wait_for(self, future: Any) -> Result:
        from distributed import TimeoutError as NoResultYet

        while not future.done():
            with suppress(NoResultYet):
                future.exception(PAUSE)
                break
            self.count_threads()
        result = future.result()
        if isinstance(result, str):
            raise InputError(
                f"A worker has {result}, and this is AnchorMark {__version__}. Install this release on every worker."
            )
        return result

    def submit(self, task: Any) -> Callable[[], Any]:
        """Send a task to the cluster. It must have `with_file`, since a cluster's workers share no disk."""
        from distributed import KilledWorker

        try:
            work = bind_to_this_release(pickle.dumps(task.with_file()))
        except InputError as error:
            unread = task.fail(str(error))
            return lambda: unread
        if self.client.status != "running":
            raise self.make_lost_scheduler_error()
        future = self.client.submit(work, pure=False)

        def wait() -> Result:
            try:
                return self.wait_for(future)
            except InputError:
                raise
            except KilledWorker:
                return task.fail(f"{task.path}: every worker that read it died, probably for lack of memory.")
            except (CancelledError, OSError):
                raise self.make_lost_scheduler_error() from None
            except Exception as error:
                raise InputError(f"On the cluster, {cause_in_words(error)}") from None

        return wait

    def close(self) -> None:
        with suppress(OSError):
            self.client.close(PAUSE)
        self.stack.close()
