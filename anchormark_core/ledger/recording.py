"""Making the record of a sealed picture or clip."""

import hashlib
import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from pathlib import Path

from torch import Tensor

from ..common.errors import InputError, MissingExtra
from ..imaging.geometry import Pose
from ..media.clips import Clip, ClipFile
from ..media.pictures import encode
from ..verification.verdict import Verdict
from .index import features_of
from .small_copies import QUALITY, SIDE, shrunk_with_alpha
from .store import Ledger, Record, SmallCopy, View
from .thumbnails import thumbnail_of, with_thumbnails

MOST_FRAMES = 2400  # of a clip that are kept. A longer one is thinned
FRAME_SIDE = 288  # pixels of each. That is still more than a comparison looks at
VIEWS = 128  # frames, at most, by which a clip is recognised. In quick motion, a frame looks little like its neighbour


def small_copy(pixels: Tensor, alpha: Tensor | None, pose: Pose, side: int) -> SmallCopy:
    small, small_pose = shrunk_with_alpha(pixels, alpha, pose, side)
    return SmallCopy(0.0, asdict(small_pose), thumbnail_of(small[:3], small_pose), encode(small, "WEBP", quality=QUALITY))


def view_for(copy: SmallCopy, verdict: Verdict) -> View:
    """Without the library for features, the view waits, and is indexed once that is there."""
    with suppress(MissingExtra):
        return View(copy.seconds, verdict.ruler_level, features_of(copy.picture))
    return View(copy.seconds, verdict.ruler_level, None)


def frames_of(clip: Clip, verdict: Verdict) -> tuple[list[SmallCopy], list[View]]:
    pose = verdict.estimate.pose
    copies = list[SmallCopy]()
    views = list[View]()
    step = math.ceil(clip.length / MOST_FRAMES)
    stride = step * math.ceil(clip.length / VIEWS / step)
    for index, (frame, thumbnail) in enumerate(with_thumbnails(clip, pose)):
        if index % step == 0:
            copy = small_copy(frame.pixels(), frame.alpha(), pose, FRAME_SIDE)
            copies.append(replace(copy, seconds=frame.time, thumbnail=thumbnail))
        if index % stride == 0:
            views.append(view_for(copies[-1], verdict))
    return copies, views


def pixel_digest(source: Tensor | Clip) -> str:
    digest = hashlib.sha256()
    for pixels in (frame.pixels() for frame in source.frames()) if isinstance(source, Clip) else [source]:
        digest.update((pixels.float() * 255).clamp_(0, 255).byte().permute(1, 2, 0).cpu().numpy().tobytes())
    return digest.hexdigest()


def record_of(verdict: Verdict, source: Tensor | Clip, name: str, sha256: str = "", alpha: Tensor | None = None) -> Record:
    """The record of a sealed picture or clip.

    `verdict` is on `source` as it was sealed. `sha256` is its file's; with no file yet, its pixels are hashed.
    """
    assert verdict.message is not None and verdict.reading.nonce is not None
    if isinstance(source, Clip):
        copies, views = frames_of(source, verdict)
    else:
        copies = [small_copy(source, alpha, verdict.estimate.pose, SIDE)]
        views = [view_for(copies[0], verdict)]
    digest = sha256 or pixel_digest(source)
    duration = verdict.footage.duration if verdict.footage else None
    return Record(verdict.key.fingerprint, verdict.message, verdict.reading.nonce, name, digest, duration, copies, views)


def records_of(
    marks: Sequence[Verdict], source: Tensor | Clip, name: str, sha256: str = "", alpha: Tensor | None = None
) -> list[Record]:
    """A record for each mark. A weak one may lie under a painted one, and a copy may be read by either."""
    records: dict[bytes | None, Record] = {}
    for mark in marks:
        nonce = mark.reading.nonce
        pose = mark.estimate.pose
        if nonce not in records:
            records[nonce] = record_of(mark, source, name, sha256, alpha)
        elif not isinstance(source, Clip) and not pose.resembles(marks[0].estimate.pose):
            records[nonce] = replace(records[nonce], copies=[*records[nonce].copies, small_copy(source, alpha, pose, SIDE)])
    return list(records.values())


def add_records(
    ledger: Ledger, marks: Sequence[Verdict], source: Tensor | Clip, name: str, sha256: str = "", alpha: Tensor | None = None
) -> int:
    """Record each mark, and return the first one's id."""
    return ledger.add_all(records_of(marks, source, name, sha256, alpha))[0][0]


@contextmanager
def withdrawn_on_failure(ledger: Ledger | None, target: Path) -> Iterator[Callable[[Sequence[Record]], int]]:
    """A function that adds records and returns the first one's id. If `target` is not written, the new ones are erased.

    So records are added before their file is written: a kill may leave a record with no file, and never the reverse.
    """
    new: list[int] = []
    digests = set[str]()

    def add(records: Sequence[Record]) -> int:
        assert ledger
        added = ledger.add_all(records)
        new.extend(number for number, is_new in added if is_new)
        digests.update(record.sha256 for record in records)
        return added[0][0]

    try:
        yield add
    except BaseException:
        with suppress(InputError):  # the first failure is the one to tell of
            # Another run may have written the very same file, and rely on these records.
            if ledger and new and not (os.path.isfile(target) and ClipFile(target).sha256() in digests):
                ledger.withdraw(new)
        raise
