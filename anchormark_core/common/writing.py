"""Writing a file so that a crash leaves all of it or none."""

import os
import secrets
from pathlib import Path

from .errors import InputError


def write_new(path: Path, data: bytes, private: bool = True) -> None:
    """Create `path` atomically, if `private` for its owner alone. An existing file is never replaced."""
    draft = path.with_name(f".draft-{secrets.token_hex(8)}")
    try:
        path.parent.mkdir(mode=0o700 if private else 0o777, parents=True, exist_ok=True)
        descriptor = os.open(
            draft, os.O_CREAT | os.O_EXCL | os.O_WRONLY | getattr(os, "O_BINARY", 0), 0o600 if private else 0o666
        )
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(data)
            file.flush()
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


def checked_name(name: str, kind: str) -> str:
    """`name`, if it is safe as a file's name on every system."""
    reserved = {"con", "prn", "aux", "nul", *(f"{port}{number}" for port in ("com", "lpt") for number in range(10))}
    if not 0 < len(name) <= 60 or not all(char.isalnum() or char in "-_" for char in name) or name.lower() in reserved:
        raise InputError(f"A {kind}'s name is 1 to 60 letters, digits, hyphens or underscores, and not a device name like 'con'.")
    return name
