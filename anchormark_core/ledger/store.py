"""A ledger, by the path of its file."""

import os
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, replace
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from ..common.errors import InputError
from ..common.folders import cause_of, make_folder
from .database.changes import Changes, make_storable
from .database.connection import open_to_read, open_to_write
from .database.older_formats import erase_from_kept_copies
from .database.queries import NO_ID, Queries, Selection
from .errors import LedgerError
from .nouns import Entry, File, Glimpse, HeldWork, Mark

FILE_NAME = "ledger.sqlite"


def tell_time() -> str:
    return datetime.now(timezone.utc).isoformat(timespec="seconds")


@dataclass(frozen=True)
class Ledger:
    """The records of what was sealed.

    Each call opens the file and is one transaction, so a ledger may be shared by threads and processes.
    """

    path: Path | str

    def read(self) -> AbstractContextManager[Queries]:
        return open_to_read(self.path)

    def write(self) -> AbstractContextManager[Changes]:
        return open_to_write(self.path)

    def create(self) -> "Ledger":
        """Make the file, for its owner alone, unless it is there."""
        try:
            make_folder(Path(self.path).parent)
            with suppress(FileExistsError):
                os.close(os.open(self.path, os.O_CREAT | os.O_EXCL, 0o600))
        except OSError as error:
            raise LedgerError(f"Cannot write {self.path}: {cause_of(error)}") from None
        return self.existing()

    def existing(self) -> "Ledger":
        """Return the ledger, or raise if its file is missing or is no ledger."""
        with self.read():
            return self

    def check_writable(self) -> None:
        """Make the file unless it is there, and refuse it now if it cannot be written."""
        with self.create().write() as changes:
            changes.touch()

    def add_all(self, entries: Iterable[Entry], is_pending: bool = False) -> list[int]:
        """Record all of these files or none, and return their ids. A pending one must then be confirmed or withdrawn."""
        now = tell_time()
        with self.create().write() as changes:
            return [changes.add_entry(entry, now, is_pending) for entry in entries]

    def add(self, entry: Entry, is_pending: bool = False) -> int:
        return self.add_all([entry], is_pending)[0]

    def add_saved_file(self, number: int, name: str, sha256: str) -> int | None:
        """Record a file that was saved from a record's pixels, and return its id, unless that record has gone."""
        with self.write() as changes:
            return changes.add_saved_file(number, File(name, sha256, time=tell_time()))

    def add_master(self, entry: Entry) -> None:
        with self.create().write() as changes:
            changes.add_master(entry, tell_time())

    def add_copy(self, master: str, mark: Mark, file: File) -> int:
        """Record a buyer's copy of the master with this digest, and return its id."""
        with self.write() as changes:
            number = changes.add_copy(master, mark, replace(file, time=tell_time()))
        if not number:
            raise InputError("its master was forgotten meanwhile, so a copy could not be traced.")
        return number

    def list_buyers(self) -> dict[str, int]:
        """Return each buyer's count of pictures, the earliest buyer first."""
        with self.read() as queries:
            return queries.count_copies_by_buyer()

    def forget_buyer(self, name: str) -> int:
        """Erase a buyer's name and the records of their copies, and return the count of those. They can then not be traced."""
        with self.write() as changes:
            numbers = changes.list_files_for(make_storable(unicodedata.normalize("NFC", name)))
            if not numbers:
                raise InputError("The ledger has no buyer of exactly that name, so nothing was forgotten.")
            for number in numbers:
                changes.erase_file(number)
        return len(numbers)

    def has_masters(self) -> bool:
        with self.read() as queries:
            return queries.has_masters()

    def confirm(self, names: Mapping[int, str | None]) -> None:
        """Note that these pending files now exist, by their ids. Each gets the name that is given, if one is."""
        with self.write() as changes:
            for number, name in names.items():
                changes.confirm_file(number, name)

    def withdraw(self, numbers: Iterable[int]) -> None:
        """Note that the job which added these pending files has not written them."""
        with self.write() as changes:
            for number in numbers:
                changes.withdraw_file(number)

    def forget(self, numbers: Sequence[int] | None) -> int:
        """Erase these records, or with None all, and the works that are left with none. If one is not there, none is erased."""
        with self.write() as changes:
            if numbers is None:
                uids = [file.uid for file in changes.list_files()]
                changes.erase_all()
            else:
                uids = [require_file(changes, number).uid for number in set(numbers)]
                for number in set(numbers):
                    forget_file(changes, number)
        erase_from_kept_copies(Path(self.path), uids)
        return len(uids)

    def newest(
        self,
        count: int,
        before: int | None = None,
        search: str = "",
        message: str | None = None,
        fingerprint: str | None = None,
    ) -> list[dict[str, Any]]:
        """Return records, the newest first. `search` takes words, and `message` and `fingerprint` must be exact."""
        with self.read() as queries:
            return queries.list_records(count, before, select(search, message, fingerprint))

    def count(self, search: str = "", message: str | None = None, fingerprint: str | None = None) -> int:
        with self.read() as queries:
            return queries.count_records(select(search, message, fingerprint))

    def count_pending(self) -> int:
        with self.read() as queries:
            return queries.count_pending_files()

    def count_unstamped(self) -> int:
        with self.read() as queries:
            return queries.count_unstamped_files()

    def find_written(self, sha256: str, fingerprint: str) -> int | None:
        """Return the earliest record of a file that has this hash and a mark of this key, unless it is pending."""
        with self.read() as queries:
            return queries.find_written_file(sha256, fingerprint)

    def has_file(self, sha256: str) -> bool:
        with self.read() as queries:
            return queries.has_file(sha256)

    def read_picture(self, number: int) -> bytes | None:
        """Return the small copy of a record's work, as a WebP."""
        with self.read() as queries:
            work = queries.find_work_of_file(number)
            return queries.read_first_picture(work) if work else None

    def find_highest_id(self) -> int:
        """Return the highest id that a record has ever had. Ids are never used again."""
        with self.read() as queries:
            return queries.find_highest_id()

    # These make it a `Catalogue`.

    def count_marks(self) -> int:
        with self.read() as queries:
            return queries.count_marks()

    def find_features(self, words: Sequence[int]) -> Iterator[tuple[int, int, int, int]]:
        with self.read() as queries:
            yield from queries.find_features(words)

    def locate_view(self, view: int) -> tuple[int, float] | None:
        with self.read() as queries:
            return queries.locate_view(view)

    def read_work(self, work: int) -> HeldWork | None:
        with self.read() as queries:
            return queries.read_held_work(work)

    def glimpse_works(self, fingerprint: str, message: str, nonce: bytes) -> list[Glimpse]:
        with self.read() as queries:
            return queries.glimpse_works(fingerprint, message, nonce)


def select(search: str, message: str | None, fingerprint: str | None) -> Selection:
    try:
        f"{message} {fingerprint}".encode()
    except UnicodeError:
        raise InputError("A message and a key's fingerprint are text, and this is not UTF-8.") from None
    return Selection(search, message, fingerprint and fingerprint.lower())


def require_file(changes: Changes, number: int) -> File:
    file = changes.read_file(number) if 0 < number < NO_ID else None
    if not file:
        raise InputError(f"The ledger has no record {number}, so nothing was forgotten.")
    return file


def forget_file(changes: Changes, number: int) -> None:
    """Erase a file. With a master go the records of its buyers' copies, which could no longer be traced."""
    work = changes.find_work_of_file(number)
    changes.erase_file(number)
    for copy in changes.list_orphaned_copies(work) if work else ():
        changes.erase_file(copy)


def as_ledger(given: object) -> Ledger:
    """Return the ledger that a program gives, by itself or by its path."""
    if isinstance(given, str | os.PathLike):
        return Ledger(Path(given))
    if not isinstance(given, Ledger):
        raise InputError(f"A ledger is a Ledger or its path, and not {type(given).__name__}.")
    return given
