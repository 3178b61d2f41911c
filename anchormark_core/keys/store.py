"""Keys on disk: one versioned format, for the command line and for a ComfyUI installation."""

import json
from contextlib import suppress
from pathlib import Path

from ..common.errors import InputError
from ..common.text import read_text
from ..common.writing import checked_name, write_new
from .key import Key

FORMAT, VERSION, SUFFIX = "anchormark-key", 1, ".key"


def save_key(key: Key, path: Path | str) -> None:
    """Write a new key file that only its owner can read."""
    fields = {"format": FORMAT, "version": VERSION, "fingerprint": key.fingerprint, "secret": key.reveal().hex()}
    write_new(Path(path), json.dumps(fields, indent=1).encode() + b"\n")


def load_key(path: Path | str) -> Key:
    text = read_text(Path(path), limit=2**16)
    # The errors are raised outside the handlers: a chained JSON error would carry the whole file.
    try:
        fields = json.loads(text)
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict) or fields.get("format") != FORMAT or not isinstance(fields.get("version"), int):
        raise InputError(f"{path} is not an AnchorMark key file, or it is damaged. Restore it from your backup.")
    if fields["version"] > VERSION:
        raise InputError(f"{path} is a key of a newer format. Update AnchorMark.")
    try:
        key = Key(bytes.fromhex(fields["secret"]))
    except (KeyError, TypeError, ValueError):
        key = None
    if key is None or fields["version"] != VERSION or key.fingerprint != fields.get("fingerprint"):
        raise InputError(f"{path} is damaged: its secret does not match its fingerprint. Restore it from your backup.")
    return key


class KeyStore:
    """The named keys of a ComfyUI installation, under its private AnchorMark folder."""

    def __init__(self, home: Path) -> None:
        self.folder = home / "keys"

    def path(self, name: str) -> Path:
        return self.folder / (checked_name(name, "key") + SUFFIX)

    def names(self) -> list[str]:
        return sorted(path.stem for path in self.folder.glob(f"*{SUFFIX}"))

    def usable(self) -> dict[str, Key]:
        keys = {}
        for name in self.names():
            with suppress(InputError):
                keys[name] = self.load(name)
        return keys

    def add(self, name: str, key: Key) -> None:
        save_key(key, self.path(name))

    def load(self, name: str) -> Key:
        if not self.path(name).exists():
            raise InputError(
                f"There is no key named '{name}' (known keys: {', '.join(self.names()) or 'none'}). To make a new one, turn on "
                f"'create_if_missing' on the AnchorMark Key node. To import one that you have, copy its file to "
                f"{self.path(name)}, or run: anchormark key import FILE --name {name} --comfyui FOLDER"
            )
        return load_key(self.path(name))
