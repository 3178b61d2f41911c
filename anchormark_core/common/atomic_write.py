"""Writing a file so that a crash leaves all of it or none."""

import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import product
from pathlib import Path

from .errors import InputError
from .folders import cause_of, make_folder
from .scratch import scratch_folder

MAX_NAME_LENGTH = 60  # characters
NUMBERED_DEVICES = {f"{port}{number}" for port, number in product(("com", "lpt"), range(10))}
DEVICE_NAMES = {"con", "prn", "aux", "nul"} | NUMBERED_DEVICES


@contextmanager
def open_draft(path: Path, private: bool) -> Iterator[Path]:
    """Yield an empty file on the same drive as `path`. `private` is for its owner alone."""
    with ExitStack() as stack:
        try:
            make_folder(path.parent, private)
            draft = stack.enter_context(scratch_folder(path.parent)) / "draft"
            mode = 0o600 if private else 0o666
            os.close(os.open(draft, os.O_CREAT | os.O_EXCL | os.O_WRONLY, mode))
        except OSError as error:
            raise InputError(f"Cannot write {path}: {cause_of(error)}") from None
        yield draft


def flush_to_disk(draft: Path) -> None:
    with draft.open("rb+") as file:
        os.fsync(file.fileno())


def give_free_name(draft: Path, path: Path) -> None:
    """Make the draft `path` in one step, or raise FileExistsError."""
    try:
        os.link(draft, path)
    except OSError:
        # FAT drives and some shares have no hard links. Windows' rename never replaces a file, and elsewhere we look first.
        if os.path.lexists(path):
            raise FileExistsError(path) from None
        os.rename(draft, path)


@contextmanager
def draft_new_file(path: Path, private: bool = True) -> Iterator[Path]:
    """Yield an empty draft, which becomes `path` if the block ends well. Nothing is ever replaced."""
    with open_draft(path, private) as draft:
        try:
            yield draft
            flush_to_disk(draft)
            give_free_name(draft, path)
        except FileExistsError:
            raise InputError(f"{path} exists, and is never overwritten. Choose another name.") from None
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}.") from None


@contextmanager
def draft_replacement(path: Path) -> Iterator[Path]:
    """Yield an empty draft, which takes the place of `path` if the block ends well. Until then the earlier file stays."""
    if path.exists() and not path.is_file() and not path.is_dir():  # a pipe or a device, such as /dev/stdout
        yield path
        return
    target = Path(os.path.realpath(path))
    if target.exists():
        try:
            target.open("rb+").close()
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}. Is it read-only, or open in another program?") from None
    with open_draft(target, private=False) as draft:
        yield draft
        flush_to_disk(draft)
        with suppress(OSError):
            shutil.copymode(target, draft)
        try:
            os.replace(draft, target)
        except OSError as error:  # on Windows, a spreadsheet program may have opened it meanwhile
            spare = target.with_stem(f"{target.stem}-{os.getpid()}")
            give_free_name(draft, spare)
            raise InputError(f"Cannot replace {path}: {error.strerror}. The new file is {spare}.") from None


def write_new(path: Path, data: bytes, private: bool = True) -> None:
    with draft_new_file(path, private) as draft:
        draft.write_bytes(data)


def replace_text(path: Path, text: str) -> None:
    with draft_replacement(path) as draft:
        draft.write_text(text, "utf-8")


def check_writable(folder: Path) -> None:
    """Make the folder, and refuse it now if no file could be written in it."""
    try:
        make_folder(folder, private=False)
        with scratch_folder(folder):
            pass
    except OSError as error:
        raise InputError(f"Cannot write in {folder}: {cause_of(error)}") from None


def check_name(name: str, kind: str) -> str:
    """Return `name`, if it is safe as a file's name on every system."""
    is_plain = 0 < len(name) <= MAX_NAME_LENGTH and all(char.isalnum() or char in "-_" for char in name)
    if not is_plain or name.lower() in DEVICE_NAMES:
        raise InputError(f"A {kind}'s name is 1 to 60 letters, digits, hyphens or underscores, and not a device name like 'con'.")
    return name
