"""Making the ledger's entry for a sealed picture or clip."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, replace

from torch import Tensor

from ..common.errors import MissingExtra
from ..imaging.filters import size_of
from ..imaging.geometry import Pose
from ..media.clips import Clip
from ..media.pictures import Still, encode
from ..media.sound import SILENT
from ..media.sources import Content
from ..readers.carriers import PAINT
from ..verification.detection import Detection
from .index import find_features
from .nouns import OF_BYTES, OF_PIXELS, Entry, File, Mark, SmallCopy, View, Work
from .small_copies import QUALITY, SIDE, find_longest_side, fit_within, shrink_with_alpha
from .thumbnails import make_frame_thumbnail, make_thumbnail

MOST_FRAMES = 2400  # of a clip that are kept. A longer one is thinned
FRAME_SIDE = 288  # pixels of each. That is still more than a comparison looks at
VIEWS = 128  # frames, at most, by which a clip is recognised. In quick motion, a frame looks little like its neighbour
ROWS_AT_ONCE = 256  # that are hashed, so that a large picture is not held twice


def make_small_copy(pixels: Tensor, alpha: Tensor | None, pose: Pose, side: int) -> SmallCopy:
    small, small_pose = shrink_with_alpha(pixels, alpha, pose, side)
    return SmallCopy(0.0, asdict(small_pose), make_thumbnail(small[:3], small_pose), encode(small, "WEBP", quality=QUALITY))


def make_view(copy: SmallCopy) -> View:
    """Return the view of a small copy. Without the library for features it waits, and is indexed once that is there."""
    with suppress(MissingExtra):
        return View(copy.seconds, find_features(copy.picture))
    return View(copy.seconds, None)


def copy_frames(clip: Clip, pose: Pose) -> tuple[list[SmallCopy], list[View]]:
    copies = []
    views = []
    copy_step = math.ceil(clip.length / MOST_FRAMES)
    view_step = copy_step * math.ceil(clip.length / VIEWS / copy_step)
    for index, frame in enumerate(clip.frames()):
        if index % copy_step == 0:
            copy = make_small_copy(frame.pixels(), frame.alpha(), pose, FRAME_SIDE)
            copies.append(replace(copy, seconds=frame.time, thumbnail=make_frame_thumbnail(frame, clip.size, pose)))
        if index % view_step == 0:
            views.append(make_view(copies[-1]))
    return copies, views


def list_frames(content: Content) -> Iterator[tuple[float | None, Still]]:
    """Yield each frame with its time, or else the picture with none."""
    if isinstance(content, Still):
        yield None, content
        return
    for frame in content.frames():
        yield frame.time, Still(frame.pixels(), frame.alpha(), None)


def list_rows(channels: Tensor) -> Iterator[bytes]:
    """Yield (channels, height, width) in eight bits, row by row."""
    for rows in channels.split(ROWS_AT_ONCE, 1):
        yield (rows.float() * 255).clamp_(0, 255).byte().permute(1, 2, 0).cpu().numpy().tobytes()


def hash_pixels(content: Content) -> str:
    """Return what stands for the hash of a file that is not written yet."""
    digest = hashlib.sha256()
    for _, still in list_frames(content):
        for rows in list_rows(still.pixels):
            digest.update(rows)
    return digest.hexdigest()


def hash_work(content: Content, sound: bytes | None = None) -> str:
    """Return the hash by which a work is known. Its shape, its transparency, its timing and its sound count too."""
    digest = hashlib.sha256(b"" if sound is None or sound == SILENT else sound)
    for seconds, still in list_frames(content):
        width, height = size_of(still.pixels)
        planes = [still.pixels]
        if still.alpha is not None and still.alpha.min() < 1:
            planes.append(still.alpha[None])
        time = "" if seconds is None else f"{seconds:.3f}"
        digest.update(f"{width} {height} {len(planes)} {time}\n".encode())
        for channels in planes:
            for rows in list_rows(channels):
                digest.update(rows)
    return digest.hexdigest()


def make_work(sealed: Content, unsealed: Content, first_mark: Detection) -> Work:
    pose = first_mark.estimate.pose
    if isinstance(sealed, Clip):
        copies, views = copy_frames(sealed, pose)
    else:
        copies = [make_small_copy(sealed.pixels, sealed.alpha, pose, SIDE)]
        views = [make_view(copies[0])]
    duration = first_mark.footage.duration if first_mark.footage else None
    sound = sealed.read_sound() if isinstance(sealed, Clip) else None
    return Work(hash_work(unsealed, sound), duration, copies, views, sound)


def make_mark(detection: Detection, sealed: Content, is_fresh: bool) -> Mark:
    assert detection.message is not None and detection.reading.nonce is not None
    if isinstance(sealed, Clip):
        size = sealed.size
        side = FRAME_SIDE
    else:
        size = size_of(sealed.pixels)
        side = SIDE
    _, pose = fit_within(size, detection.estimate.pose, find_longest_side(size, side))
    is_fresh_paint = is_fresh and PAINT in detection.carriers
    return Mark(
        fingerprint=detection.key.fingerprint,
        message=detection.message,
        nonce=detection.reading.nonce,
        pose=asdict(pose),
        level=detection.ruler_level,
        carrier=PAINT.name if is_fresh_paint else None,
        is_in_copies=not is_fresh_paint,
    )


def identify(mark: Detection) -> tuple[str, bytes | None]:
    return mark.key.fingerprint, mark.reading.nonce


def drop_repeats(marks: Sequence[Detection], is_clip: bool) -> list[Detection]:
    """Return the marks without those that repeat an earlier one. A clip needs only one pose for a mark."""
    distinct = [marks[0]]
    for mark in marks[1:]:
        twins = [other for other in distinct if identify(other) == identify(mark)]
        if not any(is_clip or mark.estimate.pose.resembles(twin.estimate.pose) for twin in twins):
            distinct.append(mark)
    return distinct


def make_entry(
    marks: Sequence[Detection],
    sealed: Content,
    name: str,
    sha256: str | None = None,
    unsealed: Content | None = None,
    is_fresh: bool = False,
) -> Entry:
    """Return the entry for a sealed picture or clip.

    `marks` are on it as it was sealed. A weak one may lie under a painted one, and a copy may be read by either.
    `sha256` is its file's; with no file yet, its pixels are hashed. `unsealed` is what came in, if Seal changed that.
    `is_fresh` says that this had no trace of the marks.
    """
    work = make_work(sealed, sealed if unsealed is None else unsealed, marks[0])
    recorded = [make_mark(mark, sealed, is_fresh) for mark in drop_repeats(marks, isinstance(sealed, Clip))]
    file = File(name, sha256, OF_BYTES) if sha256 else File(name, hash_pixels(sealed), OF_PIXELS)
    return Entry(work, recorded, file)
