"""Fitted readers on disk: those that ship, and a user's own."""

import hashlib
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path

from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor

from ..common.atomic_write import checked_name, write_new
from ..common.choices import AUTO
from ..common.errors import InputError
from ..common.home import personal_home
from ..keys.families import PAINTED_FAMILY
from .clip import AnyReader, ClipReader
from .pixel import COARSE, FINE, Filter, PixelReader

FORMAT, SUFFIX = "anchormark-reader", ".safetensors"
KINDS: dict[str, type[AnyReader]] = {"1": PixelReader, "2": ClipReader}  # by the version of the file
SHIPPED = Path(__file__).with_name("fitted")
DEMO_FAMILY = "demo"  # the reader of the bundled model
EMBEDDING_FAMILY = "sd3"  # the one that Seal paints through: of those shipped, it sees most of a given change after a repost


def checksum(cell: str, *weights: Tensor) -> str:
    return hashlib.sha256(cell.encode() + b"".join(each.numpy().tobytes() for each in weights)).hexdigest()


def new_reader_path(folder: Path, name: str, may_hide: bool = False) -> Path:
    """Where a new reader would go. Ask before fitting it, so that a bad name costs no time."""
    if name in (AUTO, PAINTED_FAMILY, "inversion") or (not may_hide and (SHIPPED / f"{name}{SUFFIX}").exists()):
        raise InputError(f"The name '{name}' is taken by AnchorMark itself. Choose another for the reader.")
    path = folder / (checked_name(name, "reader") + SUFFIX)
    if path.exists():
        raise InputError(f"The reader {path} exists, and is never overwritten. Choose another name, or delete it.")
    return path


def save_reader(reader: AnyReader, folder: Path) -> Path:
    fine, coarse = (each.weights.float().cpu().contiguous() for each in (reader.fine, reader.coarse))
    cell, version = str(reader.cell), next(name for name, kind in KINDS.items() if isinstance(reader, kind))
    metadata = {"format": FORMAT, "version": version, "cell": cell, "sha256": checksum(cell, fine, coarse)}
    path = new_reader_path(folder, reader.name, may_hide=True)
    write_new(path, save({"fine": fine, "coarse": coarse}, metadata))
    return path


def load_reader(path: Path) -> AnyReader:
    try:
        return parse_reader(path, path.stat().st_mtime_ns)
    except (SafetensorError, OSError, KeyError, TypeError) as error:
        raise InputError(f"The reader {path} is damaged ({error}). Delete it and calibrate again.") from None


@lru_cache(64)
def parse_reader(path: Path, modified: int) -> AnyReader:
    with safe_open(path, "pt") as file:
        metadata = file.metadata() or {}
        if metadata.get("format") != FORMAT:
            raise InputError(f"{path} is not an AnchorMark reader. Move it out of the readers folder.")
        if metadata["version"] not in KINDS:
            raise InputError(f"{path} is a reader of a newer format. Update AnchorMark.")
        fine, coarse = file.get_tensor("fine").clone(), file.get_tensor("coarse").clone()
    if metadata["sha256"] != checksum(metadata["cell"], fine, coarse):
        raise InputError(f"The reader {path} is damaged (its checksum is wrong). Delete it and calibrate again.")
    return KINDS[metadata["version"]](path.stem, int(metadata["cell"]), Filter(FINE, fine), Filter(COARSE, coarse))


def personal_folder() -> Path:
    """Where the command puts new readers. The command and the nodes both look here."""
    return personal_home() / "readers"


def reader_files(folders: Iterable[Path] = ()) -> dict[str, Path]:
    """The readers' files, by family. A reader in a later folder hides one of the same name in an earlier one."""
    return {path.stem: path for folder in (SHIPPED, personal_folder(), *folders) for path in sorted(folder.glob(f"*{SUFFIX}"))}


def find_readers(family: str = AUTO, folders: Iterable[Path] = ()) -> list[AnyReader]:
    files = reader_files(folders)
    if family != AUTO and family not in files:
        raise InputError(f"There is no reader for the family {family!r}. Choose from {', '.join(files)}, or calibrate one.")
    return [load_reader(path) for name, path in files.items() if family in (AUTO, name)]


def for_pictures(readers: Iterable[AnyReader]) -> list[PixelReader]:
    return [each for each in readers if isinstance(each, PixelReader)]


def embedding_filter() -> PixelReader:
    """The reader that Seal paints through: the shipped one, even where a user's own hides its name."""
    return for_pictures([load_reader(SHIPPED / f"{EMBEDDING_FAMILY}{SUFFIX}")])[0]
