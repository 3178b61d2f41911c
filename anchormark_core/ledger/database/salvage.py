"""Copying the rows that can still be read of a damaged ledger into a new file of the same format."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

from . import older_formats, schema
from .connection import connect, find_version

ANY_DAMAGE = (sqlite3.DatabaseError, MemoryError, OverflowError, UnicodeError)
LONGEST_GAP = 5000  # rows in a run that cannot be read, after which the rest of a table is given up
# The tables that name files, with the column that does. The index of features is left behind, and made again.
FILE_ID_COLUMNS = {"records": "rowid", "copies": "record", "files": "rowid", "file_marks": "file"}
LEFT_BEHIND = ("features", "identity", "sqlite_sequence")


def read_rowids(database: sqlite3.Connection, table: str) -> Iterator[int]:
    """Yield the rowid of each row that can be reached. No index is trusted, and damaged pages are stepped over."""
    query = f"SELECT rowid FROM {table} NOT INDEXED"
    last = 0
    gap = 0
    while gap < LONGEST_GAP:
        row = None
        is_in_order = False
        with suppress(*ANY_DAMAGE):
            row = database.execute(f"{query} WHERE rowid > ? LIMIT 1", (last,)).fetchone()
            if not row:
                return
            # A damaged rowid may be far too high, and must not hide the rows behind it. A search for it does not find it.
            is_in_order = row[0] > last and bool(database.execute(f"{query} WHERE rowid = ?", (row[0],)).fetchone())
        if row:
            yield row[0]
        if row and is_in_order:
            last = row[0]
            gap = 0
        else:
            last += 1
            gap += 1


def copy_table(damaged: sqlite3.Connection, rescue: sqlite3.Connection, table: str) -> set[int]:
    """Copy the rows that can be read, and return the ids of the files that any row names."""
    names = ["rowid", *(column[1] for column in rescue.execute(f"PRAGMA table_info({table})"))]
    columns = ", ".join(names)
    files = set()
    for rowid in dict.fromkeys(read_rowids(damaged, table)):
        if FILE_ID_COLUMNS.get(table) == "rowid":
            files.add(rowid)
        with suppress(*ANY_DAMAGE):
            row = damaged.execute(f"SELECT {columns} FROM {table} WHERE rowid = ?", (rowid,)).fetchone()
            if not row:
                continue
            if table in FILE_ID_COLUMNS:
                files.add(row[names.index(FILE_ID_COLUMNS[table])])
            rescue.execute(f"INSERT INTO {table} ({columns}) VALUES ({', '.join('?' * len(names))})", tuple(row))
    return {file for file in files if isinstance(file, int)}


def rescue_rows(source: Path | str, target: Path) -> list[int]:
    """Write what can be read, and return the ids of all files of which a trace is left. The damaged file is only read."""
    files = set[int]()
    with connect(source) as damaged, closing(sqlite3.connect(target)) as rescue, rescue:
        damaged.execute("BEGIN")
        version = find_version(damaged, source)
        damaged.execute("PRAGMA writable_schema = ON")  # so that one damaged table's definition does not hide the others
        if version == schema.VERSION:
            schema.create_tables(rescue)
        else:
            older_formats.create_old_tables(rescue, version)
        for (table,) in rescue.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall():
            if table not in LEFT_BEHIND:
                files |= copy_table(damaged, rescue, table)
    return sorted(files)
