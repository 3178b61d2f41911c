"""Writing a clip file of any kind again with other brightness, and checking the result."""

from collections.abc import Callable
from functools import cached_property
from itertools import zip_longest
from pathlib import Path

from ..common.errors import InputError
from ..common.progress import Progress
from ..media.clips import Clip, ClipFile
from ..media.codec_errors import read_errors
from .animation import read_animation_facts, rewrite_animation
from .fidelity import MAX_DRIFT, Unfaithful, compare_facts, compare_looks, describe_alpha_shift, explain_refusal
from .video import REMEDY, Steps, VideoRewriter
from .video_encoder import MAX_CRF
from .video_facts import read_video_facts

PAINT_CRF_STEPS = 2  # steps of CRF, by which paint makes the same size coarser
COMPARED_FRAMES = 24  # frames whose tones and alpha are compared. All are compared in time


def compare_frames(old: Clip, new: Clip, progress: Progress) -> int:
    """Raise `Unfaithful` unless the clips show the same at the same times. Return the most that alpha moved, of 255."""
    alpha_shift = 0
    old_end = 0.0
    new_end = 0.0
    for index, (before, after) in enumerate(zip_longest(old.frames(), new.frames())):
        progress(min(index / old.length, 1))
        if before is None or after is None:
            raise Unfaithful("its count of frames would change")
        if abs(after.time - before.time) > MAX_DRIFT:
            raise Unfaithful(f"its frame {index + 1} would move from {before.time:.3f} to {after.time:.3f} seconds")
        if index % max(old.length // COMPARED_FRAMES, 1) == 0:
            shift = compare_looks((before.pixels(), before.alpha()), (after.pixels(), after.alpha()))
            alpha_shift = max(alpha_shift, shift)
        old_end = before.time + before.duration
        new_end = after.time + (after.duration if before.duration else 0)
    if abs(new_end - old_end) > MAX_DRIFT:
        raise Unfaithful(f"its last frame would end after {new_end:.3f} seconds, and not {old_end:.3f}")
    return alpha_shift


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

    def estimate_painted_crf(self) -> float | None:
        """Return H.264's CRF for about the quality at which it will be written, if that is low enough to wear a mark down."""
        if not self.video:
            return None
        unpainted = self.video.estimate_crf(None)
        if unpainted is None:
            return None
        return min(unpainted + PAINT_CRF_STEPS, MAX_CRF)

    def write(self, target: Path, paint: Callable[[], Steps]) -> list[str]:
        """Write the new file, and return what a user should know that no comparison shows. `paint` starts the steps afresh."""
        if self.video:
            return self.video.write(target, paint)
        return rewrite_animation(self.file, self.clip, target, paint())

    def check(self, file: ClipFile, clip: Clip, progress: Progress) -> list[str]:
        """Return notes on how a new file differs. It is refused if that is too much."""
        read_facts = read_video_facts if self.video else read_animation_facts
        with read_errors(self.file.path, "clip"):
            old = read_facts(self.file)
            new = read_facts(file)
        with explain_refusal(f"{REMEDY}."):
            notes = compare_facts(old, new)
            alpha_shift = compare_frames(self.clip, clip, progress)
            return notes + describe_alpha_shift(alpha_shift)
