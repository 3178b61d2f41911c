"""Comparing a copy with a recorded picture, region by region, in a way that no cropping, recolouring or compression upsets."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import torch
from torch import Tensor
from torch.nn import functional as F

from ..media.filters import blur, luma, resize
from ..media.geometry import Pose
from ..media.pose_sampling import Picture, centres, lookup
from ..verification.ledger_match import ALTERED, OTHER, SAME, Box

SIDE = 160  # pixels, as a geometric mean: coarse enough for a thumbnail, and for a pose that is slightly off
WINDOW = 3.0  # the sigma of a region
GRAIN = 0.011  # detail that compression may add or remove
UNLIKE, OFF_COLOUR = 0.5, 0.085  # a region has changed if its detail is less alike, or its colour further off
LEAST_CHANGE = 5  # the side of the smallest area that counts
CLEARLY_ALIKE = 0.75
LEAST_CROP = 0.3  # of the area that could be seen: a smaller remnant does not make the file a copy
KINSHIP, LEAST_EVIDENCE = 0.3, 60  # the share of the detailed area that a copy has in common, and the pixels


@dataclass(frozen=True)
class Comparison:
    kind: str
    shown: float
    fills: float
    changed: float
    regions: tuple[Box, ...]
    changes: Tensor = field(repr=False)


def grown(mask: Tensor, side: int) -> Tensor:
    return F.max_pool2d(mask[None].float(), side, 1, side // 2)[0] > 0


def eroded(mask: Tensor, side: int) -> Tensor:
    return ~grown(~mask, side)


def flooded(seeds: Tensor, within: Tensor) -> Tensor:
    reached = seeds & within
    while not (wider := grown(reached, 5) & within).equal(reached):
        reached = wider
    return reached


def boxes(mask: Tensor, most: int = 12) -> tuple[Box, ...]:
    found, (height, width) = list[Box](), mask.shape
    while mask.any() and len(found) < most:
        seed = torch.arange(mask.numel()).view_as(mask) == mask.flatten().byte().argmax()
        ys, xs = (area := flooded(seed, mask)).nonzero().T.tolist()
        found.append((min(xs) / width, min(ys) / height, (max(xs) + 1) / width, (max(ys) + 1) / height))
        mask = mask & ~area
    return tuple(found)


def local_mean(valid: Tensor, sigma: float) -> Callable[[Tensor], Tensor]:
    weight = blur(valid.float()[None, None], sigma)[0] + 1e-4
    return lambda values: blur((values * valid)[None], sigma)[0] / weight


def padding(ours: Tensor, theirs: Tensor, inside: Tensor) -> Tensor:
    """One plain colour that reaches in from outside and hides detail, as a border around a crop does. It is no alteration."""
    highest, lowest = (sign * F.max_pool2d(sign * theirs, 3, 1, 1) for sign in (1, -1))
    plain, rim = (highest - lowest).amax(0) < 0.012, grown(~F.pad(inside, (1, 1, 1, 1)), 5)[1:-1, 1:-1] & inside
    if (plain & rim).sum() < 0.3 * rim.sum():
        return torch.zeros_like(inside)
    colour = theirs[:, plain & rim].median(1).values[:, None, None]
    area = flooded(rim, plain & inside & ((theirs - colour).abs().amax(0) < 0.012))
    # Where the picture's own background has that colour, whatever is missing from it was erased.
    hides = area.any() and ((ours - colour).abs().amax(0) < 0.03)[area].float().mean() < 0.5
    return grown(area, 7) if hides and ours[:, area].std(1, correction=0).max() > 0.02 else torch.zeros_like(inside)


def cut_off(changed: Tensor, alike: Tensor) -> Tensor:
    """Bands along whole sides in which nothing of the picture is left, as around a crop in a screenshot."""
    result = torch.zeros_like(changed)
    for turns in range(4):
        lost, kept = (each.rot90(turns).float().mean(1) for each in (changed, alike))
        edges = ((lost > 0.55) & (kept.cumsum(0) < 0.08 * torch.arange(1, len(kept) + 1))).nonzero()
        band = torch.zeros_like(changed.rot90(turns))
        band[: int(edges.max()) + 1 if len(edges) else 0] = True
        result |= band.rot90(-turns)
    return result


def recoloured(ours: Tensor, theirs: Tensor, valid: Tensor) -> Tensor:
    """Our picture in their colours and light, by a fit that changed regions cannot sway."""
    y, x = (each / side for each, side in zip(centres((ours.shape[2], ours.shape[1]), ours.device), ours.shape[1:], strict=True))
    (red, green, blue), grey = (centred := ours - 0.5), luma(ours)[0] - 0.5
    light = [each.expand_as(grey) for each in (x, y, x * x + y * y)]
    terms = [torch.ones_like(grey), *centred, *centred**2, *centred**3, red * green, green * blue, blue * red, *light]
    features = torch.stack([*terms, *(grey * each for each in light)])
    given, wanted = features[:, valid].double(), theirs[:, valid].double()
    unclipped = torch.where((wanted - 0.5).abs() < 0.49, 1.0, 0.02)
    trust = torch.ones_like(wanted[0])
    for _ in range(6):
        weighted = given * (trust * unclipped)[:, None]
        gram = weighted @ given.T + 2e-5 * len(trust) * torch.eye(len(given))
        weights = torch.linalg.solve(gram, weighted @ wanted[..., None])[..., 0]
        error = ((weights @ given).clamp(0, 1) - wanted).norm(dim=0)
        trust = (1 + (error / (2 * error.median() + 0.004)) ** 2) ** -2
    return (weights.float() @ features.flatten(1)).view_as(theirs).clamp(0, 1)


def compare(record: Tensor, copy: Tensor, pose: Pose, cropped: Tensor | None = None) -> Comparison:
    """Compare a copy with a recorded picture.

    `record` has alpha, and `pose` takes its pixels to the copy's. Both are on the CPU. `cropped` is left out.
    """
    step = max(math.sqrt(record[0].numel()) / SIDE, 1 / pose.scale, 1)
    small, picture = resize(record, 1 / step), Picture(copy)
    down, across = (whole / part for whole, part in zip(record.shape[1:], small.shape[1:], strict=True))
    y, x = centres((small.shape[2], small.shape[1]), small.device)
    y, x = y * down, x * across
    even = resize(copy, factor := min(1 / (step * pose.scale) * 2, 1))
    to_even = Pose.resizing(picture.size, (even.shape[2], even.shape[1]))
    smooth = blur(even[None], max(0.8 * factor * step * pose.scale, 0.3))[0]
    theirs = lookup(smooth, [to_even.after(pose)], y, x, 1, "bilinear")[0]
    ours, opaque, inside = blur(small[None, :3], 0.7)[0], eroded(small[3] > 0.98, 5), picture.holds([pose], y, x)[0]
    seen = inside & ~(padding(ours, theirs, inside) if cropped is None else cropped)
    valid = eroded(F.pad(seen, (1, 1, 1, 1)), 7)[1:-1, 1:-1] & opaque  # what lies beyond an edge is blurred into it
    if valid.sum() < LEAST_EVIDENCE:
        return Comparison(OTHER, 0, 0, 1, (), theirs * inside)

    expected, around, region = recoloured(ours, theirs, valid), local_mean(valid, 2.5), local_mean(valid, WINDOW)
    a, b = ((grey := luma(each)) - around(grey) for each in (expected, theirs))
    ours_energy, theirs_energy, shared = region(torch.cat([a * a, b * b, a * b]))
    likeness = (2 * shared + GRAIN**2) / (ours_energy + theirs_energy + GRAIN**2)
    off_colour = region(theirs - expected).abs().amax(0) > OFF_COLOUR + ours_energy.sqrt()
    changed = grown(eroded(((likeness < UNLIKE) | off_colour) & valid, LEAST_CHANGE), LEAST_CHANGE) & valid
    detailed = valid & (ours_energy + theirs_energy > 2 * GRAIN**2)
    clear = detailed & (likeness > CLEARLY_ALIKE)
    if cropped is None and changed.any() and (bands := cut_off(changed | (inside & ~seen), clear & ~changed)).any():
        rest = compare(record, copy, pose, bands | ~seen)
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
        min(float((seen * small[3]).sum()) * down * across * pose.scale**2 / copy[0].numel(), 1),
        float(changed.sum() / valid.sum()),
        boxes(changed) if related else (),
        tinted,
    )
