"""Morphology on masks (height, width)."""

from functools import reduce

import torch
from torch import Tensor
from torch.nn import functional as F

from ..verification.ledger_match import Box


def grown(mask: Tensor, side: int) -> Tensor:
    for axis in (0, 1):  # by shifts, which is many times faster than pooling
        wide = F.pad(mask, (0, 0, side // 2, side // 2) if axis == 0 else (side // 2, side // 2))
        mask = reduce(torch.logical_or, (wide.narrow(axis, start, mask.shape[axis]) for start in range(side)))
    return mask


def eroded(mask: Tensor, side: int) -> Tensor:
    return ~grown(~mask, side)


def flooded(seeds: Tensor, within: Tensor) -> Tensor:
    reached = seeds & within
    while not (wider := grown(reached, 5) & within).equal(reached):
        reached = wider
    return reached


def between(mask: Tensor) -> Tensor:
    """All that has some of the mask on both sides, across or down. For a convex area that is no more than itself."""
    spans = ((mask.cumsum(axis) > 0) & (mask.flip(axis).cumsum(axis).flip(axis) > 0) for axis in (0, 1))
    return torch.logical_or(*spans)


def boxes(mask: Tensor, most: int = 12) -> tuple[Box, ...]:
    found = list[Box]()
    height, width = mask.shape
    while mask.any() and len(found) < most:
        seed = torch.arange(mask.numel()).view_as(mask) == mask.flatten().byte().argmax()
        ys, xs = (area := flooded(seed, mask)).nonzero().T.tolist()
        found.append((min(xs) / width, min(ys) / height, (max(xs) + 1) / width, (max(ys) + 1) / height))
        mask = mask & ~area
    return tuple(found)
