"""Fitted readers on disk: those that ship, and a user's own."""

import logging
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..common.atomic_write import check_name, write_new
from ..common.choices import AUTO
from ..common.errors import InputError
from ..common.folders import files_in
from ..common.home import personal_home
from ..common.text import printable
from .carriers import PAINT
from .clip import AnyReader
from .file_format import encode_readers, load_readers
from .pixel import PixelReader

SUFFIX = ".safetensors"
SHIPPED = Path(__file__).with_name("fitted")
RESERVED = (AUTO, PAINT.name, "inversion")  # names of families that have no file
DEMO_FAMILY = "demo"  # the reader of the bundled model


def is_shipped(family: str) -> bool:
    return (SHIPPED / f"{family}{SUFFIX}").exists()


def new_reader_path(folder: Path, name: str, may_hide: bool = False) -> Path:
    """Return where a new reader would go. Ask before fitting it, so that a bad name costs no time."""
    if name in RESERVED or (not may_hide and is_shipped(name)):
        raise InputError(f"The name '{name}' is taken by AnchorMark itself. Choose another for the reader.")
    path = folder / (check_name(name, "reader") + SUFFIX)
    if os.path.exists(path):
        raise InputError(f"The reader {path} exists, and is never overwritten. Choose another name, or delete it.")
    return path


def save_readers(readers: Sequence[AnyReader], folder: Path) -> Path:
    """Store one family's readers in a new file."""
    path = new_reader_path(folder, readers[0].name, may_hide=True)
    write_new(path, encode_readers(readers))
    return path


def personal_folder() -> Path:
    """Return where the command puts new readers. The command and the nodes both look here."""
    return personal_home() / "readers"


def list_reader_files(folder: Path) -> list[Path]:
    """List a folder's readers. A locked folder must not cost the shipped readers, nor keep the nodes from loading."""
    try:
        return files_in(folder, SUFFIX)
    except InputError as error:
        logging.warning("AnchorMark goes on without your own readers. %s", printable(str(error)))
        return []


def reader_files(folders: Iterable[Path] = ()) -> dict[str, Path]:
    """Return the readers' files, by family. A reader in a later folder hides one of the same name in an earlier one."""
    files = {}
    for folder in (SHIPPED, personal_folder(), *folders):
        for path in list_reader_files(folder):
            files[path.stem] = path
    return files


def free_name(wanted: str, folders: Iterable[Path]) -> str:
    """Return a valid name like this one, that no reader has."""
    used = {taken.casefold() for taken in (*reader_files(folders), *RESERVED)}
    stem = re.sub(r"[^\w-]", "", wanted)[:40]
    try:
        check_name(stem, "reader")
    except InputError:
        stem = "model"
    name = stem
    number = 1
    while name.casefold() in used:
        number += 1
        name = f"{stem}-{number}"
    return name


def find_readers(family: str = AUTO, folders: Iterable[Path] = ()) -> list[AnyReader]:
    files = reader_files(folders)
    if family != AUTO and family not in files:
        raise InputError(f"There is no reader for the family {family!r}. Choose from {', '.join(files)}, or calibrate one.")
    readers: list[AnyReader] = []
    for name, path in files.items():
        if family in (AUTO, name):
            readers.extend(load_readers(path))
    return readers


def for_pictures(readers: Iterable[AnyReader]) -> list[PixelReader]:
    return [reader for reader in readers if isinstance(reader, PixelReader)]


def embedding_filter() -> PixelReader:
    """Return the reader that Seal paints through: the shipped one, even where a user's own hides its name."""
    readers = load_readers(SHIPPED / f"{PAINT.family}{SUFFIX}")
    return for_pictures(readers)[0]
