"""Key files: one versioned format, read however it was pasted."""

import json
import re
from pathlib import Path

from ..common.atomic_write import write_new
from ..common.errors import InputError
from ..common.text import read_text
from .key import Key

FORMAT = "anchormark-key"
VERSION = 1
SUFFIX = ".key"
MOST_BYTES = 2**16
RESTORE = "Restore it from your backup."


def key_text(key: Key) -> str:
    fields = {"format": FORMAT, "version": VERSION, "fingerprint": key.fingerprint, "secret": key.reveal().hex()}
    return json.dumps(fields, indent=1) + "\n"


def save_key(key: Key, path: Path | str) -> None:
    """Write a new key file that only its owner can read."""
    write_new(Path(path), key_text(key).encode())


def parse_key(text: str, source: object) -> Key:
    """The key in a key file's text.

    The fields are picked out, since chats and mail add fences, curly quotes and line breaks. The fingerprint checks them.
    """
    if not text.strip():
        raise InputError(f"{source} is empty. {RESTORE}")
    bare = re.sub(r"[\s>\\\u200b\ufeff\"'“”„‘’]", "", text).lower()
    bare = "".join(each for each in re.findall(r"\{?[^{}]*", bare) if f"format:{FORMAT}" in each)
    versions, fingerprints, secrets = (
        set(re.findall(pattern, bare))
        for pattern in (r"[{,]version:(\d{1,9})", r"[{,]fingerprint:([0-9a-f]{16})", r"[{,]secret:([0-9a-f]{64})")
    )
    if not bare:
        raise InputError(f"{source} is not an AnchorMark key file, or its start is lost: it must name the format {FORMAT}.")
    if any(int(each) > VERSION for each in versions):
        raise InputError(f"{source} is a key of a newer format. Update AnchorMark.")
    if len(secrets) > 1:
        raise InputError(f"{source} holds {len(secrets)} keys. Save each in a file of its own.")
    if not secrets or not fingerprints or versions != {str(VERSION)}:
        lost = "secret of 64 digits" if not secrets else "fingerprint of 16 digits" if not fingerprints else "version"
        raise InputError(f"{source} is cut short or damaged: it lacks its {lost}. {RESTORE}")
    key = Key(bytes.fromhex(secrets.pop()))
    if key.fingerprint not in fingerprints:
        raise InputError(f"{source} is damaged: its secret does not match its fingerprint. {RESTORE}")
    return key


def load_key(path: Path | str) -> Key:
    return parse_key(read_text(Path(path), limit=MOST_BYTES), path)
