"""Comparing a copy with a recorded picture. What honest copying does is fitted first, and only what is left is judged.

That is, in turn: a smooth bend, the surroundings, the tones and the sharpness, and the copy's own noise.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor
from torch.nn import functional as F

from ..common.p_values import TINY
from ..imaging.filters import resize_to, size_of
from ..imaging.geometry import Pose
from ..imaging.pose_sampling import centres, lookup, shows
from ..ledger.small_copies import on_page
from ..verification.ledger_match import ALTERED, OTHER, SAME
from .bend import Bend, BendFinder
from .changes import MAX_COLOUR_ERROR, Regions, compare_regions, find_spots, list_changes
from .comparison import Comparison
from .masks import dilate_mask, erode_mask, find_box, find_rim, keep_areas, resize_mask
from .overlay import OPAQUE, Overlay
from .surroundings import (
    ALIKE,
    MIN_BAND_LOSS,
    MIN_PAGE_LOSS,
    find_cut_bands,
    find_plain_surroundings,
    is_blurred,
    is_page,
    is_plain,
)
from .tones import match_tones

SIDE = 160  # samples, as a geometric mean, at which regions are compared
PAGES = (1.0, 0.0)
SAME_FRAME = 0.98  # of both the record and the copy, that the other covers
EDGE = 3  # samples into which whatever lies beyond an edge is blurred
CUT_EDGE = 0.018  # of a side: the same, where the work was cut, which may leave a gutter or a fringe
BENT_EDGE = 0.09  # of a side, within which a curve cannot be fitted well
UNKNOWN_TRUST = 0.03  # for the tones of a sample, where no detail shows that it is the work's
SURE = 0.9  # an agreement of detail, that no foreign area has
MIN_ALIKE_SHARE = 0.3  # the share of the detailed area that a copy has in common with the record
MIN_ALIKE_SAMPLES = 60
MIN_PIECE_SHARE = 0.06  # of the shown frame. One connected piece of the work that is so large also makes the file a copy
MIN_CROP_SHARE = 0.3  # of the area that could be seen: a smaller remnant beside a band is no crop
SEAM_WIDTH = 0.012  # of the record's side, at which the two sides of its frame are compared
SEAM_RATIO = 3.0  # times the difference between such places outside it, from which the frame is a seam
THIN_BAND = 0.04  # of the shown frame. That is a gutter or a margin, whatever it holds
CURVE_EXPLAINS = 0.7  # of the change, that is left at most where a curve is its cause
CUT_OUT = 0.1  # of a piece's box that is ground, from which it is a cut-out and not a crop
SMALLEST_SAMPLES = 7.5  # the height of the smallest lettering that is found in a clean copy
USUAL_NOISE = 0.008  # an RMS, beyond which that grows
LOOSE_SAMPLES = 12  # the same height, where only regions are compared


def locate_samples(mask: Tensor) -> tuple[Tensor, Tensor]:
    """Return a row of y and a row of x, as shares of the sides from the centre."""
    ys, xs = mask.nonzero().T[:, None]
    return (ys + 0.5) / mask.shape[0] - 0.5, (xs + 0.5) / mask.shape[1] - 0.5


@dataclass(frozen=True)
class Comparer:
    """`record` has alpha, and `pose` takes its pixels to the copy's. `opacity` says how much of each of those a viewer sees."""

    record: Tensor
    copy: Tensor
    pose: Pose
    bend: Bend | None
    is_close: bool  # whether small changes are looked for
    opacity: Tensor | None = None

    @cached_property
    def fine(self) -> Overlay:
        return Overlay.of(self.record, self.copy, self.pose, self.bend, math.inf if self.is_close else SIDE)

    @cached_property
    def coarse(self) -> Overlay:
        return self.fine.shrink(SIDE)

    @property
    def is_bent(self) -> bool:
        return bool(self.bend and self.bend.is_curved)

    @cached_property
    def has_same_frame(self) -> bool:
        shown = float(self.coarse.inside.float().mean())
        return min(shown, shown * self.record[0].numel() * self.pose.scale**2 / self.copy[0].numel()) >= SAME_FRAME

    def find_valid(self, seen: Tensor, overlay: Overlay) -> Tensor:
        """Return what can be compared: not the edges, into which whatever lies beyond is blurred."""
        side = math.sqrt(seen.numel())
        is_uncut = self.has_same_frame and not (overlay.inside & ~seen).any()
        edge = EDGE if is_uncut else max(round(CUT_EDGE * side), EDGE)
        valid = seen & ~find_rim(seen, edge) & erode_mask(overlay.opaque, 5)
        if self.is_bent:
            valid &= ~find_rim(overlay.inside, round(BENT_EDGE * side))
        return valid

    def compare_within(self, seen: Tensor) -> Regions | None:
        coarse = self.coarse
        valid = self.find_valid(seen, coarse)
        if valid.sum() < MIN_ALIKE_SAMPLES:
            return None
        trust = valid * torch.where(dilate_mask(coarse.agreement > ALIKE, 5), 1.0, UNKNOWN_TRUST)
        trust[coarse.has_new_detail] *= UNKNOWN_TRUST**2
        return compare_regions(match_tones(coarse.ours, coarse.theirs, trust, coarse.agreement > SURE), coarse.theirs, valid)

    def pick_pixels(self, y: Tensor, x: Tensor) -> Tensor:
        """Return the copy's own pixels, unblurred, at places that are given as `locate_samples` does."""
        _, height, width = self.record.shape
        return lookup(self.copy, [self.pose], y * height, x * width, 1, "nearest")[0].flatten(1)

    def goes_on_beyond(self, band: Tensor) -> bool:
        """Tell whether what is in a band runs on past the record's frame with no seam. A replaced part ends at that frame."""
        y, x = locate_samples(band)
        is_across = abs(float(y.mean())) > abs(float(x.mean()))
        along, outwards = (x, y) if is_across else (y, x)
        along = torch.linspace(float(along.min()), float(along.max()), SIDE)[None]
        outwards = outwards.mean().sign() * (0.5 + SEAM_WIDTH * torch.tensor([-1.0, 1.0, 3.0])[:, None])
        y, x = torch.broadcast_tensors(*((outwards, along) if is_across else (along, outwards)))
        if shows(size_of(self.copy), [self.pose], y * self.record.shape[1], x * self.record.shape[2]).float().mean() < 0.9:
            return False
        within, without, further = self.pick_pixels(y, x).view(3, 3, -1).unbind(1)
        at_frame = (within - without).abs().amax(0).median()
        outside = (without - further).abs().amax(0).median()
        return bool(at_frame < SEAM_RATIO * outside + MAX_COLOUR_ERROR / 2)

    def find_cropped_bands(self, seen: Tensor, regions: Regions) -> Tensor:
        """Return the bands along the sides in which a page, a blur or a neighbouring picture lies in the work's stead."""
        coarse = self.coarse
        cropped = torch.zeros_like(seen)
        lost = (regions.changed | regions.off_colour | ~seen) & coarse.inside
        kept = regions.alike & ~lost
        for band in find_cut_bands(lost, kept, coarse.inside, MIN_PAGE_LOSS):
            is_thin = band.whole.sum() < THIN_BAND * coarse.inside.sum()
            if is_thin or is_page(self.pick_pixels(*locate_samples(band.outer_half))):
                cropped |= band.whole
        rest = coarse.inside & ~cropped
        for band in find_cut_bands(lost & rest, kept & rest, rest, MIN_BAND_LOSS):
            is_further_in = not (band.whole & find_rim(coarse.inside, 1)).any()
            if not is_further_in and (is_blurred(band.outer_half, coarse) or self.goes_on_beyond(band.whole)):
                cropped |= band.whole
        cropped = dilate_mask(cropped, 3) & coarse.inside
        return cropped if (seen & ~cropped).sum() >= MIN_CROP_SHARE * seen.sum() else torch.zeros_like(seen)

    def is_related(self, seen: Tensor, regions: Regions) -> bool:
        coarse = self.coarse
        if regions.detailed.sum() < MIN_ALIKE_SAMPLES:  # a gradient, say, which can only be compared by its tones
            return not regions.changed.any() and self.measure_tint(seen) < MAX_COLOUR_ERROR
        alike = int(regions.alike.sum())
        if alike >= max(MIN_ALIKE_SAMPLES, MIN_ALIKE_SHARE * int(regions.detailed.sum())):
            return True
        least = max(round(MIN_PIECE_SHARE * int(coarse.inside.sum())), 10 * MIN_ALIKE_SAMPLES)
        return bool(keep_areas(regions.alike, regions.alike & (coarse.agreement > ALIKE), least).any())

    def measure_tint(self, seen: Tensor) -> float:
        return float((self.coarse.theirs - self.coarse.ours)[:, seen & self.coarse.opaque].abs().mean())

    def look_closely(self, seen: Tensor, large: Tensor) -> tuple[Tensor, Tensor, float]:
        """Return the changed samples of the fine overlay, those that were looked at, and the smallest change in samples."""
        fine = self.fine
        valid = self.find_valid(resize_mask(seen, fine.inside) & fine.inside, fine)
        if self.is_bent:  # where a curve is a little off, small things are out of place
            large = keep_areas(large, large, LOOSE_SAMPLES**2)
        large = resize_mask(large, valid) & valid
        calm = valid & ~dilate_mask(large, 5)
        if not self.is_close or calm.sum() < 10 * MIN_ALIKE_SAMPLES:
            return large, valid, LOOSE_SAMPLES
        expected = match_tones(fine.ours, fine.theirs, calm.float())
        changed, noise = find_spots(fine.ours, expected, fine.theirs, valid, large)
        return changed, valid, SMALLEST_SAMPLES * max(noise / USUAL_NOISE, 1)

    def locate_in_copy(self, mask: Tensor) -> Tensor:
        """Return a mask of the record as it lies in the copy, whose sides have `SIDE` samples each."""
        width, height = size_of(self.copy)
        y, x = centres((SIDE, SIDE), self.copy.device)
        y = y * height / SIDE
        x = x * width / SIDE
        back = [self.pose.after(Pose.resizing(size_of(mask[None]), size_of(self.record))).inverse()]
        return (lookup(mask[None].float(), back, y, x, 1, "nearest")[0, 0] > 0) & shows(size_of(mask[None]), back, y, x)[0]

    def measure_fill(self, covered: Tensor) -> float:
        """Return the share of what a viewer sees of the copy."""
        seen = torch.ones(SIDE, SIDE) if self.opacity is None else resize_to(self.opacity[None], SIDE, SIDE)[0]
        return float((covered * seen).sum() / (seen.sum() + TINY))

    def is_padded(self, covered: Tensor) -> bool:
        around = F.interpolate(self.copy[None], (SIDE, SIDE))[0][:, ~dilate_mask(covered, 2 * EDGE + 1)]
        return self.opacity is None and around.shape[1] > SIDE and is_plain(around)

    def list_edits(self, seen: Tensor, covered: Tensor) -> tuple[str, ...]:
        box = seen.any(0) & seen.any(1)[:, None]
        if self.is_bent:
            return ("bent",)
        if (self.coarse.inside & ~seen & box).sum() > CUT_OUT * box.sum():
            return ("cut out",)
        return ("padded",) if self.is_padded(covered) else ()

    def compare(self) -> Comparison:
        coarse = self.coarse
        seen = coarse.inside & ~find_plain_surroundings(coarse, self.has_same_frame)
        regions = self.compare_within(seen)
        if regions and not self.has_same_frame:
            cropped = self.find_cropped_bands(seen, regions)
            if cropped.any():
                seen = seen & ~cropped
                regions = self.compare_within(seen)
        if not regions or not self.is_related(seen, regions):
            return Comparison(OTHER, changed=1.0)
        changed, valid, smallest = self.look_closely(seen, regions.changed)
        covered = self.locate_in_copy((seen | ~coarse.inside) & coarse.opaque)
        sample_side = self.pose.scale * self.record.shape[2] / valid.shape[1]  # in the copy's pixels
        comparison = Comparison(
            kind=SAME,
            shown=float(seen.float().mean()),
            fills=self.measure_fill(covered),
            box=find_box(covered) if covered.any() else None,
            edits=self.list_edits(seen, covered),
            smallest_change=smallest * sample_side / max(self.copy.shape),
            tint=self.measure_tint(seen),
        )
        if not changed.any():
            return comparison
        red = torch.tensor([1.0, 0.0, 0.0]).view(3, 1, 1)
        tinted = torch.where(dilate_mask(changed, 3), 0.55 * self.fine.theirs + 0.45 * red, self.fine.theirs) * self.fine.inside
        share = float(changed.sum() / valid.sum())
        return replace(comparison, kind=ALTERED, changed=share, places=list_changes(changed), changes=tinted)


