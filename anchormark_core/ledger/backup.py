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
from zipfile import BadZipFile, ZipFile

from ..common.atomic_write import new_file, write_new
from ..common.errors import InputError
from ..common.scratch import scratch_folder, sweep_home
from ..common.text import counted, printable
from ..keys.families import all_notes, note_all
from ..readers.file_format import load_readers
from ..readers.store import SHIPPED, SUFFIX, free_name, reader_files
from .merging import check_whole, copy_ledger, merge
from .reminder import newest_id, note_export, unexported
from .salvage import Damage, salvage
from .store import FILE_NAME, Ledger, LedgerError

FORMAT = "anchormark-backup"
VERSION = 1
MANIFEST = "backup.json"
READER = re.compile(rf"readers/([^/\\]+){SUFFIX}")
SQLITE = b"SQLite format 3\0"  # how a ledger's file opens
LONGEST_MANIFEST = 2**20
NO_BACKUP = "That is not an AnchorMark backup, or it is damaged or incomplete. Nothing was imported."


@dataclass(frozen=True)
class Belongings:
    """Where one computer keeps them. The ledger's file need not exist yet."""

    ledger: Ledger | None
    home: Path  # which has the folders of readers and of notes
    folders: Sequence[Path] = ()  # of further readers

    def readers(self) -> dict[str, Path]:
        return {
            name: path for name, path in reader_files([*self.folders, self.home / "readers"]).items() if path.parent != SHIPPED
        }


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
        sentences = [
            f"The backup holds {counted(self.records, 'record')} and {counted(self.readers, 'reader')}. It holds no key."
        ]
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
        added = f"Imported {counted(self.records, 'record')} and {counted(len(self.readers), 'reader')}."
        return f"{added} Already here: {known}." if known else added


def is_whole(reader: Path) -> bool:
    """A damaged reader must not cost the ledger its backup."""
    try:
        return bool(load_readers(reader))
    except InputError:
        return False


def importable_copy(ledger: Ledger, folder: Path) -> tuple[Ledger, Damage | None]:
    """Return a copy of the ledger that `restore` will take. Of a damaged ledger, it has the records that are whole."""
    try:
        copy = copy_ledger(ledger, folder / "whole")
        check_whole(copy)
        return copy, None
    except InputError as error:
        if isinstance(error, LedgerError) and not error.is_damage:
            raise
    damage = salvage(ledger, folder / "salvaged")
    return Ledger(folder / "salvaged"), damage


def export(own: Belongings, target: Path) -> Exported:
    """Write a new file. Once it is safe, tell `note_export`."""
    readers = {name: path for name, path in own.readers().items() if is_whole(path)}
    made = Exported(0, len(readers), 0, sorted(own.readers().keys() - readers.keys()))
    members = {f"readers/{name}{SUFFIX}": path for name, path in readers.items()}
    with (
        new_file(target) as draft,
        scratch_folder(draft.parent) as scratch,
        ZipFile(draft, "w", strict_timestamps=False) as archive,
    ):
        if own.ledger and os.path.exists(own.ledger.path):
            copy, damage = importable_copy(own.ledger, scratch)
            made = replace(made, records=copy.count(), newest=0 if damage else newest_id(copy), damage=damage)
            members = {FILE_NAME: Path(copy.path), **members}
        manifest = {"format": FORMAT, "version": VERSION, "families": all_notes(own.home), "members": list(members)}
        archive.writestr(MANIFEST, json.dumps(manifest))
        for name, path in members.items():
            archive.write(path, name)
    return made


def check_members(archive: ZipFile, listed: Sequence[str]) -> None:
    """Refuse an archive that has lost a member or its name. Backups from before release 1.2 do not list theirs."""
    if not set(listed) <= set(archive.namelist()):
        raise InputError(NO_BACKUP)
    for member in archive.infolist():
        with archive.open(member) as file:  # which compares the two places where a zip keeps the name
            if file.read(len(SQLITE)) == SQLITE and member.filename != FILE_NAME:
                raise InputError(NO_BACKUP)


