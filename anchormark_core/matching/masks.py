"""Morphology on masks (height, width)."""

from functools import reduce

import torch
from torch import Tensor
from torch.nn import functional as F

from ..verification.ledger_match import Box


def dilate_mask(mask: Tensor, side: int) -> Tensor:
    for axis in (0, 1):  # by shifts, which is many times faster than pooling
        margins = (0, 0, side // 2, side // 2) if axis == 0 else (side // 2, side // 2)
        wide = F.pad(mask, margins)
        shifts = [wide.narrow(axis, start, mask.shape[axis]) for start in range(side)]
        mask = reduce(torch.logical_or, shifts)
    return mask


def erode_mask(mask: Tensor, side: int) -> Tensor:
    return ~dilate_mask(~mask, side)


def flood_fill(seeds: Tensor, within: Tensor) -> Tensor:
    reached = seeds & within
    while True:
        wider = dilate_mask(reached, 5) & within
        if wider.equal(reached):
            return reached
        reached = wider


def fill_spans(mask: Tensor) -> Tensor:
    """Return all that has some of the mask on both sides, across or down. For a convex area that is no more than itself."""
    spans = []
    for axis in (0, 1):
        has_before = mask.cumsum(axis) > 0
        has_after = mask.flip(axis).cumsum(axis).flip(axis) > 0
        spans.append(has_before & has_after)
    return torch.logical_or(*spans)


def find_boxes(mask: Tensor, most: int = 12) -> tuple[Box, ...]:
    regions = list[Box]()
    height, width = mask.shape
    while mask.any() and len(regions) < most:
        first = mask.flatten().byte().argmax()
        seed = torch.arange(mask.numel()).view_as(mask) == first
        area = flood_fill(seed, mask)
        ys, xs = area.nonzero().T.tolist()
        regions.append((min(xs) / width, min(ys) / height, (max(xs) + 1) / width, (max(ys) + 1) / height))
        mask = mask & ~area
    return tuple(regions)
