"""Finding the pictures among the paths that a user names, and finding them again unchanged."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..common.errors import InputError
from ..media.clips import VIDEO_SUFFIXES, ClipFile, container_of
from .journal import Record

SUFFIXES = (
    frozenset(
        [".png", ".apng", ".jpg", ".jpeg", ".jpe", ".jfif", ".webp", ".avif", ".tif", ".tiff", ".bmp", ".gif", ".heic", ".heif"]
    )
    | VIDEO_SUFFIXES
)
OPENINGS = (b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"II*\0", b"MM\0*")
BRANDS = (b"WEBP", b"avif", b"avis", b"heic", b"heix", b"mif1")


def looks_like_picture(path: Path) -> bool:
    if path.name.startswith("._"):  # what macOS leaves beside each file on other drives
        return False
    if path.suffix.lower() in SUFFIXES:
        return True
    try:
        with path.open("rb") as file:
            head = file.read(12)
    except OSError:
        return False
    if container_of(head) and not head[8:].startswith(b"M4A") and path.suffix.lower() not in (".mka", ".weba", ".m4a"):
        return True
    return head.startswith(OPENINGS) or head[8:] in BRANDS or (head[:2] == b"BM" and head[6:10] == bytes(4))


def walk(folder: Path, parents: frozenset[str] = frozenset()) -> Iterator[Path]:
    """Links are followed, except back into a folder that is being walked."""
    real = os.path.realpath(folder)
    try:
        names = [] if real in parents else sorted(os.listdir(folder))
    except OSError:
        yield folder  # reading it will fail, and say why
        return
    for path in (folder / name for name in names):
        if os.path.isdir(path):
            yield from walk(path, parents | {real})
        elif (os.path.isfile(path) or not os.path.exists(path)) and looks_like_picture(path):
            yield path


def find_files(paths: Iterable[Path]) -> Iterator[Path]:
    """Each named file whatever it is, and the pictures in each named folder at any depth, in a fixed order."""
    for path in dict.fromkeys(paths):
        yield from walk(path) if os.path.isdir(path) else [path]


def check_unchanged(record: Record) -> Path:
    """The file that a result is of."""
    if ClipFile(Path(record["image"])).sha256() != record["sha256"]:
        raise InputError("The file changed after it was checked.")
    return Path(record["image"])
