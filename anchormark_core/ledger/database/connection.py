"""Opening a ledger's file for one transaction, whatever its format."""

import logging
import os
import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from ...common.text import printable
from ..errors import DamagedLedger, LedgerError
from . import older_formats, schema
from .changes import Changes
from .queries import Queries

PATIENCE = 60  # seconds for which another process may hold the file
# SQLite's words for what is no fault of the file's contents. Python 3.10 does not give its codes.
OF_THE_SYSTEM = re.compile(r"is locked|readonly database|disk is full|disk I/O error|unable to open|permission denied")
MIGRATED = "AnchorMark has converted the ledger %s to format %d, which earlier releases cannot open. The old one is kept as %s."


@contextmanager
def connect(path: Path | str) -> Iterator[sqlite3.Connection]:
    """Yield a connection with no transaction yet. SQLite's errors leave the block as ours."""
    if not os.path.isfile(path):
        raise LedgerError(f"There is no ledger at {path}.")
    try:
        with closing(sqlite3.connect(path, timeout=PATIENCE, isolation_level=None)) as database:
            database.row_factory = sqlite3.Row
            database.execute("PRAGMA foreign_keys = ON")
            database.execute("PRAGMA secure_delete = ON")
            yield database
    except sqlite3.DatabaseError as error:
        if OF_THE_SYSTEM.search(str(error)):
            raise LedgerError(f"The ledger {path} cannot be used: {error}.") from None
        raise DamagedLedger(f"{path} is not an AnchorMark ledger, or it is damaged ({error}).") from None


def find_version(database: sqlite3.Connection, path: Path | str) -> int:
    """Return the ledger's format, or 0 for an empty file. Any other file is refused."""
    owner = database.execute("PRAGMA application_id").fetchone()[0]
    if not owner and not database.execute("SELECT 1 FROM sqlite_master").fetchone():
        return 0
    if owner != schema.APPLICATION_ID:
        raise LedgerError(f"{path} is a database of another program, and not an AnchorMark ledger.")
    version = schema.read_version(database)
    if version != schema.VERSION and version not in older_formats.OLD_TABLES:
        raise LedgerError(f"{path} is a ledger of a newer format. Update AnchorMark.")
    return version


@contextmanager
def open_to_read(path: Path | str) -> Iterator[Queries]:
    """Yield the ledger as of one moment. One of an older format stays as it is."""
    with connect(path) as database:
        database.execute("BEGIN")
        version = find_version(database, path)
        if version == 0:
            database.execute("ROLLBACK")  # two readers that both went on to write would lock each other out
            with open_to_write(path):
                pass
            database.execute("BEGIN")
        elif version != schema.VERSION:
            older_formats.show_as_current(database, version)
        yield Queries(database, has_index=version != 1)


@contextmanager
def open_to_write(path: Path | str) -> Iterator[Changes]:
    """Yield the ledger for changes that are made together or not at all. One of an older format is migrated with them."""
    kept = None
    with connect(path) as database:
        database.execute("BEGIN IMMEDIATE")
        with database:
            version = find_version(database, path)
            if version == 0:
                schema.create_tables(database)
            elif version != schema.VERSION:
                kept = older_formats.migrate(database, Path(path), version)
            yield Changes(database)
        if kept:
            logging.warning(MIGRATED, printable(str(path)), schema.VERSION, printable(str(kept)))
            with suppress(sqlite3.OperationalError):  # it only gives the old tables' room back
                database.execute("VACUUM")


def copy_file(source: Path | str, target: Path) -> None:
    """Write a copy of the ledger as of one moment, in the same format."""
    with connect(source) as database, closing(sqlite3.connect(target)) as copy:
        database.execute("BEGIN")
        find_version(database, source)
        database.backup(copy)
