"""Recognising the copy that an earlier run has sealed, so that a folder's seal can be run again."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path

from torch import Tensor
from torch.nn import functional as F

from ..common.errors import InputError
from ..media.clips import Clip, ClipFile
from ..media.pictures import Still
from ..media.sources import Content, open_source
from ..publishing.publisher import NO_PUBLISHER, Publisher
from .files import FileDrafter, refuse_name
from .job import Draft
from .result import DONE
from .sealer import OtherMessage, Sealer
from .working_copy import flatten_over_grey

DATE_STEP = 2  # seconds to which a FAT drive rounds a file's date
BLOCKS = 80  # along a picture: small enough for a line of text to show in a block's mean
SMALLEST_BLOCK = 12  # pixels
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
        if differs(flatten_over_grey(first.pixels(), first.alpha()), flatten_over_grey(second.pixels(), second.alpha())):
            return True
    return False


def looks_the_same(original: Content, copy: Content) -> bool:
    if isinstance(original, Clip) and isinstance(copy, Clip):
        return not frames_differ(original, copy)
    if isinstance(original, Still) and isinstance(copy, Still):
        return not differs(flatten_over_grey(original.pixels, original.alpha), flatten_over_grey(copy.pixels, copy.alpha))
    return False


@dataclass(frozen=True)
class FinishedCopy:
    """Reports on `target` if it is `source` as it is now, sealed with this message. Any other file there is a refusal.

    It is a drafter with nothing to publish, so the copy is recorded now if the earlier run made no record.
    """

    source: Path
    target: Path
    device: str
    publisher: Publisher = NO_PUBLISHER

    @contextmanager
    def __call__(self, sealer: Sealer) -> Iterator[Draft]:
        if not self.source.exists() or not self.target.is_file() or self.source.samefile(self.target):
            raise refuse_name(self.source, self.target)
        if self.source.stat().st_mtime > self.target.stat().st_mtime + DATE_STEP:
            raise refuse_name(self.source, self.target, "It is older than this file. ")
        try:
            draft = self.check(sealer)
        except OtherMessage as refusal:
            refusal.args = refuse_name(self.source, self.target, "It carries another message. ").args
            raise
        except InputError:
            draft = None
        if not draft or draft.sealed.verdict.message is None:
            raise refuse_name(self.source, self.target, "It is not a sealed copy of this file. ")
        try:
            published = self.publisher.review(self.target)
        except InputError as error:
            raise refuse_name(self.source, self.target, f"{error} ") from None
        sealed = replace(draft.sealed, action=DONE).with_published(published)
        if sealed.is_thin:
            sealed = sealed.with_notes(TOO_WEAK)
        yield replace(draft, sealed=sealed, name=self.target.name, sha256=ClipFile(self.target).sha256(), target=self.target)

    def check(self, sealer: Sealer) -> Draft | None:
        original = open_source(self.source).content
        if not looks_the_same(original, open_source(self.target).content):
            return None
        with FileDrafter(self.target, None, self.device)(sealer) as draft:
            return replace(draft, unsealed=original)
