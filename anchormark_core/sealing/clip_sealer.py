"""Seal for clips: read, paint if the mark is weak or missing anywhere, and read the result back."""

import hashlib
import math
import statistics
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import starmap
from typing import NamedTuple

import torch
from torch import Tensor

from ..attacks.clips import cut_excerpt, reencode_clip
from ..common.errors import InputError
from ..common.p_values import score
from ..common.progress import Progress, ignore_progress, part
from ..imaging.geometry import Pose
from ..marking import cell_size_ruler
from ..marking.marker import Variant
from ..media.clips import Clip, Frame
from ..media.pictures import psnr
from ..media.segments import split_into_segments
from ..readers.pixel import PixelReader
from ..readers.store import embedding_filter, for_pictures
from ..verification.detectors.clip_paint import average_frames
from ..verification.verdict import Verdict
from ..verification.verifier import SMALLEST_SIDE, Verifier
from .clip_painter import ClipPainter
from .patterns import SCHEME, Mark, can_be_painted, choose_fresh_variant, polarity_of
from .perceptual_mask import Coverage
from .result import CHECKED, CLIP_REPOST, COVERAGE_NOTES, KEPT, PAINTED, STRENGTHENED
from .sealed import Sealed
from .sealer import Sealer
from .shaping import Patterns

Store = Callable[[ClipPainter], Clip]  # paints the clip, and returns what will be read from its file


class Rung(NamedTuple):
    amount: float
    boldness: float
    coverage: Coverage = Coverage.TEXTURE


class Ladder(NamedTuple):
    margin: float  # that is kept
    rungs: tuple[Rung, ...]  # tried in turn, until a rehearsed repost leaves that


class Attempt(NamedTuple):
    painter: ClipPainter
    margin: float


# By strength. At `normal` the rungs change a clip by about 46, 44, 42, 40.5 and 39 dB. Only small clips need the last three.
LADDERS = {
    "gentle": Ladder(1.0, (Rung(1.2, 1.0), Rung(1.8, 1.3), Rung(2.3, 1.6))),
    "normal": Ladder(1.0, (Rung(1.8, 1.3), Rung(2.3, 1.6), Rung(2.9, 2.0), Rung(3.5, 2.4), Rung(4.2, 2.8))),
    "strong": Ladder(1.5, (Rung(2.6, 1.8), Rung(3.5, 2.4), Rung(5.2, 3.5))),
}
LAST_RESORT = 1.2  # times the last rung, for a small, fast clip that would not survive a repost otherwise
GRAINY = 1.7  # a boldness above which the paint shows in smooth areas
UNEVENNESS = 1.3  # times the margin that is kept, since one encoding differs much from the next
UNEVENNESS_IF_GRAINY = 1.08  # the same, if the next rung would show
PLAIN_PRICE = 0.05  # in margin, for each step of coverage
# The rehearsed repost.
SHRINK = 0.75
CRF = 28
LONGEST = 1280  # pixels
REHEARSED = 49  # frames, from the middle of the clip
CHECKED_FRAMES = 81  # the same, for a mark that is there
LATEST_START = 20  # seconds, within which those start
WHOLE = 0.9  # the share of a clip's seconds that must carry a mark which is left alone
SMALL_SIDE = 300  # pixels, below which a failure is laid on the clip's size


def clip_psnr(ours: Clip, theirs: Clip) -> float:
    errors = []
    for first, second in zip(ours.frames(), theirs.frames(), strict=False):
        errors.append(10 ** (-psnr(first.pixels().cpu(), second.pixels().cpu()) / 10))
    return -10 * math.log10(statistics.fmean(errors))


def watch(clip: Clip, progress: Progress) -> Clip:
    """Return the clip, which reports how far it has been read."""

    def count(index: int, frame: Frame) -> Frame:
        progress(min(index / clip.length, 1))
        return frame

    return replace(clip, frames=lambda: starmap(count, enumerate(clip.frames())))


