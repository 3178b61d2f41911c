"""The one way of sealing: make a draft, record it, publish it, and confirm its record.

The command, the page, the node and `seal_file` go through it. `seal`, which only returns pixels, does not.
What is sealed, and where it goes, is up to a `Drafter`. `files` has those for files; one that only checks publishes nothing.
The node's file is saved later by ComfyUI, so `nodes/adapters/records.py` confirms its record when the run ends.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from ..common.errors import InputError
from ..common.text import trim_message
from ..keys.families import note_families
from ..ledger.errors import LedgerError
from ..ledger.nouns import Entry
from ..ledger.recording import make_entry
from ..ledger.store import Ledger
from ..media.clips import ClipFile
from ..media.sources import Content
from .result import KEPT, KEPT_MESSAGE, PAINTED
from .sealed import Sealed
from .sealer import OtherMessage, Sealer


@dataclass(frozen=True)
class Draft:
    """Something that is sealed, or only checked, and that nobody else can see yet."""

    sealed: Sealed
    content: Content  # as it will be stored
    unsealed: Content
    name: str = ""  # for its record
    sha256: str | None = None  # of its file, if that is known yet
    target: Path | None = None  # where that file will be

    def make_entry(self) -> Entry:
        is_fresh = self.sealed.action == PAINTED
        return make_entry(self.sealed.marks, self.content, self.name, self.sha256, self.unsealed, is_fresh)

    def is_published(self) -> bool:
        return bool(self.target and os.path.isfile(self.target) and ClipFile(self.target).sha256() == self.sha256)


Drafter = Callable[[Sealer], AbstractContextManager[Draft]]  # it publishes the draft if its block ends well


@dataclass(frozen=True)
class Books:
    """Where a seal is noted."""

    ledger: Ledger | None = None
    home: Path | None = None  # which has the notes of what each key is used with
    awaits_receipt: bool = False  # whether a new file's record stays pending, until the user is known to have the file

    @contextmanager
    def record(self, draft: Draft) -> Iterator[Sealed]:
        """Record a draft as pending while the block publishes it. A kill may leave a record with no file, never the reverse."""
        if not self.ledger:
            yield draft.sealed
            return
        if draft.sha256 and (known := self.ledger.create().find_written(draft.sha256, draft.sealed.verdict.key.fingerprint)):
            yield replace(draft.sealed, record=known)  # which spares making its small copies again
            return
        number = self.ledger.add(draft.make_entry(), is_pending=True)
        try:
            yield replace(draft.sealed, record=number)
        except BaseException:
            with suppress(InputError):  # the first failure is the one to tell of
                if draft.is_published():
                    self.ledger.confirm({number: draft.name})
                else:
                    self.ledger.withdraw([number])
            raise
        if self.awaits_receipt and draft.sealed.action != KEPT:
            return
        with suppress(LedgerError):  # the file is written, and a pending record serves it as well
            self.ledger.confirm({number: draft.name})


NO_BOOKS = Books()


def seal_and_record(sealer: Sealer, drafter: Drafter, books: Books = NO_BOOKS) -> Sealed:
    with ExitStack() as recording, drafter(sealer) as draft:
        sealed = recording.enter_context(books.record(draft))
    if books.home:
        note_families(books.home, sealer.key, sealed.families)
    return sealed


def seal_or_keep(sealer: Sealer, drafter: Drafter, books: Books) -> Sealed:
    """Seal with the message, or else with another of the key that is there already."""
    try:
        return seal_and_record(sealer, drafter, books)
    except OtherMessage as refusal:
        carried = refusal.carried
    return seal_and_record(replace(sealer, message=carried), drafter, books).with_notes(KEPT_MESSAGE)


def seal_as_typed(sealer: Sealer, drafter: Drafter, books: Books) -> Sealed:
    """Seal with a typed message, which was trimmed. A file may carry it with spaces, that can no longer be typed."""
    try:
        return seal_and_record(sealer, drafter, books)
    except OtherMessage as refusal:
        if trim_message(refusal.carried) != sealer.message:
            raise
        return seal_and_record(replace(sealer, message=refusal.carried), drafter, books)
