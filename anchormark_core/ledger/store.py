"""The ledger's file: one SQLite database, which docs/format.md specifies."""

import json
import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from ..common.errors import InputError

FILE_NAME = "ledger.sqlite"
APPLICATION_ID, VERSION = 0x414D4C47, 1
PATIENCE = 60  # seconds for which another process may hold the file
TABLES = (
    """CREATE TABLE records (
        id INTEGER PRIMARY KEY AUTOINCREMENT, fingerprint TEXT NOT NULL, message TEXT NOT NULL, nonce BLOB NOT NULL,
        time TEXT NOT NULL, name TEXT NOT NULL, sha256 TEXT NOT NULL, duration REAL,
        UNIQUE (fingerprint, nonce, message, sha256))""",
    """CREATE TABLE copies (
        record INTEGER NOT NULL REFERENCES records ON DELETE CASCADE, seconds REAL NOT NULL, pose TEXT NOT NULL,
        glance BLOB NOT NULL, picture BLOB NOT NULL)""",
    "CREATE INDEX copies_of ON copies (record)",
)
LISTED = ("id", "time", "name", "message", "fingerprint", "sha256", "duration")


class LedgerError(InputError):
    """A fault of the ledger's file, and not of the picture that was being looked up."""


@dataclass(frozen=True)
class SmallCopy:
    seconds: float
    pose: dict[str, Any]  # of the mark, in this copy's pixels
    thumbnail: bytes = field(repr=False)
    picture: bytes = field(repr=False)


@dataclass(frozen=True)
class Record:
    fingerprint: str
    message: str
    nonce: bytes
    name: str
    sha256: str
    duration: float | None  # of a clip
    copies: Sequence[SmallCopy]


@dataclass(frozen=True)
class Ledger:
    """The records of what was sealed.

    Each call opens the file and is one transaction, so a ledger may be shared by threads and processes.
    """

    path: Path | str

    @contextmanager
    def opened(self, writing: bool = False) -> Iterator[sqlite3.Connection]:
        if not os.path.isfile(self.path):
            raise LedgerError(f"There is no ledger at {self.path}.")
        try:
            with closing(sqlite3.connect(self.path, PATIENCE, isolation_level=None)) as database:
                database.row_factory = sqlite3.Row
                database.execute("PRAGMA foreign_keys = ON")
                database.execute("PRAGMA secure_delete = ON")
                database.execute("BEGIN IMMEDIATE" if writing else "BEGIN")
                with database:
                    yield self.checked(database)
        except sqlite3.OperationalError as error:
            raise LedgerError(f"The ledger {self.path} cannot be used: {error}.") from None
        except sqlite3.DatabaseError as error:
            raise LedgerError(f"{self.path} is not an AnchorMark ledger, or it is damaged ({error}).") from None

    def checked(self, database: sqlite3.Connection) -> sqlite3.Connection:
        owner, version = (database.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version"))
        if not owner and not database.execute("SELECT 1 FROM sqlite_master").fetchone():
            for statement in (*TABLES, f"PRAGMA application_id = {APPLICATION_ID}", f"PRAGMA user_version = {VERSION}"):
                database.execute(statement)
        elif owner != APPLICATION_ID:
            raise LedgerError(f"{self.path} is a database of another program, and not an AnchorMark ledger.")
        elif version != VERSION:
            raise LedgerError(f"{self.path} is a ledger of a newer format. Update AnchorMark.")
        return database

    def create(self) -> "Ledger":
        """Make the file, for its owner alone, unless it is there."""
        try:
            Path(self.path).parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with suppress(FileExistsError):
                os.close(os.open(self.path, os.O_CREAT | os.O_EXCL, 0o600))
        except OSError as error:
            raise LedgerError(f"Cannot write {self.path}: {error.strerror}.") from None
        with self.opened(writing=True):
            return self

    def existing(self) -> "Ledger":
        with self.opened():
            return self

    def add(self, record: Record) -> int:
        """The record's id. What was recorded before keeps its first record, and so its date."""
        identity = record.fingerprint, record.nonce, record.message, record.sha256
        # A file's name may hold bytes that are not text.
        name, now = (
            record.name.encode(errors="backslashreplace").decode(),
            datetime.now(timezone.utc).isoformat(timespec="seconds"),
        )
        with self.create().opened(writing=True) as database:
            if known := database.execute(
                "SELECT id FROM records WHERE (fingerprint, nonce, message, sha256) = (?, ?, ?, ?)", identity
            ).fetchone():
                return known[0]
            number = database.execute(
                "INSERT INTO records (fingerprint, nonce, message, sha256, name, time, duration) VALUES (?, ?, ?, ?, ?, ?, ?)",
                (*identity, name, now, record.duration),
            ).lastrowid
            rows = [(number, each.seconds, json.dumps(each.pose), each.thumbnail, each.picture) for each in record.copies]
            database.executemany("INSERT INTO copies VALUES (?, ?, ?, ?, ?)", rows)
        return number or 0

    def thumbnails(self, fingerprint: str, message: str, nonce: bytes) -> list[tuple[int, bytes]]:
        """The thumbnail of every copy that was recorded with this mark, with its record's id."""
        query = "SELECT id, glance FROM records JOIN copies ON record = id WHERE (fingerprint, nonce, message) = (?, ?, ?)"
        with self.opened() as database:
            return [(row[0], row[1]) for row in database.execute(query, (fingerprint, nonce, message))]

    def record(self, number: int) -> tuple[dict[str, Any], list[SmallCopy]] | None:
        with self.opened() as database:
            row = database.execute(f"SELECT {', '.join(LISTED)} FROM records WHERE id = ?", (number,)).fetchone()
            copies = database.execute(
                "SELECT seconds, pose, glance, picture FROM copies WHERE record = ? ORDER BY seconds", (number,)
            )
            return row and (dict(row), [SmallCopy(each[0], json.loads(each[1]), each[2], each[3]) for each in copies])

    def newest(self, count: int, before: int | None = None) -> list[dict[str, Any]]:
        query = f"SELECT {', '.join(LISTED)} FROM records WHERE id < ? ORDER BY id DESC LIMIT ?"
        with self.opened() as database:
            return [dict(row) for row in database.execute(query, (2**63 - 1 if before is None else before, count))]

    def count(self) -> int:
        with self.opened() as database:
            return database.execute("SELECT count(*) FROM records").fetchone()[0]

    def forget(self, numbers: Sequence[int] | None) -> int:
        """Erase these records and their copies, or with None all. If one of them is not there, none is erased."""
        with self.opened(writing=True) as database:
            if numbers is None:
                return database.execute("DELETE FROM records").rowcount
            for number in set(numbers):
                if not 0 < number < 2**63 or not database.execute("DELETE FROM records WHERE id = ?", (number,)).rowcount:
                    raise InputError(f"The ledger has no record {number}, so nothing was forgotten.")
            return len(set(numbers))
