"""Notes of the model families that each key has been used with. The search looks for those first and deepest.

A note is an empty file, `families/FINGERPRINT/FAMILY`. It is only a hint, so one that cannot be written or read is no error.
"""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from .key import Key

PAINTED_FAMILY = "painted"  # stands for Seal's paint among the families


def folder_of(home: Path, key: Key) -> Path:
    return home / "families" / key.fingerprint


def note_families(home: Path, key: Key, families: Iterable[str]) -> None:
    for path in (folder_of(home, key) / family for family in families):
        with suppress(OSError):
            if not path.exists():
                path.parent.mkdir(parents=True, exist_ok=True)
                path.touch()


def known_families(homes: Iterable[Path], keys: Iterable[Key]) -> dict[str, list[str]]:
    """The families that are noted in any of these folders, by the key's fingerprint."""
    known, homes = {}, list(homes)
    for key in keys:
        names = set[str]()
        for home in homes:
            with suppress(OSError):
                names.update(os.listdir(folder_of(home, key)))
        known[key.fingerprint] = sorted(names)
    return known
