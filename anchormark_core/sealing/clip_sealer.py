"""Seal for clips: read, paint if the mark is weak or missing anywhere, and read the result back."""

import hashlib
import math
import statistics
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import starmap

import torch
from torch import Tensor

from ..attacks.clips import excerpt, reencoded
from ..common.errors import InputError
from ..common.p_values import score
from ..common.progress import Progress, part, unwatched
from ..imaging.geometry import Pose
from ..marking import cell_size_ruler
from ..marking.marker import Variant
from ..media.clips import Clip, Frame
from ..media.pictures import psnr
from ..media.segments import segments
from ..readers.pixel import PixelReader
from ..readers.store import embedding_filter, for_pictures
from ..verification.detectors.clip_paint import static_part
from ..verification.verdict import Verdict
from ..verification.verifier import SMALLEST_SIDE, Verifier
from .clip_painter import ClipPainter
from .patterns import SCHEME, Mark, can_be_painted, fresh_variant, polarity_of
from .perceptual_mask import Coverage
from .result import CHECKED, CLIP_REPOST, COVERAGE_NOTES, KEPT, PAINTED, STRENGTHENED, Sealed
from .sealer import Sealer
from .shaping import Patterns

Store = Callable[[ClipPainter], Clip]  # paints the clip, and returns what will be read from its file

# By strength: the margin that is kept, and then amounts and boldnesses, tried in turn until a rehearsed repost leaves it.
# At `normal` they change a clip by about 46, 44, 42, 40.5 and 39 dB. Only small clips need the last three.
LADDERS = {
    "gentle": (1.0, ((1.2, 1.0), (1.8, 1.3), (2.3, 1.6))),
    "normal": (1.0, ((1.8, 1.3), (2.3, 1.6), (2.9, 2.0), (3.5, 2.4), (4.2, 2.8))),
    "strong": (1.5, ((2.6, 1.8), (3.5, 2.4), (5.2, 3.5))),
}
LAST_RESORT = 1.2  # times the last step, for a small, fast clip that would not survive a repost otherwise
GRAINY = 1.7  # a boldness above which the paint shows in smooth areas
# More margin than is kept, since one encoding differs much from the next. It is less if the next step would show.
UNEVENNESS = 1.3
UNEVENNESS_IF_GRAINY = 1.08
# the rehearsed repost
SHRINK = 0.75
CRF = 28
LONGEST = 1280
# frames, from the middle of the clip but within so many seconds
REHEARSED = 49
LATEST_START = 20
WHOLE = 0.9  # the share of a clip's seconds that must carry a mark which is left alone


def clip_psnr(ours: Clip, theirs: Clip) -> float:
    pairs = zip(ours.frames(), theirs.frames(), strict=False)
    return -10 * math.log10(statistics.fmean(10 ** (-psnr(a.pixels().cpu(), b.pixels().cpu()) / 10) for a, b in pairs))


def watched(clip: Clip, progress: Progress) -> Clip:
    def counted(index: int, frame: Frame) -> Frame:
        progress(min(index / clip.length, 1))
        return frame

    return replace(clip, frames=lambda: starmap(counted, enumerate(clip.frames())))


