"""Telling what lies around a crop from a part of the picture that was replaced. Where that cannot be told, it was replaced."""

import torch
from torch import Tensor
from torch.nn import functional as F

from .masks import between, eroded, flooded, grown

PLAIN = 0.012  # by which one plain colour varies after compression
PAGE_SHARE = 0.45  # of an area, that a page's background fills between its text


def padding(ours: Tensor, theirs: Tensor, inside: Tensor) -> Tensor:
    """One plain colour that reaches in from outside and hides detail, as a border around a crop does. It is no alteration."""
    around = F.pad(theirs, (1, 1, 1, 1), "replicate").unfold(1, 3, 1).unfold(2, 3, 1).permute(3, 4, 0, 1, 2).flatten(0, 1)
    highest = around.amax(0)
    lowest = around.amin(0)
    plain = (highest - lowest).amax(0) < PLAIN
    rim = grown(~F.pad(inside, (1, 1, 1, 1)), 5)[1:-1, 1:-1] & inside
    if (plain & rim).sum() < 0.3 * rim.sum():
        return torch.zeros_like(inside)
    colour = theirs[:, plain & rim].median(1).values[:, None, None]
    area = flooded(rim, plain & inside & ((theirs - colour).abs().amax(0) < PLAIN))
    # Where the picture's own background has that colour, whatever is missing from it was erased.
    hides = area.any() and ((ours - colour).abs().amax(0) < 0.03)[area].float().mean() < 0.5
    if not hides or ours[:, area].std(1, correction=0).max() <= 0.02:
        return torch.zeros_like(inside)
    # A crop is convex. A shape that reaches into the picture was drawn on it.
    return grown(area, 7) & ~eroded(between(inside & ~grown(area, 3)), 5)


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


def is_page(colours: Tensor) -> bool:
    """Whether pixels (3, n) are mostly one plain colour, as a caption or a page is and a picture is not."""
    return bool(((colours - colours.median(1, keepdim=True).values).abs().amax(0) < PLAIN).float().mean() > PAGE_SHARE)
