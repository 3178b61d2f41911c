"""Spares: a copy of each ComfyUI's keys, ledger and readers, outside its folder. docs/format.md specifies them.

Uninstalling a ComfyUI may delete its user folder, and a key cannot be replaced. Each ComfyUI writes only its own spare.
"""

import hashlib
import os
import secrets
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from ..common.atomic_write import replace_text, write_new
from ..common.errors import InputError
from ..common.folders import files_in, make_folder
from ..common.scratch import scratch_folder, sweep_home
from ..common.text import format_count, printable
from ..keys.families import all_notes, note_all
from ..keys.store import KeyStore, name_from
from ..publishing.certificates import FOLDER as CERTIFICATES
from ..publishing.certificates import copy_certificates, list_certificate_files
from ..readers.store import SUFFIX
from .backup import Holdings, adopt_reader, export, restore
from .errors import DamagedLedger
from .mirror import update_mirror
from .store import FILE_NAME, Ledger

ID_FILE = "spare-id"  # in a ComfyUI's folder. A new ComfyUI at the same path lacks it, and so leaves the old spare alone
TAKEN_FOLDER = "spares-taken"  # in a ComfyUI's folder, with a note of each spare that was brought in
ORIGIN_FILE = "origin.txt"  # in a spare


def copy_keys(source: Path, target: Path) -> list[str]:
    """Add the keys that the target lacks, and return the names that all of them have there. None is replaced or removed."""
    theirs = KeyStore(source)
    ours = KeyStore(target)
    names = []
    for name, key in theirs.load_usable().items():
        names.append(ours.take_in(name_from(name), key))
        if theirs.is_backed_up(key) and not ours.is_backed_up(key):
            ours.note_backup(key)
    return names


def is_intact(ledger: Ledger) -> bool:
    try:
        with ledger.read() as queries:
            return queries.is_intact()
    except DamagedLedger:
        return False


def read_progress(spare: Path) -> str:
    """Return the highest id that the spare's ledger has used, as it is noted."""
    path = spare / FILE_NAME
    return str(Ledger(path).find_highest_id() if path.exists() else 0)


@dataclass(frozen=True)
class Offer:
    """What another ComfyUI, or an earlier one, has left."""

    id: str
    origin: str
    keys: list[str]
    records: int
    readers: int


@dataclass(frozen=True)
class Spares:
    home: Path  # this ComfyUI's AnchorMark folder
    folder: Path  # of all spares
    is_kept: bool = True  # whether this ComfyUI keeps one. A portable one writes nothing outside itself
    lock: "threading.RLock" = field(default_factory=threading.RLock, repr=False)

    def find_own_name(self) -> str | None:
        try:
            token = (self.home / ID_FILE).read_bytes()
        except OSError:
            return None
        # A copy of a ComfyUI has its token too, so the path counts.
        return hashlib.sha256(token + os.fsencode(os.path.realpath(self.home))).hexdigest()[:16]

    def make_spare(self, name: str) -> Path:
        spare = self.folder / name
        make_folder(self.folder)
        if not (spare / ORIGIN_FILE).exists():
            write_new(spare / ORIGIN_FILE, printable(str(self.home)).encode())
        return spare

    def state(self) -> list[tuple[Path, int]]:
        """Return what changes whenever there is something new to keep."""
        watched = [self.home / name for name in (FILE_NAME, "keys", "backed-up", "readers", CERTIFICATES)]
        watched.extend(self.home.glob("families/*"))
        return [(path, path.stat().st_mtime_ns) for path in watched if path.exists()]

    def keep(self) -> Path | None:
        """Bring this ComfyUI's spare up to date, and return its folder. None is begun while there is no key."""
        with self.lock:
            if not self.is_kept or not (self.find_own_name() or KeyStore(self.home).names()):
                return None
            if not self.find_own_name():
                write_new(self.home / ID_FILE, secrets.token_hex(16).encode())
            spare = self.make_spare(str(self.find_own_name()))
            sweep_home(spare)
            copy_keys(self.home, spare)
            copy_certificates(self.home, spare)
            for path in files_in(self.home / "readers", SUFFIX):
                adopt_reader(Holdings(None, spare), path.stem, path.read_bytes())
            note_all(spare, all_notes(self.home))
            self.keep_ledger(spare)
            return spare

    def keep_ledger(self, spare: Path) -> None:
        """Mirror the ledger. A mirror that is damaged, or whose ledger is gone, becomes a spare of its own."""
        ledger = Ledger(self.home / FILE_NAME)
        mirror = Ledger(spare / FILE_NAME)
        has_ledger = os.path.exists(ledger.path)
        if os.path.exists(mirror.path):
            try:
                if has_ledger and update_mirror(ledger, mirror):
                    return
            except DamagedLedger:
                if is_intact(mirror):  # so the ledger is the damaged one
                    raise
            os.rename(mirror.path, self.make_spare(secrets.token_hex(8)) / FILE_NAME)
        if has_ledger:
            update_mirror(ledger, mirror.create())

    def make_offer(self, spare: Path) -> Offer | None:
        """Return what the spare holds, if this ComfyUI lacks one of its keys, or has not brought in all of its records."""
        ours = {key.fingerprint for key in KeyStore(self.home).load_usable().values()}
        keys = KeyStore(spare).load_usable()
        records = 0
        has_new_records = False
        with suppress(InputError):
            records = Ledger(spare / FILE_NAME).count()
            if records > 0 and spare.name != self.find_own_name():
                has_new_records = self.read_taken(spare) != read_progress(spare)
        if not has_new_records and all(key.fingerprint in ours for key in keys.values()):
            return None
        origin = (spare / ORIGIN_FILE).read_text("utf-8", "replace")
        return Offer(spare.name, origin, list(keys), records, len(files_in(spare / "readers", SUFFIX)))

    def read_taken(self, spare: Path) -> str | None:
        """Return how far the spare's records went when it was last brought in."""
        try:
            return (self.home / TAKEN_FOLDER / spare.name).read_text("utf-8", "replace")
        except OSError:
            return None

    def offers(self) -> list[Offer]:
        """Return the spares that hold something which this ComfyUI lacks, the latest first."""
        spares = (path.parent for path in self.folder.glob(f"*/{ORIGIN_FILE}"))
        offers = []
        for spare in sorted(spares, key=lambda path: -path.stat().st_mtime):
            if offer := self.make_offer(spare):
                offers.append(offer)
        return offers

    def bring_in(self, name: str) -> tuple[list[str], str]:
        """Merge an offered spare into this ComfyUI. Return the names of its keys here, and a description."""
        with self.lock:
            if name not in [offer.id for offer in self.offers()]:
                raise InputError("There is no such spare, or it was brought in already.")
            spare = self.folder / name
            taken = read_progress(spare)
            names = copy_keys(spare, self.home)
            if not list_certificate_files(self.home):  # or another would sign from now on
                copy_certificates(spare, self.home)
            with scratch_folder() as scratch:
                backup = scratch / "spare.zip"
                exported = export(Holdings(Ledger(spare / FILE_NAME), spare), backup)
                imported = restore(Holdings(Ledger(self.home / FILE_NAME), self.home), backup, is_backup=False)
            replace_text(self.home / TAKEN_FOLDER / name, taken)
        keys = f"Brought in {format_count(len(names), 'key')}: {', '.join(names)}." if names else ""
        damage = exported.damage.describe() if exported.damage else ""
        return names, " ".join(filter(None, [keys, imported.describe(), damage]))
