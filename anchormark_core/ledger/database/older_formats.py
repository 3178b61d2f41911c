"""Ledgers 1 and 2, whose one noun was the record.

Temporary views show such a file as today's tables, so reading it changes nothing. Migrating it stores those views.
Each record becomes a file with the same id and a work of its own: records are never joined by their looks.
"""

import filecmp
import glob
import hashlib
import logging
import re
import sqlite3
import struct
from collections.abc import Collection
from contextlib import closing
from itertools import count
from pathlib import Path

from ...common.atomic_write import flush_to_disk, give_free_name, open_draft
from ...common.errors import InputError
from ...common.text import printable
from ..errors import DamagedLedger, LedgerError
from ..nouns import make_uid
from . import schema

TABLES_1 = (
    """CREATE TABLE records (
        id INTEGER PRIMARY KEY AUTOINCREMENT, fingerprint TEXT NOT NULL, message TEXT NOT NULL, nonce BLOB NOT NULL,
        time TEXT NOT NULL, name TEXT NOT NULL, sha256 TEXT NOT NULL, duration REAL,
        UNIQUE (fingerprint, nonce, message, sha256))""",
    """CREATE TABLE copies (
        record INTEGER NOT NULL REFERENCES records ON DELETE CASCADE, seconds REAL NOT NULL, pose TEXT NOT NULL,
        glance BLOB NOT NULL, picture BLOB NOT NULL)""",
    "CREATE INDEX copies_of ON copies (record)",
)
TABLES_2 = (
    *TABLES_1,
    """CREATE TABLE views (
        id INTEGER PRIMARY KEY AUTOINCREMENT, record INTEGER NOT NULL REFERENCES records ON DELETE CASCADE,
        seconds REAL NOT NULL, level INTEGER, words BLOB)""",
    "CREATE INDEX views_of ON views (record)",
    schema.FEATURES,
)
OLD_TABLES = {1: TABLES_1, 2: TABLES_2}
KEPT_ENDING = re.compile(r"\.format-\d+(-\d+)?")  # a copy that the user has named otherwise is theirs

# A picture has a small copy for each pose of its mark. A clip's frames share one pose.
MARKED_COPIES = """records JOIN copies ON record = records.id AND (
    duration IS NULL OR copies.rowid = (SELECT min(rowid) FROM copies WHERE record = records.id AND length(picture)))"""
LEVELS = {1: "NULL", 2: "(SELECT max(level) FROM views WHERE record = records.id)"}
VIEWS_OF_WORKS = {
    1: "SELECT min(rowid), record, seconds, NULL FROM copies WHERE length(picture) GROUP BY record, seconds",
    2: "SELECT id, record, seconds, words FROM views",
}


def list_views(version: int) -> dict[str, str]:
    """Return the query that gives each of today's tables, by the table's name and columns."""
    return {
        "identity (value)": "SELECT 'older'",
        "works (id, digest, duration, reference, nonces)": """
            SELECT id, name_old_work(sha256, fingerprint, nonce, message), duration, NULL, lower(hex(nonce)) FROM records""",
        "small_copies (rowid, work, seconds, pose, thumbnail, picture)": """
            SELECT rowid, record, seconds, pose, glance, picture FROM copies""",
        "work_views (id, work, seconds, words)": VIEWS_OF_WORKS[version],
        "marks (id, work, fingerprint, message, nonce, pose, level, carrier, in_copies, recipient)": f"""
            SELECT copies.rowid, records.id, fingerprint, message, nonce, pose, {LEVELS[version]}, NULL, 1, ''
            FROM {MARKED_COPIES}""",
        "files (id, uid, time, name, sha256, hashed, pending)": """
            SELECT id, make_uid(sha256, time, fingerprint, nonce, message), time, name, sha256, NULL, 0 FROM records""",
        "file_marks (rowid, file, mark)": f"SELECT copies.rowid, records.id, copies.rowid FROM {MARKED_COPIES}",
        "stamps (id, time, authority, token)": "SELECT 0, 0, 0, 0 WHERE 0",
        "stamped_files (file, stamp, salt, path)": "SELECT 0, 0, 0, 0 WHERE 0",
    }


def name_old_work(sha256: str, fingerprint: str, nonce: bytes, message: str) -> str:
    """Return what stands in for the hash of a work's unsealed pixels. It is the same for one record in any ledger."""
    facts = "\0".join([sha256, fingerprint, nonce.hex(), message])
    return f"record:{hashlib.sha256(facts.encode()).hexdigest()}"


