"""Taking one ledger's files into another. Rows are only added, so each file keeps its date."""

import hashlib
import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from ..common.errors import InputError
from ..common.text import format_count
from ..imaging.geometry import Pose
from .database.changes import Changes
from .database.queries import Queries
from .database.salvage import rescue_rows
from .errors import DamagedLedger
from .nouns import File, Mark, Stamp, View, Work, are_sound
from .store import Ledger

AT_ONCE = 50  # files in one transaction, so that a Seal need not wait long
UNREADABLE = (ValueError, TypeError, LookupError, struct.error)  # what reading a damaged row raises, beside SQLite's own errors
DAMAGED = "The ledger in it is damaged, so nothing was imported."
NAMED = 10  # of the damaged records


@dataclass(frozen=True)
class Damage:
    records: list[int]  # the ids of those that are left out
    saved: int  # the count of the others

    def describe(self) -> str:
        if self.saved and not self.records:
            return "The ledger is damaged, though no record seems lost. Keep its file, and import this backup into a new ledger."
        loss = "no record could be read"
        if self.records:
            ids = ", ".join(map(str, self.records[:NAMED])) + (", …" if len(self.records) > NAMED else "")
            loss = f"{format_count(len(self.records), 'record')} had to be left out (ids: {ids})"
        advice = "Keep its file and your older backups, and import the backups into a new ledger."
        return f"The ledger is damaged, and {loss}. {advice}"


def is_sound_file(file: File, marks: Sequence[Mark]) -> bool:
    """Tell whether the values are of the right kinds. It may raise one of `UNREADABLE` instead."""
    datetime.fromisoformat(file.time)
    texts = [file.name, file.sha256, file.uid, file.hashed or ""]
    for mark in marks:
        Pose(**mark.pose)
        texts += [mark.fingerprint, mark.message, mark.recipient, mark.carrier or ""]
        if not isinstance(mark.nonce, bytes) or not isinstance(mark.level, int | None):
            return False
    return bool(marks) and all(isinstance(text, str) for text in texts)


def is_sound_work(work: Work) -> bool:
    """Do as `is_sound_file` does, for a work."""
    has_sound_views = all(isinstance(view.seconds, float) for view in work.views)
    return are_sound(work.copies) and has_sound_views and isinstance(work.digest, str) and isinstance(work.duration, float | None)


def is_sound_stamp(stamp: Stamp) -> bool:
    """Do as `is_sound_file` does, for a stamp."""
    datetime.fromisoformat(stamp.time)
    return isinstance(stamp.authority, str) and all(isinstance(part, bytes) for part in (stamp.token, stamp.salt, stamp.path))


def is_sound(source: Queries, number: int, with_index: bool, sound_works: set[int]) -> bool:
    """Tell whether a file can be taken, with its marks and its work. `sound_works` grows, so that each is read once."""
    try:
        file = source.read_file(number)
        work_id = source.find_work_of_file(number)
        if not file or not work_id or not is_sound_file(file, source.list_marks_of_file(number)):
            return False
        if not all(map(is_sound_stamp, source.list_stamps(number))):
            return False
        if work_id not in sound_works:
            work = source.read_work(work_id, with_index)
            if not work or not is_sound_work(work):
                return False
            sound_works.add(work_id)
    except UNREADABLE:
        return False
    return True


def check_whole(ledger: Ledger) -> None:
    """Raise unless `merge` can take in all of a ledger."""
    sound_works = set[int]()
    with ledger.read() as source:
        if not source.is_intact() or not all(is_sound(source, number, True, sound_works) for number in source.list_file_ids()):
            raise InputError(DAMAGED)


def name_variant(name: str, copies: Sequence[str]) -> str:
    """Return the digest of a work, or the uid of a file, that must stand beside one with other small copies."""
    return f"{name}+{hashlib.sha256(' '.join(copies).encode()).hexdigest()[:16]}"


def has_copies(target: Changes, work: int | None, copies: Sequence[str] | None) -> bool:
    """Tell whether a work has the small copies that a stamp binds. Without a stamp, any will do."""
    return not work or copies is None or target.hash_copies(work) == copies


def take_work(source: Ledger, target: Changes, work_id: int, copies: Sequence[str] | None, with_index: bool) -> int | None:
    """Return the target's id for one of the source's works, which is stored if need be, unless it was forgotten meanwhile."""
    with source.read() as queries:
        digest = str(queries.read_digest(work_id))
    if copies is not None and not has_copies(target, target.find_sound_work(digest), copies):
        digest = name_variant(digest, copies)
    if known := target.find_sound_work(digest):
        return known
    with source.read() as queries:
        work = queries.read_work(work_id, with_index)
    if not work:
        return None
    if not work.views:  # damage has taken them
        moments = sorted({copy.seconds for copy in work.copies if copy.picture})
        work = replace(work, views=[View(seconds, None) for seconds in moments])
    return target.store_work(replace(work, digest=digest))


def take_file(source: Ledger, target: Changes, number: int, with_index: bool) -> bool:
    """Give the target one of the source's files, with its stamps, and tell whether it was new there.

    The source is closed while the target is written, so that damage is blamed on the ledger that has it.
    """
    with source.read() as queries:
        file = queries.read_file(number)
        work_id = queries.find_work_of_file(number)
        if not file or not work_id:  # it was forgotten meanwhile
            return False
        marks = queries.list_marks_of_file(number)
        stamps = queries.list_stamps(number)
        copies = queries.hash_copies(work_id) if stamps else None
    known = target.find_file_by_uid(file.uid)
    if known and copies and target.list_stamps(known) and not has_copies(target, target.find_work_of_file(known), copies):
        file = replace(file, uid=name_variant(file.uid, copies))  # each ledger has stamped it with small copies of its own
        known = target.find_file_by_uid(file.uid)
    if known and has_copies(target, target.find_work_of_file(known), copies):
        taken = known
    elif not (work := take_work(source, target, work_id, copies, with_index)):
        return False
    elif known:
        target.move_file(known, work)
        taken = known
    else:
        taken = target.add_file(file, marks, work)
    if known and not file.is_pending:
        target.confirm_as(known, file)
    for stamp in stamps:
        target.add_stamp(taken, stamp)
    return not known


def take_files(source: Ledger, target: Ledger, numbers: Sequence[int], with_index: bool) -> int:
    """Give the target these files, and return how many were new there. In rising order, they keep their ids if they can."""
    new = 0
    for start in range(0, len(numbers), AT_ONCE):
        with target.create().write() as changes:
            for number in numbers[start : start + AT_ONCE]:
                new += take_file(source, changes, number, with_index)
    return new


def merge(source: Ledger, target: Ledger) -> tuple[int, int]:
    """Return how many records were new, and how many known."""
    with source.read() as queries:
        numbers = queries.list_file_ids()
    new = take_files(source, target, numbers, with_index=True)
    return new, len(numbers) - new


def salvage(ledger: Ledger, target: Path) -> Damage:
    """Write a damaged ledger's whole records to a new ledger, with their dates. The damaged file is only read."""
    rescued = Ledger(target.with_name(f"{target.name}-rows"))
    numbers = rescue_rows(ledger.path, Path(rescued.path))
    sound = []
    lost = []
    sound_works = set[int]()
    for number in numbers:
        try:
            with rescued.read() as source:
                can_be_taken = is_sound(source, number, False, sound_works)
        except DamagedLedger:
            can_be_taken = False
        if can_be_taken:
            sound.append(number)
        else:
            lost.append(number)
    take_files(rescued, Ledger(target).create(), sound, with_index=False)
    return Damage(lost, len(sound))
