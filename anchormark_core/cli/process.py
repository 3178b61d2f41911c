"""The command as a process: its output streams, and the signals that stop it."""

import errno
import io
import os
import signal
import stat
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from ..common.folders import IS_WINDOWS

STOPPING_SIGNALS = ("SIGTERM", "SIGHUP", "SIGBREAK")  # not every system has them all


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


@contextmanager
def signals_as_interrupts() -> Iterator[None]:
    """Stop at a request to end as at Ctrl+C, so that drafts are removed. A signal that is ignored, as by nohup, stays so."""
    is_main = threading.current_thread() is threading.main_thread()
    known = [getattr(signal, name) for name in STOPPING_SIGNALS if is_main and hasattr(signal, name)]
    taken = [number for number in known if signal.getsignal(number) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