def create_old_tables(database: sqlite3.Connection, version: int) -> None:
    for statement in OLD_TABLES[version]:
        database.execute(statement)
    database.execute(f"PRAGMA application_id = {schema.APPLICATION_ID}")
    database.execute(f"PRAGMA user_version = {version}")


def show_as_current(database: sqlite3.Connection, version: int) -> None:
    database.create_function("make_uid", 5, make_uid, deterministic=True)
    database.create_function("name_old_work", 4, name_old_work, deterministic=True)
    for table, query in list_views(version).items():
        database.execute(f"CREATE TEMP VIEW {table} AS {query}")


def migrate(database: sqlite3.Connection, path: Path, version: int) -> Path:
    """Turn the file into today's format, within the caller's transaction. Return the copy that is kept of it as it was."""
    if not schema.is_intact(database):
        raise DamagedLedger(
            f"The ledger {path} is damaged, so it was left as it is. Export a backup, and import that into a new ledger."
        )
    kept = keep_copy(path, version)
    schema.create_tables(database)
    database.execute("DELETE FROM identity")
    show_as_current(database, version)
    for table in list_views(version):
        name = table.split()[0]
        # An old picture may have two small copies at one pose, and they are one mark.
        conflict = "OR IGNORE" if name == "marks" else ""
        known_marks = "WHERE mark IN (SELECT id FROM main.marks)" if name == "file_marks" else ""
        database.execute(f"INSERT {conflict} INTO main.{table} SELECT * FROM temp.{name} {known_marks}")
        database.execute(f"DROP VIEW temp.{name}")
    database.execute("DELETE FROM sqlite_sequence WHERE name = 'files'")
    database.execute("UPDATE sqlite_sequence SET name = 'files' WHERE name = 'records'")  # so that no id is used again
    for name in ("views", "copies", "records"):
        database.execute(f"DROP TABLE IF EXISTS {name}")
    return kept


def keep_copy(path: Path, version: int) -> Path:
    """Copy the ledger to a free name beside it, unless a migration that was stopped has left the same copy."""
    try:
        with open_draft(path, private=True) as draft:
            with closing(sqlite3.connect(path)) as source, closing(sqlite3.connect(draft)) as target:
                source.backup(target)
            for earlier in list_kept_copies(path):
                if filecmp.cmp(earlier, draft, shallow=False):
                    return earlier
            names = (f"{path}.format-{version}{f'-{number}' if number > 1 else ''}" for number in count(1))
            kept = next(Path(name) for name in names if not Path(name).exists())
            flush_to_disk(draft)
            give_free_name(draft, kept)
            return kept
    except (InputError, OSError) as error:
        raise LedgerError(f"The ledger {path} must be copied before it is converted, and that failed. {error}") from None


def list_kept_copies(path: Path) -> list[Path]:
    names = glob.glob(f"{glob.escape(str(path))}.format-[0-9]*")
    return [Path(name) for name in sorted(names) if KEPT_ENDING.fullmatch(name.removeprefix(str(path)))]


def erase_from_kept_copies(path: Path, uids: Collection[str]) -> None:
    """Erase these records from the copies that migrations have kept. What is forgotten must not linger there."""
    for kept in list_kept_copies(path):
        try:
            with closing(sqlite3.connect(kept)) as database:
                database.execute("PRAGMA foreign_keys = ON")
                database.execute("PRAGMA secure_delete = ON")
                with database:
                    erase_old_records(database, set(uids))
        except (sqlite3.Error, TypeError, AttributeError) as error:
            logging.warning("AnchorMark could not erase the records from %s too: %s.", printable(str(kept)), error)


def erase_old_records(database: sqlite3.Connection, uids: set[str]) -> None:
    has_views = schema.read_version(database) == 2
    for number, *facts in database.execute("SELECT id, sha256, time, fingerprint, nonce, message FROM records").fetchall():
        if make_uid(*facts) not in uids:
            continue
        if has_views:
            views = database.execute("SELECT id, words FROM views WHERE record = ?", (number,)).fetchall()
            for view, words in views:
                erase_features(database, view, words)
        database.execute("DELETE FROM records WHERE id = ?", (number,))


def erase_features(database: sqlite3.Connection, view: int, words: bytes | None) -> None:
    """Erase a view's features. Their table has been the same since ledger 2."""
    rows = [(word, view) for (word,) in struct.iter_unpack("<I", words or b"")]
    database.executemany("DELETE FROM features WHERE (word, view) = (?, ?)", rows)
