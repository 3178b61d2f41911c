"""Finding the outline of a picture that lies in a larger one: photographed on a wall or a screen, or on a plain page.

Four straight edges give its centre and its perspective, and leave little but its scale to search for. No key is involved.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from ..imaging.geometry import Pose, Size, homography_between

MAX_SIDE_SAMPLES = 512  # samples of the longer side
MAX_SLOPE = 0.25  # the slope of an edge against the file's side
SAMPLES_ALONG = 7  # samples along an edge, over which it must keep its sign
SAMPLES_ACROSS = 11  # samples across an edge, among which it must stand out
MIN_CONTRAST = 1.8  # of an edge, against the gradients beside it
MIN_STRENGTH = 0.012  # of an edge, as a share of the full range
MAX_LINES = 20  # of each direction, beside the file's two sides
MIN_SIDE_SHARE = 0.12  # of the file's longer side
MIN_SIDE_SAMPLES = 100  # along a side. Noise has shorter lines
MAX_ASPECT = 2.6
MIN_SHOWN = 0.5  # of each side's length, that must show an edge
FILE_SIDE_SHOWN = 0.75  # what a side of the file counts as showing
MAX_OUTLINES = 2  # the picture's, and perhaps its frame's or its screen's
OVERLAP = 0.15  # of the size, within which two outlines' corners make them the same


class Outline(NamedTuple):
    pose: Pose  # from a rectangle of `size` to the copy
    size: Size


def average_along(values: Tensor, length: int, axis: int) -> Tensor:
    totals = F.pad(values.movedim(axis, -1), (length // 2 + 1, length // 2)).cumsum(-1)
    return ((totals[..., length:] - totals[..., :-length]) / length).movedim(-1, axis)


def find_edges(pixels: Tensor) -> Tensor:
    """Return where a nearly vertical edge runs: (rows, columns - 1), between each column and the next."""
    wide = F.pad(pixels[None], (1, 1, 0, 0), "replicate")
    gradient = wide[..., 3:] + wide[..., 2:-1] - wide[..., 1:-2] - wide[..., :-3]
    strength = average_along(gradient, SAMPLES_ALONG, 2).square().mean(1).sqrt() / 2
    around = average_along(strength, SAMPLES_ACROSS, 2)
    highest = F.max_pool1d(strength, 3, 1, 1)
    stands_out = (strength > MIN_CONTRAST * around) & (strength > MIN_STRENGTH)
    return ((strength == highest) & stands_out)[0]


class Lines:
    """The longest nearly vertical lines, by Hough's transform, and last the file's sides. Each is x = offset + slope * y."""

    def __init__(self, pixels: Tensor) -> None:
        edges = find_edges(pixels).cpu()
        rows, columns = pixels.shape[1:]
        y, x = edges.nonzero().T
        slopes = torch.linspace(-MAX_SLOPE, MAX_SLOPE, 2 * round(MAX_SLOPE * rows / 2) + 1)
        places = (x + 0.5 - slopes[:, None] * (y + (1 - rows) / 2)).clamp_(0, columns - 1).int()
        places += columns * torch.arange(len(slopes), dtype=torch.int32)[:, None]
        votes = torch.bincount(places.flatten(), minlength=len(slopes) * columns).view(-1, columns).float()
        votes = votes + (votes.roll(1, 1) + votes.roll(-1, 1)) / 2
        votes = votes[:, SAMPLES_ACROSS // 2 : -SAMPLES_ACROSS // 2]  # nothing lies beside the file's own sides
        best, steepness = votes.max(0)
        is_peak = best == F.max_pool1d(best[None], 5, 1, 2)[0]
        chosen = (best * is_peak).topk(min(MAX_LINES, len(best))).indices
        file_sides = torch.tensor([-columns / 2, columns / 2])
        self.offsets = torch.cat([chosen + SAMPLES_ACROSS // 2 + 1 - columns / 2, file_sides])
        self.slopes = F.pad(slopes[steepness[chosen]], (0, 2))
        heights = torch.arange(rows)
        line_x = self.offsets[:, None] + self.slopes[:, None] * (heights + (1 - rows) / 2)
        along = (line_x + columns / 2 - 1).round().long()
        shown = F.max_pool1d(edges[None].float(), 3, 1, 1)[0, heights, along.clamp(0, columns - 2)]
        shown[-2:] = FILE_SIDE_SHOWN
        self.totals = F.pad(shown.cumsum(1), (1, 0))

    def measure_shown(self, heights: Tensor, min_length: float) -> Tensor:
        """For (lines, n) heights, return the share of each line that shows an edge from one to another: (lines, n, n).

        It is 0 where they are not `min_length` apart.
        """
        rows = self.totals.shape[1] - 1
        totals = self.totals.gather(1, (heights + rows / 2).round().long().clamp(0, rows))
        lengths = heights[:, None] - heights[:, :, None]
        return (totals[:, None] - totals[:, :, None]) / lengths.clamp(min=1) * (lengths > min_length)


def make_outline(corners: np.ndarray) -> Outline:
    """Return the outline with these corners (x, y), clockwise from the top left."""
    top, right, bottom, left = np.linalg.norm(corners - np.roll(corners, -1, 0), axis=1)
    width = (top + bottom) / 2
    height = (left + right) / 2
    rectangle = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * (width / 2, height / 2)
    pose = Pose.of(homography_between(rectangle, corners).round(12))
    return Outline(pose, (round(width), round(height)))


def find_outlines(pixels: Tensor) -> list[Outline]:
    """Return the likeliest outlines in a picture (channels, height, width), best first."""
    factor = min(MAX_SIDE_SAMPLES / max(pixels.shape[1:]), 1)
    grid = [round(side * factor) for side in pixels.shape[1:]]
    min_length = max(MIN_SIDE_SHARE * max(grid), MIN_SIDE_SAMPLES)
    if min(grid) < min_length:
        return []
    small = F.interpolate(pixels[None], grid, mode="bilinear", antialias=True)[0]
    down = Lines(small)
    across = Lines(small.transpose(1, 2))
    # Where each line that runs down meets each that runs across.
    y = (across.offsets + across.slopes * down.offsets[:, None]) / (1 - across.slopes * down.slopes[:, None])
    x = down.offsets[:, None] + down.slopes[:, None] * y
    # From here on, the axes are the left, right, top and bottom lines.
    vertical = down.measure_shown(y, min_length)
    horizontal = across.measure_shown(x.T, min_length).permute(1, 2, 0)
    sides = torch.stack(torch.broadcast_tensors(vertical[:, None], vertical, horizontal[..., None], horizontal[:, :, None]))
    width = down.offsets - down.offsets[:, None]
    height = across.offsets - across.offsets[:, None]
    shorter = torch.minimum(width[..., None, None], height)
    longer = torch.maximum(width[..., None, None], height)
    is_side = (torch.arange(len(down.offsets)) >= len(down.offsets) - 2).int()
    file_side_count = (is_side + is_side[:, None])[..., None, None] + is_side + is_side[:, None]
    plausible = (longer < MAX_ASPECT * shorter) & (file_side_count <= 2)
    is_eligible = plausible & (sides.amin(0) > MIN_SHOWN)
    # The length of edge that an outline explains, less that which it lacks.
    worth = (sides.mean(0) - MIN_SHOWN) * (shorter * longer).abs().sqrt() * is_eligible
    values, places = worth.flatten().topk(min(200, worth.numel()))
    to_pixels = np.array([pixels.shape[2] / grid[1], pixels.shape[1] / grid[0]])
    kept = list[np.ndarray]()
    best_lines = np.unravel_index(places[values > 0].numpy(), worth.shape)
    for left, right, top, bottom in zip(*best_lines, strict=True):
        meetings = [left, right, right, left], [top, top, bottom, bottom]
        corners = torch.stack([x[meetings], y[meetings]], 1).double().numpy() * to_pixels
        near = OVERLAP * np.linalg.norm(corners[2] - corners[0])
        if len(kept) < MAX_OUTLINES and all(np.abs(corners - other).max() > near for other in kept):
            kept.append(corners)
    return [make_outline(corners) for corners in kept]
