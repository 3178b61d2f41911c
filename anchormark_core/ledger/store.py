"""The ledger's file: one SQLite database, which docs/format.md specifies."""

import json
import os
import re
import sqlite3
import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime, timezone
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from ..common.errors import InputError
from ..common.folders import cause_of, make_folder

FILE_NAME = "ledger.sqlite"
APPLICATION_ID = 0x414D4C47
VERSION = 2
PATIENCE = 60  # seconds for which another process may hold the file
VERSION_1 = (
    """CREATE TABLE records (
        id INTEGER PRIMARY KEY AUTOINCREMENT, fingerprint TEXT NOT NULL, message TEXT NOT NULL, nonce BLOB NOT NULL,
        time TEXT NOT NULL, name TEXT NOT NULL, sha256 TEXT NOT NULL, duration REAL,
        UNIQUE (fingerprint, nonce, message, sha256))""",
    """CREATE TABLE copies (
        record INTEGER NOT NULL REFERENCES records ON DELETE CASCADE, seconds REAL NOT NULL, pose TEXT NOT NULL,
        glance BLOB NOT NULL, picture BLOB NOT NULL)""",
    "CREATE INDEX copies_of ON copies (record)",
)
# It only adds, in one transaction. The views that it leaves waiting are indexed later, a few at a time.
VERSION_2 = (
    """CREATE TABLE views (
        id INTEGER PRIMARY KEY AUTOINCREMENT, record INTEGER NOT NULL REFERENCES records ON DELETE CASCADE,
        seconds REAL NOT NULL, level INTEGER, words BLOB)""",
    "CREATE INDEX views_of ON views (record)",
    "CREATE INDEX waiting ON views (id) WHERE words IS NULL",
    """CREATE TABLE features (
        word INTEGER NOT NULL, view INTEGER NOT NULL, signature INTEGER NOT NULL, place INTEGER NOT NULL,
        PRIMARY KEY (word, view)) WITHOUT ROWID""",
    "INSERT INTO views (record, seconds) SELECT DISTINCT record, seconds FROM copies WHERE length(picture) ORDER BY record",
    "PRAGMA user_version = 2",
)
LISTED = ("id", "time", "name", "message", "fingerprint", "sha256", "duration")
MATCHES = "matches(name, message, time, sha256)"
# SQLite's words for what is no fault of the file's contents. Python 3.10 does not give its codes.
OF_THE_SYSTEM = re.compile(r"is locked|readonly database|disk is full|disk I/O error|unable to open|permission denied")


class LedgerError(InputError):
    """A fault of the ledger's file, and not of the picture that was being looked up."""

    is_damage = False  # and not a full disk, a lock or another format


@dataclass(frozen=True)
class SmallCopy:
    seconds: float
    pose: dict[str, Any]  # of the mark, in this copy's pixels
    thumbnail: bytes = field(repr=False)
    picture: bytes = field(repr=False)


class Feature(NamedTuple):
    word: int
    signature: int
    place: int


@dataclass(frozen=True)
class View:
    """A small picture by which a record is recognised."""

    seconds: float
    level: int | None  # of the mark's ruler, if it is known
    features: Sequence[Feature] | None = field(repr=False)  # None leaves it waiting to be indexed


@dataclass(frozen=True)
class Record:
    fingerprint: str
    message: str
    nonce: bytes
    name: str
    sha256: str
    duration: float | None  # of a clip
    copies: Sequence[SmallCopy]
    views: Sequence[View] = ()


def version_of(database: sqlite3.Connection) -> int:
    return database.execute("PRAGMA user_version").fetchone()[0]


def searching(database: sqlite3.Connection, search: str) -> sqlite3.Connection:
    """The database, in which a record matches if it has each word in its name, message or date, or is the file of that hash."""
    words = search.casefold().split()

    def matches(name: str, message: str, time: str, sha256: str) -> bool:
        return all(word in f"{name} {message} {time[:10]}".casefold() or word == sha256 for word in words)

    database.create_function("matches", 4, matches)
    return database


def storable(name: str) -> str:
    """A file's name may hold bytes that are not text."""
    return name.encode(errors="backslashreplace").decode()