def take_sample(clip: Clip, frames: int) -> Clip:
    start = min(max((clip.length - frames) // 2, 0), round(LATEST_START * clip.rate))
    return cut_excerpt(clip, start, start + frames)


def rate_attempt(attempt: Attempt) -> float:
    """Return how good an attempt is. Of two that are as good, the one with more paint is safer."""
    return attempt.margin - PLAIN_PRICE * attempt.painter.coverage + 1e-3 * attempt.painter.amount


@dataclass(frozen=True)
class ClipSealer:
    sealer: Sealer
    device: torch.device

    @property
    def ladder(self) -> Ladder:
        return LADDERS[self.sealer.strength]

    def read(self, clip: Clip, progress: Progress, family: str | None = None) -> Verdict:
        readers = [reader for reader in self.sealer.readers if reader.name == family] or self.sealer.readers
        verifier = Verifier([self.sealer.key], readers, search="quick", negatives=False)
        verdict = verifier.verify_clip(clip, self.device, progress)
        self.sealer.refuse_other_message(verdict)
        return verdict

    def measure_margin(self, sample: Clip, family: str, progress: Progress) -> float:
        """Return the margin, from a blind reading of a shrunk and re-encoded copy."""
        copy = reencode_clip(watch(sample, part(progress, 0, 0.6)), min(SHRINK, LONGEST / max(sample.size)), CRF)
        if min(copy.size) < SMALLEST_SIDE:
            return 0.0
        verdict = self.read(copy, part(progress, 0.6, 1), family)
        if verdict.message is None:
            return 0.0
        return float(score(verdict.estimate.cells, verdict.reading.pattern())) / SCHEME.needed_score(self.sealer.message)

    @torch.inference_mode()
    def check(self, clip: Clip, progress: Progress = ignore_progress) -> Sealed:
        verdict = self.read(clip, part(progress, 0, 0.7))
        margins = {}
        if verdict.message is not None:
            margins[CLIP_REPOST] = self.measure_margin(take_sample(clip, CHECKED_FRAMES), verdict.family, part(progress, 0.7, 1))
        first_frame = next(clip.frames()).pixels()
        return Sealed(first_frame, CHECKED, verdict, margins.get(CLIP_REPOST, 0.0), margins=margins, aims=(CLIP_REPOST,))

    def choose_mark(self, clip: Clip, before: Verdict) -> Mark:
        """Return the static mark that is there, or a fresh one. One in the noise moves, and painting it would flicker."""
        key = self.sealer.key
        message = self.sealer.message
        readers = for_pictures([*self.sealer.readers, embedding_filter()])
        paintable: dict[str, PixelReader] = {reader.name: reader for reader in readers if can_be_painted(reader)}
        stands_still = before.message is not None and before.footage and not before.footage.timing
        if stands_still and before.reading.nonce and before.family in paintable:
            variant = Variant(before.reading.nonce, polarity_of(before))
            reader = paintable[before.family].to(self.device)
            return Mark.of(key, message, variant, reader, before.estimate.pose, clip.size, before.ruler_level)
        segment = next(split_into_segments(take_sample(clip, REHEARSED), self.device), None) or next(
            split_into_segments(clip, self.device)
        )
        level = cell_size_ruler.level_for(round(cell_size_ruler.CLIP_CELLS * max(clip.size)))
        pose = Pose(scale=cell_size_ruler.enlargement(level))
        digest = hashlib.sha256(segment.levels.cpu().numpy().tobytes()).digest()
        variant = choose_fresh_variant(key, message, digest, average_frames(segment), pose)
        return Mark.of(key, message, variant, embedding_filter().to(self.device), pose, clip.size, level)

    def climb_ladder(self, clip: Clip, mark: Mark, crf: float | None, progress: Progress) -> Attempt:
        """Return the best painter. Past the ladder's end, more is tried only while the mark would not survive a repost."""
        rungs = self.ladder.rungs
        top = rungs[-1]
        beyond = [
            top._replace(coverage=Coverage.FLAT_COLOUR),
            top._replace(coverage=Coverage.PAPER),
            Rung(LAST_RESORT * top.amount, LAST_RESORT * top.boldness),
        ]
        patterns = Patterns(mark)
        attempts = list[Attempt]()
        for index, rung in enumerate([*rungs, *beyond]):
            if index >= len(rungs) and attempts[-1].margin >= 1:
                break
            painter = ClipPainter(mark, patterns, clip.size, rung.amount, rung.coverage, rung.boldness)
            step = part(progress, 1 - 0.5**index, 1 - 0.5 ** (index + 1))
            stored = painter.paint_over(take_sample(clip, REHEARSED))
            if crf is not None:
                stored = reencode_clip(watch(stored, part(step, 0, 0.5)), crf=round(crf))
            attempts.append(Attempt(painter, self.measure_margin(stored, mark.reader.name, part(step, 0.5, 1))))
            next_rung = rungs[min(index + 1, len(rungs) - 1)]
            unevenness = UNEVENNESS if next_rung.boldness < GRAINY else UNEVENNESS_IF_GRAINY
            if attempts[-1].margin >= self.ladder.margin * unevenness:
                break
        return max(attempts, key=rate_attempt)

    def make_sure(self, stored: Clip, rehearsed: Attempt, store: Store, progress: Progress) -> tuple[Clip, Attempt]:
        """Measure the stored clip itself, and store it again more strongly if it falls short of the rehearsal."""
        painter = rehearsed.painter
        family = painter.mark.reader.name
        margin = self.measure_margin(take_sample(stored, REHEARSED), family, progress)
        if margin < 1 <= rehearsed.margin and painter.amount <= self.ladder.rungs[-1].amount:
            painter = replace(painter, amount=LAST_RESORT * painter.amount, boldness=LAST_RESORT * painter.boldness)
            stored = store(replace(painter, tick=progress))
            margin = self.measure_margin(take_sample(stored, REHEARSED), family, progress)
        return stored, Attempt(painter, margin)

    @torch.inference_mode()
    def seal(
        self, clip: Clip, store: Store, progress: Progress = ignore_progress, crf: Callable[[], float | None] = lambda: None
    ) -> Sealed:
        """Make sure of the mark. The result's `pixels` are those of the first frame.

        `store` is not called if the mark is kept, and is called again if its first file falls short of the rehearsal.
        `crf` gives H.264's, for about the quality that `store` keeps, if that is low enough to wear a mark down.
        """
        checked = self.check(clip, part(progress, 0, 0.3))
        before = checked.verdict
        if clip.notes:
            raise InputError(f"{' '.join(sorted(clip.notes))} A sealed copy would hide that, so repair it first.")
        assert before.footage
        if checked.margin >= self.ladder.margin and before.footage.share >= WHOLE:
            progress(1.0)
            return replace(checked, action=KEPT)
        mark = self.choose_mark(clip, before)
        stand_in_crf = crf()
        best = self.climb_ladder(clip, mark, stand_in_crf, part(progress, 0.3, 0.5))
        stored = store(replace(best.painter, tick=lambda done: progress(0.5 + 0.3 * min(done / clip.length, 1))))
        if stand_in_crf is not None:  # the rehearsal had only a stand-in for the file's codec
            stored, best = self.make_sure(stored, best, store, lambda _: progress(0.8))
        verdict = self.read(stored, part(progress, 0.8, 0.95), mark.reader.name)
        if verdict.message is None or not verdict.footage:
            is_small = math.prod(clip.size) < SMALL_SIDE**2
            cause = "is too small. You could enlarge it" if is_small else "is blank, too plain or too noisy"
            raise InputError(f"No readable mark could be painted: at {clip.size[0]}x{clip.size[1]}, the clip {cause}.")
        change = clip_psnr(watch(stored, part(progress, 0.95, 1)), clip)
        progress(1.0)
        return Sealed(
            pixels=next(stored.frames()).pixels(),
            action=PAINTED if before.message is None else STRENGTHENED,
            verdict=verdict,
            margin=best.margin,
            psnr=change,
            notes=self.list_notes(best.painter, verdict.footage.share),
            before=before,
            margins={CLIP_REPOST: best.margin},
            aims=(CLIP_REPOST,),
        )

    def list_notes(self, painter: ClipPainter, marked_share: float) -> tuple[str, ...]:
        notes = []
        if painter.coverage:
            notes.append(COVERAGE_NOTES[painter.coverage].replace("picture", "clip"))
        if painter.boldness > GRAINY and self.sealer.strength != "strong":
            notes.append("It needed so much paint that grain may show. Seal it after upscaling, or choose 'gentle'.")
        if marked_share < WHOLE:
            notes.append("Some of its seconds are too plain to carry the mark.")
        return tuple(notes)

    def seal_frames(self, frames: Tensor, rate: float, progress: Progress = ignore_progress) -> Sealed:
        """Seal (frames, 3, height, width). The result's `pixels` are all of them."""
        clip = Clip.of(frames, rate)
        result = frames

        def store(painter: ClipPainter) -> Clip:
            nonlocal result
            result = torch.empty_like(frames, dtype=torch.float32)
            for index, frame in enumerate(painter.paint_over(clip).frames()):
                result[index] = frame.pixels()
            return Clip.of(result, rate)

        sealed = self.seal(clip, store, progress)
        return replace(sealed, pixels=result)
