"""One file with all that a second computer needs but the key: the ledger and the learned readers. docs/format.md specifies it."""

import errno
import json
import os
import re
import shutil
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple
from zipfile import BadZipFile, ZipFile

from ..common.atomic_write import draft_new_file, write_new
from ..common.errors import InputError
from ..common.scratch import scratch_folder, sweep_home
from ..common.text import format_count, printable
from ..keys.families import all_notes, note_all
from ..readers.file_format import load_readers
from ..readers.store import SHIPPED, SUFFIX, free_name, reader_files
from .database.connection import copy_file
from .errors import DamagedLedger, LedgerError
from .merging import Damage, check_whole, merge, salvage
from .reminder import count_unexported, find_newest_id, note_export
from .store import FILE_NAME, Ledger

FORMAT = "anchormark-backup"
VERSION = 1
MANIFEST = "backup.json"
READER = re.compile(rf"readers/([^/\\]+){SUFFIX}")
SQLITE = b"SQLite format 3\0"  # how a ledger's file opens
MAX_MANIFEST_BYTES = 2**20
NO_BACKUP = "That is not an AnchorMark backup, or it is damaged or incomplete. Nothing was imported."


@dataclass(frozen=True)
class Holdings:
    """Where one computer keeps what a backup holds. The ledger's file need not exist yet."""

    ledger: Ledger | None
    home: Path  # which has the folders of readers and of notes
    folders: Sequence[Path] = ()  # of further readers

    def list_readers(self) -> dict[str, Path]:
        """Return the files of the readers that are not shipped, by their names."""
        files = reader_files([*self.folders, self.home / "readers"])
        return {name: path for name, path in files.items() if path.parent != SHIPPED}


@dataclass(frozen=True)
class Exported:
    records: int
    readers: int
    newest: int  # record's id, or 0 unless all of the ledger is in the backup
    damaged_readers: list[str]
    damage: Damage | None = None  # of the ledger

    @property
    def is_damaged(self) -> bool:
        return bool(self.damage or self.damaged_readers)

    def describe(self) -> str:
        records = format_count(self.records, "record")
        readers = format_count(self.readers, "reader")
        sentences = [f"The backup holds {records} and {readers}. It holds no key."]
        if self.damage:
            sentences.append(self.damage.describe())
        if names := printable(", ".join(self.damaged_readers)):
            sentences.append(f"These readers are damaged and were left out, so learn their models again: {names}.")
        return " ".join(sentences)


@dataclass(frozen=True)
class Imported:
    records: int
    known_records: int
    readers: list[str]
    known_readers: int
    keys: list[str]  # the fingerprints of those that the backup's records were made with

    def describe(self) -> str:
        known = self.known_records + self.known_readers
        added = f"Imported {format_count(self.records, 'record')} and {format_count(len(self.readers), 'reader')}."
        return f"{added} Already here: {known}." if known else added


class Unpacked(NamedTuple):
    ledger: Ledger | None
    readers: dict[str, Path]
    notes: dict[str, list[str]]  # of families, by the key's fingerprint


def is_whole(reader: Path) -> bool:
    try:
        return bool(load_readers(reader))
    except InputError:
        return False


def make_importable_copy(ledger: Ledger, folder: Path) -> tuple[Ledger, Damage | None]:
    """Return a copy of the ledger that `restore` will take. Of a damaged ledger, it has the records that are whole."""
    try:
        copy_file(ledger.path, folder / "whole")
        check_whole(Ledger(folder / "whole"))
        return Ledger(folder / "whole"), None
    except InputError as error:
        if isinstance(error, LedgerError) and not isinstance(error, DamagedLedger):
            raise
    damage = salvage(ledger, folder / "salvaged")
    return Ledger(folder / "salvaged"), damage


def export(holdings: Holdings, target: Path) -> Exported:
    """Write a new file. Once it is safe, tell `note_export`. A damaged reader does not cost the ledger its backup."""
    all_readers = holdings.list_readers()
    readers = {name: path for name, path in all_readers.items() if is_whole(path)}
    exported = Exported(0, len(readers), 0, sorted(all_readers.keys() - readers.keys()))
    members = {f"readers/{name}{SUFFIX}": path for name, path in readers.items()}
    with (
        draft_new_file(target) as draft,
        scratch_folder(draft.parent) as scratch,
        ZipFile(draft, "w", strict_timestamps=False) as archive,
    ):
        if holdings.ledger and os.path.exists(holdings.ledger.path):
            copy, damage = make_importable_copy(holdings.ledger, scratch)
            with copy.read() as queries:
                records = queries.count_files_after(0)
            newest = 0 if damage else find_newest_id(copy)
            exported = replace(exported, records=records, newest=newest, damage=damage)
            members = {FILE_NAME: Path(copy.path), **members}
        manifest = {"format": FORMAT, "version": VERSION, "families": all_notes(holdings.home), "members": list(members)}
        archive.writestr(MANIFEST, json.dumps(manifest))
        for name, path in members.items():
            archive.write(path, name)
    return exported


