"""Making and listing our own folders, with errors that say what to do."""

import os
from pathlib import Path

from .errors import InputError

IS_WINDOWS = os.name == "nt"
LOCKED_OUT = "If an administrator or another user made that folder, have them give you full control of it."


def make_folder(folder: Path, private: bool = True) -> None:
    """On Windows a folder inherits its rights. Mode 0o700 there would lock the user out of one that an administrator made."""
    folder.mkdir(mode=0o700 if private and not IS_WINDOWS else 0o777, parents=True, exist_ok=True)


def cause_of(error: OSError) -> str:
    return f"{error.strerror}. {LOCKED_OUT}" if isinstance(error, PermissionError) else f"{error.strerror}."


def files_in(folder: Path, suffix: str) -> list[Path]:
    """Sorted, and without hidden ones. A folder that is missing has none, and one that cannot be opened must not seem to."""
    try:
        names = sorted(os.listdir(folder))
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise InputError(f"Cannot open {folder}: {cause_of(error)}") from None
    return [folder / name for name in names if os.path.normcase(name).endswith(suffix) and not name.startswith(".")]
