"""Seal: read a picture, paint what its mark lacks, and read the result back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from statistics import median_low

import torch
from torch import Tensor
from torch.nn import functional as F

from ..common.choices import STRENGTH_NAMES
from ..common.errors import InputError
from ..common.p_values import TINY
from ..common.progress import Progress, ignore_progress, part
from ..common.text import printable
from ..imaging.geometry import Pose
from ..keys.key import Key, check_key
from ..media.pictures import as_still, psnr
from ..readers.clip import AnyReader
from ..readers.store import find_readers
from ..verification.verdict import Verdict
from ..verification.verifier import SMALLEST_SIDE, Verifier, check_picture
from .mark_choice import Tile, TileSealer, is_blank
from .painter import apply, least_margins
from .patterns import SCHEME
from .perceptual_mask import Coverage
from .rehearsal import EVERYDAY
from .result import CHECKED, COVERAGE_NOTES, KEPT, PAINTED, STRENGTH_RAISED, STRENGTHENED
from .sealed import Sealed
from .strength import STRENGTHS, Strength
from .working_copy import WorkingCopy, cut_into_tiles, flatten_over_grey, whole_of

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
SMALL_SIDE = 400  # pixels of opaque picture, below which a failure is laid on its size
MOSTLY_OPAQUE = 0.9
ENOUGH_KEPT = 0.88  # of the paint's margin, that a small file must keep if it misses the strength's


class OtherMessage(InputError):
    """The picture or clip carries another message of the key."""

    carried = ""


def check_range(pixels: Tensor) -> None:
    """Refuse pixels on another scale than 0 to 1. What lies beyond black or white would be left unpainted."""
    values = pixels[:, ::RANGE_STEP, ::RANGE_STEP]
    if (values < DARKEST).float().mean() > MOST_BELOW or (values > BRIGHTEST).float().mean() > MOST_ABOVE:
        raise InputError(
            f"A picture's values run from 0 to 1, and these run from {float(values.min()):.3g} to {float(values.max()):.3g}."
        )


def scale_to_full_size(halved: Verdict, pixels: Tensor) -> Verdict:
    """Return the verdict on a picture, given that on its copy of half the size."""
    to_whole = Pose(0, 2, -(pixels.shape[2] % 2) / 2, -(pixels.shape[1] % 2) / 2)
    return halved.with_pose(to_whole.after(halved.estimate.pose))


def cut_to_8_bits(pixels: Tensor) -> Tensor:
    """Return the picture as ComfyUI saves it, with the fractions cut off."""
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

    def refuse_other_message(self, verdict: Verdict) -> None:
        if verdict.message is None or verdict.message == self.message:
            return
        medium = "clip" if verdict.footage else "picture"
        refusal = OtherMessage(
            f'The {medium} already carries another message of this key, "{printable(verdict.message)}", and a second '
            f"would make it unsure which is read. Seal it with that message, or start from a {medium} without it."
        )
        refusal.carried = verdict.message
        raise refusal

    def read(
        self, pixels: Tensor, workings: Sequence[WorkingCopy], readers: Sequence[AnyReader], brief: bool, progress: Progress
    ) -> Verdict:
        """Return the verdict of the quick or the brief search, unless it is another message."""
        verifier = Verifier([self.key], readers, search="quick", negatives=False)
        if len(workings) == 1:
            verdict = replace(verifier, brief=brief).verify(pixels, progress=progress)
        else:
            verdict = read_strip(verifier, pixels, workings, progress)
        self.refuse_other_message(verdict)
        return verdict

    def read_back(self, stored: Tensor, tiles: Sequence[Tile], progress: Progress) -> Verdict:
        """Return the verdict on the result. A mark with cells twice as large or more is read at half size, to save memory."""
        marks = [tile.mark for tile in tiles if tile.mark]
        workings = [tile.working for tile in tiles]
        readers = list({mark.reader.name: mark.reader for mark in marks}.values())
        if len(tiles) > 1 or marks[0].pose.scale < 2 or min(stored.shape[1:]) < 2 * SMALLEST_SIDE:
            return self.read(stored, workings, readers, True, progress)
        halved = self.read(F.avg_pool2d(stored, 2), workings, readers, True, progress)
        return scale_to_full_size(halved, stored)

    def examine(self, pixels: Tensor, alpha: Tensor | None, to_paint: bool, progress: Progress) -> tuple[Verdict, list[Tile]]:
        """Return the verdict on a picture as it would be saved, and its tiles with their margins.

        Before painting, the search is brief. The rest would double the time, for marks that would need painting anyway.
        """
        workings = cut_into_tiles(pixels, alpha)
        # The colours under transparent areas are lost in most copies, so a mark in them does not count.
        if len(workings) == 1 and pixels[0].numel() > HALVED_FROM:
            halved = flatten_over_grey(F.avg_pool2d(pixels, 2), None if alpha is None else F.avg_pool2d(alpha[None], 2)[0])
            verdict = scale_to_full_size(self.read(halved, workings, self.readers, to_paint, progress), pixels)
        else:
            verdict = self.read(flatten_over_grey(cut_to_8_bits(pixels), alpha), workings, self.readers, to_paint, progress)
        if verdict.message is None:
            return verdict, [Tile(working) for working in workings]
        stored = cut_to_8_bits(pixels)
        variant = self.per_tile.choose_variant(workings[0], verdict)
        if len(workings) > 1:
            tiles = [Tile(working, self.per_tile.fresh_mark(working, variant)) for working in workings]
            tiles = [tile.rehearse_in(stored, self.limits.reported_copies) for tile in tiles]
            if to_paint or any(tile.is_marked for tile in tiles):
                return verdict, tiles
        whole = whole_of(pixels, alpha)
        only_tile = Tile(whole, self.per_tile.found_mark(verdict, whole, variant))
        return verdict, [only_tile.rehearse_in(stored, self.limits.reported_copies)]

    def report(self, pixels: Tensor, action: str, verdict: Verdict, tiles: Sequence[Tile]) -> Sealed:
        """Sum the tiles up. A strip's margins are its tiles' medians, with a note on those that have too little."""
        filled = [tile for tile in tiles if tile.mark and tile.margins]
        margins = {}
        for name in self.limits.reported_copies if filled else ():
            margins[name] = median_low(tile.margin([name]) for tile in filled)
        least_margin = min(margins.get(name, 0.0) for name in EVERYDAY)
        sealed = Sealed(pixels, action, verdict, least_margin, margins=margins, aims=self.limits.copies)
        if len(tiles) == 1 or verdict.message is None:
            return sealed
        weak = sum(tile.margin(["repost"]) < 1 for tile in filled)
        notes = [f"It is a long strip, so it is marked in {len(filled)} parts. The margins in the report are the parts' medians."]
        if weak:
            notes.append(f"In {weak} of them the mark is weak or missing, so a piece from there may not be read.")
        poses = tuple(tile.working.centre.after(tile.mark.pose) for tile in filled if tile.mark and tile.is_marked)
        return replace(sealed, notes=tuple(notes), tiles=poses, weak_tiles=weak)

    @torch.inference_mode()
    def check(self, pixels: Tensor, alpha: Tensor | None = None, progress: Progress = ignore_progress) -> Sealed:
        """Say what mark is there, with no pixel changed."""
        pixels, alpha = as_still(pixels, alpha)
        check_picture(pixels)
        verdict, tiles = self.examine(pixels, alpha, False, progress)
        return self.report(pixels, CHECKED, verdict, tiles)

    @torch.inference_mode()
    def seal(
        self, pixels: Tensor, alpha: Tensor | None = None, store: Store | None = None, progress: Progress = ignore_progress
    ) -> Sealed:
        """Make sure of the mark, or raise. `alpha` is (height, width). The work runs on the picture's device."""
        pixels, alpha = as_still(pixels, alpha)
        check_picture(pixels)
        if not self.any_range:
            check_range(pixels)
        before, tiles = self.examine(pixels, alpha, True, part(progress, 0, 0.5))
        tiles = self.paint_tiles(tiles, before, part(progress, 0.5, 0.85))
        if not any(tile.residual for tile in tiles):
            if before.message is None:
                raise InputError("The picture is blank, so there is nothing to hide a mark in.")
            progress(1.0)
            return self.report(pixels, KEPT, before, tiles)
        # It is painted again each time, so that a large picture is not held while it is read.
        paint = partial(apply_tiles, pixels, tiles)
        stored, tiles = self.store_smallest(paint, tiles, store)
        verdict = self.read_back(stored, tiles, part(progress, 0.85, 0.95))
        if verdict.message is None:
            del stored
            bolder = self.make_bolder(tiles)
            if not bolder:
                raise InputError(self.explain_failure(tiles[0].working))
            sealed = bolder.seal(pixels, alpha, store, part(progress, 0.95, 1))
            raised = [STRENGTH_RAISED.format(self.strength, bolder.strength)] if bolder.strength != self.strength else []
            return replace(sealed, notes=(*raised, *sealed.notes), aims=self.limits.copies)
        change = psnr(stored, pixels, lambda rows: cut_to_8_bits(rows.float()))
        coverage = max(tile.residual.coverage for tile in tiles if tile.residual)
        del stored
        action = PAINTED if before.message is None else STRENGTHENED
        sealed = replace(self.report(apply_tiles(pixels, tiles), action, verdict, tiles), psnr=change, before=before)
        progress(1.0)
        return sealed.with_notes(COVERAGE_NOTES[coverage]) if coverage else sealed

    def paint_tiles(self, tiles: Sequence[Tile], before: Verdict, progress: Progress) -> list[Tile]:
        """Return the tiles, each with the residual that its margin lacks. Blank ones get none."""
        painted = list(tiles)
        filled = [index for index, tile in enumerate(tiles) if not is_blank(tile.working.flatten_and_shrink(tile.working.pixels))]
        variant = None
        for index in filled:
            if tiles[index].margin(self.limits.copies) >= self.limits.margin:
                continue
            variant = variant or self.per_tile.choose_variant(tiles[filled[0]].working, before)
            step = part(progress, index / len(tiles), (index + 1) / len(tiles))
            painted[index] = self.per_tile.paint_tile(tiles[index], before if len(tiles) == 1 else None, variant, step)
        return painted

    def make_bolder(self, tiles: Sequence[Tile]) -> "Sealer | None":
        """Return the sealer to try if this one's paint cannot be read: first on plain areas too, and then more strongly.

        In line art no paint outlasts a rehearsed repost, so rehearsal alone sees no reason to touch the paper.
        """
        spares_paper = any(tile.residual.coverage < Coverage.PAPER for tile in tiles if tile.residual)
        if spares_paper and any(tile.has_plain_areas for tile in tiles):
            return replace(self, least_coverage=Coverage.PAPER)
        stronger = STRENGTH_NAMES[STRENGTH_NAMES.index(self.strength) + 1 :]
        return replace(self, strength=stronger[0]) if stronger else None

    def store_smallest(self, paint: Callable[[], Tensor], tiles: list[Tile], store: Store | None) -> tuple[Tensor, list[Tile]]:
        """Return what will be read from the file, and its margins. A lossy file is tried small first, if margin is to spare."""
        limits = self.limits
        spare = min(least_margins(tile.residual.margins).message for tile in tiles if tile.residual) / limits.margin
        for needed in dict.fromkeys([1 / max(spare, 1), 1.0]):
            stored = store(paint(), needed) if store else cut_to_8_bits(paint())
            rehearsed = [tile.rehearse_in(stored, limits.reported_copies) for tile in tiles]
            kept_shares = []
            for tile in rehearsed:
                if tile.residual:
                    enough = min(ENOUGH_KEPT * tile.residual.margin + TINY, limits.margin)
                    kept_shares.append(tile.margin(limits.copies) / enough)
            if not store or median_low(kept_shares) >= 1:
                break
        return stored, rehearsed

    def explain_failure(self, working: WorkingCopy) -> str:
        opaque_share = 1.0 if working.alpha is None else float(working.alpha.mean())
        is_small = working.size[0] * working.size[1] * opaque_share * working.factor**2 < SMALL_SIDE**2
        if not is_small:
            cause = "is too plain or too noisy"
        elif opaque_share > MOSTLY_OPAQUE:
            cause = "is too small"
        else:
            cause = "has too little that is opaque"
        remedies = ["enlarge it"] if is_small else []
        if len(self.message.encode()) > 16:
            remedies.append("shorten the message to 16 bytes")
        advice = f" You could {', or '.join(remedies)}." if remedies else ""
        return f"No readable mark could be painted: at {working.whole[0]}x{working.whole[1]}, the picture {cause}.{advice}"