def check_members(archive: ZipFile, listed: Sequence[str]) -> None:
    """Refuse an archive that has lost a member or its name. Backups from before release 1.2 do not list theirs."""
    if not set(listed) <= set(archive.namelist()):
        raise InputError(NO_BACKUP)
    for member in archive.infolist():
        with archive.open(member) as file:  # which compares the two places where a zip keeps the name
            if file.read(len(SQLITE)) == SQLITE and member.filename != FILE_NAME:
                raise InputError(NO_BACKUP)


def extract(archive: ZipFile, name: str, target: Path) -> Path:
    with archive.open(name) as packed, target.open("wb") as copy:
        shutil.copyfileobj(packed, copy)
    return target


def unpack(source: Path, folder: Path) -> Unpacked:
    """Unpack a backup, or a ledger's own file. No name in the archive becomes a path."""
    with source.open("rb") as file:
        is_ledger = file.read(len(SQLITE)) == SQLITE
    if is_ledger:
        copy_file(source, folder / FILE_NAME)
        return Unpacked(Ledger(folder / FILE_NAME), {}, {})
    with ZipFile(source) as archive:
        with archive.open(MANIFEST) as file:
            manifest = json.loads(file.read(MAX_MANIFEST_BYTES))
        if manifest["format"] != FORMAT:
            raise InputError(NO_BACKUP)
        if manifest["version"] != VERSION:
            raise InputError("That backup is of a newer format. Update AnchorMark.")
        check_members(archive, manifest.get("members", ()))
        size = sum(member.file_size for member in archive.infolist())
        if size > shutil.disk_usage(folder).free / 2:
            raise InputError(f"The backup unpacks to {size // 2**20} MB, and the disk has too little room. Nothing was imported.")
        ledger = None
        readers = {}
        for number, name in enumerate(archive.namelist()):
            if name == FILE_NAME:
                ledger = Ledger(extract(archive, name, folder / FILE_NAME))
            elif match := READER.fullmatch(name):
                readers[match[1]] = extract(archive, name, folder / f"{number}{SUFFIX}")
        notes = {fingerprint: list(map(str, names)) for fingerprint, names in manifest["families"].items()}
        return Unpacked(ledger, readers, notes)


def unpack_and_check(source: Path, folder: Path) -> Unpacked:
    try:
        unpacked = unpack(source, folder)
        if unpacked.ledger:
            check_whole(unpacked.ledger)
    except LedgerError as error:
        cause = str(error).replace(str(folder / FILE_NAME), "Its ledger").replace(str(source), "That file")
        raise InputError(cause) from None
    except InputError:
        raise
    except OSError as error:
        if error.errno == errno.EINVAL:  # a zip that has lost its start asks for a place before the file's
            raise InputError(NO_BACKUP) from None
        raise InputError(f"Cannot unpack the backup: {error.strerror}.") from None
    except (BadZipFile, zlib.error, EOFError, RuntimeError, LookupError, TypeError, AttributeError, ValueError):
        raise InputError(NO_BACKUP) from None
    for name, path in unpacked.readers.items():
        if not is_whole(path):
            raise InputError(f"Its reader {name!r} is damaged, or of a newer format. Nothing was imported.")
    return unpacked


def adopt_reader(holdings: Holdings, name: str, data: bytes) -> tuple[str, bool]:
    """Return the name that a reader has here, and whether it is new. None is replaced."""
    twins = [known for known, path in holdings.list_readers().items() if path.read_bytes() == data]
    if twins:
        twin = name if name in twins else twins[0]
        return twin, False
    name = free_name(name, [*holdings.folders, holdings.home / "readers"])
    write_new(holdings.home / "readers" / f"{name}{SUFFIX}", data)
    return name, True


def import_records(source: Ledger | None, target: Ledger | None, is_backup: bool) -> Imported:
    if not source or not source.count():
        return Imported(0, 0, [], 0, [])
    if not target:
        raise InputError("The backup holds records, and there is no ledger to take them. Name one with --ledger.")
    was_safe = not count_unexported(target)
    new, known = merge(source, target)
    if was_safe and is_backup:
        note_export(target, find_newest_id(target))
    with source.read() as queries:
        return Imported(new, known, [], 0, queries.list_fingerprints())


def restore(holdings: Holdings, source: Path, is_backup: bool = True) -> Imported:
    """Merge a backup into what is here. All of it is checked first, and importing it twice changes nothing.

    `is_backup` is False for a file that the user does not have, whose records are then still to be exported.
    """
    sweep_home(holdings.home)
    names_here = {}
    new_readers = []
    with scratch_folder() as scratch:
        unpacked = unpack_and_check(source, scratch)
        imported = import_records(unpacked.ledger, holdings.ledger, is_backup)
        for name, path in unpacked.readers.items():
            names_here[name], is_new = adopt_reader(holdings, name, path.read_bytes())
            if is_new:
                new_readers.append(names_here[name])
    for fingerprint, families in unpacked.notes.items():
        note_all(holdings.home, {fingerprint: [names_here.get(family, family) for family in families]})
    return replace(imported, readers=new_readers, known_readers=len(names_here) - len(new_readers))
