"""Recognising the copy that an earlier run has sealed, so that a folder's seal can be run again."""

from dataclasses import replace
from pathlib import Path

from ..common.errors import InputError
from ..common.progress import unwatched
from ..ledger.recording import add_records
from ..ledger.store import Ledger
from ..media.clips import ClipFile, load_clip
from ..media.pictures import read_still
from ..media.rewriting.clip import compare_frames
from ..media.rewriting.fidelity import Unfaithful, compare_looks
from .files import name_taken, sealed_copy
from .result import DONE, Sealed
from .sealer import OtherMessage, Sealer

DATE_STEP = 2  # seconds to which a FAT drive rounds a file's date


def looks_the_same(source: Path, target: Path) -> bool:
    original, copy = load_clip(source), load_clip(target)
    try:
        if original and copy:
            compare_frames(original, copy, unwatched)
        elif not original and not copy:
            compare_looks(read_still(source)[:2], read_still(target)[:2])
        else:
            return False
    except Unfaithful:
        return False
    return True


def record_in(ledger: Ledger, checked: Sealed, target: Path) -> int:
    """Return the id of the copy's record, which is made now if the earlier run made none."""
    digest = ClipFile(target).sha256()
    if known := ledger.newest(1, search=digest):
        return known[0]["id"]
    if clip := load_clip(target):
        return add_records(ledger, checked.marks, clip, target.name, digest)
    still = read_still(target)
    return add_records(ledger, checked.marks, still.pixels, target.name, digest, still.alpha)


def finished_copy(sealer: Sealer, source: Path, target: Path, device: str, ledger: Ledger | None) -> Sealed:
    """Report on `target` if it is `source` as it is now, sealed with this message. Any other file there is a refusal."""
    if not source.exists() or not target.is_file() or source.samefile(target):
        raise name_taken(source, target)
    if source.stat().st_mtime > target.stat().st_mtime + DATE_STEP:
        raise name_taken(source, target, "It is older than this file. ")
    try:
        checked = sealed_copy(sealer, target, None, device) if looks_the_same(source, target) else None
    except OtherMessage as refusal:
        refusal.args = name_taken(source, target, "It carries another message. ").args
        raise
    except InputError:
        checked = None
    if not checked or checked.verdict.message is None:
        raise name_taken(source, target, "It is not a sealed copy of this file. ")
    return replace(checked, action=DONE, record=record_in(ledger, checked, target) if ledger else None)
