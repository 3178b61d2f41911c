"""The command as a process: its output streams, and the signals that stop it."""

import _thread
import errno
import io
import os
import signal
import stat
import sys
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager

from ..common.folders import IS_WINDOWS

STOPPING_SIGNALS = ("SIGTERM", "SIGHUP", "SIGBREAK")  # not every system has them all
WATCH_SECONDS = 0.1


def prepare_output() -> None:
    """Write UTF-8 to pipes and files, where Windows would choose a legacy code page."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            is_chosen = stream.isatty() or os.environ.get("PYTHONIOENCODING")
            stream.reconfigure(encoding=stream.encoding if is_chosen else "utf-8", errors="backslashreplace")


def is_closed_pipe(error: OSError) -> bool:
    """Tell whether the program that read our output has ended. Windows calls that an invalid argument."""
    if isinstance(error, BrokenPipeError):
        return True
    if not IS_WINDOWS or error.errno != errno.EINVAL or error.filename:
        return False
    try:
        return stat.S_ISFIFO(os.fstat(sys.stdout.fileno()).st_mode)
    except OSError:
        return False


class RequestToEnd(KeyboardInterrupt):
    """Unlike its base, it can be watched through a weak reference."""


def make_request(number: signal.Signals, ended: threading.Event) -> RequestToEnd:
    """Return an interrupt that is raised again if it is dropped. Native code that calls back into Python may swallow one."""
    request = RequestToEnd()
    reference = weakref.ref(request)

    def repeat_if_dropped() -> None:
        while reference() and not ended.wait(WATCH_SECONDS):
            pass
        if not ended.wait(2 * WATCH_SECONDS):
            _thread.interrupt_main(number)

    _thread.start_new_thread(repeat_if_dropped, ())  # a Thread takes locks, which the interrupted code may hold
    return request


@contextmanager
def signals_as_interrupts() -> Iterator[None]:
    """Stop at a request to end as at Ctrl+C, so that drafts are removed. A signal that is ignored, as by nohup, stays so."""
    is_main = threading.current_thread() is threading.main_thread()
    known = [getattr(signal, name) for name in STOPPING_SIGNALS if is_main and hasattr(signal, name)]
    taken = [number for number in known if signal.getsignal(number) == signal.SIG_DFL]
    ended = threading.Event()

    def interrupt(number: int, frame: object) -> None:
        raise make_request(signal.Signals(number), ended)

    for number in taken:
        signal.signal(number, interrupt)
    try:
        yield
    finally:
        ended.set()
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