def add_features(database: sqlite3.Connection, view: int, features: Sequence[Feature]) -> None:
    """Index a view, unless another process has, or has forgotten it. Its words are listed, so that they can be erased."""
    words = struct.pack(f"<{len(features)}I", *(each.word for each in features))
    if database.execute("UPDATE views SET words = ? WHERE id = ? AND words IS NULL", (words, view)).rowcount:
        rows = [(each.word, view, each.signature, each.place) for each in features]
        database.executemany("INSERT OR IGNORE INTO features VALUES (?, ?, ?, ?)", rows)


def insert(database: sqlite3.Connection, record: Record, time: str) -> tuple[int, bool]:
    """The record's id, and whether it is new. What was recorded before keeps its first record, and so its date."""
    identity = record.fingerprint, record.nonce, record.message, record.sha256
    query = "SELECT id FROM records WHERE (fingerprint, nonce, message, sha256) = (?, ?, ?, ?)"
    if known := database.execute(query, identity).fetchone():
        return known[0], False
    number = database.execute(
        "INSERT INTO records (fingerprint, nonce, message, sha256, name, time, duration) VALUES (?, ?, ?, ?, ?, ?, ?)",
        (*identity, storable(record.name), time, record.duration),
    ).lastrowid
    rows = [(number, each.seconds, json.dumps(each.pose), each.thumbnail, each.picture) for each in record.copies]
    database.executemany("INSERT INTO copies VALUES (?, ?, ?, ?, ?)", rows)
    for view in record.views:
        row = database.execute("INSERT INTO views (record, seconds, level) VALUES (?, ?, ?)", (number, view.seconds, view.level))
        if view.features is not None:
            add_features(database, row.lastrowid or 0, view.features)
    return number or 0, True


def erase(database: sqlite3.Connection, number: int) -> bool:
    for view, words in database.execute("SELECT id, words FROM views WHERE record = ?", (number,)).fetchall():
        rows = [(word, view) for (word,) in struct.iter_unpack("<I", words or b"")]
        database.executemany("DELETE FROM features WHERE (word, view) = (?, ?)", rows)
    return bool(database.execute("DELETE FROM records WHERE id = ?", (number,)).rowcount)