def rank_difference(comparison: Comparison) -> tuple[bool, float]:
    return comparison.kind == OTHER, comparison.changed


def compare_as_seen(record: Tensor, copy: Tensor, pose: Pose, bend: Bend | None = None, is_close: bool = True) -> Comparison:
    """Compare a copy with a record that has alpha. Both are on the CPU, and `pose` takes the record's pixels to the copy's.

    A copy with alpha as a fourth channel must look alike on white and on black.
    """

    def compare_on_page(page: float) -> Comparison:
        flat = torch.cat([on_page(record, page), torch.ones_like(record[3:])])
        if len(copy) == 3:
            return Comparer(flat, copy, pose, bend, is_close).compare()
        return Comparer(flat, on_page(copy, page), pose, bend, is_close, opacity=copy[3]).compare()

    if len(copy) == 4:
        return max(map(compare_on_page, PAGES), key=rank_difference)
    comparison = Comparer(record, copy, pose, bend, is_close).compare()
    if comparison.kind != OTHER or record[3].min() > OPAQUE:
        return comparison
    return min(map(compare_on_page, PAGES), key=rank_difference)  # too little of it may be opaque


def compare(record: Tensor, copy: Tensor, pose: Pose, may_curve: bool = True) -> Comparison:
    """Do as `compare_as_seen` does, at the flat or curved bend that leaves the least to explain."""
    finder = BendFinder(record, copy, pose)
    flat = compare_as_seen(record, copy, pose, finder.flat.bend)
    curve = finder.find_curve(flat.changed) if may_curve and flat.kind != SAME else None
    if not curve:
        return flat
    curved = compare_as_seen(record, copy, pose, curve, is_close=False)
    return curved if curved.kind != OTHER and curved.changed < CURVE_EXPLAINS * flat.changed else flat
