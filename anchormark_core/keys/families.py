"""Notes of the model families that each key has been used with, and of whether it has painted.

The search looks for those first and deepest.
A note is an empty file, `families/FINGERPRINT/FAMILY`. It is only a hint, so one that cannot be written or read is no error.
"""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from ..common.atomic_write import check_name
from ..common.errors import InputError
from .key import Key


def folder_of(home: Path, key: Key) -> Path:
    return home / "families" / key.fingerprint


def note_families(home: Path, key: Key, families: Iterable[str]) -> None:
    note_all(home, {key.fingerprint: families})


def known_families(homes: Iterable[Path], keys: Iterable[Key]) -> dict[str, list[str]]:
    """Return the families that are noted in any of these folders, by the key's fingerprint."""
    known = {}
    homes = list(homes)
    for key in keys:
        names = set[str]()
        for home in homes:
            with suppress(OSError):
                names.update(os.listdir(folder_of(home, key)))
        known[key.fingerprint] = sorted(names)
    return known


def all_notes(home: Path) -> dict[str, list[str]]:
    notes: dict[str, list[str]] = {}
    for path in sorted(home.glob("families/*/*")):
        notes.setdefault(path.parent.name, []).append(path.name)
    return notes


def note_all(home: Path, notes: Mapping[str, Iterable[str]]) -> None:
    """Add notes, by the key's fingerprint. They may come from a backup, so only plain names are taken."""
    for fingerprint, families in notes.items():
        for family in families:
            with suppress(OSError, InputError):
                path = home / "families" / check_name(fingerprint, "key") / check_name(family, "reader")
                if not path.exists():
                    path.parent.mkdir(parents=True, exist_ok=True)
                    path.touch()
