"""Sampling through poses. `geometry` states the conventions."""

import math
import threading
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from ..common.cell_grid import Grid, offsets
from .geometry import FURTHEST, Pose, Size


def project(homographies: np.ndarray, y: Tensor, x: Tensor) -> Tensor:
    """Where each takes a column of y and a row of x: (homographies, rows, columns, 2), with x first."""
    m = torch.from_numpy(homographies.astype(np.float32)).to(y.device)[..., None, None]
    # As complex numbers, the pairs are added in one pass.
    across, down, shift = (torch.complex(m[:, 0, column], m[:, 1, column]) for column in range(3))
    places = across * x + (down * y + shift)
    if homographies[:, 2, :2].any():
        places *= (m[:, 2, 0] * x + (m[:, 2, 1] * y + m[:, 2, 2])).clamp_(min=FURTHEST).reciprocal_()
    return torch.view_as_real(places)


def locate(poses: Sequence[Pose], y: Tensor, x: Tensor) -> tuple[Tensor, Tensor]:
    """Where a column of y and a row of x of the original lie from the copy's centre, as (poses, rows, columns) each."""
    places = project(np.array([pose.homography() for pose in poses]), y, x)
    return places[..., 1], places[..., 0]


def shows(size: Size, poses: Sequence[Pose], y: Tensor, x: Tensor) -> Tensor:
    """Whether a copy of this size shows a column of y and a row of x of the original: (poses, rows, columns)."""
    frame = np.diag([2 / size[0], 2 / size[1], 1])
    return torch.maximum(*project(frame @ np.array([pose.homography() for pose in poses]), y, x).abs_().unbind(-1)) < 1


def lookup(
    source: Tensor, poses: Sequence[Pose], y: Tensor, x: Tensor, spacing: float, mode: str, middle: tuple[float, float] = (0, 0)
) -> Tensor:
    """`source` (channels, height, width) where `locate` says, with its edges continued.

    Its values lie `spacing` apart, and its `middle` (x, y) lies so far from the copy's centre.
    """
    across, down = (2 / max(side - 1, 1) / spacing for side in source.shape[:0:-1])
    frame = np.array([[across, 0, -across * middle[0]], [0, down, -down * middle[1]], [0, 0, 1]])
    where = project(frame @ np.array([pose.homography() for pose in poses]), y, x).clamp_(-1, 1)
    return F.grid_sample(source.expand(len(where), -1, -1, -1), where, mode, align_corners=True)


def centres(size: Size, device: torch.device) -> tuple[Tensor, Tensor]:
    """Where a picture's pixels lie from its centre: y as a column, x as a row."""
    x, y = (torch.arange(side, device=device) + (1 - side) / 2 for side in size)
    return y[:, None], x[None, :]


def carried(source: Tensor, pose: Pose, step: float, size: Size, rows: slice = slice(None)) -> Tensor:
    """Values (channels, rows, columns) that lie `step` pixels apart about the original's origin, at a copy's pixels."""
    y, x = centres(size, source.device)
    return lookup(source, [pose.inverse()], y[rows], x, step, "bicubic")[0]


def posed(patch: Tensor, poses: Sequence[Pose], size: Size, spacing: float = 1, mode: str = "bicubic") -> Tensor:
    """A copy of `patch` in each pose, about its middle: (poses, channels, height, width)."""
    return lookup(patch, [pose.inverse() for pose in poses], *centres(size, patch.device), spacing, mode)


def turn(patch: Tensor, angles: Sequence[float]) -> Tensor:
    return posed(patch, [Pose(angle) for angle in angles], (patch.shape[2], patch.shape[1]))


def mean_of_four(values: Tensor, first: slice, second: slice) -> Tensor:
    total = values[:, first, first] + values[:, second, first]
    return total.add_(values[:, first, second]).add_(values[:, second, second]).mul_(0.25)


