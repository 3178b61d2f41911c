"""Where buyers' copies are put: in a folder for each, or in a zip for each."""

import hashlib
import os
import shutil
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from zipfile import BadZipFile, ZipFile

from ..common.atomic_write import draft_replacement
from ..common.errors import InputError
from ..common.scratch import sweep_drafts
from ..media.clips import ClipFile

UNPACKED = ".not yet packed"  # where copies wait for their zips, also over a kill. No buyer's folder begins with a dot


@dataclass(frozen=True)
class Delivery:
    out: Path
    folders: Mapping[str, str]  # by the buyers' names
    as_zips: bool = False

    def locate_folder(self, buyer: str) -> Path:
        return (self.out / UNPACKED if self.as_zips else self.out) / self.folders[buyer]

    def locate_zip(self, buyer: str) -> Path:
        return self.out / f"{self.folders[buyer]}.zip"

    def locate_existing(self, buyer: str, place: Path) -> Path:
        path = self.locate_folder(buyer) / place
        return path if os.path.lexists(path) else self.locate_zip(buyer) / place

    def hash_existing(self, buyer: str, place: Path) -> str | None:
        """Return the SHA-256 of what is in a copy's place, if anything is."""
        path = self.locate_folder(buyer) / place
        if os.path.lexists(path):
            return ClipFile(path).sha256()
        if not self.as_zips or not os.path.lexists(self.locate_zip(buyer)):
            return None
        try:
            with ZipFile(self.locate_zip(buyer)) as archive:
                return hashlib.sha256(archive.read(place.as_posix())).hexdigest()
        except KeyError:
            return None
        except (BadZipFile, OSError, RuntimeError):
            raise InputError(f"{self.locate_zip(buyer)} is damaged, or is no zip. Move it away.") from None

    def pack(self, buyer: str, places: list[Path]) -> None:
        """Add those of these copies that are waiting to the buyer's zip, in one step."""
        folder = self.locate_folder(buyer)
        waiting = [place for place in places if (folder / place).is_file()]
        if not waiting:
            return
        target = self.locate_zip(buyer)
        with draft_replacement(target) as draft:
            if target.exists():
                shutil.copyfile(target, draft)
            with ZipFile(draft, "a", strict_timestamps=False) as archive:
                packed = set(archive.namelist())
                for place in waiting:
                    if place.as_posix() not in packed:
                        archive.write(folder / place, place.as_posix())
        for place in waiting:
            (folder / place).unlink()

    def tidy(self) -> None:
        """Remove killed runs' drafts, and the folders that packing has emptied."""
        for top in {self.out / UNPACKED} if self.as_zips else set(map(self.locate_folder, self.folders)):
            for folder, _, _ in os.walk(top, topdown=False):
                sweep_drafts(Path(folder))
                if self.as_zips:
                    with suppress(OSError):
                        os.rmdir(folder)


def list_existing(out: Path) -> set[str]:
    """Return the names that buyers' folders and zips have there."""
    names = set[str]()
    for folder in (out, out / UNPACKED):
        with suppress(FileNotFoundError):
            names.update(name.removesuffix(".zip") for name in os.listdir(folder))
    return names