def fill(database: sqlite3.Connection) -> None:
    for statement in (*VERSION_1, f"PRAGMA application_id = {APPLICATION_ID}", *VERSION_2):
        database.execute(statement)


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
            with closing(sqlite3.connect(self.path, timeout=PATIENCE, isolation_level=None)) as database:
                database.row_factory = sqlite3.Row
                database.execute("PRAGMA foreign_keys = ON")
                database.execute("PRAGMA secure_delete = ON")
                database.execute("BEGIN IMMEDIATE" if writing else "BEGIN")
                with database:
                    yield self.checked(database, writing)
        except sqlite3.DatabaseError as error:
            if OF_THE_SYSTEM.search(str(error)):
                raise LedgerError(f"The ledger {self.path} cannot be used: {error}.") from None
            refusal = LedgerError(f"{self.path} is not an AnchorMark ledger, or it is damaged ({error}).")
            refusal.is_damage = True
            raise refusal from None

    def checked(self, database: sqlite3.Connection, writing: bool) -> sqlite3.Connection:
        """The database, with its tables. One of version 1 is read as it is, and is migrated when it is written to."""
        owner = database.execute("PRAGMA application_id").fetchone()[0]
        version = version_of(database)
        if not owner and not database.execute("SELECT 1 FROM sqlite_master").fetchone():
            fill(database)
        elif owner != APPLICATION_ID:
            raise LedgerError(f"{self.path} is a database of another program, and not an AnchorMark ledger.")
        elif version not in (1, VERSION):
            raise LedgerError(f"{self.path} is a ledger of a newer format. Update AnchorMark.")
        elif version == 1 and writing:
            for statement in VERSION_2:
                database.execute(statement)
        return database

    def create(self) -> "Ledger":
        """Make the file, for its owner alone, unless it is there."""
        try:
            make_folder(Path(self.path).parent)
            with suppress(FileExistsError):
                os.close(os.open(self.path, os.O_CREAT | os.O_EXCL, 0o600))
        except OSError as error:
            raise LedgerError(f"Cannot write {self.path}: {cause_of(error)}") from None
        with self.opened(writing=True):
            return self

    def writable(self) -> "Ledger":
        """Make the file unless it is there, and refuse it now if it cannot be written. Only writing tells."""
        with self.create().opened(writing=True) as database:
            database.execute(f"PRAGMA user_version = {VERSION}")
        return self

    def existing(self) -> "Ledger":
        with self.opened():
            return self

    def add_all(self, records: Sequence[Record]) -> list[tuple[int, bool]]:
        """Add all or none. For each, its id and whether it is new."""
        now = datetime.now(timezone.utc).isoformat(timespec="seconds")
        with self.create().opened(writing=True) as database:
            return [insert(database, each, now) for each in records]

    def add(self, record: Record) -> int:
        return self.add_all([record])[0][0]

    def thumbnails(self, fingerprint: str, message: str, nonce: bytes) -> list[tuple[int, bytes]]:
        """The thumbnail of every copy that was recorded with this mark, with its record's id, the earliest first."""
        query = "SELECT id, glance FROM records JOIN copies ON record = id WHERE (fingerprint, nonce, message) = (?, ?, ?)"
        with self.opened() as database:
            return [
                (row[0], row[1]) for row in database.execute(f"{query} ORDER BY time, id, glance", (fingerprint, nonce, message))
            ]

    def record(self, number: int) -> tuple[dict[str, Any], list[SmallCopy]] | None:
        with self.opened() as database:
            row = database.execute(f"SELECT {', '.join(LISTED)} FROM records WHERE id = ?", (number,)).fetchone()
            copies = database.execute(
                "SELECT seconds, pose, glance, picture FROM copies WHERE record = ? ORDER BY seconds", (number,)
            )
            return row and (dict(row), [SmallCopy(each[0], json.loads(each[1]), each[2], each[3]) for each in copies])

    def newest(self, count: int, before: int | None = None, search: str = "") -> list[dict[str, Any]]:
        query = f"SELECT {', '.join(LISTED)} FROM records WHERE id < ? AND {MATCHES} ORDER BY id DESC LIMIT ?"
        with self.opened() as database:
            return [
                dict(row) for row in searching(database, search).execute(query, (2**63 - 1 if before is None else before, count))
            ]

    def count(self, search: str = "") -> int:
        with self.opened() as database:
            return searching(database, search).execute(f"SELECT count(*) FROM records WHERE {MATCHES}").fetchone()[0]

    def rename(self, names: Mapping[int, str]) -> None:
        with self.opened(writing=True) as database:
            database.executemany(
                "UPDATE records SET name = ? WHERE id = ?", [(storable(name), number) for number, name in names.items()]
            )

    def digests(self, numbers: Iterable[int]) -> dict[int, str]:
        """The SHA-256 of each of these records that is there."""
        with self.opened() as database:
            rows = (database.execute("SELECT id, sha256 FROM records WHERE id = ?", (each,)).fetchone() for each in numbers)
            return {row[0]: row[1] for row in rows if row}

    def forget(self, numbers: Sequence[int] | None) -> int:
        """Erase these records and their copies, or with None all. If one of them is not there, none is erased."""
        with self.opened(writing=True) as database:
            if numbers is None:
                database.execute("DELETE FROM features")
                return database.execute("DELETE FROM records").rowcount
            for number in set(numbers):
                if not 0 < number < 2**63 or not erase(database, number):
                    raise InputError(f"The ledger has no record {number}, so nothing was forgotten.")
            return len(set(numbers))

    def withdraw(self, numbers: Sequence[int]) -> None:
        """Erase those of these records that are still there."""
        if numbers:
            with self.opened(writing=True) as database:
                for number in numbers:
                    erase(database, number)


def as_ledger(given: object) -> Ledger:
    """Return the ledger that a program gives, by itself or by its path."""
    if isinstance(given, str | os.PathLike):
        return Ledger(Path(given))
    if not isinstance(given, Ledger):
        raise InputError(f"A ledger is a Ledger or its path, and not {type(given).__name__}.")
    return given


@dataclass(frozen=True)
class Original(Ledger):
    """A marked original that stands in for a ledger. Its record is in memory alone, and has no date."""

    held: Record = field(repr=False, hash=False)

    @contextmanager
    def opened(self, writing: bool = False) -> Iterator[sqlite3.Connection]:
        with closing(sqlite3.connect(":memory:")) as database:
            in_memory(self).backup(database)
            database.row_factory = sqlite3.Row
            yield database


@lru_cache(4)
def in_memory(original: Original) -> sqlite3.Connection:
    """Its database, which takes far longer to fill than to copy."""
    with sqlite3.connect(":memory:", check_same_thread=False) as database:
        fill(database)
        insert(database, original.held, "")
    return database
