"""The case that the checking page is working on, kept in a file until the user clears it. docs/format.md has the format."""

import json
import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..common.errors import InputError
from ..common.folders import cause_of, make_folder

APPLICATION_ID = 0x414D4353
VERSION = 1
TABLES = (
    "CREATE TABLE entries (position INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, json TEXT NOT NULL)",
    "CREATE TABLE fields (name TEXT PRIMARY KEY, json TEXT NOT NULL)",
)


@dataclass(frozen=True)
class CaseStore:
    path: Path

    @contextmanager
    def connect(self) -> Iterator[sqlite3.Connection]:
        """Yield one transaction. The file is made, for its owner alone, unless it is there."""
        try:
            make_folder(self.path.parent)
            with suppress(FileExistsError):
                os.close(os.open(self.path, os.O_CREAT | os.O_EXCL, 0o600))
            with closing(sqlite3.connect(self.path, isolation_level=None)) as database, database:
                database.execute("BEGIN IMMEDIATE")
                self.check_format(database)
                yield database
        except OSError as error:
            raise InputError(f"The case cannot be kept in {self.path}: {cause_of(error)}") from None
        except sqlite3.DatabaseError as error:
            raise InputError(f"The case in {self.path} cannot be used ({error}). Move that file away to start anew.") from None

    def check_format(self, database: sqlite3.Connection) -> None:
        if not database.execute("SELECT 1 FROM sqlite_master").fetchone():
            for statement in (*TABLES, f"PRAGMA application_id = {APPLICATION_ID}", f"PRAGMA user_version = {VERSION}"):
                database.execute(statement)
        if database.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            raise InputError(f"{self.path} is not an AnchorMark case. Move it away, so that a case can be kept there.")
        if database.execute("PRAGMA user_version").fetchone()[0] != VERSION:
            raise InputError(f"{self.path} is a case of a newer format. Update AnchorMark.")

    def read(self) -> tuple[list[str], dict[str, Any]]:
        """Return the entries in their order, each still as JSON, and the other fields."""
        if not os.path.exists(self.path):
            return [], {}
        with self.connect() as database:
            entries = [text for (text,) in database.execute("SELECT json FROM entries ORDER BY position")]
            return entries, {name: json.loads(text) for name, text in database.execute("SELECT name, json FROM fields")}

    def write(self, entries: Sequence[dict[str, Any]], fields: dict[str, Any]) -> None:
        """Add these. An entry that is there already keeps its place, and those of its fields that are not given."""
        with self.connect() as database:
            for entry in entries:
                known = database.execute("SELECT position, json FROM entries WHERE id = ?", (entry["id"],)).fetchone()
                position, text = known or (None, "{}")
                merged = json.dumps(json.loads(text) | entry)
                database.execute("INSERT OR REPLACE INTO entries VALUES (?, ?, ?)", (position, entry["id"], merged))
            rows = [(name, json.dumps(value)) for name, value in fields.items() if name.isidentifier()]
            database.executemany("INSERT OR REPLACE INTO fields VALUES (?, ?)", rows)

    def clear(self) -> None:
        if not os.path.exists(self.path):
            return
        with self.connect():  # it refuses a file that is not ours
            pass
        try:
            self.path.unlink()
        except OSError as error:
            raise InputError(f"Cannot remove {self.path}: {cause_of(error)}") from None