class Picture:
    """A picture that can be sampled through any pose without aliasing. It keeps the pyramid that this takes."""

    def __init__(self, pixels: Tensor) -> None:
        self.pixels = pixels.float()
        self.size: Size = pixels.shape[2], pixels.shape[1]
        self.device = pixels.device
        self.levels = {0: self.pixels}
        self.blocks = [self.pixels]
        self.lock = threading.Lock()

    def level(self, depth: int) -> Tensor:
        """Means over squares of 2^depth pixels, which from depth 1 on overlap by half."""
        with self.lock:
            while len(self.blocks) < depth:
                finer = self.blocks[-1][:, : self.blocks[-1].shape[1] // 2 * 2, : self.blocks[-1].shape[2] // 2 * 2]
                self.blocks.append(mean_of_four(finer, slice(0, None, 2), slice(1, None, 2)))
            if depth not in self.levels:  # only those that are asked for, since the first is as large as the picture
                self.levels[depth] = mean_of_four(self.blocks[depth - 1], slice(-1), slice(1, None))
        return self.levels[depth]

    def sample(self, poses: Sequence[Pose], y: Tensor, x: Tensor, step: float, mode: str = "bilinear") -> Tensor:
        """The original at a column of y and a row of x, which are `step` pixels apart: (poses, channels, rows, columns)."""
        deepest = max(int(math.log2(min(self.size))) - 1, 0)
        depths = [min(max(round(math.log2(step * pose.scale)), 0), deepest) for pose in poses]

        def at(depth: int, some: Sequence[Pose]) -> Tensor:
            level = self.level(depth)
            spacing = max(2**depth / 2, 1)
            x0, y0 = (
                2**depth / 2 + (count - 1) * spacing / 2 - side / 2
                for count, side in zip(level.shape[:0:-1], self.size, strict=True)
            )
            return lookup(level, some, y, x, spacing, mode, (x0, y0))

        if len(set(depths)) == 1:
            return at(depths[0], poses)
        result = self.pixels.new_empty(len(poses), len(self.pixels), len(y), x.shape[1])
        for depth in set(depths):
            chosen = [index for index, value in enumerate(depths) if value == depth]
            result[chosen] = at(depth, [poses[index] for index in chosen])
        return result

    def view(self, poses: Sequence[Pose], grid: Grid, cell: float, samples: int, mode: str = "bilinear") -> Tensor:
        """The original's cells, of `cell` pixels each, at `samples` samples a cell."""
        step = cell / samples
        y, x = ((torch.arange(side * samples, device=self.device) + 0.5) * step - side // 2 * cell for side in grid)
        return self.sample(poses, y[:, None], x[None, :], step, mode)

    def covers(self, poses: Sequence[Pose], grid: Grid, cell: float) -> Tensor:
        """Which of the original's cells lie in this copy: (poses, 1, rows, columns)."""
        y, x = offsets(grid, self.device)
        return self.holds(poses, y * cell, x * cell)[:, None]

    def holds(self, poses: Sequence[Pose], y: Tensor, x: Tensor) -> Tensor:
        return shows(self.size, poses, y, x)

    def restore(self, pose: Pose, whole: bool = True, longest: int = 4096) -> Tensor:
        """The copy with the pose undone, on black, and shrunk if a side would exceed `longest`.

        The canvas holds all of the copy, or if not `whole` is the copy's own at the original's scale.
        """
        if pose.resembles(Pose()):
            return self.pixels
        left, top, right, bottom = pose.bounds(self.size)
        if not whole:
            x0 = (left + right) / 2
            y0 = (top + bottom) / 2
            width = self.size[0] / pose.scale
            height = self.size[1] / pose.scale
            left = x0 - width / 2
            top = y0 - height / 2
            right = x0 + width / 2
            bottom = y0 + height / 2
        step = max(1, (right - left) / longest, (bottom - top) / longest)
        y = top + (torch.arange(round((bottom - top) / step), device=self.device)[:, None] + 0.5) * step
        x = left + (torch.arange(round((right - left) / step), device=self.device)[None, :] + 0.5) * step
        return self.sample([pose], y, x, step, "bicubic")[0].clamp_(0, 1) * self.holds([pose], y, x)
