"""Writing a file so that a crash leaves all of it or none."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import InputError

LONGEST_NAME = 60


@contextmanager
def new_file(path: Path, private: bool = True) -> Iterator[Path]:
    """An empty draft, which becomes `path` if the block ends well. `private` is for its owner alone. Nothing is ever replaced."""
    draft = path.with_name(f".draft-{secrets.token_hex(8)}")
    try:
        path.parent.mkdir(mode=0o700 if private else 0o777, parents=True, exist_ok=True)
        os.close(os.open(draft, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o600 if private else 0o666))
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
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
