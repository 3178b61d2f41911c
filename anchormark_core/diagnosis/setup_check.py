"""Checking a user's set-up: their output is edited in the usual ways, and each copy is read.

The lines go into bug reports, so they never hold a key, its fingerprint, a message or the name of a user's reader.
"""

import random
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..attacks.clips import cut_excerpt, edit_each_frame, reencode_clip
from ..attacks.pictures import attack
from ..common.p_values import score
from ..common.progress import Progress, part
from ..media.clips import Clip
from ..media.pictures import psnr
from ..readers.store import is_shipped
from ..verification.verifier import Verifier

SEED = 1  # of the edits, so that two users' reports can be compared
UNEDITED = "as it is"
NOT_READ = "NOT read"


def chain(*steps: tuple[str, float]) -> Callable[[Tensor], Tensor]:
    def edit(pixels: Tensor) -> Tensor:
        rng = random.Random(SEED)
        for name, amount in steps:
            pixels = attack(pixels, name, amount, rng).pixels
        return pixels

    return edit


PICTURE_EDITS: dict[str, Callable[[Any], Any]] = {
    UNEDITED: chain(),
    "JPEG at quality 50": chain(("jpeg", 50)),
    "turned by 30°, cropped to 80%": chain(("rotate", 30), ("crop", 0.8)),
    "mirrored, as a 640 px WebP preview": chain(("mirror", 0), ("web_preview", 640)),
    "a 320 px thumbnail": chain(("thumbnail", 320), ("jpeg", 85)),
}
CLIP_EDITS: dict[str, Callable[[Any], Any]] = {
    UNEDITED: lambda clip: clip,
    "at 3/4 size, H.264 at CRF 28": lambda clip: reencode_clip(clip, 0.75, 28),
    "its second half, re-encoded": lambda clip: reencode_clip(cut_excerpt(clip, clip.length // 2)),
    "mirrored, re-encoded": lambda clip: reencode_clip(edit_each_frame(clip, lambda pixels: pixels.flip(2))),
}


def name_readers(families: list[str]) -> str:
    return ", ".join(family if is_shipped(family) else "a learned one" for family in families) or "none"


class Outcome(NamedTuple):
    is_read: bool
    text: str


@dataclass(frozen=True)
class SetupCheck:
    has_noise_mark: bool
    read_copies: int  # of the sealed output
    copies: int
    lines: list[str]

    def sum_up(self) -> str:
        noise = "The mark in the noise is read." if self.has_noise_mark else "No mark is read in the noise, so Seal paints one."
        return f"{noise} After Seal, the message is read in {self.read_copies} of {self.copies} copies."


@dataclass(frozen=True)
class SetupChecker:
    verifier: Verifier
    device: torch.device

    def read(self, copy: Tensor | Clip, progress: Progress) -> Outcome:
        start = time.perf_counter()
        if isinstance(copy, Clip):
            verdict = self.verifier.verify_clip(copy, self.device, progress)
        else:
            verdict = self.verifier.verify(copy, progress=progress)
        seconds = f"{time.perf_counter() - start:.1f} s"
        if verdict.message is None:
            return Outcome(False, f"{NOT_READ} ({verdict.outcome}, {seconds})")
        strength = float(score(verdict.estimate.cells, verdict.reading.pattern()))
        return Outcome(True, f"read (reader {name_readers([verdict.family])}, score {strength:.0f}, {seconds})")

    def read_copies(self, output: Tensor | Clip, progress: Progress) -> Iterator[tuple[str, Outcome]]:
        """Yield the outcome of each edit. If the output itself is not read, no copy of it is tried."""
        edits = CLIP_EDITS if isinstance(output, Clip) else PICTURE_EDITS
        for index, (name, edit) in enumerate(edits.items()):
            outcome = self.read(edit(output), part(progress, index / len(edits), (index + 1) / len(edits)))
            yield name, outcome
            if name == UNEDITED and not outcome.is_read:
                return

    def check(self, made: Tensor | Clip, sealed: Tensor | Clip, progress: Progress) -> SetupCheck:
        if isinstance(made, Clip):
            lines = [f"Output: a clip of {made.size[0]}x{made.size[1]}, {made.length} frames at {made.rate:g} a second"]
        else:
            lines = [f"Output: a picture of {made.shape[2]}x{made.shape[1]}"]
        before = dict(self.read_copies(made, part(progress, 0, 0.5)))
        lines += ["Before Seal:", *(f"  {name}: {outcome.text}" for name, outcome in before.items())]
        first, second = (output.at(0) if isinstance(output, Clip) else output for output in (made, sealed))
        if first.equal(second):
            after = before
            lines.append("Seal changed nothing.")
        else:
            after = dict(self.read_copies(sealed, part(progress, 0.5, 1)))
            change = f" (PSNR {psnr(first, second):.1f} dB)" if first.shape == second.shape else ""
            lines += [f"After Seal{change}:", *(f"  {name}: {outcome.text}" for name, outcome in after.items())]
        return SetupCheck(before[UNEDITED].is_read, sum(outcome.is_read for outcome in after.values()), len(after), lines)
