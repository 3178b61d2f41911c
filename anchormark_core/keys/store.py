"""The named keys of a ComfyUI installation, under its private AnchorMark folder."""

import difflib
import os
import re
from contextlib import suppress
from pathlib import Path

from ..common.atomic_write import MAX_NAME_LENGTH, check_name, write_new
from ..common.errors import InputError
from ..common.folders import files_in
from ..common.text import printable
from .files import SUFFIX, load_key, save_key
from .key import Key


def name_from(file_name: str) -> str:
    """Return a valid name, without what browsers and editors add to a file's."""
    stem = re.sub(r"( ?\(\d+\)|\.key|\.txt|\.json)+$", "", file_name, flags=re.I)
    name = re.sub(r"[^\w-]+", "-", stem).strip("-")
    try:
        return check_name(name, "key")
    except InputError:
        return "imported"


class KeyStore:
    def __init__(self, home: Path) -> None:
        self.folder = home / "keys"
        self.backups = home / "backed-up"

    def names(self) -> list[str]:
        """Return the keys' names, also those that we would not give, such as 'my-key (1)'."""
        return sorted(path.stem for path in files_in(self.folder, SUFFIX))

    def path(self, name: str) -> Path:
        if name not in self.names():
            check_name(name, "key")
        return self.folder / (name + SUFFIX)

    def load(self, name: str) -> Key:
        if not self.has(name):
            raise InputError(self.why_missing(name))
        return load_key(self.path(name))

    def has(self, name: str) -> bool:
        """Tell whether there is such a key, as the file system sees it, which may ignore case."""
        try:
            return os.path.exists(self.path(name))
        except InputError:
            return False

    def why_missing(self, name: str) -> str:
        """Return the error for an unknown name. A name that is too long may be a pasted secret, and is not repeated."""
        known = self.names()
        named = f"named '{name}'" if len(name) <= MAX_NAME_LENGTH else "of that name"
        closest = difflib.get_close_matches(name, known, 1)
        guess = f" Did you mean '{closest[0]}'?" if closest else ""
        listed = ", ".join(known) or "none"
        return printable(
            f"There is no key {named} (known keys: {listed}).{guess} "
            "Choose, import or create one under AnchorMark and then Watermark keys in ComfyUI's menu, or with 'anchormark key'."
        )

    def load_usable(self) -> dict[str, Key]:
        keys = {}
        for name in self.names():
            with suppress(InputError):
                keys[name] = self.load(name)
        return keys

    def find_problems(self) -> dict[str, str]:
        """Return what is wrong with each key that `load_usable` leaves out, by name."""
        problems = {}
        for name in self.names():
            try:
                self.load(name)
            except InputError as error:
                problems[name] = printable(f"The key '{name}' was left out. {error}")
        return problems

    def free_name(self, name: str) -> str:
        taken = {known.casefold() for known in self.names()}
        candidate = name
        number = 1
        while candidate.casefold() in taken:
            number += 1
            candidate = f"{name[: MAX_NAME_LENGTH - 5]}-{number}"
        return candidate

    def add(self, name: str, key: Key) -> None:
        free = self.free_name(check_name(name, "key"))
        if free != name and self.has(name):
            raise InputError(f"A key named '{name}' exists, and is never overwritten. Choose another name, such as '{free}'.")
        save_key(key, self.path(name))

    def take_in(self, name: str, key: Key) -> str:
        """Add a key unless it is here, under the first free name like `name`. Return the name that it has."""
        same = [known for known, other in self.load_usable().items() if other.fingerprint == key.fingerprint]
        if same:
            return name if name in same else same[0]
        name = self.free_name(name)
        self.add(name, key)
        return name

    def adopt(self, name: str, key: Key) -> str:
        """Take a key in from its backup, which the user has thereby shown to have."""
        name = self.take_in(name, key)
        self.note_backup(key)
        return name

    def is_backed_up(self, key: Key) -> bool:
        return os.path.exists(self.backups / key.fingerprint)

    def note_backup(self, key: Key) -> None:
        with suppress(InputError):  # it is noted already, or the folder is read-only and the reminder stays
            write_new(self.backups / key.fingerprint, b"")
