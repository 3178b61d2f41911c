"""Folders for work in progress. What a killed run leaves in one is swept by the next run.

A run holds the lock in its folder for as long as it lives, and the system lets go of it however the run ends.
"""

import os
import re
import secrets
import shutil
import stat
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .folders import IS_WINDOWS, make_folder

# With no dot in front: a Samba share would hide a draft, and go on hiding it under its new name.
SCRATCH_NAME = re.compile(r"anchormark-[0-9a-f]{16}\.draft")
LOCK_NAME = "lock"
TIME_TO_LOCK = 2  # seconds that a run has to lock its new folder, and to put something else in it
MAX_RUN_SECONDS = 24 * 3600  # seconds after which a draft is swept even though no lock can say that its run has ended


@contextmanager
def scratch_folder(parent: Path | None = None) -> Iterator[Path]:
    """Yield a new private folder inside `parent`, or else inside the system's temporary folder."""
    from filelock import FileLock

    parent = parent or Path(tempfile.gettempdir())
    sweep_drafts(parent)
    folder = parent / f"anchormark-{secrets.token_hex(8)}.draft"
    lock = FileLock(folder / LOCK_NAME, thread_local=False)
    try:
        make_folder(folder)
        with suppress(OSError, NotImplementedError):  # some network drives have no locks
            lock.acquire(timeout=TIME_TO_LOCK)
        (folder / "in use").touch()
        yield folder
    finally:
        lock.release()
        shutil.rmtree(folder, ignore_errors=True)  # a virus scanner may hold a file, and the next run will sweep it


def is_abandoned(path: Path) -> bool:
    """Tell whether this user's run made the draft, and has ended."""
    from filelock import FileLock, Timeout

    status = path.lstat()
    age = time.time() - status.st_mtime
    if not IS_WINDOWS and status.st_uid != os.getuid():
        return False
    if not stat.S_ISDIR(status.st_mode):  # until release 1.2 a draft was a plain file, with no lock
        return stat.S_ISREG(status.st_mode) and age > MAX_RUN_SECONDS
    is_unused = set(os.listdir(path)) <= {LOCK_NAME}
    if is_unused and abs(age) < TIME_TO_LOCK:
        return False
    try:
        with FileLock(path / LOCK_NAME, timeout=0):
            return True
    except Timeout:
        return False
    except (OSError, NotImplementedError):
        return age > MAX_RUN_SECONDS


def sweep_drafts(parent: Path | None = None) -> None:
    """Remove what killed runs have left in a folder, or else in the system's temporary folder. It never fails."""
    parent = parent or Path(tempfile.gettempdir())
    try:
        drafts = [parent / name for name in os.listdir(parent) if SCRATCH_NAME.fullmatch(name)]
    except OSError:
        return
    for draft in drafts:
        with suppress(OSError):
            if is_abandoned(draft):
                remove = shutil.rmtree if draft.is_dir() else os.unlink
                remove(draft)


def sweep_home(home: Path) -> None:
    """Sweep one of AnchorMark's own folders, and those of keys, readers and notes inside it."""
    sweep_drafts(home)
    with suppress(OSError):
        for folder in home.iterdir():
            sweep_drafts(folder)
