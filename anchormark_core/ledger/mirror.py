"""Keeping a second ledger like a first, with the same ids. Only what has changed is written."""

import sqlite3

from .reminder import ids_used
from .store import Ledger, LedgerError, version_of

AT_ONCE = 50  # records in one transaction, so that a Seal need not wait long
COLUMNS = "id, fingerprint, message, nonce, sha256, duration, time, name"

Listing = dict[int, tuple[object, ...]]  # each record's columns, by its id


def list_records(ledger: Ledger) -> Listing:
    with ledger.opened() as database:
        return {row["id"]: tuple(row) for row in database.execute(f"SELECT {COLUMNS} FROM records")}


def is_same_ledger(ledger: Ledger, mirror: Ledger) -> bool:
    """Tell whether the mirror was made from this ledger, and not from one that it has replaced. Only dates and names change."""
    ours = list_records(ledger)
    theirs = list_records(mirror)
    have_same_marks = all(ours[number][:-2] == theirs[number][:-2] for number in ours.keys() & theirs.keys())
    return have_same_marks and ids_used(ledger) >= ids_used(mirror)


def copy_record(source: sqlite3.Connection, target: sqlite3.Connection, number: int) -> None:
    """Copy a record without its index, which is made again when the record is imported."""
    row = source.execute(f"SELECT {COLUMNS} FROM records WHERE id = ?", (number,)).fetchone()
    if row is None:  # it was forgotten meanwhile
        return
    target.execute(f"INSERT INTO records ({COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?, ?)", tuple(row))
    copies = source.execute("SELECT * FROM copies WHERE record = ? ORDER BY rowid", (number,))
    target.executemany("INSERT INTO copies VALUES (?, ?, ?, ?, ?)", map(tuple, copies))
    if version_of(source) == 1:
        query = "SELECT DISTINCT record, seconds, NULL FROM copies WHERE record = ? AND length(picture)"
    else:
        query = "SELECT record, seconds, level FROM views WHERE record = ? ORDER BY id"
    target.executemany(
        "INSERT INTO views (record, seconds, level) VALUES (?, ?, ?)", map(tuple, source.execute(query, (number,)))
    )


def check_records(ledger: Ledger) -> None:
    """Raise if the table of records is damaged. It may then lack rows that nobody has forgotten."""
    with ledger.opened() as database:
        if database.execute("PRAGMA integrity_check(records)").fetchone()[0] != "ok":
            raise LedgerError(f"The ledger {ledger.path} is damaged, so its spare was left as it is.")


def update_mirror(ledger: Ledger, mirror: Ledger) -> None:
    """Give the mirror the ledger's records. What was forgotten there is erased here too."""
    ours = list_records(ledger)
    theirs = list_records(mirror)
    if forgotten := sorted(theirs.keys() - ours.keys()):
        check_records(ledger)
        mirror.withdraw(forgotten)
    changed = [(*ours[number][-2:], number) for number in ours.keys() & theirs.keys() if ours[number] != theirs[number]]
    with mirror.opened(writing=True) as target:
        target.executemany("UPDATE records SET time = ?, name = ? WHERE id = ?", changed)
    new = sorted(ours.keys() - theirs.keys())
    for start in range(0, len(new), AT_ONCE):
        with mirror.opened(writing=True) as target, ledger.opened() as source:
            for number in new[start : start + AT_ONCE]:
                copy_record(source, target, number)
