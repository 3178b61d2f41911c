"""Stamping all of a ledger's unstamped files with one request, and reading a file's proof back."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from ..common.text import format_count
from ..ledger.database.queries import Queries
from ..ledger.errors import DamagedLedger
from ..ledger.merging import UNREADABLE
from ..ledger.nouns import Stamp
from ..ledger.store import Ledger
from .authority import Authority
from .tokens import import_client
from .tree import SALT_BYTES, climb, hash_text, list_paths, write_leaf

AT_ONCE = 1000  # files that are read in one transaction, so that a Seal need not wait long
REMEMBERED_WORKS = 256  # whose small copies are not hashed again for their further files


class Leaf(NamedTuple):
    uid: str  # of its file
    salt: bytes
    hash: bytes


class Proof(NamedTuple):
    """What shows a stranger that a file's small copies existed at a time."""

    leaf: bytes
    path: bytes
    token: bytes


@dataclass(frozen=True)
class Stamped:
    count: int = 0  # of files
    time: str | None = None
    authority: str | None = None

    def describe(self) -> str:
        if not self.time:
            return "No record needs a stamp, so nothing was sent."
        when = self.time[:19].replace("T", " at ")
        advice = "The stamps are only in your ledger, so export a backup."
        return f"{self.authority} has stamped {format_count(self.count, 'record')}, on {when} UTC. {advice}"


def read_leaf(queries: Queries, number: int, salt: bytes, hash_copies: Callable[[int], list[str]]) -> tuple[str, bytes] | None:
    """Return a file's uid and its leaf, unless it was forgotten."""
    try:
        file = queries.read_file(number)
        work = queries.find_work_of_file(number)
        if not file or not work:
            return None
        return file.uid, write_leaf(salt, file, queries.list_marks_of_file(number), hash_copies(work))
    except (*UNREADABLE, AttributeError):
        raise DamagedLedger(f"Record {number} is damaged. Forget it, or restore the ledger from your backup.") from None


def list_leaves(ledger: Ledger) -> tuple[list[Leaf], bytes]:
    """Return a leaf for each unstamped file, and the text of the last."""
    with ledger.read() as queries:
        numbers = queries.list_unstamped_files()
    leaves = []
    text = b""
    for start in range(0, len(numbers), AT_ONCE):
        with ledger.read() as queries:
            hash_copies = lru_cache(REMEMBERED_WORKS)(queries.hash_copies)
            for number in numbers[start : start + AT_ONCE]:
                salt = secrets.token_bytes(SALT_BYTES)
                if read := read_leaf(queries, number, salt, hash_copies):
                    uid, text = read
                    leaves.append(Leaf(uid, salt, hash_text(text)))
    return leaves, text


def stamp_ledger(ledger: Ledger, authority: Authority) -> Stamped:
    """Stamp all files that have no stamp, or none of them."""
    import_client()
    leaves, last_text = list_leaves(ledger)
    if not leaves:
        return Stamped()
    paths = list_paths([leaf.hash for leaf in leaves])
    token, signed = authority.stamp(climb(last_text, paths[-1]))
    time = signed.time.isoformat(timespec="seconds")
    count = 0
    with ledger.write() as changes:
        for leaf, path in zip(leaves, paths, strict=True):
            if number := changes.find_file_by_uid(leaf.uid):  # or it was forgotten meanwhile
                changes.add_stamp(number, Stamp(time, signed.authority, token, leaf.salt, path))
                count += 1
    return Stamped(count, time, signed.authority)


def read_proof(queries: Queries, number: int) -> Proof | None:
    """Return the proof of a file's earliest stamp that still fits it."""
    for stamp in queries.list_stamps(number):
        _, leaf = read_leaf(queries, number, stamp.salt, queries.hash_copies) or ("", b"")
        if hash_text(climb(leaf, stamp.path)) in stamp.token:
            return Proof(leaf, stamp.path, stamp.token)
    return None
