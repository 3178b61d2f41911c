"""Keeping a second ledger like a first, with the same ids and no index. Only what has changed is written."""

from typing import NamedTuple

from .errors import LedgerError
from .merging import take_files
from .nouns import File
from .store import Ledger


class Listing(NamedTuple):
    files: dict[int, File]  # by their ids
    stamps: dict[int, int]  # the count of each file's, if it has any
    highest_id: int
    identity: str | None


def list_ledger(ledger: Ledger) -> Listing:
    with ledger.read() as queries:
        files = {file.id: file for file in queries.list_files()}
        return Listing(files, queries.count_stamps(), queries.find_highest_id(), queries.read_identity())


def is_mirror_of(original: Listing, mirror: Listing) -> bool:
    """Tell whether the mirror was made from this ledger, and not from one that it has replaced or from a later state of it."""
    shared = original.files.keys() & mirror.files.keys()
    have_same_files = all(original.files[number].uid == mirror.files[number].uid for number in shared)
    return original.identity == mirror.identity and have_same_files and original.highest_id >= mirror.highest_id


def update_mirror(ledger: Ledger, mirror: Ledger) -> bool:
    """Give the mirror the ledger's records, and erase what was forgotten there. Return False if it is another ledger's."""
    original = list_ledger(ledger)
    if not mirror.find_highest_id():
        with mirror.write() as changes:
            changes.set_identity(original.identity)
    mirrored = list_ledger(mirror)
    forgotten = sorted(mirrored.files.keys() - original.files.keys())
    if forgotten:
        with ledger.read() as queries:
            if not queries.are_files_intact():  # it may lack rows that nobody has forgotten
                raise LedgerError(f"The ledger {ledger.path} is damaged, so its spare was left as it is.")
    if not is_mirror_of(original, mirrored):
        return False
    if forgotten:
        mirror.forget(forgotten)
    changed = []
    for number, file in original.files.items():
        if file != mirrored.files.get(number) or original.stamps.get(number) != mirrored.stamps.get(number):
            changed.append(number)
    take_files(ledger, mirror, changed, with_index=False)
    return True
