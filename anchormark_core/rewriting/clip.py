"""Writing a clip file of any kind again with other brightness, and checking the result."""

from collections.abc import Callable
from functools import cached_property
from itertools import zip_longest
from pathlib import Path

from ..common.errors import InputError
from ..common.progress import Progress
from ..media.clips import Clip, ClipFile
from ..media.codec_errors import read_errors
from .animation import animation_facts, rewrite_animation
from .fidelity import MOST_DRIFT, Unfaithful, alpha_notes, compare_looks, compared, refusal
from .video import REMEDY, Steps, VideoRewriter
from .video_encoder import COARSEST
from .video_facts import video_facts

FOR_PAINT = 2  # steps of CRF, by which paint makes the same size coarser
LOOKED_AT = 24  # frames whose tones and alpha are compared. All are compared in time


def compare_frames(old: Clip, new: Clip, progress: Progress) -> int:
    """Raise `Unfaithful` unless the clips show the same at the same times. Returns the most that alpha moved, of 255."""
    moved = 0
    ends = [0.0, 0.0]
    for index, (before, after) in enumerate(zip_longest(old.frames(), new.frames())):
        progress(min(index / old.length, 1))
        if before is None or after is None:
            raise Unfaithful("its count of frames would change")
        if abs(after.time - before.time) > MOST_DRIFT:
            raise Unfaithful(f"its frame {index + 1} would move from {before.time:.3f} to {after.time:.3f} seconds")
        if index % max(old.length // LOOKED_AT, 1) == 0:
            moved = max(moved, compare_looks((before.pixels(), before.alpha()), (after.pixels(), after.alpha())))
        ends = [before.time + before.duration, after.time + (after.duration if before.duration else 0)]
    if abs(ends[1] - ends[0]) > MOST_DRIFT:
        raise Unfaithful(f"its last frame would end after {ends[1]:.3f} seconds, and not {ends[0]:.3f}")
    return moved


class ClipRewriter:
    def __init__(self, file: ClipFile, clip: Clip) -> None:
        if file.head().startswith(b"GIF8"):
            raise InputError("a GIF has too few colours to hold a mark. Seal the clip that it was made from, or save it as WebP.")
        if not file.kind() and file.head()[4:8] == b"ftyp":
            raise InputError("an animated AVIF cannot be written again. Seal the clip that it was made from, or save it as WebP.")
        self.file = file
        self.clip = clip

    @cached_property
    def video(self) -> VideoRewriter | None:
        return VideoRewriter(self.file) if self.file.kind() else None

    def crf(self) -> float | None:
        """H.264's CRF for about the quality at which it will be written, if that is low enough to wear a mark down."""
        bare = self.video.crf(None) if self.video else None
        return bare and min(bare + FOR_PAINT, COARSEST)

    def write(self, target: Path, paint: Callable[[], Steps]) -> list[str]:
        """`paint` starts the steps afresh. Returns what a user should know that no comparison shows."""
        return self.video.write(target, paint) if self.video else rewrite_animation(self.file, self.clip, target, paint())

    def check(self, file: ClipFile, clip: Clip, progress: Progress) -> list[str]:
        """Notes on how a new file differs. It is refused if that is too much."""
        facts_of = video_facts if self.video else animation_facts
        with read_errors(self.file.path, "clip"):
            old = facts_of(self.file)
            new = facts_of(file)
        with refusal(f"{REMEDY}."):
            return compared(old, new) + alpha_notes(compare_frames(self.clip, clip, progress))
