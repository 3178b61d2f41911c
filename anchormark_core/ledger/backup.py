"""One file with all that a second computer needs but the key: the ledger and the learned readers. docs/format.md specifies it."""

import errno
import json
import os
import re
import shutil
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import BadZipFile, ZipFile

from ..common.atomic_write import new_file, write_new
from ..common.errors import InputError
from ..common.text import counted, printable
from ..keys.families import all_notes, note_all
from ..readers.file_format import load_readers
from ..readers.store import SHIPPED, SUFFIX, free_name, reader_files
from .merging import check_whole, copy_ledger, merge
from .reminder import newest_id, note_export, unexported
from .store import FILE_NAME, Ledger, LedgerError

FORMAT, VERSION, MANIFEST = "anchormark-backup", 1, "backup.json"
READER = re.compile(rf"readers/([^/\\]+){SUFFIX}")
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
    newest: int  # record's id
    damaged_readers: list[str]

    def describe(self) -> str:
        held = f"The backup holds {counted(self.records, 'record')} and {counted(self.readers, 'reader')}. It holds no key."
        names = printable(", ".join(self.damaged_readers))
        return f"{held} These readers are damaged and were left out, so learn their models again: {names}." if names else held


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


def export(own: Belongings, target: Path) -> Exported:
    """Write a new file. Once it is safe, tell `note_export`."""
    readers, records, newest = {name: path for name, path in own.readers().items() if is_whole(path)}, 0, 0
    with (
        new_file(target) as draft,
        TemporaryDirectory(dir=draft.parent) as scratch,
        ZipFile(draft, "w", strict_timestamps=False) as archive,
    ):
        archive.writestr(MANIFEST, json.dumps({"format": FORMAT, "version": VERSION, "families": all_notes(own.home)}))
        if own.ledger and os.path.exists(own.ledger.path):
            copy = copy_ledger(own.ledger, Path(scratch, FILE_NAME))
            records, newest = copy.count(), newest_id(copy)
            archive.write(copy.path, FILE_NAME)
        for name, path in readers.items():
            archive.write(path, f"readers/{name}{SUFFIX}")
    return Exported(records, len(readers), newest, sorted(own.readers().keys() - readers.keys()))


def unpacked(source: Path, folder: Path) -> tuple[dict[str, Path], dict[str, list[str]]]:
    """The readers' files and the notes. No name in the archive becomes a path. A ledger's own file counts as a backup too."""
    with source.open("rb") as file:
        if file.read(16) == b"SQLite format 3\0":
            copy_ledger(Ledger(source), folder / FILE_NAME)
            return {}, {}
    with ZipFile(source) as archive:
        with archive.open(MANIFEST) as file:
            manifest = json.loads(file.read(LONGEST_MANIFEST))
        if manifest["format"] != FORMAT:
            raise InputError(NO_BACKUP)
        if manifest["version"] != VERSION:
            raise InputError("That backup is of a newer format. Update AnchorMark.")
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


def restore(own: Belongings, source: Path) -> Imported:
    """Merge a backup into what is here. All of it is checked first, and importing it twice changes nothing."""
    with TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        theirs, keys, counts = Ledger(Path(scratch, FILE_NAME)), [], (0, 0)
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
            was_safe, counts = not unexported(own.ledger), merge(theirs, own.ledger)
            if was_safe:
                note_export(own.ledger, newest_id(own.ledger))
            with theirs.opened() as database:
                keys = [row[0] for row in database.execute("SELECT DISTINCT fingerprint FROM records ORDER BY 1")]
        names = {name: adopted(own, name, path.read_bytes()) for name, path in readers.items()}
    note_all(own.home, {key: [names.get(each, (each,))[0] for each in families] for key, families in notes.items()})
    new = [name for name, is_new in names.values() if is_new]
    return Imported(*counts, new, len(names) - len(new), keys)
