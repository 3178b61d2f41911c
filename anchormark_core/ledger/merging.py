"""Copying a ledger, and merging one into another with its dates."""

import json
import sqlite3
import struct
from collections.abc import Sequence
from contextlib import closing
from datetime import datetime
from pathlib import Path

from ..common.errors import InputError
from ..imaging.geometry import Pose
from .store import Feature, Ledger, Record, SmallCopy, View, insert

AT_ONCE = 50  # records in one transaction, so that a Seal need not wait long
KINDS = {"fingerprint": str, "message": str, "nonce": bytes, "time": str, "name": str, "sha256": str, "duration": float | None}
UNREADABLE = (ValueError, TypeError, LookupError, struct.error)  # what reading a damaged row raises, beside SQLite's own errors
DAMAGED = "The ledger in it is damaged, so nothing was imported."


def copy_ledger(ledger: Ledger, target: Path) -> Ledger:
    """A copy as of one moment, in the newest format."""
    with ledger.opened() as database, closing(sqlite3.connect(target)) as copy:
        database.backup(copy)
    return Ledger(target).create()


def view_from(database: sqlite3.Connection, row: sqlite3.Row) -> View:
    if row["words"] is None:
        return View(row["seconds"], row["level"], None)
    query = "SELECT word, signature, place FROM features WHERE (word, view) = (?, ?)"
    words = struct.iter_unpack("<I", row["words"])
    found = (database.execute(query, (word, row["id"])).fetchone() for (word,) in dict.fromkeys(words))
    return View(row["seconds"], row["level"], [Feature(*each) for each in found if each])


def copies_of(database: sqlite3.Connection, number: int) -> list[SmallCopy]:
    rows = database.execute("SELECT seconds, pose, glance, picture FROM copies WHERE record = ? ORDER BY rowid", (number,))
    return [SmallCopy(seconds, json.loads(pose), glance, picture) for seconds, pose, glance, picture in rows]


def record_from(database: sqlite3.Connection, row: sqlite3.Row) -> Record:
    views = [view_from(database, each) for each in database.execute("SELECT * FROM views WHERE record = ?", (row["id"],))]
    return Record(**{name: row[name] for name in KINDS if name != "time"}, copies=copies_of(database, row["id"]), views=views)


def is_sound(row: sqlite3.Row, copies: Sequence[SmallCopy]) -> bool:
    """Tell whether a record has values of the right kinds."""
    try:
        datetime.fromisoformat(row["time"])
        pictures = [isinstance(copy.picture + copy.thumbnail, bytes) and Pose(**copy.pose) for copy in copies]
        moments = [isinstance(copy.seconds, float) for copy in copies]
        return (
            bool(copies) and all(pictures) and all(moments) and all(isinstance(row[name], kind) for name, kind in KINDS.items())
        )
    except UNREADABLE:
        return False


def check_whole(ledger: Ledger) -> None:
    """Raise unless `merge` can take in all of a ledger."""
    with ledger.opened() as database:
        try:
            if database.execute("PRAGMA integrity_check(1)").fetchone()[0] != "ok":
                raise InputError(DAMAGED)
            for row in database.execute("SELECT * FROM records"):
                if not is_sound(row, record_from(database, row).copies):
                    raise InputError(DAMAGED)
        except UNREADABLE:
            raise InputError(DAMAGED) from None


def merge(source: Ledger, target: Ledger) -> tuple[int, int]:
    """How many records were new, and how many known. One that both have gets the earlier date, and the name that goes with it."""
    new = 0
    with source.opened() as theirs:
        rows = theirs.execute("SELECT * FROM records ORDER BY time, id")
        while some := rows.fetchmany(AT_ONCE):
            with target.create().opened(writing=True) as ours:
                for row in some:
                    number, is_new = insert(ours, record_from(theirs, row), row["time"])
                    earlier = "UPDATE records SET time = :time, name = :name WHERE id = :id AND time > :time"
                    ours.execute(earlier, {"time": row["time"], "name": row["name"], "id": number})
                    new += is_new
    return new, source.count() - new
