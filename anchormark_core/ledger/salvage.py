"""Saving what is whole of a damaged ledger, one record at a time, into a new one."""

import json
import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ..common.text import counted
from .merging import KINDS, UNREADABLE, is_sound
from .store import Ledger, Record, SmallCopy, View, insert

ANY_DAMAGE = (sqlite3.DatabaseError, MemoryError, *UNREADABLE)
LONGEST_GAP = 5000  # rows in a run that cannot be read, after which the rest of a table is given up
NAMED = 10  # of the damaged records


@dataclass(frozen=True)
class Damage:
    records: list[int]  # the ids of those that are left out

    def describe(self) -> str:
        if not self.records:
            return "The ledger is damaged, though no record seems lost. Keep its file, and import this backup into a new ledger."
        ids = ", ".join(map(str, self.records[:NAMED])) + (", …" if len(self.records) > NAMED else "")
        return (
            f"The ledger is damaged, and {counted(len(self.records), 'record')} had to be left out (ids: {ids}). "
            "Keep its file and your older backups, and import the backups into a new ledger."
        )


def readable_rows(database: sqlite3.Connection, table: str, column: str) -> Iterator[tuple[int, object]]:
    """Yield the rowid and one column of each row that can be read. No index is trusted, and damaged pages are stepped over."""
    query = f"SELECT rowid, {column} FROM {table} NOT INDEXED"
    last = 0
    gap = 0
    while gap < LONGEST_GAP:
        try:
            row = database.execute(f"{query} WHERE rowid > ? LIMIT 1", (last,)).fetchone()
            if not row:
                return
            # A damaged rowid may be far too high, and must not hide the rows behind it. A search for it does not find it.
            is_in_order = row[0] > last and database.execute(f"{query} WHERE rowid = ?", (row[0],)).fetchone()
        except ANY_DAMAGE:
            row = is_in_order = None
        if row:
            yield row[0], row[1]
        last, gap = (row[0], 0) if is_in_order else (last + 1, gap + 1)


def rows_by_record(database: sqlite3.Connection, table: str) -> dict[object, list[int]]:
    rowids = defaultdict[object, list[int]](list)
    for rowid, record in dict(readable_rows(database, table, "record")).items():
        rowids[record].append(rowid)
    return rowids


def read_copy(database: sqlite3.Connection, rowid: int) -> SmallCopy:
    seconds, pose, glance, picture = database.execute(
        "SELECT seconds, pose, glance, picture FROM copies WHERE rowid = ?", (rowid,)
    ).fetchone()
    return SmallCopy(seconds, json.loads(pose), glance, picture)


def read_views(database: sqlite3.Connection, rowids: list[int], copies: list[SmallCopy]) -> list[View]:
    """Return a record's views, which wait to be indexed again. If they are lost, its small copies give new ones."""
    with suppress(*ANY_DAMAGE):
        rows = [database.execute("SELECT seconds, level FROM views WHERE rowid = ?", (rowid,)).fetchone() for rowid in rowids]
        if rows and all(isinstance(seconds, float) and isinstance(level, int | None) for seconds, level in rows):
            return [View(seconds, level, None) for seconds, level in rows]
    return [View(seconds, None, None) for seconds in sorted({copy.seconds for copy in copies if copy.picture})]


def read_record(
    database: sqlite3.Connection, number: int, copy_rows: list[int], view_rows: list[int]
) -> tuple[Record, str] | None:
    """Return a record and its time, or None if it is damaged."""
    try:
        row = database.execute("SELECT * FROM records WHERE rowid = ?", (number,)).fetchone()
        copies = [read_copy(database, rowid) for rowid in copy_rows]
    except ANY_DAMAGE:
        return None
    if not is_sound(row, copies):
        return None
    fields = {name: row[name] for name in KINDS if name != "time"}
    return Record(**fields, copies=copies, views=read_views(database, view_rows, copies)), row["time"]


def salvage(ledger: Ledger, target: Path) -> Damage:
    """Write the ledger's whole records to a new ledger, with their dates. The damaged file is only read."""
    lost = []
    with ledger.opened() as damaged, Ledger(target).create().opened(writing=True) as new:
        damaged.execute("PRAGMA writable_schema = ON")  # so that one damaged table's definition does not hide the others
        copies = rows_by_record(damaged, "copies")
        views = rows_by_record(damaged, "views")
        numbers = {rowid for rowid, _ in readable_rows(damaged, "records", "NULL")}
        numbers.update(number for number in copies if isinstance(number, int))
        for number in sorted(numbers):
            if found := read_record(damaged, number, copies[number], views[number]):
                insert(new, *found)
            else:
                lost.append(number)
        damaged.rollback()  # a commit would fail, even of a transaction that has only read
    return Damage(lost)
