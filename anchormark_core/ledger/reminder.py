"""The reminder to export. A note beside a ledger holds the id of the newest record that is in a backup."""

import os
from contextlib import suppress
from pathlib import Path

from ..common.atomic_write import replace_text
from ..common.errors import InputError
from .store import Ledger

PILE = 20  # records, from which the reminder is given


def note_of(ledger: Ledger) -> Path:
    return Path(f"{ledger.path}.exported")


def newest_id(ledger: Ledger) -> int:
    return next((each["id"] for each in ledger.newest(1)), 0)


def ids_used(ledger: Ledger) -> int:
    """Return the highest id that a record has ever had. Ids are never used again."""
    with ledger.opened() as database:
        return database.execute("SELECT coalesce(max(seq), 0) FROM sqlite_sequence WHERE name = 'records'").fetchone()[0]


def note_export(ledger: Ledger, newest: int) -> None:
    with suppress(OSError, InputError):  # the reminder then stays
        replace_text(note_of(ledger), str(newest))


def unexported(ledger: Ledger | None) -> int:
    if ledger is None or not os.path.exists(ledger.path):
        return 0
    last = 0
    with suppress(OSError, ValueError):
        last = int(note_of(ledger).read_text("utf-8")[:18])
    if last > ids_used(ledger):  # the note is of a ledger that was deleted or replaced
        last = 0
    with ledger.opened() as database:
        return database.execute("SELECT count(*) FROM records WHERE id > ?", (last,)).fetchone()[0]


def reminder(ledger: Ledger | None) -> str | None:
    return f"{count} records of your ledger are in no backup." if (count := unexported(ledger)) >= PILE else None
