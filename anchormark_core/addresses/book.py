"""Giving each of some files its addresses, from the sidecars and lists that came with them.

A wrong address would accuse the wrong person. So where two fit equally, the file gets neither, and the user is told.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from ..common.errors import InputError
from ..common.text import printable
from .links import drop_credentials
from .lists import LIST_SUFFIXES, Listed, parse_list
from .names import LOST_LETTER, Names, Parts, split_path
from .sidecars import SIDECAR, name_download, parse_sidecar

MAX_BYTES = 16 * 2**20  # of a sidecar or a list
# The page sends the files of such names, so the pattern must mean the same in JavaScript.
MAY_HOLD_ADDRESSES = rf"{SIDECAR.pattern}|.+({'|'.join(map(re.escape, LIST_SUFFIXES))})"
OUR_SPREADSHEET = '\ufeff"image","detected"'.encode()  # of an earlier run, whose addresses must not outlive their source
NAMED_LINES = 3  # in a warning
NO_SUCH_FILE = "none of the files has that name"
SEVERAL_FILES = "several files have that name. Give its folder too"
SEVERAL_COLUMNS = "a line has several addresses. Head their columns 'found at' and 'original at'"
SEVERAL_LINES = "one file is listed with several addresses. Keep one"
UNKNOWN_LETTERS = "the address has letters of an unknown encoding. Save the list as UTF-8"


class Addresses(NamedTuple):
    found_at: str = ""
    original_at: str = ""


class Fit(NamedTuple):
    """A list's line for a file."""

    depth: int  # the count of their folders that agree
    listed: Listed


def find_doubt(listed: Listed, files: Iterable[str]) -> str | None:
    """Say why a line cannot be used."""
    count = len(list(files))
    if count != 1:
        return SEVERAL_FILES if count else NO_SUCH_FILE
    if len(listed.found_at) > 1:
        return SEVERAL_COLUMNS
    return UNKNOWN_LETTERS if LOST_LETTER in "".join([*listed.found_at, listed.original_at]) else None


def check_length(data: bytes) -> None:
    if len(data) > MAX_BYTES:
        raise InputError(f"it is above the limit of {MAX_BYTES // 2**20} MB.")


def word_doubt(name: str, lines: list[int], cause: str) -> str:
    numbers = ", ".join(map(str, lines[:NAMED_LINES]))
    more = f" and {len(lines) - NAMED_LINES:,} more" if len(lines) > NAMED_LINES else ""
    return printable(f"No address was taken from {name}, line{'s' if len(lines) > 1 else ''} {numbers}{more}: {cause}.")


class AddressBook:
    def __init__(self, names: Iterable[str]) -> None:
        self.names = Names(names)
        self.beside: dict[str, str] = {}  # from sidecars
        self.listed: dict[str, Addresses] = {}
        self.problems: list[str] = []

    def find(self, name: str) -> Addresses:
        """Return a file's addresses. The user's own list counts for more than a downloader's note."""
        found_at, original_at = self.listed.get(name, Addresses())
        return Addresses(drop_credentials(found_at or self.beside.get(name, "")), drop_credentials(original_at))

    def list_downloads(self, sidecar: str) -> list[str]:
        """Return the files that a sidecar of this name would be for."""
        folder, base = split_path(sidecar)
        return self.names.list_in(folder, name_download(base) or "")

    def wants(self, name: str) -> bool:
        """Tell whether a file that lies among ours may hold their addresses."""
        _, base = split_path(name)
        is_list = base.endswith(LIST_SUFFIXES) and not base.startswith(("._", "~$"))
        return is_list or bool(self.list_downloads(name))

    def read(self, name: str, data: bytes) -> bool:
        """Take the addresses from a file that lies among ours, and tell whether it had any. A list speaks for its own folder."""
        folder, base = split_path(name)
        try:
            if downloads := self.list_downloads(name):
                check_length(data)
                address = parse_sidecar(base, data)
                self.beside |= dict.fromkeys(downloads if address else (), address)
                return bool(address)
            return self.wants(name) and not data.startswith(OUR_SPREADSHEET) and self.read_list(name, data, folder)
        except InputError as error:
            self.problems.append(printable(f"No address was taken from {name}: {error}"))
            return False

    def read_list(self, name: str, data: bytes, folder: Parts = ()) -> bool:
        """Take the addresses from a list, for the files below a folder, and tell whether it had any."""
        check_length(data)
        names = self.names.below(folder)
        fits = defaultdict[str, list[Fit]](list)
        doubts = defaultdict[str, list[int]](list)
        for listed in parse_list(data, names):
            files = names.find(listed.name)
            if doubt := find_doubt(listed, files):
                doubts[doubt].append(listed.line)
                continue
            ((file, depth),) = files.items()
            fits[file].append(Fit(depth, listed))
        for file, rivals in fits.items():
            deepest = max(fit.depth for fit in rivals)
            lines = [fit.listed for fit in rivals if fit.depth == deepest]
            if len({listed.found_at for listed in lines}) > 1:
                doubts[SEVERAL_LINES] += [listed.line for listed in lines]
                continue
            earlier = self.listed.get(file, Addresses())
            found_at = "".join(lines[0].found_at)
            self.listed[file] = Addresses(found_at or earlier.found_at, lines[0].original_at or earlier.original_at)
        if not fits and name.lower().endswith(".txt") and folder:  # it may be a post's text, with links of its own
            doubts.pop(NO_SUCH_FILE, None)
        self.problems += [word_doubt(name, lines, cause) for cause, lines in doubts.items()]
        return bool(fits)
