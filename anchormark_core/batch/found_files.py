"""The addresses of the files that a command was given: from its options, and from what lies beside the files."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from ..addresses.book import MAX_BYTES, AddressBook
from ..addresses.browser_records import read_browser_record
from ..addresses.links import is_address
from ..addresses.names import split_path
from ..common.errors import InputError
from ..common.text import printable
from ..verification.result import Result


def split_name(value: str) -> tuple[str, str] | None:
    """Return the two parts of `NAME=ADDRESS`. A name and an address may each have an equals sign of their own."""
    for equals in re.finditer("=", value):
        name = value[: equals.start()]
        address = value[equals.end() :]
        if os.path.exists(name) or (is_address(address) and not re.search(r"://|\?", name)):
            return name, address
    return None


@dataclass
class TypedAddresses:
    """The values of an option such as `--found-at`."""

    for_all: str = ""  # that have none of their own
    by_path: dict[Path, str] = field(default_factory=dict)  # of a file, or of a folder for its files that have none
    by_name: dict[str, str] = field(default_factory=dict)
    warning: str = ""

    @classmethod
    def parse(cls, option: str, values: Sequence[str], paths: Sequence[Path]) -> "TypedAddresses":
        """Take `NAME=ADDRESS` for that file. Of plain addresses, one is for all, and several are for the paths in their order."""
        typed = cls()
        plain = []
        for value in values:
            if named := split_name(value):
                typed.add(option, *named)
            elif value:
                plain.append(value)
        if len(plain) > 1 and len(plain) != len(paths):
            typed.for_all = " and ".join(plain)
            typed.warning = (
                f"Warning: {option} was given {len(plain)} addresses for {len(paths)} of PATH, so each file gets them all. "
                "Give one for each PATH, or write FILE=ADDRESS."
            )
            return typed
        if len(plain) == len(paths):
            for path, address in zip(paths, plain, strict=True):
                typed.by_path.setdefault(Path(os.path.abspath(path)), address)
        typed.for_all = plain[0] if len(plain) == 1 else ""
        return typed

    def add(self, option: str, name: str, address: str) -> None:
        path = Path(os.path.abspath(name))
        earlier = self.by_path.setdefault(path, address) if os.path.exists(name) else self.by_name.setdefault(name, address)
        if earlier != address:
            raise InputError(f"{option} gives {printable(name)} two addresses. Keep one.")

    def find_for_folder(self, path: Path) -> str:
        return next((self.by_path[folder] for folder in path.parents if folder in self.by_path), "")


def read_start(path: Path) -> bytes:
    """Return a file's bytes, or of a large one just enough to show that it is too large."""
    try:
        with path.open("rb") as file:
            return file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None


def list_neighbours(files: Sequence[Path], roots: Sequence[Path]) -> Iterator[tuple[Path, bool]]:
    """Yield what lies in the files' folders and above them as far as a named folder, and whether it is in such a folder."""
    named_folders = [root for root in roots if os.path.isdir(root)]
    folders = {file.parent for file in files}
    above = {parent for folder in folders for parent in (folder, *folder.parents)}
    inside = {folder for folder in above if any(folder.is_relative_to(root) for root in named_folders)}
    for folder in sorted(folders | inside):
        try:
            names = sorted(os.listdir(folder))
        except OSError:  # checking its files will say so
            continue
        yield from ((folder / name, folder in inside) for name in names)


class FoundFiles:
    """Of a file's addresses, a typed one counts most, then a list's, a downloader's, the browser's and its folder's."""

    def __init__(self, files: Sequence[Path], found_at: TypedAddresses, original_at: TypedAddresses) -> None:
        self.files = files
        self.book = AddressBook(map(str, files))
        self.found_at = found_at
        self.original_at = original_at
        self.book.problems += filter(None, [found_at.warning, original_at.warning])
        self.used = set[Path]()  # sidecars and lists
        for name in list(found_at.by_name):
            if not self.resolve(found_at, name):
                raise InputError(f"--found-at names {printable(name)}, which is not just one of the files. Give its path.")
        for name in list(original_at.by_name):  # any other may be a record's
            self.resolve(original_at, name)

    def resolve(self, typed: TypedAddresses, name: str) -> bool:
        files = list(self.book.names.find(name))
        if len(files) == 1:
            typed.by_path[Path(os.path.abspath(files[0]))] = typed.by_name[name]
        return len(files) == 1

    def read_neighbours(self, roots: Sequence[Path]) -> None:
        """Read the files' sidecars, and the lists in the named folders."""
        for path, is_inside in list_neighbours(self.files, roots):
            is_wanted = self.book.wants(str(path)) if is_inside else self.book.list_downloads(str(path))
            try:
                if is_wanted and os.path.isfile(path) and self.book.read(str(path), read_start(path)):
                    self.used.add(path)
            except InputError as error:
                self.book.problems.append(printable(f"No address was taken from {error}"))

    def read_list(self, path: Path) -> None:
        known_problems = len(self.book.problems)
        data = read_start(path)
        try:
            has_addresses = self.book.read_list(str(path), data)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        if not has_addresses:
            causes = self.book.problems[known_problems:] or ["A line needs a file's name, and an address on the web."]
            raise InputError(" ".join([f"{path} gives no address for any of the files.", *causes]))
        self.used.add(path)

    def find_for_record(self, result: Result) -> str:
        record = result.lead.record
        _, base = split_path(record["name"]) if record else ((), None)
        return next((address for name, address in self.original_at.by_name.items() if split_path(name)[1] == base), "")

    def add_addresses(self, result: Result) -> Result:
        path = Path(os.path.abspath(str(result.name)))
        listed = self.book.find(str(result.name))
        found_at = self.found_at.by_path.get(path) or listed.found_at or read_browser_record(path)
        original_at = self.original_at.by_path.get(path) or self.find_for_record(result) or listed.original_at
        found_at = found_at or self.found_at.find_for_folder(path)
        original_at = original_at or self.original_at.find_for_folder(path)
        return replace(result, found_at=found_at or None, original_at=original_at or None)
