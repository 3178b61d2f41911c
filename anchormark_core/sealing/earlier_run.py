"""Recognising the copy that an earlier run has sealed, so that a folder's seal can be run again."""

from dataclasses import replace
from itertools import zip_longest
from pathlib import Path

from torch import Tensor
from torch.nn import functional as F

from ..common.errors import InputError
from ..ledger.recording import add_records
from ..ledger.store import Ledger
from ..media.clips import Clip, ClipFile, load_clip
from ..media.pictures import read_still
from .files import name_taken, sealed_copy
from .result import DONE, Sealed
from .sealer import OtherMessage, Sealer
from .working_copy import flattened

DATE_STEP = 2  # seconds to which a FAT drive rounds a file's date
# along a picture, and pixels across each: small enough for a line of text to show in a mean
BLOCKS = 80
SMALLEST_BLOCK = 12
MOST_CHANGE = 12 / 255  # of such a mean
TOO_WEAK = "To seal it more strongly than the earlier run did, choose another folder."


def differs(original: Tensor, copy: Tensor) -> bool:
    """Tell whether two pictures differ anywhere by more than paint and compression do, as by a caption or a retouch."""
    if original.shape != copy.shape:
        return True
    block = min(max(SMALLEST_BLOCK, max(original.shape) // BLOCKS), *original.shape[1:])
    means = [F.avg_pool2d(pixels, block, ceil_mode=True) for pixels in (original, copy)]
    return float((means[0] - means[1]).abs().max()) > MOST_CHANGE


def frames_differ(original: Clip, copy: Clip) -> bool:
    for first, second in zip_longest(original.frames(), copy.frames()):
        if first is None or second is None:
            return True
        if differs(flattened(first.pixels(), first.alpha()), flattened(second.pixels(), second.alpha())):
            return True
    return False


def looks_the_same(source: Path, target: Path) -> bool:
    original = load_clip(source)
    copy = load_clip(target)
    if original or copy:
        return bool(original and copy and not frames_differ(original, copy))
    return not differs(*(flattened(*read_still(path)[:2]) for path in (source, target)))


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
    notes = (*checked.notes, TOO_WEAK) if checked.is_thin else checked.notes
    return replace(checked, action=DONE, notes=notes, record=record_in(ledger, checked, target) if ledger else None)
