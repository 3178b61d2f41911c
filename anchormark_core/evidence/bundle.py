"""A bundle's layout and limits, and opening one that a stranger has sent."""

import json
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile

from ..common.errors import InputError
from ..stamping.tokens import MAX_TOKEN_BYTES

FORMAT = "anchormark-evidence"
VERSION = 1
MANIFEST = "evidence.json"
REPORT = "report.html"
README = "README.txt"
# In each work's folder. One with no stamp has only the first.
SMALL_COPY = "small-copy.webp"
LEAF = "leaf.txt"
PATH = "path.txt"
TOKEN = "token.tsr"
WORK = re.compile(r"work-\d{1,4}")
FOUND = re.compile(r"found-\d{1,4}(\.[a-z0-9]{1,12})?")

MAX_FINDS = 500
MAX_BYTES = 2**30  # of a bundle, packed or not
MAX_MEMBER_BYTES = {MANIFEST: 2**20, SMALL_COPY: 2**22, LEAF: 2**20, PATH: 2**13, TOKEN: MAX_TOKEN_BYTES}
MAX_DIRECTORY_BYTES = 2**20  # of the zip's list of members
MAX_GROWTH = 50  # on unpacking, of a bundle above `SMALL_BYTES`. Ours are not compressed, but may have been packed again
SMALL_BYTES = 2**25
END_SIGNATURE = b"PK\5\6"
LARGE_END_SIGNATURE = b"PK\6\7"  # 20 bytes before that, in a zip of 4 GB or 65,535 members
TAIL_BYTES = 2**16 + 42  # in which those two lie
NO_BUNDLE = "It is not a bundle of evidence, or it is damaged."
TOO_LARGE = "It is larger than any bundle of evidence."


class Find(NamedTuple):
    """One work in one found file."""

    found: str  # the member
    work: str  # the folder
    second: float  # at which a found clip shows the small copy


def check_directory(file: BinaryIO) -> None:
    """Refuse a zip whose list of members would take long to read."""
    size = file.seek(0, 2)
    file.seek(max(size - TAIL_BYTES, 0))
    before, signature, record = file.read().rpartition(END_SIGNATURE)
    if not signature:
        raise InputError(NO_BUNDLE)
    is_large_kind = before[-20:].startswith(LARGE_END_SIGNATURE)
    if size > MAX_BYTES or is_large_kind or int.from_bytes(record[8:12], "little") > MAX_DIRECTORY_BYTES:
        raise InputError(TOO_LARGE)


def check_members(archive: ZipFile, packed_bytes: int) -> None:
    members = archive.infolist()
    if sum(member.file_size for member in members) > min(max(MAX_GROWTH * packed_bytes, SMALL_BYTES), MAX_BYTES):
        raise InputError(TOO_LARGE)
    # Of two members with one name, a person might unpack the one that was not checked.
    has_twins = len({member.filename.lower() for member in members}) < len(members)
    if has_twins or any(member.compress_type not in (ZIP_STORED, ZIP_DEFLATED) for member in members):
        raise InputError(NO_BUNDLE)


def parse_find(fields: dict[str, object]) -> Find:
    found = str(fields["found"])
    work = str(fields["work"])
    second = fields["second"]
    if not FOUND.fullmatch(found) or not WORK.fullmatch(work) or not isinstance(second, int | float) or not 0 <= second < 10**6:
        raise InputError(NO_BUNDLE)
    return Find(found, work, float(second))


class Bundle:
    def __init__(self, archive: ZipFile) -> None:
        self.archive = archive
        self.names = set(archive.namelist())
        self.finds, self.token_hashes = self.read_manifest()

    def read(self, name: str) -> bytes:
        if name not in self.names:
            raise InputError(f"It lacks {name}.")
        member = self.archive.getinfo(name)
        if member.file_size > MAX_MEMBER_BYTES.get(name.rpartition("/")[2], MAX_BYTES):
            raise InputError(f"Its {name} is too large.")
        try:
            with self.archive.open(member) as file:
                return file.read(member.file_size)
        except (BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError):
            raise InputError(f"Its {name} is damaged.") from None

    def read_manifest(self) -> tuple[list[Find], dict[str, str]]:
        if MANIFEST not in self.names:
            raise InputError(NO_BUNDLE)
        data = self.read(MANIFEST)
        try:
            manifest = json.loads(data)
            if manifest["format"] != FORMAT:
                raise InputError(NO_BUNDLE)
            if manifest["version"] != VERSION:
                raise InputError("It is of a newer format. Update AnchorMark.")
            finds = list(map(parse_find, manifest["finds"]))
            token_hashes = dict(manifest["tokens"])
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, RecursionError):
            raise InputError(NO_BUNDLE) from None
        if not 0 < len(finds) <= MAX_FINDS:
            raise InputError(TOO_LARGE if finds else NO_BUNDLE)
        return list(dict.fromkeys(finds)), token_hashes


@contextmanager
def open_bundle(path: Path) -> Iterator[Bundle]:
    """Yield a bundle whose layout is sound. Nothing of it is written to disk."""
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    with file:
        try:
            check_directory(file)
            archive = ZipFile(file)
            check_members(archive, file.seek(0, 2))
            bundle = Bundle(archive)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except (BadZipFile, ValueError, RuntimeError, OSError):
            raise InputError(f"{path}: {NO_BUNDLE}") from None
        yield bundle
