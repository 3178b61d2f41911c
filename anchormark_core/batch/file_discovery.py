"""Finding the pictures among the paths that a user names, and finding them again unchanged."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ..common.atomic_write import DRAFT_SUFFIX
from ..common.errors import InputError
from ..common.text import printable
from ..media.clips import ClipFile, container_of
from ..media.formats import HEAD_BYTES, SUFFIXES, is_picture, remedy
from .journal import Result

NAMED = 3  # of the files that were skipped


def looks_like_picture(path: Path) -> bool:
    """Whether the file looks like a picture, a clip, or a document that may hold pictures."""
    # What macOS leaves beside each file on other drives, and what we leave if the power fails.
    if path.name.startswith("._") or path.suffix == DRAFT_SUFFIX:
        return False
    if path.suffix.lower() in SUFFIXES:
        return True
    try:
        with path.open("rb") as file:
            head = file.read(HEAD_BYTES)
    except OSError:
        return False
    if container_of(head) and not head[8:].startswith(b"M4A") and path.suffix.lower() not in (".mka", ".weba", ".m4a"):
        return True
    return is_picture(head) or remedy(head) is not None


@dataclass
class Skipped:
    count: int = 0
    names: list[str] = field(default_factory=list)

    def add(self, path: Path) -> None:
        self.count += 1
        if self.count <= NAMED:
            self.names.append(printable(path.name))

    def describe(self) -> str:
        names = ", ".join([*self.names, "…"] if self.count > NAMED else self.names)
        return f"Skipped, since they are not pictures, clips or documents: {self.count} ({names})." if self.count else ""


def walk(folder: Path, skipped: Skipped, parents: frozenset[str] = frozenset()) -> Iterator[Path]:
    """Every file below a folder. Links are followed, except back into a folder that is being walked."""
    real = os.path.realpath(folder)
    try:
        names = [] if real in parents else sorted(os.listdir(folder))
    except OSError:
        yield folder  # reading it will fail, and say why
        return
    for path in (folder / name for name in names):
        if os.path.isdir(path):
            yield from walk(path, skipped, parents | {real})
        elif (os.path.isfile(path) or not os.path.exists(path)) and looks_like_picture(path):
            yield path
        else:
            skipped.add(path)


def find_files(paths: Iterable[Path], skipped: Skipped | None = None) -> Iterator[Path]:
    """Each named file whatever it is, and the pictures in each named folder at any depth, in a fixed order."""
    for path in dict.fromkeys(paths):
        yield from walk(path, skipped or Skipped()) if os.path.isdir(path) else [path]


def check_unchanged(result: Result) -> Path:
    """The file that a result is of."""
    if ClipFile(Path(result["image"])).sha256() != result["sha256"]:
        raise InputError("The file changed after it was checked.")
    return Path(result["image"])
