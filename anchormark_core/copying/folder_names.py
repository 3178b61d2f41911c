"""A folder's name for each buyer, which is safe and distinct on every system and stays the same from run to run."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Sequence

from ..common.atomic_write import DEVICE_NAMES
from ..common.text import is_control

MAX_BYTES = 100
FORBIDDEN = frozenset('\\/:<>"|?*~')  # the last is in Windows' short names
RESERVED = re.compile(r"[.-].*|.*\.(zip|draft)|conin\$|conout\$", re.I | re.S)  # hidden, like an option, or like our own
TAG_DIGITS = 8


def fold_name(name: str) -> str:
    """Return a name as Windows and macOS compare it."""
    return unicodedata.normalize("NFKC", name.upper()).casefold()


def make_safe(name: str) -> str:
    safe = "".join("_" if char in FORBIDDEN or is_control(char) or unicodedata.category(char) == "Cn" else char for char in name)
    safe = safe.encode()[:MAX_BYTES].decode(errors="ignore").rstrip(". ")
    if RESERVED.fullmatch(safe) or fold_name(safe).partition(".")[0].strip() in DEVICE_NAMES:
        return f"_{safe}"
    return safe or "_"


def tag_name(name: str) -> str:
    return f"{make_safe(name)}-{hashlib.sha256(name.encode()).hexdigest()[:TAG_DIGITS]}"


def name_folders(buyers: Sequence[str], earlier: Iterable[str] = (), existing: Collection[str] = ()) -> dict[str, str]:
    """Return each buyer's folder. It is their name if that is safe and nobody else's, and otherwise it has a tag.

    `earlier` are the ledger's buyers, and `existing` the folders and zips that are there, which keep their names.
    """
    everyone = list(dict.fromkeys([*earlier, *buyers]))
    on_disk = {unicodedata.normalize("NFC", name) for name in existing}
    folded_on_disk = set(map(fold_name, on_disk))
    taken = {fold_name(tag_name(name)) for name in everyone}
    namesakes = Counter(map(fold_name, everyone))
    folders = {}
    for name in everyone:
        is_alone = namesakes[fold_name(name)] == 1 and fold_name(name) not in folded_on_disk
        is_free = fold_name(name) not in taken and (name in on_disk or is_alone)
        folders[name] = name if is_free and make_safe(name) == name and tag_name(name) not in on_disk else tag_name(name)
        taken.add(fold_name(folders[name]))
    return {name: folders[name] for name in buyers}
