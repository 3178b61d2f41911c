"""Making and listing our own folders, with errors that say what to do."""

import os
from pathlib import Path

from .errors import InputError

IS_WINDOWS = os.name == "nt"
LOCKED_OUT = "If an administrator or another user made that folder, have them give you full control of it."


def make_folder(folder: Path, private: bool = True) -> None:
    """Make a folder and its parents.

    On Windows a folder inherits its rights. Mode 0o700 there would lock the user out of one that an administrator made.
    """
    mode = 0o700 if private and not IS_WINDOWS else 0o777
    folder.mkdir(mode=mode, parents=True, exist_ok=True)


def cause_of(error: OSError) -> str:
    if isinstance(error, PermissionError):
        return f"{error.strerror}. {LOCKED_OUT}"
    return f"{error.strerror}."


def files_in(folder: Path, suffix: str) -> list[Path]:
    """List a folder's files with this suffix, sorted and without hidden ones.

    A folder that is missing has none, and one that cannot be opened must not seem to.
    """
    try:
        names = sorted(os.listdir(folder))
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise InputError(f"Cannot open {folder}: {cause_of(error)}") from None
    visible = [name for name in names if not name.startswith(".")]
    return [folder / name for name in visible if os.path.normcase(name).endswith(suffix)]
