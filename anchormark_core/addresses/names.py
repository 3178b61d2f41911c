"""Finding the file that a name in a list stands for, however the name is spelled."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from copy import copy

LOST_LETTER = "\ufffd"  # of a list in an unknown encoding

Parts = tuple[str, ...]  # of a path


def split_path(name: str) -> tuple[Parts, str]:
    """Return a path's folders and its last part, as they compare on any system."""
    plain = unicodedata.normalize("NFKC", name).casefold().strip().removeprefix("'")
    *folders, base = re.split(r"[/\\]", plain)
    return tuple(folder for folder in folders if folder not in ("", ".")), base


def count_common_end(first: Parts, second: Parts) -> int:
    count = 0
    while count < min(len(first), len(second)) and first[-1 - count] == second[-1 - count]:
        count += 1
    return count


class Names:
    """The names of some files, as seen from one folder."""

    def __init__(self, names: Iterable[str]) -> None:
        self.root: Parts = ()
        self.folders: dict[str, Parts] = {}
        self.by_base = defaultdict[str, list[str]](list)
        self.by_stem = defaultdict[str, list[str]](list)
        for name in dict.fromkeys(names):
            self.folders[name], base = split_path(name)
            self.by_base[base].append(name)
            self.by_stem[base.rpartition(".")[0]].append(name)

    def below(self, folder: Parts) -> "Names":
        seen_from_there = copy(self)
        seen_from_there.root = folder
        return seen_from_there

    def list_namesakes(self, base: str) -> list[str]:
        """Return the files that have this name, or else those that have it before their suffix."""
        if LOST_LETTER in base:
            pattern = re.compile(re.escape(base).replace(LOST_LETTER, "[^\x00-\x7f]"))
            return [name for other, names in self.by_base.items() if pattern.fullmatch(other) for name in names]
        return self.by_base.get(base) or (self.by_stem.get(base, []) if base else [])

    def list_in(self, folder: Parts, base: str) -> list[str]:
        return [name for name in self.list_namesakes(base) if self.folders[name] == folder]

    def find(self, listed: str) -> dict[str, int]:
        """Return the files that fit a name best, each with the count of its folders that agree."""
        listed_folder, base = split_path(listed)
        depths = {}
        for name in self.list_namesakes(base):
            folder = self.folders[name]
            if folder[: len(self.root)] == self.root:
                is_exact = folder == self.root + listed_folder
                depths[name] = count_common_end(folder, listed_folder) + is_exact
        deepest = max(depths.values(), default=0)
        return {name: depth for name, depth in depths.items() if depth == deepest}

    def __contains__(self, listed: str) -> bool:
        return bool(self.find(listed))

    def has_folder_of(self, listed: str) -> bool:
        return any(self.find(listed).values())
