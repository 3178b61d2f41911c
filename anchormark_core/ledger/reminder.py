"""The reminder to export. A note beside a ledger holds the id of the newest record that is in a backup."""

import os
from contextlib import suppress
from pathlib import Path

from ..common.atomic_write import replace_text
from ..common.errors import InputError
from .store import Ledger

PILE = 20  # records, from which the reminder is given


def locate_note(ledger: Ledger) -> Path:
    return Path(f"{ledger.path}.exported")


def find_newest_id(ledger: Ledger) -> int:
    with ledger.read() as queries:
        return queries.find_newest_id()


def note_export(ledger: Ledger, newest: int) -> None:
    with suppress(OSError, InputError):  # the reminder then stays
        replace_text(locate_note(ledger), str(newest))


def count_unexported(ledger: Ledger | None) -> int:
    """Count the records that are in no backup."""
    if ledger is None or not os.path.exists(ledger.path):
        return 0
    last = 0
    with suppress(OSError, ValueError):
        last = int(locate_note(ledger).read_text("utf-8")[:18])
    with ledger.read() as queries:
        if last > queries.find_highest_id():  # the note is of a ledger that was deleted or replaced
            last = 0
        return queries.count_files_after(last)


def word_reminder(ledger: Ledger | None) -> str | None:
    count = count_unexported(ledger)
    return f"{count} records of your ledger are in no backup." if count >= PILE else None
