"""Morphology on masks (height, width)."""

from functools import reduce

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F


def dilate_mask(mask: Tensor, side: int) -> Tensor:
    for axis in (0, 1):  # by shifts, which is many times faster than pooling
        margins = (0, 0, side // 2, side // 2) if axis == 0 else (side // 2, side // 2)
        wide = F.pad(mask, margins)
        shifts = [wide.narrow(axis, start, mask.shape[axis]) for start in range(side)]
        mask = reduce(torch.logical_or, shifts)
    return mask


def erode_mask(mask: Tensor, side: int) -> Tensor:
    """What lies beyond the edges counts as part of the mask."""
    return ~dilate_mask(~mask, side)


def open_mask(mask: Tensor, side: int) -> Tensor:
    """Drop what is narrower than `side`."""
    return dilate_mask(erode_mask(mask, side), side)


def close_mask(mask: Tensor, side: int) -> Tensor:
    """Fill the gaps that are narrower than `side`."""
    wide = F.pad(mask, (side,) * 4)
    return erode_mask(dilate_mask(wide, side), side)[side:-side, side:-side]


def find_rim(mask: Tensor, depth: int) -> Tensor:
    """Return the part of a mask within `depth` of its outline, which includes the edges."""
    return mask & dilate_mask(~F.pad(mask, (1, 1, 1, 1)), 2 * depth + 1)[1:-1, 1:-1]


def find_box(mask: Tensor) -> tuple[float, float, float, float]:
    """Return the left, top, right and bottom of a mask that is not empty, as shares of its sides."""
    height, width = mask.shape
    (top, left), (bottom, right) = (ends.tolist() for ends in mask.nonzero().aminmax(dim=0))
    return left / width, top / height, (right + 1) / width, (bottom + 1) / height


def resize_mask(mask: Tensor, like: Tensor) -> Tensor:
    return F.interpolate(mask[None, None].float(), like.shape[-2:], mode="nearest-exact")[0, 0] > 0


def label_areas(mask: Tensor) -> Tensor:
    """Number the connected areas from 1, with 0 outside them. Runs in neighbouring rows that overlap are joined."""
    values = mask.numpy()
    starts = values & ~np.pad(values, ((0, 0), (1, 0)))[:, :-1]
    runs = np.where(values, starts.cumsum().reshape(values.shape), 0)
    joins = values[1:] & values[:-1] & (starts[1:] | starts[:-1])
    parents = list(range(int(starts.sum()) + 1))

    def find_root(run: int) -> int:
        while parents[run] != run:
            parents[run] = parents[parents[run]]
            run = parents[run]
        return run

    for upper, lower in zip(runs[:-1][joins].tolist(), runs[1:][joins].tolist(), strict=True):
        parents[find_root(lower)] = find_root(upper)
    _, numbers = np.unique([find_root(run) for run in range(len(parents))], return_inverse=True)
    return torch.from_numpy(numbers[runs])


def keep_areas(mask: Tensor, votes: Tensor, least: int = 1, least_share: float = 0.0) -> Tensor:
    """Return the connected areas that hold at least so many of the `votes`, and for at least that share of their samples."""
    if not mask.any():
        return mask
    labels = label_areas(mask)
    sizes = torch.bincount(labels.flatten())
    counts = torch.bincount(labels[votes], minlength=len(sizes))
    return ((counts >= least) & (counts >= least_share * sizes))[labels] & mask


def fill_holes(mask: Tensor) -> Tensor:
    return ~keep_areas(~mask, find_rim(torch.ones_like(mask), 1))


def fill_spans(mask: Tensor) -> Tensor:
    """Return all that has some of the mask on both sides, across or down. For a convex area that is no more than itself."""
    spans = []
    for axis in (0, 1):
        has_before = mask.cumsum(axis) > 0
        has_after = mask.flip(axis).cumsum(axis).flip(axis) > 0
        spans.append(has_before & has_after)
    return torch.logical_or(*spans)
