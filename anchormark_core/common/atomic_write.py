"""Writing a file so that a crash leaves all of it or none."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import InputError
from .folders import cause_of, make_folder

LONGEST_NAME = 60
DRAFT_SUFFIX = ".draft"


@contextmanager
def new_file(path: Path, private: bool = True) -> Iterator[Path]:
    """An empty draft, which becomes `path` if the block ends well. `private` is for its owner alone. Nothing is ever replaced."""
    # With no dot in front: a Samba share would hide the file, and go on hiding it under its new name.
    draft = path.with_name(f"anchormark-{secrets.token_hex(8)}{DRAFT_SUFFIX}")
    try:
        make_folder(path.parent, private)
        os.close(os.open(draft, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o600 if private else 0o666))
    except OSError as error:
        raise InputError(f"Cannot write {path}: {cause_of(error)}") from None
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        try:
            os.link(draft, path)
        except OSError:
            # FAT drives and some shares have no hard links: claim the name, then move the data in.
            os.close(os.open(path, os.O_CREAT | os.O_EXCL, 0o600))
            os.replace(draft, path)
    except FileExistsError:
        raise InputError(f"{path} exists, and is never overwritten. Choose another name.") from None
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        with suppress(OSError):  # a virus scanner may hold it, and that must not hide what happened
            draft.unlink(missing_ok=True)


def write_new(path: Path, data: bytes, private: bool = True) -> None:
    with new_file(path, private) as draft:
        draft.write_bytes(data)


def checked_name(name: str, kind: str) -> str:
    """`name`, if it is safe as a file's name on every system."""
    reserved = {"con", "prn", "aux", "nul", *(f"{port}{number}" for port in ("com", "lpt") for number in range(10))}
    if not 0 < len(name) <= LONGEST_NAME or not all(char.isalnum() or char in "-_" for char in name) or name.lower() in reserved:
        raise InputError(f"A {kind}'s name is 1 to 60 letters, digits, hyphens or underscores, and not a device name like 'con'.")
    return name
