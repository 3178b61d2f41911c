"""Comparing a copy with a recorded picture, region by region, in a way that no cropping, recolouring or compression upsets."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import torch
from torch import Tensor
from torch.nn import functional as F

from ..common.p_values import TINY
from ..imaging.filters import blur, luma, resize, size_of, sized
from ..imaging.geometry import Pose
from ..imaging.pose_sampling import Picture, centres, lookup, shows
from ..ledger.small_copies import on_page
from ..verification.ledger_match import ALTERED, OTHER, SAME, Box
from .crops import cut_off, is_page, padding
from .masks import boxes, eroded, grown

SIDE = 160  # pixels, as a geometric mean: coarse enough for a thumbnail, and for a pose that is slightly off
WINDOW = 3.0  # the sigma of a region
GRAIN = 0.011  # detail that compression may add or remove
# a region has changed if its detail is less alike, or its colour further off
UNLIKE = 0.5
OFF_COLOUR = 0.085
LEAST_CHANGE = 5  # the side of the smallest area that counts
FITTED = 4000  # samples, at most, to which the colours are fitted
CLEARLY_ALIKE = 0.75
OPAQUE = 0.85  # the alpha from which it hardly matters what lies behind
PAGES = (1.0, 0.0)
SAME_FRAME = 0.96  # of both the record and the copy, that the other covers
LEAST_CROP = 0.3  # of the area that could be seen: a smaller remnant does not make the file a copy
# the share of the detailed area that a copy has in common, and the pixels
KINSHIP = 0.3
LEAST_EVIDENCE = 60


@dataclass(frozen=True)
class Comparison:
    kind: str
    shown: float
    fills: float
    changed: float
    regions: tuple[Box, ...]
    changes: Tensor = field(repr=False)


def local_mean(valid: Tensor, sigma: float) -> Callable[[Tensor], Tensor]:
    weight = blur(valid.float()[None, None], sigma)[0] + 1e-4
    return lambda values: blur((values * valid)[None], sigma)[0] / weight


def recoloured(ours: Tensor, theirs: Tensor, valid: Tensor) -> Tensor:
    """Our picture in their colours and light, by a fit that changed regions cannot sway."""
    y, x = (each / side for each, side in zip(centres((ours.shape[2], ours.shape[1]), ours.device), ours.shape[1:], strict=True))
    red, green, blue = (centred := ours - 0.5)
    grey = luma(ours)[0] - 0.5
    light = [each.expand_as(grey) for each in (x, y, x * x + y * y)]
    terms = [torch.ones_like(grey), *centred, *centred**2, *centred**3, red * green, green * blue, blue * red, *light]
    features = torch.stack([*terms, *(grey * each for each in light)])
    places = valid.flatten().nonzero()[:, 0]
    given, wanted = (each.flatten(1)[:, places[:: len(places) // FITTED + 1]].double() for each in (features, theirs))
    unclipped = torch.where((wanted - 0.5).abs() < 0.49, 1.0, 0.02)
    trust = torch.ones_like(wanted[0])
    for _ in range(6):
        weighted = given * (trust * unclipped)[:, None]
        gram = weighted @ given.T + 2e-5 * len(trust) * torch.eye(len(given))
        weights = torch.linalg.solve(gram, weighted @ wanted[..., None])[..., 0]
        error = ((weights @ given).clamp(0, 1) - wanted).square().sum(0).sqrt()
        trust = (1 + (error / (2 * error.median() + 0.004)) ** 2) ** -2
    return (weights.float() @ features.flatten(1)).view_as(theirs).clamp(0, 1)


def filled(ours: Tensor, pose: Pose, copy: Picture, opacity: Tensor | None) -> float:
    """The share of what a viewer sees of the copy, that a mask covers at this pose."""
    y, x = (each * side / SIDE for each, side in zip(centres((SIDE, SIDE), copy.device), copy.size[::-1], strict=True))
    back = [pose.inverse()]
    covered = lookup(ours[None].float(), back, y, x, 1, "nearest")[0, 0] * shows(size_of(ours[None]), back, y, x)[0]
    seen = torch.ones_like(covered) if opacity is None else sized(opacity[None], SIDE, SIDE)[0]
    return float((covered * seen).sum() / (seen.sum() + TINY))


def compare(record: Tensor, copy: Tensor, pose: Pose, cropped: Tensor | None = None, opacity: Tensor | None = None) -> Comparison:
    """Compare a copy with a recorded picture.

    `record` has alpha, and `pose` takes its pixels to the copy's. Both are on the CPU. `cropped` is left out.
    `opacity` says how much of each of the copy's pixels a viewer sees.
    """
    step = max(math.sqrt(record[0].numel()) / SIDE, 1 / pose.scale, 1)
    small = resize(record, 1 / step)
    picture = Picture(copy)
    down, across = (whole / part for whole, part in zip(record.shape[1:], small.shape[1:], strict=True))
    y, x = centres((small.shape[2], small.shape[1]), small.device)
    y = y * down
    x = x * across
    even = resize(copy, factor := min(1 / (step * pose.scale) * 2, 1))
    to_even = Pose.resizing(picture.size, (even.shape[2], even.shape[1]))
    smooth = blur(even[None], max(0.8 * factor * step * pose.scale, 0.3))[0]
    theirs = lookup(smooth, [to_even.after(pose)], y, x, 1, "bilinear")[0]
    ours = blur(small[None, :3], 0.7)[0]
    opaque = eroded(small[3] > OPAQUE, 5)
    inside = picture.holds([pose], y, x)[0]
    area = down * across * pose.scale**2 / copy[0].numel()  # of one sample, as a share of the copy
    # A file with the record's very frame was not cropped, so whatever differs in it was changed.
    may_be_crop = cropped is None and min(float(inside.float().mean()), float(inside.sum()) * area) < SAME_FRAME
    seen = inside & ~padding(ours, theirs, inside) if may_be_crop else inside if cropped is None else inside & ~cropped
    valid = eroded(F.pad(seen, (1, 1, 1, 1)), 7)[1:-1, 1:-1] & opaque  # what lies beyond an edge is blurred into it
    if valid.sum() < LEAST_EVIDENCE:
        return Comparison(OTHER, 0, 0, 1, (), theirs * inside)

    expected = recoloured(ours, theirs, valid)
    around = local_mean(valid, 2.5)
    region = local_mean(valid, WINDOW)
    a, b = ((grey := luma(each)) - around(grey) for each in (expected, theirs))
    ours_energy, theirs_energy, shared = region(torch.cat([a * a, b * b, a * b]))
    likeness = (2 * shared + GRAIN**2) / (ours_energy + theirs_energy + GRAIN**2)
    off_colour = region(theirs - expected).abs().amax(0) > OFF_COLOUR + ours_energy.sqrt()
    changed = grown(eroded(((likeness < UNLIKE) | off_colour) & valid, LEAST_CHANGE), LEAST_CHANGE) & valid
    detailed = valid & (ours_energy + theirs_energy > 2 * GRAIN**2)
    clear = detailed & (likeness > CLEARLY_ALIKE)
    if may_be_crop and changed.any():
        bands = cut_off(changed | (inside & ~seen), clear & ~changed) & inside
        if bands.any() and is_page(lookup(copy, [pose], y, x, 1, "nearest")[0][:, bands]):
            rest = compare(record, copy, pose, bands | ~seen, opacity)
            if rest.kind == SAME and rest.shown >= LEAST_CROP * float(seen.float().mean()):
                return rest
    alike = int(clear.sum())
    kinship = alike / max(int(detailed.sum()), 1)
    # A picture with no detail, such as a gradient, can only be compared by its tones.
    plain_twin = detailed.sum() < LEAST_EVIDENCE and not changed.any() and (theirs - ours)[:, valid].abs().mean() < OFF_COLOUR
    related = plain_twin or (kinship >= KINSHIP and alike >= LEAST_EVIDENCE)
    tinted = torch.where(changed, 0.45 * theirs + 0.55 * torch.tensor([1.0, 0.0, 0.0]).view(3, 1, 1), theirs) * inside
    return Comparison(
        OTHER if not related else ALTERED if changed.any() else SAME,
        float(seen.float().mean()),
        filled(
            (seen | ~inside) & (small[3] > OPAQUE), pose.after(Pose.resizing(size_of(small), size_of(record))), picture, opacity
        ),
        float(changed.sum() / valid.sum()),
        boxes(changed) if related else (),
        tinted,
    )


def compare_as_seen(record: Tensor, copy: Tensor, pose: Pose) -> Comparison:
    """As `compare`, for a copy that may have alpha as a fourth channel. It must then look alike on white and on black."""

    def both_on(page: float) -> Comparison:
        flat = torch.cat([on_page(record, page), torch.ones_like(record[3:])])
        return compare(flat, copy, pose) if len(copy) == 3 else compare(flat, on_page(copy, page), pose, opacity=copy[3])

    if len(copy) == 4:
        return max(map(both_on, PAGES), key=lambda each: (each.kind == OTHER, each.changed))
    if (found := compare(record, copy, pose)).kind != OTHER or record[3].min() > OPAQUE:
        return found
    return min(map(both_on, PAGES), key=lambda each: (each.kind == OTHER, each.changed))  # too little of it may be opaque
