"""Seal: read a picture, paint what its mark lacks, and read the result back."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial

import torch
from torch import Tensor

from ..common.choices import STRENGTH_NAMES
from ..common.errors import InputError
from ..common.progress import Progress, part, unwatched
from ..common.text import printable
from ..keys.key import Key
from ..marking.marker import Variant
from ..media.filters import luma
from ..media.geometry import Pose
from ..media.pictures import psnr
from ..readers.clip import AnyReader
from ..readers.store import embedding_filter, find_readers, for_pictures
from ..verification.verdict import Verdict
from ..verification.verifier import Verifier, checked_picture
from .painter import Goal, Painter, Residual, lay
from .patterns import SCHEME, Mark, polarity_of
from .perceptual_mask import Coverage
from .result import CHECKED, KEPT, PAINTED, STRENGTHENED, Sealed
from .working_copy import WorkingCopy

Store = Callable[[Tensor], Tensor]  # a picture, to what will be read from its file

HEADROOM = 1.08  # painting aims this far above the margin that is kept, so that a second Seal changes nothing
SAFE = 1.0  # a margin at which plain areas are left clean, even if the strength asks for more
COVERAGE_NOTES = {
    Coverage.FLAT_COLOUR: "The picture has little texture, so its flat colours carry a faint grain too.",
    Coverage.PAPER: "The picture has little texture, so its plain white or black carries a faint grain too.",
}


@dataclass(frozen=True)
class Strength:
    margin: float  # a mark with this much is left alone
    faintest: float  # PSNR in dB. A fresh mark takes this much even if a repost needs less, since small pieces need more
    boldest: float
    boldness: float  # scales the most that any one place may change

    def goal(self, fresh: bool) -> Goal:
        least, most = (255 * 10 ** (-limit / 20) for limit in (self.faintest, self.boldest))
        return Goal(self.margin * HEADROOM, least if fresh else 0.0, most, self.boldness)


STRENGTHS = dict(
    zip(STRENGTH_NAMES, (Strength(1.0, 54, 42, 0.9), Strength(1.1, 49.6, 38.5, 1.0), Strength(1.8, 44, 35, 1.7)), strict=True)
)


def eight_bits(pixels: Tensor) -> Tensor:
    """As ComfyUI saves a picture: it cuts the fraction off."""
    return (pixels * 255).clamp_(0, 255).floor_().div_(255)


@dataclass(frozen=True)
class Sealer:
    key: Key
    message: str
    strength: str = "normal"
    readers: Sequence[AnyReader] = field(default_factory=find_readers)

    def __post_init__(self) -> None:
        SCHEME.payload(self.message)
        if self.strength not in STRENGTHS:
            raise InputError(f"There is no strength {self.strength!r}. Choose from: {', '.join(STRENGTHS)}.")

    def unrivalled(self, verdict: Verdict, thing: str) -> Verdict:
        if verdict.message not in (None, self.message):
            raise InputError(
                f'The {thing} already carries another message of this key, "{printable(verdict.message or "")}", and a second '
                f"would make it unsure which is read. Seal it with that message, or start from a {thing} without it."
            )
        return verdict

    def read(self, pixels: Tensor, progress: Progress) -> Verdict:
        return self.unrivalled(Verifier([self.key], self.readers, search="quick").verify(pixels, progress=progress), "picture")

    def mark_of(self, verdict: Verdict, working: WorkingCopy, variant: Variant | None = None) -> Mark:
        reader = next(each for each in for_pictures(self.readers) if each.name == verdict.estimate.reader).to(
            working.pixels.device
        )
        variant = variant or Variant(verdict.reading.nonce or b"", polarity_of(verdict))
        return Mark.of(self.key, self.message, variant, reader, verdict.estimate.pose, working.size, verdict.ruler_level)

    @torch.inference_mode()
    def check(self, pixels: Tensor, alpha: Tensor | None = None, progress: Progress = unwatched) -> Sealed:
        """What is there, with no pixel changed."""
        working = WorkingCopy(eight_bits(checked_picture(pixels).pixels), alpha)
        # The colours under transparent areas are lost in most copies, so a mark in them does not count.
        verdict = self.read(working.flattened(working.pixels), progress)
        margin = 0.0 if verdict.message is None else working.margin(working.pixels, self.mark_of(verdict, working))
        return Sealed(pixels, CHECKED, verdict, margin)

    @torch.inference_mode()
    def seal(
        self, pixels: Tensor, alpha: Tensor | None = None, store: Store = eight_bits, progress: Progress = unwatched
    ) -> Sealed:
        """`alpha` is (height, width). The work runs on the picture's device, and raises rather than leave no readable mark."""
        found, strength = self.check(pixels, alpha, part(progress, 0, 0.5)), STRENGTHS[self.strength]
        if found.margin >= strength.margin:
            progress(1.0)
            return replace(found, action=KEPT)
        working = WorkingCopy(pixels.float(), alpha)
        mark, residual = self.best_residual(working, found.verdict, strength, part(progress, 0.5, 0.9))
        laid = partial(lay, working.pixels, residual.levels, mark)
        painted = laid if working.level else cache(laid)  # a large picture is laid twice, rather than held while it is read
        stored = store(painted())
        verdict = self.read(stored, part(progress, 0.9, 1))
        if verdict.message is None:
            raise InputError(self.why_not(working))
        notes = [COVERAGE_NOTES[residual.coverage]] if residual.coverage else []
        action = PAINTED if found.verdict.message is None else STRENGTHENED
        change = psnr(stored, eight_bits(working.pixels))
        return Sealed(painted(), action, verdict, working.margin(stored, mark), change, tuple(notes), before=found.verdict)

    def best_residual(
        self, working: WorkingCopy, found: Verdict, strength: Strength, progress: Progress
    ) -> tuple[Mark, Residual]:
        """For the mark that is there. If that one cannot be made strong enough where it lies, for a fresh one too."""
        seen, device = working.seen(working.pixels), working.pixels.device
        if float(luma(seen).std()) < 0.5 / 255:
            raise InputError("The picture is blank, so there is nothing to hide a mark in.")
        variant = Variant.of(self.key.digest("v2/seal", hashlib.sha256((seen * 255).byte().cpu().numpy().tobytes()).digest()))
        marks = []
        if found.detected:
            variant = Variant(found.reading.nonce or variant.nonce, polarity_of(found))
            marks.append((self.mark_of(found, working, variant), found.message is None))
        marks.append(
            (
                Mark.of(
                    self.key,
                    self.message,
                    variant,
                    embedding_filter().to(device),
                    Pose(scale=1 / working.factor),
                    working.size,
                    working.level,
                ),
                True,
            )
        )

        painters = [(mark, Painter(seen, working.opacity, mark.resized(working.factor)), fresh) for mark, fresh in marks]
        tried: list[tuple[Mark, Residual]] = []
        for coverage in Coverage:
            for mark, painter, fresh in painters:
                share = 0.5 ** len(tried)
                residual = painter.paint(strength.goal(fresh), coverage, part(progress, 1 - share, 1 - share / 2))
                tried.append((mark, residual))
                if residual.margin >= min(strength.margin, SAFE):
                    return mark, residual
        # Plain areas are given up only for a real gain.
        return max(tried, key=lambda each: each[1].margin - 0.05 * each[1].coverage)

    def why_not(self, working: WorkingCopy) -> str:
        share = 1.0 if working.alpha is None else float(working.alpha.mean())
        small = working.size[0] * working.size[1] * share * working.factor**2 < 400**2
        cause = "is too plain or too noisy" if not small else "is too small" if share > 0.9 else "has too little that is opaque"
        remedies = ["enlarge it"] if small else []
        if self.strength != "strong":
            remedies.append("choose a greater strength")
        if len(self.message.encode()) > 16:
            remedies.append("shorten the message to 16 bytes")
        advice = f" You could {', or '.join(remedies)}." if remedies else ""
        return f"No readable mark could be painted: at {working.size[0]}x{working.size[1]}, the picture {cause}.{advice}"


def seal(pixels: Tensor, key: Key, message: str, strength: str = "normal", alpha: Tensor | None = None) -> Sealed:
    """A picture (3, height, width) in [0, 1] that is sure to carry the message, and a report of what that took."""
    return Sealer(key, message, strength).seal(pixels, alpha)
