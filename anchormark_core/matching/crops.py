"""Telling what lies around a crop from a part of the picture that was replaced. Where that cannot be told, it was replaced."""

import torch
from torch import Tensor
from torch.nn import functional as F

from .masks import dilate_mask, erode_mask, fill_spans, flood_fill

PLAIN_RANGE = 0.012  # by which one plain colour varies after compression
PAGE_SHARE = 0.45  # of an area, that a page's background fills between its text


def find_padding(ours: Tensor, theirs: Tensor, inside: Tensor) -> Tensor:
    """Return where one plain colour reaches in from outside and hides detail, as a border around a crop does.

    That is no alteration.
    """
    windows = F.pad(theirs, (1, 1, 1, 1), "replicate").unfold(1, 3, 1).unfold(2, 3, 1)
    around = windows.permute(3, 4, 0, 1, 2).flatten(0, 1)
    highest = around.amax(0)
    lowest = around.amin(0)
    plain = (highest - lowest).amax(0) < PLAIN_RANGE
    rim = dilate_mask(~F.pad(inside, (1, 1, 1, 1)), 5)[1:-1, 1:-1] & inside
    if (plain & rim).sum() < 0.3 * rim.sum():
        return torch.zeros_like(inside)
    colour = theirs[:, plain & rim].median(1).values[:, None, None]
    has_colour = (theirs - colour).abs().amax(0) < PLAIN_RANGE
    area = flood_fill(rim, plain & inside & has_colour)
    # Where the picture's own background has that colour, whatever is missing from it was erased.
    had_colour = (ours - colour).abs().amax(0) < 0.03
    hides = area.any() and had_colour[area].float().mean() < 0.5
    if not hides or ours[:, area].std(1, correction=0).max() <= 0.02:
        return torch.zeros_like(inside)
    # A crop is convex. A shape that reaches into the picture was drawn on it.
    hull = fill_spans(inside & ~dilate_mask(area, 3))
    return dilate_mask(area, 7) & ~erode_mask(hull, 5)


def find_cut_bands(changed: Tensor, alike: Tensor) -> Tensor:
    """Return the bands along whole sides in which nothing of the picture is left, as around a crop in a screenshot."""
    result = torch.zeros_like(changed)
    for turns in range(4):
        lost = changed.rot90(turns).float().mean(1)
        kept = alike.rot90(turns).float().mean(1)
        little_kept_above = kept.cumsum(0) < 0.08 * torch.arange(1, len(kept) + 1)
        edges = ((lost > 0.55) & little_kept_above).nonzero()
        depth = int(edges.max()) + 1 if len(edges) else 0
        band = torch.zeros_like(changed.rot90(turns))
        band[:depth] = True
        result |= band.rot90(-turns)
    return result


def is_page(colours: Tensor) -> bool:
    """Tell whether pixels (3, n) are mostly one plain colour, as a caption or a page is and a picture is not."""
    background = colours.median(1, keepdim=True).values
    is_background = (colours - background).abs().amax(0) < PLAIN_RANGE
    return bool(is_background.float().mean() > PAGE_SHARE)
