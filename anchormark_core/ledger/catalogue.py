"""Where recorded works are looked up: in a ledger, or in one marked original that the user has supplied."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

from .nouns import Entry, Glimpse, HeldMark, HeldWork
from .store import Ledger, as_ledger


class Catalogue(Protocol):
    def count_marks(self) -> int: ...

    def find_features(self, words: Sequence[int]) -> Iterator[tuple[int, int, int, int]]:
        """Yield the word, the view, the signature and the place of each feature that has one of these words."""

    def locate_view(self, view: int) -> tuple[int, float] | None:
        """Return a view's work, and its second."""

    def read_work(self, work: int) -> HeldWork | None: ...

    def glimpse_works(self, fingerprint: str, message: str, nonce: bytes) -> list[Glimpse]:
        """Return a glimpse for each pose at which a work has this mark, the earliest first."""


@dataclass(frozen=True, eq=False)
class Original:
    """One work with its marks, in memory alone. Its file has no id and no date."""

    entry: Entry = field(repr=False)

    @property
    def message(self) -> str:
        return self.entry.marks[0].message

    @cached_property
    def features_by_word(self) -> dict[int, dict[int, tuple[int, int, int, int]]]:
        """Each view's first feature with a word, as a ledger would keep it."""
        index: dict[int, dict[int, tuple[int, int, int, int]]] = {}
        for number, view in enumerate(self.entry.work.views):
            for word, signature, place in view.features or ():
                index.setdefault(word, {}).setdefault(number, (word, number, signature, place))
        return index

    def count_marks(self) -> int:
        return len(self.entry.marks)

    def find_features(self, words: Sequence[int]) -> Iterator[tuple[int, int, int, int]]:
        for word in words:
            yield from self.features_by_word.get(word, {}).values()

    def locate_view(self, view: int) -> tuple[int, float]:
        return 1, self.entry.work.views[view].seconds

    def read_work(self, work: int) -> HeldWork:
        marks = [HeldMark(mark, [self.entry.file]) for mark in self.entry.marks]
        return HeldWork(self.entry.work.duration, self.entry.work.copies, marks, self.entry.work.reference)

    def glimpse_works(self, fingerprint: str, message: str, nonce: bytes) -> list[Glimpse]:
        copies = self.entry.work.copies
        thumbnails = [copy.thumbnail for copy in copies]
        glimpses = []
        for mark in self.entry.marks:
            if (mark.fingerprint, mark.message, mark.nonce) == (fingerprint, message, nonce):
                glimpses.append(Glimpse(1, mark.pose, [copies[0].pose], thumbnails))
        return glimpses


def hash_holdings(catalogues: Iterable[Catalogue]) -> str:
    """Return a hash that changes whenever a work is added to any of these."""
    facts = []
    for catalogue in catalogues:
        if isinstance(catalogue, Ledger):
            with catalogue.read() as queries:
                facts.append(f"{queries.read_identity()} {queries.find_highest_id()}")
        elif isinstance(catalogue, Original):
            facts.append(catalogue.entry.work.digest)
    return hashlib.sha256(str(sorted(facts)).encode()).hexdigest()[:12]


def as_catalogues(given: object) -> list[Catalogue]:
    """Return what a program gives as ledgers: one or several, each a ledger, its path or an original."""
    several = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return [one if isinstance(one, Original) else as_ledger(one) for one in several]
