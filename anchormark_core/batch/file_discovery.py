"""Finding the pictures among the paths that a user names."""

import os
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ..common.scratch import SCRATCH_NAME
from ..common.text import printable
from ..media.clips import container_of
from ..media.formats import HEAD_BYTES, SUFFIXES, is_picture, suggest_remedy

MAX_NAMED = 3  # of the files that were skipped for one reason
NO_PICTURES = "they are not pictures, clips or documents"
OF_A_SYSTEM = "they hold a system's thumbnails, trash or snapshots"
# What Synology, QNAP, Western Digital, Samba, Windows, macOS, Linux desktops and programs that sync keep among a user's files.
# The page skips folders by the same pattern, so it must mean the same in JavaScript.
SYSTEM_FOLDER = re.compile(
    r"@eaDir|[#.@$]recycle(\.bin)?|[#.]snapshots?|@Recently-Snapshot|\.?@__thumb|\.wdmc|recycler|System Volume Information"
    r"|\.d?Trash(es|-\d+)?|\.(sh_)?thumbnails|\.AppleDouble|__MACOSX|\.Spotlight-V100|\.TemporaryItems|\.DocumentRevisions-V100"
    rf"|\.stversions|\.dropbox\.cache|{SCRATCH_NAME.pattern}",
    re.I,
)


def looks_like_picture(path: Path) -> bool:
    """Tell whether the file looks like a picture, a clip, or a document that may hold pictures."""
    if path.name.startswith("._") or SCRATCH_NAME.fullmatch(path.name):  # macOS leaves the first beside files on other drives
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
    return is_picture(head) or suggest_remedy(head) is not None


@dataclass
class Skipped:
    """What a walk left out: for each reason, the count and the first names."""

    counts: dict[str, int] = field(default_factory=dict)
    names: dict[str, list[str]] = field(default_factory=dict)
    used: Collection[Path] = ()  # for their addresses, so they are not left out

    def add(self, path: Path, reason: str) -> None:
        if path in self.used:
            return
        self.counts[reason] = self.counts.get(reason, 0) + 1
        if self.counts[reason] <= MAX_NAMED:
            self.names.setdefault(reason, []).append(printable(path.name))

    def describe(self) -> str:
        lines = []
        for reason, count in self.counts.items():
            more = ", …" if count > MAX_NAMED else ""
            lines.append(f"Skipped, since {reason}: {count} ({', '.join(self.names[reason])}{more}).")
        return " ".join(lines)


def real_path(path: Path) -> Path:
    """Return the path without its links. Unlike `Path.resolve`, it never raises for a loop of them."""
    return Path(os.path.realpath(path))


class Walk:
    """A walk through the folders that a user names. Links are followed, and each folder is visited once."""

    def __init__(self, roots: Sequence[Path], skipped: Skipped) -> None:
        self.real_roots = [real_path(root) for root in roots if os.path.isdir(root)]
        self.skipped = skipped
        self.visited = set[Path]()

    def is_reached_anyway(self, real: Path) -> bool:
        """Tell whether a link's target lies in a named folder. Its files are then listed under their own paths."""
        ways = [real.relative_to(root).parts for root in self.real_roots if real.is_relative_to(root)]
        return any(not any(map(SYSTEM_FOLDER.fullmatch, way)) for way in ways)

    def find_files_below(self, folder: Path) -> Iterator[Path]:
        real = real_path(folder)
        if real in self.visited:
            return
        self.visited.add(real)
        try:
            names = sorted(os.listdir(folder))
        except OSError:
            yield folder  # reading it will fail, and say why
            return
        for name in names:
            path = folder / name
            if not os.path.isdir(path):
                is_plain = os.path.isfile(path) or not os.path.exists(path)
                if is_plain and looks_like_picture(path):
                    yield path
                else:
                    self.skipped.add(path, NO_PICTURES)
            elif SYSTEM_FOLDER.fullmatch(name):
                self.skipped.add(path, OF_A_SYSTEM)
            elif real_path(path) == real / name or not self.is_reached_anyway(real_path(path)):
                yield from self.find_files_below(path)


def files_by_root(paths: Iterable[Path], skipped: Skipped) -> Iterator[tuple[Path, Path]]:
    """Yield each file of `find_files`, after the named path that led to it."""
    roots = list(dict.fromkeys(paths))
    walk = Walk(roots, skipped)
    for root in roots:
        if os.path.isdir(root):
            for path in walk.find_files_below(root):
                yield root, path
        else:
            yield root, root


def find_files(paths: Iterable[Path], skipped: Skipped | None = None) -> Iterator[Path]:
    """Yield each named file whatever it is, and the pictures in each named folder at any depth, in a fixed order."""
    return (path for _, path in files_by_root(paths, skipped or Skipped()))
