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
MAX_KEY_FILE_BYTES = 2**16
RESTORE = "Restore it from your backup."


def key_text(key: Key) -> str:
    fields = {"format": FORMAT, "version": VERSION, "fingerprint": key.fingerprint, "secret": key.reveal().hex()}
    return json.dumps(fields, indent=1) + "\n"


def save_key(key: Key, path: Path | str) -> None:
    """Write a new key file that only its owner can read."""
    write_new(Path(path), key_text(key).encode())


def parse_key(text: str, source: object) -> Key:
    """Return the key in a key file's text.

    The fields are picked out, since chats and mail add fences, curly quotes and line breaks. The fingerprint checks them.
    """
    if not text.strip():
        raise InputError(f"{source} is empty. {RESTORE}")
    bare = re.sub(r"[\s>\\\u200b\ufeff\"'“”„‘’]", "", text).lower()
    objects = re.findall(r"\{?[^{}]*", bare)
    bare = "".join(fields for fields in objects if f"format:{FORMAT}" in fields)
    versions = set(re.findall(r"[{,]version:(\d{1,9})", bare))
    fingerprints = set(re.findall(r"[{,]fingerprint:([0-9a-f]{16})", bare))
    secrets = set(re.findall(r"[{,]secret:([0-9a-f]{64})", bare))
    if not bare:
        raise InputError(f"{source} is not an AnchorMark key file, or its start is lost: it must name the format {FORMAT}.")
    if any(int(version) > VERSION for version in versions):
        raise InputError(f"{source} is a key of a newer format. Update AnchorMark.")
    if len(secrets) > 1:
        raise InputError(f"{source} holds {len(secrets)} keys. Save each in a file of its own.")
    if not secrets or not fingerprints or versions != {str(VERSION)}:
        if not secrets:
            lost = "secret of 64 digits"
        elif not fingerprints:
            lost = "fingerprint of 16 digits"
        else:
            lost = "version"
        raise InputError(f"{source} is cut short or damaged: it lacks its {lost}. {RESTORE}")
    key = Key(bytes.fromhex(secrets.pop()))
    if key.fingerprint not in fingerprints:
        raise InputError(f"{source} is damaged: its secret does not match its fingerprint. {RESTORE}")
    return key


def load_key(path: Path | str) -> Key:
    return parse_key(read_text(Path(path), limit=MAX_KEY_FILE_BYTES), path)