def unpacked(source: Path, folder: Path) -> tuple[dict[str, Path], dict[str, list[str]]]:
    """The readers' files and the notes. No name in the archive becomes a path. A ledger's own file counts as a backup too."""
    with source.open("rb") as file:
        if file.read(len(SQLITE)) == SQLITE:
            copy_ledger(Ledger(source), folder / FILE_NAME)
            return {}, {}
    with ZipFile(source) as archive:
        with archive.open(MANIFEST) as file:
            manifest = json.loads(file.read(LONGEST_MANIFEST))
        if manifest["format"] != FORMAT:
            raise InputError(NO_BACKUP)
        if manifest["version"] != VERSION:
            raise InputError("That backup is of a newer format. Update AnchorMark.")
        check_members(archive, manifest.get("members", ()))
        if (size := sum(each.file_size for each in archive.infolist())) > shutil.disk_usage(folder).free / 2:
            raise InputError(f"The backup unpacks to {size // 2**20} MB, and the disk has too little room. Nothing was imported.")
        readers = {
            found[1]: folder / f"{number}{SUFFIX}"
            for number, name in enumerate(archive.namelist())
            if (found := READER.fullmatch(name))
        }
        targets = {f"readers/{name}{SUFFIX}": path for name, path in readers.items()} | {FILE_NAME: folder / FILE_NAME}
        for name in set(archive.namelist()) & targets.keys():
            with archive.open(name) as packed, targets[name].open("wb") as copy:
                shutil.copyfileobj(packed, copy)
        return readers, {key: list(map(str, names)) for key, names in manifest["families"].items()}


def adopted(own: Belongings, name: str, data: bytes) -> tuple[str, bool]:
    """The name that a reader has here, and whether it is new. None is replaced."""
    if same := [known for known, path in own.readers().items() if path.read_bytes() == data]:
        return name if name in same else same[0], False
    name = free_name(name, [*own.folders, own.home / "readers"])
    write_new(own.home / "readers" / f"{name}{SUFFIX}", data)
    return name, True


def restore(own: Belongings, source: Path, is_backup: bool = True) -> Imported:
    """Merge a backup into what is here. All of it is checked first, and importing it twice changes nothing.

    `is_backup` is False for a file that the user does not have, whose records are then still to be exported.
    """
    sweep_home(own.home)
    with scratch_folder() as scratch:
        theirs = Ledger(Path(scratch, FILE_NAME))
        keys = []
        counts = (0, 0)
        try:
            readers, notes = unpacked(source, Path(scratch))
            if has_ledger := os.path.exists(theirs.path):
                check_whole(theirs.create())
        except LedgerError as error:
            raise InputError(str(error).replace(str(theirs.path), "Its ledger").replace(str(source), "That file")) from None
        except InputError:
            raise
        except OSError as error:  # a zip that has lost its start asks for a place before the file's
            raise InputError(
                NO_BACKUP if error.errno == errno.EINVAL else f"Cannot unpack the backup: {error.strerror}."
            ) from None
        except (BadZipFile, zlib.error, EOFError, RuntimeError, LookupError, TypeError, AttributeError, ValueError):
            raise InputError(NO_BACKUP) from None
        for name, path in readers.items():
            try:
                load_readers(path)
            except InputError:
                raise InputError(f"Its reader {name!r} is damaged, or of a newer format. Nothing was imported.") from None
        if has_ledger and theirs.count():
            if not own.ledger:
                raise InputError("The backup holds records, and there is no ledger to take them. Name one with --ledger.")
            was_safe = not unexported(own.ledger)
            counts = merge(theirs, own.ledger)
            if was_safe and is_backup:
                note_export(own.ledger, newest_id(own.ledger))
            with theirs.opened() as database:
                keys = [row[0] for row in database.execute("SELECT DISTINCT fingerprint FROM records ORDER BY 1")]
        names = {name: adopted(own, name, path.read_bytes()) for name, path in readers.items()}
    note_all(own.home, {key: [names.get(each, (each,))[0] for each in families] for key, families in notes.items()})
    new = [name for name, is_new in names.values() if is_new]
    return Imported(*counts, new, len(names) - len(new), keys)
