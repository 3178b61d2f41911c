"""Seal: read a picture, paint what its mark lacks, and read the result back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import islice
from statistics import median_low

import torch
from torch import Tensor
from torch.nn import functional as F

from ..common.choices import STRENGTH_NAMES
from ..common.errors import InputError
from ..common.p_values import TINY
from ..common.progress import Progress, part, unwatched
from ..common.text import printable
from ..imaging.geometry import Pose
from ..keys.key import Key, check_key
from ..media.pictures import as_still, psnr
from ..readers.clip import AnyReader
from ..readers.store import find_readers
from ..verification.verdict import Verdict
from ..verification.verifier import SMALLEST_SIDE, Verifier, checked_picture
from .mark_choice import Tile, TileSealer, is_blank
from .painter import apply, least_margins
from .patterns import SCHEME
from .perceptual_mask import Coverage
from .rehearsal import EVERYDAY
from .result import CHECKED, COVERAGE_NOTES, KEPT, PAINTED, STRENGTH_RAISED, STRENGTHENED, Sealed
from .strength import STRENGTHS, Strength
from .working_copy import WorkingCopy, flattened, tiles_of, whole_of

Store = Callable[[Tensor, float], Tensor]  # a picture and the share of its paint that is needed, to what is read from its file

TILES_TRIED = 4
HALVED_FROM = 25_000_000  # pixels. Any mark in so large a picture has enlarged cells, so it is searched at half size
# Resampling rings a little below black, and HDR lies some stops above white. Much beyond these is another scale.
DARKEST = -0.2
BRIGHTEST = 8.0
# shares of the values
MOST_BELOW = 0.01
MOST_ABOVE = 0.25
RANGE_STEP = 8  # pixels between those that are looked at for that
ENOUGH_KEPT = 0.88  # of the paint's margin, that a small file must keep if it misses the strength's


class OtherMessage(InputError):
    """The picture or clip carries another message of the key."""

    carried = ""


def check_range(pixels: Tensor) -> None:
    """Refuse pixels on another scale than 0 to 1. What lies beyond black or white would be left unpainted."""
    some = pixels[:, ::RANGE_STEP, ::RANGE_STEP]
    if (some < DARKEST).float().mean() > MOST_BELOW or (some > BRIGHTEST).float().mean() > MOST_ABOVE:
        raise InputError(
            f"A picture's values run from 0 to 1, and these run from {float(some.min()):.3g} to {float(some.max()):.3g}."
        )


def at_full_size(found: Verdict, pixels: Tensor) -> Verdict:
    """Return the verdict on a picture, given that on its copy of half the size."""
    to_whole = Pose(0, 2, -(pixels.shape[2] % 2) / 2, -(pixels.shape[1] % 2) / 2)
    return replace(found, estimate=replace(found.estimate, pose=to_whole.after(found.estimate.pose)))


def eight_bits(pixels: Tensor) -> Tensor:
    """The picture as ComfyUI saves it, with the fractions cut off."""
    return (pixels * 255).clamp_(0, 255).floor_().div_(255)


@dataclass(frozen=True)
class Sealer:
    key: Key
    message: str
    strength: str = "normal"
    readers: Sequence[AnyReader] = field(default_factory=find_readers)
    headroom: float = 1.0  # times the strength's margin, that is painted for a file which will lose some
    any_range: bool = False  # whether values far beyond 0 and 1 are meant, as in a graph, whose savers clip them
    least_coverage: Coverage = Coverage.TEXTURE

    def __post_init__(self) -> None:
        check_key(self.key)
        SCHEME.payload(self.message)
        if self.strength not in STRENGTHS:
            raise InputError(f"There is no strength {self.strength!r}. Choose from: {', '.join(STRENGTHS)}.")

    @property
    def limits(self) -> Strength:
        return STRENGTHS[self.strength]

    @property
    def per_tile(self) -> TileSealer:
        limits = replace(self.limits, margin=self.headroom * self.limits.margin)
        return TileSealer(self.key, self.message, limits, self.readers, self.least_coverage)

    def unrivalled(self, verdict: Verdict, thing: str) -> Verdict:
        if verdict.message is None or verdict.message == self.message:
            return verdict
        refusal = OtherMessage(
            f'The {thing} already carries another message of this key, "{printable(verdict.message)}", and a second '
            f"would make it unsure which is read. Seal it with that message, or start from a {thing} without it."
        )
        refusal.carried = verdict.message
        raise refusal

    def read(
        self, pixels: Tensor, workings: Sequence[WorkingCopy], readers: Sequence[AnyReader], brief: bool, progress: Progress
    ) -> Verdict:
        """The verdict of the quick or the brief search. A strip whose middle shows nothing is tried tile by tile."""
        if len(workings) == 1:
            verifier = Verifier([self.key], readers, search="quick", brief=brief, negatives=False)
            return self.unrivalled(verifier.verify(pixels, progress=progress), "picture")
        verifier = Verifier([self.key], readers, search="quick", searches=1 + TILES_TRIED, negatives=False)
        verdict = verifier.verify(pixels, progress=progress)
        for working in islice((each for each in workings[1:] if not is_blank(each.cut_from(pixels))), TILES_TRIED):
            if verdict.message is not None:
                break
            found = replace(verifier, brief=True).verify(working.cut_from(pixels), progress=lambda _: progress(1))
            if found.message is not None:
                verdict = replace(found, estimate=replace(found.estimate, pose=working.centre.after(found.estimate.pose)))
        return self.unrivalled(verdict, "picture")

    def read_back(self, stored: Tensor, tiles: Sequence[Tile], progress: Progress) -> Verdict:
        """The verdict on the result. A mark whose cells are twice as large or more is read at half size, to save memory."""
        marks = [each.mark for each in tiles if each.mark]
        workings = [each.working for each in tiles]
        readers = list({each.reader.name: each.reader for each in marks}.values())
        if len(tiles) > 1 or marks[0].pose.scale < 2 or min(stored.shape[1:]) < 2 * SMALLEST_SIDE:
            return self.read(stored, workings, readers, True, progress)
        return at_full_size(self.read(F.avg_pool2d(stored, 2), workings, readers, True, progress), stored)

    def examined(self, pixels: Tensor, alpha: Tensor | None, to_paint: bool, progress: Progress) -> tuple[Verdict, list[Tile]]:
        """The verdict on a picture as it would be saved, and its tiles with their margins.

        Before painting, the search is brief. The rest would double the time, for marks that would need painting anyway.
        """
        pixels = checked_picture(pixels).pixels
        workings = tiles_of(pixels, alpha)
        # The colours under transparent areas are lost in most copies, so a mark in them does not count.
        if len(workings) == 1 and pixels[0].numel() > HALVED_FROM:
            halved = flattened(F.avg_pool2d(pixels, 2), None if alpha is None else F.avg_pool2d(alpha[None], 2)[0])
            verdict = at_full_size(self.read(halved, workings, self.readers, to_paint, progress), pixels)
        else:
            verdict = self.read(flattened(eight_bits(pixels), alpha), workings, self.readers, to_paint, progress)
        if verdict.message is None:
            return verdict, [Tile(each) for each in workings]
        stored = eight_bits(pixels)
        variant = self.per_tile.variant_for(workings[0], verdict)
        if len(workings) > 1:
            marks = [(each, self.per_tile.fresh_mark(each, variant)) for each in workings]
            tiles = [Tile(*each).rehearsed(stored, self.limits.rehearsed) for each in marks]
            if to_paint or any(each.is_marked for each in tiles):
                return verdict, tiles
        whole = whole_of(pixels, alpha)
        return verdict, [Tile(whole, self.per_tile.found_mark(verdict, whole, variant)).rehearsed(stored, self.limits.rehearsed)]

    def result(self, pixels: Tensor, action: str, verdict: Verdict, tiles: Sequence[Tile]) -> Sealed:
        """The report. A strip's margins are its tiles' medians, with a note on those that have too little."""
        filled = [each for each in tiles if each.mark and each.margins]
        aims = self.limits.copies
        margins = {name: median_low(each.margin([name]) for each in filled) for name in self.limits.rehearsed if filled}
        result = Sealed(pixels, action, verdict, min(margins.get(name, 0.0) for name in EVERYDAY), margins=margins, aims=aims)
        if len(tiles) == 1 or verdict.message is None:
            return result
        weak = sum(each.margin(["repost"]) < 1 for each in filled)
        notes = [f"It is a long strip, so it is marked in {len(filled)} parts. The margins in the report are the parts' medians."]
        if weak:
            notes.append(f"In {weak} of them the mark is weak or missing, so a piece from there may not be read.")
        poses = tuple(each.working.centre.after(each.mark.pose) for each in filled if each.mark and each.is_marked)
        return replace(result, notes=tuple(notes), tiles=poses, weak_tiles=weak)

    @torch.inference_mode()
    def check(self, pixels: Tensor, alpha: Tensor | None = None, progress: Progress = unwatched) -> Sealed:
        """Say what mark is there, with no pixel changed."""
        pixels, alpha = as_still(pixels, alpha)
        return self.result(pixels, CHECKED, *self.examined(pixels, alpha, False, progress))

    @torch.inference_mode()
    def seal(
        self, pixels: Tensor, alpha: Tensor | None = None, store: Store | None = None, progress: Progress = unwatched
    ) -> Sealed:
        """Make sure of the mark, or raise. `alpha` is (height, width). The work runs on the picture's device."""
        pixels, alpha = as_still(pixels, alpha)
        if not self.any_range:
            check_range(checked_picture(pixels).pixels)
        found, tiles = self.examined(pixels, alpha, True, part(progress, 0, 0.5))
        filled = [index for index, each in enumerate(tiles) if not is_blank(each.working.seen(each.working.pixels))]
        variant = cache(lambda: self.per_tile.variant_for(tiles[filled[0]].working, found))
        for index in filled:
            if tiles[index].margin(self.limits.copies) < self.limits.margin:
                step = part(progress, 0.5 + 0.35 * index / len(tiles), 0.5 + 0.35 * (index + 1) / len(tiles))
                tiles[index] = self.per_tile.painted(tiles[index], found if len(tiles) == 1 else None, variant(), step)
        if not any(each.residual for each in tiles):
            if found.message is None:
                raise InputError("The picture is blank, so there is nothing to hide a mark in.")
            progress(1.0)
            return self.result(pixels, KEPT, found, tiles)

        def painted() -> Tensor:
            result = pixels.to(torch.float32, copy=True)
            for each in tiles:
                if each.residual and each.mark:
                    apply(each.working.cut_from(result), each.residual.levels, each.mark)
            return result

        # It is painted again each time, so that a large picture is not held while it is read.
        stored, tiles = self.stored(painted, tiles, store)
        verdict = self.read_back(stored, tiles, part(progress, 0.85, 0.95))
        if verdict.message is None:
            del stored
            if not (bolder := self.bolder(tiles)):
                raise InputError(self.why_not(tiles[0].working))
            result = bolder.seal(pixels, alpha, store, part(progress, 0.95, 1))
            raised = [STRENGTH_RAISED.format(self.strength, bolder.strength)] if bolder.strength != self.strength else []
            return replace(result, notes=(*raised, *result.notes), aims=self.limits.copies)
        change = psnr(stored, pixels, lambda rows: eight_bits(rows.float()))
        coverage = max(each.residual.coverage for each in tiles if each.residual)
        del stored
        result = self.result(painted(), PAINTED if found.message is None else STRENGTHENED, verdict, tiles)
        progress(1.0)
        notes = (*result.notes, COVERAGE_NOTES[coverage]) if coverage else result.notes
        return replace(result, psnr=change, notes=notes, before=found)

    def bolder(self, tiles: Sequence[Tile]) -> "Sealer | None":
        """Return the sealer to try if this one's paint cannot be read: first on plain areas too, and then more strongly.

        In line art no paint outlasts a rehearsed repost, so rehearsal alone sees no reason to touch the paper.
        """
        spares_paper = any(tile.residual.coverage < Coverage.PAPER for tile in tiles if tile.residual)
        if spares_paper and any(tile.has_plain_areas for tile in tiles):
            return replace(self, least_coverage=Coverage.PAPER)
        stronger = STRENGTH_NAMES[STRENGTH_NAMES.index(self.strength) + 1 :]
        return replace(self, strength=stronger[0]) if stronger else None

    def stored(self, painted: Callable[[], Tensor], tiles: list[Tile], store: Store | None) -> tuple[Tensor, list[Tile]]:
        """What will be read from the file, and its margins. A lossy file is tried small first, if there is margin to spare."""
        limits = self.limits
        residuals = [each.residual for each in tiles if each.residual]
        spare = min(least_margins(each.margins).message for each in residuals) / limits.margin
        for needed in dict.fromkeys([1 / max(spare, 1), 1.0]):
            stored = store(painted(), needed) if store else eight_bits(painted())
            rehearsed = [each.rehearsed(stored, limits.rehearsed) for each in tiles]
            kept = [
                each.margin(limits.copies) / min(ENOUGH_KEPT * each.residual.margin + TINY, limits.margin)
                for each in rehearsed
                if each.residual
            ]
            if not store or median_low(kept) >= 1:
                break
        return stored, rehearsed

    def why_not(self, working: WorkingCopy) -> str:
        share = 1.0 if working.alpha is None else float(working.alpha.mean())
        small = working.size[0] * working.size[1] * share * working.factor**2 < 400**2
        cause = "is too plain or too noisy" if not small else "is too small" if share > 0.9 else "has too little that is opaque"
        remedies = ["enlarge it"] if small else []
        if len(self.message.encode()) > 16:
            remedies.append("shorten the message to 16 bytes")
        advice = f" You could {', or '.join(remedies)}." if remedies else ""
        return f"No readable mark could be painted: at {working.whole[0]}x{working.whole[1]}, the picture {cause}.{advice}"


def seal(pixels: Tensor, key: Key, message: str, strength: str = "normal", alpha: Tensor | None = None) -> Sealed:
    """A picture (3, height, width) in [0, 1] that is sure to carry the message, and a report of what that took."""
    return Sealer(key, message, strength).seal(pixels, alpha)