def read_strip(verifier: Verifier, pixels: Tensor, workings: Sequence[WorkingCopy], progress: Progress) -> Verdict:
    """Return the verdict on a strip. If its middle shows nothing, it is tried tile by tile."""
    verifier = replace(verifier, searches=1 + TILES_TRIED)
    verdict = verifier.verify(pixels, progress=progress)
    if verdict.message is not None:
        return verdict
    filled = (working for working in workings[1:] if not is_blank(working.cut_from(pixels)))
    for working in islice(filled, TILES_TRIED):
        of_tile = replace(verifier, brief=True).verify(working.cut_from(pixels), progress=lambda _: progress(1))
        if of_tile.message is not None:
            return of_tile.with_pose(working.centre.after(of_tile.estimate.pose))
    return verdict


def apply_tiles(pixels: Tensor, tiles: Sequence[Tile]) -> Tensor:
    """Return a copy of the picture with its tiles' paint."""
    painted = pixels.to(torch.float32, copy=True)
    for tile in tiles:
        if tile.residual and tile.mark:
            apply(tile.working.cut_from(painted), tile.residual.levels, tile.mark)
    return painted


def seal(pixels: Tensor, key: Key, message: str, strength: str = "normal", alpha: Tensor | None = None) -> Sealed:
    """Return a picture (3, height, width) in [0, 1] that is sure to carry the message, and a report of what that took."""
    return Sealer(key, message, strength).seal(pixels, alpha)
