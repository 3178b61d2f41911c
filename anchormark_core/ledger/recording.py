"""Making the record of a sealed picture or clip."""

import hashlib
import io
import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from itertools import count

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from ..media.clips import Clip, Frame
from ..media.filters import luma, sized
from ..media.geometry import Pose, Size
from ..media.pictures import to_pillow
from ..verification.verdict import Verdict
from .store import Ledger, LedgerError, Record, SmallCopy
from .thumbnails import thumbnail_at

SIDE, QUALITY = 384, 80  # of the small copy
FRAMES, INTERVAL = 16, 0.4  # of a clip's small copies: at most so many, at least so many seconds apart
THUMBNAILS = 2400  # of a clip: one for each frame, up to so many


def fitted(size: Size, pose: Pose, longest: int) -> tuple[Size, Pose]:
    """A size within `longest`, and the pose in its pixels."""
    width, height = (max(round(side * min(longest / max(size), 1)), 1) for side in size)
    return (width, height), Pose.resizing(size, (width, height)).after(pose)


def shrunk(pixels: Tensor, pose: Pose, longest: int) -> tuple[Tensor, Pose]:
    """The picture within `longest` pixels a side, on the CPU, and the pose in it."""
    size, small_pose = fitted((pixels.shape[2], pixels.shape[1]), pose, longest)
    return sized(pixels.float(), *size).cpu(), small_pose


def thumbnail_of(pixels: Tensor, pose: Pose) -> bytes:
    small, small_pose = shrunk(pixels, pose, SIDE)
    return thumbnail_at(luma(small), small_pose).numpy().tobytes()


def with_thumbnails(clip: Clip, pose: Pose) -> Iterator[tuple[Frame, bytes]]:
    size, small_pose = fitted(clip.size, pose, SIDE)
    return ((frame, thumbnail_at(frame.brightness(size)[None] / 255, small_pose).numpy().tobytes()) for frame in clip.frames())


def small_picture(pixels: Tensor, alpha: Tensor | None = None) -> bytes:
    image, buffer = to_pillow(shrunk(pixels, Pose(), SIDE)[0]), io.BytesIO()
    if alpha is not None:
        image.putalpha(to_pillow(shrunk(alpha[None], Pose(), SIDE)[0].expand(3, -1, -1)).convert("L"))
    image.save(buffer, "WEBP", quality=QUALITY)
    return buffer.getvalue()


def opened(copy: SmallCopy) -> tuple[Tensor, Pose]:
    """A small copy's pixels with alpha, as (4, height, width), and the mark's pose in them."""
    try:
        image = Image.open(io.BytesIO(copy.picture), formats=["WEBP"]).convert("RGBA")
        return torch.from_numpy(np.array(image)).permute(2, 0, 1) / 255, Pose(**copy.pose)
    except (OSError, TypeError):
        raise LedgerError("A record in the ledger is damaged. Restore the ledger from your backup.") from None


def copies_of(clip: Clip, pose: Pose) -> Iterator[SmallCopy]:
    """A thumbnail of each frame, and a small picture of some.

    The stride is prime to 2 and 3, so that a copy at a half or a third of the rate still has some of the pictured frames.
    """
    stride = next(each for each in count(math.ceil(max(INTERVAL * clip.rate, clip.length / FRAMES))) if math.gcd(each, 6) == 1)
    small_pose = asdict(fitted(clip.size, pose, SIDE)[1])
    for index, (frame, thumbnail) in enumerate(with_thumbnails(clip, pose)):
        if index % stride == 0:
            yield SmallCopy(frame.time, small_pose, thumbnail, small_picture(frame.pixels()))
        elif index % math.ceil(clip.length / THUMBNAILS) == 0:
            yield SmallCopy(frame.time, {}, thumbnail, b"")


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
    pose, duration = verdict.estimate.pose, verdict.footage.duration if verdict.footage else None
    if isinstance(source, Clip):
        copies = list(copies_of(source, pose))
    else:
        small, small_pose = shrunk(source, pose, SIDE)
        copies = [SmallCopy(0.0, asdict(small_pose), thumbnail_of(small, small_pose), small_picture(small, alpha))]
    digest = sha256 or pixel_digest(source)
    return Record(verdict.key.fingerprint, verdict.message, verdict.reading.nonce, name, digest, duration, copies)


def add_records(
    ledger: Ledger, marks: Sequence[Verdict], source: Tensor | Clip, name: str, sha256: str = "", alpha: Tensor | None = None
) -> int:
    """Record each mark, and return the first one's id.

    A weak mark may lie under a painted one, and a copy may be read by either.
    """
    records: dict[bytes, Record] = {}
    for mark in marks:
        same = records.get(mark.reading.nonce or b"")
        if same and (isinstance(source, Clip) or mark.estimate.pose.resembles(marks[0].estimate.pose)):
            continue
        record = record_of(mark, source, name, sha256, alpha)
        records[record.nonce] = replace(same, copies=[*same.copies, *record.copies]) if same else record
    return [ledger.add(record) for record in records.values()][0]
