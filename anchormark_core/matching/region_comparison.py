"""Comparing a copy with a recorded picture, region by region, in a way that no cropping, recolouring or compression upsets."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import torch
from torch import Tensor
from torch.nn import functional as F

from ..common.p_values import TINY
from ..imaging.filters import blur, luma, resize, resize_to, size_of
from ..imaging.geometry import Pose
from ..imaging.pose_sampling import Picture, centres, lookup, shows
from ..ledger.small_copies import on_page
from ..verification.ledger_match import ALTERED, OTHER, SAME, Box
from .crops import find_cut_bands, find_padding, is_page
from .masks import dilate_mask, erode_mask, find_boxes

SIDE = 160  # pixels, as a geometric mean: coarse enough for a thumbnail, and for a pose that is slightly off
REGION_SIGMA = 3.0  # the sigma of a region
GRAIN = 0.011  # detail that compression may add or remove
MIN_LIKENESS = 0.5  # a region has changed if its detail is less alike than this
MAX_COLOUR_ERROR = 0.085  # a region has changed if its colour is further off than this share of the full range
MIN_CHANGE_SIDE = 5  # samples along the side of the smallest area that counts
MAX_FITTED_SAMPLES = 4000  # to which the colours are fitted
CLEARLY_ALIKE = 0.75
OPAQUE = 0.85  # the alpha from which it hardly matters what lies behind
PAGES = (1.0, 0.0)
SAME_FRAME = 0.96  # of both the record and the copy, that the other covers
MIN_CROP_SHARE = 0.3  # of the area that could be seen: a smaller remnant does not make the file a copy
MIN_ALIKE_SHARE = 0.3  # the share of the detailed area that a copy has in common with the record
MIN_ALIKE_PIXELS = 60  # the pixels that a copy has in common with the record


@dataclass(frozen=True)
class Comparison:
    kind: str
    shown: float
    fills: float
    changed: float
    regions: tuple[Box, ...]
    changes: Tensor = field(repr=False)


def make_local_mean(valid: Tensor, sigma: float) -> Callable[[Tensor], Tensor]:
    weight = blur(valid.float()[None, None], sigma)[0] + 1e-4
    return lambda values: blur((values * valid)[None], sigma)[0] / weight


def recolour(ours: Tensor, theirs: Tensor, valid: Tensor) -> Tensor:
    """Return our picture in their colours and light, by a fit that changed regions cannot sway."""
    height, width = ours.shape[1:]
    y, x = centres((width, height), ours.device)
    y = y / height
    x = x / width
    centred = ours - 0.5
    red, green, blue = centred
    grey = luma(ours)[0] - 0.5
    light = [term.expand_as(grey) for term in (x, y, x * x + y * y)]
    terms = [torch.ones_like(grey), *centred, *centred**2, *centred**3, red * green, green * blue, blue * red, *light]
    features = torch.stack([*terms, *(grey * term for term in light)])
    places = valid.flatten().nonzero()[:, 0]
    places = places[:: len(places) // MAX_FITTED_SAMPLES + 1]
    given = features.flatten(1)[:, places].double()
    wanted = theirs.flatten(1)[:, places].double()
    unclipped = torch.where((wanted - 0.5).abs() < 0.49, 1.0, 0.02)
    trust = torch.ones_like(wanted[0])
    for _ in range(6):
        weighted = given * (trust * unclipped)[:, None]
        gram = weighted @ given.T + 2e-5 * len(trust) * torch.eye(len(given))
        weights = torch.linalg.solve(gram, weighted @ wanted[..., None])[..., 0]
        error = ((weights @ given).clamp(0, 1) - wanted).square().sum(0).sqrt()
        trust = (1 + (error / (2 * error.median() + 0.004)) ** 2) ** -2
    return (weights.float() @ features.flatten(1)).view_as(theirs).clamp(0, 1)


def measure_fill(ours: Tensor, pose: Pose, copy: Picture, opacity: Tensor | None) -> float:
    """Return the share of what a viewer sees of the copy, that a mask covers at this pose."""
    width, height = copy.size
    y, x = centres((SIDE, SIDE), copy.device)
    y = y * height / SIDE
    x = x * width / SIDE
    back = [pose.inverse()]
    covered = lookup(ours[None].float(), back, y, x, 1, "nearest")[0, 0] * shows(size_of(ours[None]), back, y, x)[0]
    seen = torch.ones_like(covered) if opacity is None else resize_to(opacity[None], SIDE, SIDE)[0]
    return float((covered * seen).sum() / (seen.sum() + TINY))


def compare(record: Tensor, copy: Tensor, pose: Pose, cropped: Tensor | None = None, opacity: Tensor | None = None) -> Comparison:
    """Compare a copy with a recorded picture.

    `record` has alpha, and `pose` takes its pixels to the copy's. Both are on the CPU. `cropped` is left out.
    `opacity` says how much of each of the copy's pixels a viewer sees.
    """
    step = max(math.sqrt(record[0].numel()) / SIDE, 1 / pose.scale, 1)
    small = resize(record, 1 / step)
    picture = Picture(copy)
    down = record.shape[1] / small.shape[1]
    across = record.shape[2] / small.shape[2]
    y, x = centres((small.shape[2], small.shape[1]), small.device)
    y = y * down
    x = x * across
    factor = min(1 / (step * pose.scale) * 2, 1)
    even = resize(copy, factor)
    to_even = Pose.resizing(picture.size, (even.shape[2], even.shape[1]))
    smooth = blur(even[None], max(0.8 * factor * step * pose.scale, 0.3))[0]
    theirs = lookup(smooth, [to_even.after(pose)], y, x, 1, "bilinear")[0]
    ours = blur(small[None, :3], 0.7)[0]
    opaque = erode_mask(small[3] > OPAQUE, 5)
    inside = picture.holds([pose], y, x)[0]
    area = down * across * pose.scale**2 / copy[0].numel()  # of one sample, as a share of the copy
    # A file with the record's very frame was not cropped, so whatever differs in it was changed.
    may_be_crop = cropped is None and min(float(inside.float().mean()), float(inside.sum()) * area) < SAME_FRAME
    if may_be_crop:
        seen = inside & ~find_padding(ours, theirs, inside)
    elif cropped is None:
        seen = inside
    else:
        seen = inside & ~cropped
    valid = erode_mask(F.pad(seen, (1, 1, 1, 1)), 7)[1:-1, 1:-1] & opaque  # what lies beyond an edge is blurred into it
    if valid.sum() < MIN_ALIKE_PIXELS:
        return Comparison(OTHER, 0, 0, 1, (), theirs * inside)

    expected = recolour(ours, theirs, valid)
    around = make_local_mean(valid, 2.5)
    region = make_local_mean(valid, REGION_SIGMA)
    ours_grey = luma(expected)
    theirs_grey = luma(theirs)
    ours_detail = ours_grey - around(ours_grey)
    theirs_detail = theirs_grey - around(theirs_grey)
    products = torch.cat([ours_detail * ours_detail, theirs_detail * theirs_detail, ours_detail * theirs_detail])
    ours_energy, theirs_energy, shared = region(products)
    likeness = (2 * shared + GRAIN**2) / (ours_energy + theirs_energy + GRAIN**2)
    off_colour = region(theirs - expected).abs().amax(0) > MAX_COLOUR_ERROR + ours_energy.sqrt()
    differs = ((likeness < MIN_LIKENESS) | off_colour) & valid
    changed = dilate_mask(erode_mask(differs, MIN_CHANGE_SIDE), MIN_CHANGE_SIDE) & valid
    detailed = valid & (ours_energy + theirs_energy > 2 * GRAIN**2)
    clear = detailed & (likeness > CLEARLY_ALIKE)
    if may_be_crop and changed.any():
        bands = find_cut_bands(changed | (inside & ~seen), clear & ~changed) & inside
        if bands.any() and is_page(lookup(copy, [pose], y, x, 1, "nearest")[0][:, bands]):
            rest = compare(record, copy, pose, bands | ~seen, opacity)
            if rest.kind == SAME and rest.shown >= MIN_CROP_SHARE * float(seen.float().mean()):
                return rest
    alike = int(clear.sum())
    alike_share = alike / max(int(detailed.sum()), 1)
    # A picture with no detail, such as a gradient, can only be compared by its tones.
    is_plain = detailed.sum() < MIN_ALIKE_PIXELS
    plain_twin = is_plain and not changed.any() and (theirs - ours)[:, valid].abs().mean() < MAX_COLOUR_ERROR
    related = plain_twin or (alike_share >= MIN_ALIKE_SHARE and alike >= MIN_ALIKE_PIXELS)
    red = torch.tensor([1.0, 0.0, 0.0]).view(3, 1, 1)
    tinted = torch.where(changed, 0.45 * theirs + 0.55 * red, theirs) * inside
    if not related:
        kind = OTHER
    elif changed.any():
        kind = ALTERED
    else:
        kind = SAME
    uncropped = (seen | ~inside) & (small[3] > OPAQUE)
    small_to_copy = pose.after(Pose.resizing(size_of(small), size_of(record)))
    return Comparison(
        kind=kind,
        shown=float(seen.float().mean()),
        fills=measure_fill(uncropped, small_to_copy, picture, opacity),
        changed=float(changed.sum() / valid.sum()),
        regions=find_boxes(changed) if related else (),
        changes=tinted,
    )


def rank_difference(comparison: Comparison) -> tuple[bool, float]:
    return comparison.kind == OTHER, comparison.changed


def compare_as_seen(record: Tensor, copy: Tensor, pose: Pose) -> Comparison:
    """Compare as `compare` does, with a copy that may have alpha as a fourth channel.

    Such a copy must look alike on white and on black.
    """

    def compare_on_page(page: float) -> Comparison:
        flat = torch.cat([on_page(record, page), torch.ones_like(record[3:])])
        if len(copy) == 3:
            return compare(flat, copy, pose)
        return compare(flat, on_page(copy, page), pose, opacity=copy[3])

    if len(copy) == 4:
        return max(map(compare_on_page, PAGES), key=rank_difference)
    comparison = compare(record, copy, pose)
    if comparison.kind != OTHER or record[3].min() > OPAQUE:
        return comparison
    return min(map(compare_on_page, PAGES), key=rank_difference)  # too little of it may be opaque