@dataclass(frozen=True)
class ClipSealer:
    sealer: Sealer
    device: torch.device

    def read(self, clip: Clip, progress: Progress, family: str | None = None) -> Verdict:
        readers = [each for each in self.sealer.readers if each.name == family] or self.sealer.readers
        verifier = Verifier([self.sealer.key], readers, search="quick", negatives=False)
        return self.sealer.unrivalled(verifier.verify_clip(clip, self.device, progress), "clip")

    def sample(self, clip: Clip, frames: int) -> Clip:
        start = min(max((clip.length - frames) // 2, 0), round(LATEST_START * clip.rate))
        return excerpt(clip, start, start + frames)

    def margin(self, sample: Clip, family: str, progress: Progress) -> float:
        """The margin, from a blind reading of a shrunk and re-encoded copy."""
        copy = reencoded(watched(sample, part(progress, 0, 0.6)), min(SHRINK, LONGEST / max(sample.size)), CRF)
        verdict = None if min(copy.size) < SMALLEST_SIDE else self.read(copy, part(progress, 0.6, 1), family)
        if verdict is None or verdict.message is None:
            return 0.0
        return float(score(verdict.estimate.cells, verdict.reading.pattern())) / SCHEME.needed_score(self.sealer.message)

    @torch.inference_mode()
    def check(self, clip: Clip, progress: Progress = unwatched) -> Sealed:
        verdict = self.read(clip, part(progress, 0, 0.7))
        margin = 0.0
        if verdict.message is not None:
            margin = self.margin(self.sample(clip, 81), verdict.family, part(progress, 0.7, 1))
        margins = {} if verdict.message is None else {CLIP_REPOST: margin}
        return Sealed(next(clip.frames()).pixels(), CHECKED, verdict, margin, margins=margins, aims=(CLIP_REPOST,))

    def mark_for(self, clip: Clip, found: Verdict) -> Mark:
        """The static mark that is there, or a fresh one. One in the noise moves, and painting it would flicker."""
        key = self.sealer.key
        message = self.sealer.message
        readers: dict[str, PixelReader] = {
            each.name: each for each in for_pictures([*self.sealer.readers, embedding_filter()]) if can_be_painted(each)
        }
        stands_still = found.message is not None and found.footage and not found.footage.timing
        if stands_still and found.reading.nonce and (reader := readers.get(found.family)):
            variant = Variant(found.reading.nonce, polarity_of(found))
            return Mark.of(key, message, variant, reader.to(self.device), found.estimate.pose, clip.size, found.ruler_level)
        segment = next(segments(self.sample(clip, REHEARSED), self.device), None) or next(segments(clip, self.device))
        level = cell_size_ruler.level_for(round(cell_size_ruler.CLIP_CELLS * max(clip.size)))
        pose = Pose(scale=cell_size_ruler.enlargement(level))
        digest = hashlib.sha256(segment.levels.cpu().numpy().tobytes()).digest()
        variant = fresh_variant(key, message, digest, static_part(segment), pose)
        return Mark.of(key, message, variant, embedding_filter().to(self.device), pose, clip.size, level)

    def best_painter(self, clip: Clip, mark: Mark, crf: float | None, progress: Progress) -> tuple[ClipPainter, float]:
        enough, ladder = LADDERS[self.sealer.strength]
        patterns = Patterns(mark)
        last_resort = (LAST_RESORT * ladder[-1][0], LAST_RESORT * ladder[-1][1]), Coverage.TEXTURE
        rungs = [
            *((each, Coverage.TEXTURE) for each in ladder),
            (ladder[-1], Coverage.FLAT_COLOUR),
            (ladder[-1], Coverage.PAPER),
            last_resort,
        ]
        tried: list[tuple[ClipPainter, float]] = []
        for index, ((amount, boldness), coverage) in enumerate(rungs):
            if index >= len(ladder) and tried[-1][1] >= 1:
                break
            painter = ClipPainter(mark, patterns, clip.size, amount, coverage, boldness)
            share = part(progress, 1 - 0.5**index, 1 - 0.5 ** (index + 1))
            painted = painter.over(self.sample(clip, REHEARSED))
            stored = painted if crf is None else reencoded(watched(painted, part(share, 0, 0.5)), crf=round(crf))
            tried.append((painter, self.margin(stored, mark.reader.name, part(share, 0.5, 1))))
            if tried[-1][1] >= enough * (
                UNEVENNESS if ladder[min(index + 1, len(ladder) - 1)][1] < GRAINY else UNEVENNESS_IF_GRAINY
            ):
                break
        return max(tried, key=lambda each: each[1] - 0.05 * each[0].coverage + 1e-3 * each[0].amount)

    @torch.inference_mode()
    def seal(
        self, clip: Clip, store: Store, progress: Progress = unwatched, crf: Callable[[], float | None] = lambda: None
    ) -> Sealed:
        """Make sure of the mark. The result's `pixels` are those of the first frame.

        `store` is not called if the mark is kept, and is called again if its first file falls short of the rehearsal.
        `crf` gives H.264's, for about the quality that `store` keeps, if that is low enough to wear a mark down.
        """
        found = self.check(clip, part(progress, 0, 0.3))
        if clip.notes:
            raise InputError(f"{' '.join(sorted(clip.notes))} A sealed copy would hide that, so repair it first.")
        assert found.verdict.footage
        if found.margin >= LADDERS[self.sealer.strength][0] and found.verdict.footage.share >= WHOLE:
            progress(1.0)
            return replace(found, action=KEPT)
        mark = self.mark_for(clip, found.verdict)
        painter, margin = self.best_painter(clip, mark, own_crf := crf(), part(progress, 0.3, 0.5))
        stored = store(replace(painter, tick=lambda done: progress(0.5 + 0.3 * min(done / clip.length, 1))))
        if own_crf is not None:  # the rehearsal had only a stand-in for the file's codec
            rehearsed = margin
            margin = self.margin(self.sample(stored, REHEARSED), mark.reader.name, lambda _: progress(0.8))
            if margin < 1 <= rehearsed and painter.amount <= LADDERS[self.sealer.strength][1][-1][0]:
                painter = replace(painter, amount=LAST_RESORT * painter.amount, boldness=LAST_RESORT * painter.boldness)
                stored = store(replace(painter, tick=lambda _: progress(0.8)))
                margin = self.margin(self.sample(stored, REHEARSED), mark.reader.name, lambda _: progress(0.8))
        verdict = self.read(stored, part(progress, 0.8, 0.95), mark.reader.name)
        if verdict.message is None or not verdict.footage:
            cause = "is too small. You could enlarge it" if math.prod(clip.size) < 300**2 else "is blank, too plain or too noisy"
            raise InputError(f"No readable mark could be painted: at {clip.size[0]}x{clip.size[1]}, the clip {cause}.")
        notes = [COVERAGE_NOTES[painter.coverage].replace("picture", "clip")] if painter.coverage else []
        if painter.boldness > GRAINY and self.sealer.strength != "strong":
            notes.append("It needed so much paint that grain may show. Seal it after upscaling, or choose 'gentle'.")
        if verdict.footage.share < WHOLE:
            notes.append("Some of its seconds are too plain to carry the mark.")
        change = clip_psnr(watched(stored, part(progress, 0.95, 1)), clip)
        progress(1.0)
        action = PAINTED if found.verdict.message is None else STRENGTHENED
        result = Sealed(next(stored.frames()).pixels(), action, verdict, margin, change, tuple(notes), before=found.verdict)
        return replace(result, margins={CLIP_REPOST: margin}, aims=(CLIP_REPOST,))

    def seal_frames(self, frames: Tensor, rate: float, progress: Progress = unwatched) -> Sealed:
        """Seal (frames, 3, height, width). The result's `pixels` are all of them."""
        clip = Clip.of(frames, rate)
        result = frames

        def store(painter: ClipPainter) -> Clip:
            nonlocal result
            result = torch.empty_like(frames, dtype=torch.float32)
            for index, frame in enumerate(painter.over(clip).frames()):
                result[index] = frame.pixels()
            return Clip.of(result, rate)

        sealed = self.seal(clip, store, progress)
        return replace(sealed, pixels=result)
