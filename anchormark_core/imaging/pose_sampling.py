"""Sampling through poses. `geometry` states the conventions."""

import math
import threading
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from ..common.cell_grid import Grid, offsets
from .geometry import MIN_DEPTH, Pose, Size


def to_homographies(poses: Sequence[Pose]) -> np.ndarray:
    return np.array([pose.homography() for pose in poses])


def project(homographies: np.ndarray, y: Tensor, x: Tensor) -> Tensor:
    """Return where each homography takes a column of y and a row of x: (homographies, rows, columns, 2), with x first."""
    m = torch.from_numpy(homographies.astype(np.float32)).to(y.device)[..., None, None]
    # As complex numbers, the pairs are added in one pass.
    across = torch.complex(m[:, 0, 0], m[:, 1, 0])
    down = torch.complex(m[:, 0, 1], m[:, 1, 1])
    shift = torch.complex(m[:, 0, 2], m[:, 1, 2])
    places = across * x + (down * y + shift)
    if homographies[:, 2, :2].any():
        depths = m[:, 2, 0] * x + (m[:, 2, 1] * y + m[:, 2, 2])
        places *= depths.clamp_(min=MIN_DEPTH).reciprocal_()
    return torch.view_as_real(places)


def locate(poses: Sequence[Pose], y: Tensor, x: Tensor) -> tuple[Tensor, Tensor]:
    """Return where a column of y and a row of x of the original lie from the copy's centre, as (poses, rows, columns) each."""
    places = project(to_homographies(poses), y, x)
    return places[..., 1], places[..., 0]


def shows(size: Size, poses: Sequence[Pose], y: Tensor, x: Tensor) -> Tensor:
    """Tell whether a copy of this size shows a column of y and a row of x of the original: (poses, rows, columns)."""
    frame = np.diag([2 / size[0], 2 / size[1], 1])
    distances = project(frame @ to_homographies(poses), y, x).abs_()
    return torch.maximum(distances[..., 0], distances[..., 1]) < 1


def lookup(
    source: Tensor, poses: Sequence[Pose], y: Tensor, x: Tensor, spacing: float, mode: str, middle: tuple[float, float] = (0, 0)
) -> Tensor:
    """Sample `source` (channels, height, width) where `locate` says, with its edges continued.

    Its values lie `spacing` apart, and its `middle` (x, y) lies so far from the copy's centre.
    """
    _, height, width = source.shape
    across = 2 / max(width - 1, 1) / spacing
    down = 2 / max(height - 1, 1) / spacing
    frame = np.array([[across, 0, -across * middle[0]], [0, down, -down * middle[1]], [0, 0, 1]])
    where = project(frame @ to_homographies(poses), y, x).clamp_(-1, 1)
    return F.grid_sample(source.expand(len(where), -1, -1, -1), where, mode, align_corners=True)


def centres(size: Size, device: torch.device) -> tuple[Tensor, Tensor]:
    """Return where a picture's pixels lie from its centre: y as a column, x as a row."""
    width, height = size
    x = torch.arange(width, device=device) + (1 - width) / 2
    y = torch.arange(height, device=device) + (1 - height) / 2
    return y[:, None], x[None, :]


def warp_to_copy(source: Tensor, pose: Pose, step: float, size: Size, rows: slice = slice(None)) -> Tensor:
    """Sample values (channels, rows, columns) that lie `step` pixels apart about the original's origin, at a copy's pixels."""
    y, x = centres(size, source.device)
    return lookup(source, [pose.inverse()], y[rows], x, step, "bicubic")[0]


def warp_patch(patch: Tensor, poses: Sequence[Pose], size: Size, spacing: float = 1, mode: str = "bicubic") -> Tensor:
    """Return a copy of `patch` in each pose, about its middle: (poses, channels, height, width)."""
    inverses = [pose.inverse() for pose in poses]
    y, x = centres(size, patch.device)
    return lookup(patch, inverses, y, x, spacing, mode)


def turn(patch: Tensor, angles: Sequence[float]) -> Tensor:
    return warp_patch(patch, [Pose(angle) for angle in angles], (patch.shape[2], patch.shape[1]))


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
        """Return means over squares of 2^depth pixels, which from depth 1 on overlap by half."""
        with self.lock:
            while len(self.blocks) < depth:
                _, height, width = self.blocks[-1].shape
                finer = self.blocks[-1][:, : height // 2 * 2, : width // 2 * 2]
                self.blocks.append(mean_of_four(finer, slice(0, None, 2), slice(1, None, 2)))
            if depth not in self.levels:  # only those that are asked for, since the first is as large as the picture
                self.levels[depth] = mean_of_four(self.blocks[depth - 1], slice(-1), slice(1, None))
        return self.levels[depth]

    def sample(self, poses: Sequence[Pose], y: Tensor, x: Tensor, step: float, mode: str = "bilinear") -> Tensor:
        """Sample the original at a column of y and a row of x, in steps of `step` pixels: (poses, channels, rows, columns)."""
        deepest = max(int(math.log2(min(self.size))) - 1, 0)
        depths = [min(max(round(math.log2(step * pose.scale)), 0), deepest) for pose in poses]

        def sample_level(depth: int, level_poses: Sequence[Pose]) -> Tensor:
            level = self.level(depth)
            _, rows, columns = level.shape
            width, height = self.size
            half_square = 2**depth / 2
            spacing = max(half_square, 1)
            x0 = half_square + (columns - 1) * spacing / 2 - width / 2
            y0 = half_square + (rows - 1) * spacing / 2 - height / 2
            return lookup(level, level_poses, y, x, spacing, mode, (x0, y0))

        if len(set(depths)) == 1:
            return sample_level(depths[0], poses)
        result = self.pixels.new_empty(len(poses), len(self.pixels), len(y), x.shape[1])
        for depth in set(depths):
            chosen = [index for index, value in enumerate(depths) if value == depth]
            result[chosen] = sample_level(depth, [poses[index] for index in chosen])
        return result

    def view(self, poses: Sequence[Pose], grid: Grid, cell: float, samples: int, mode: str = "bilinear") -> Tensor:
        """Return the original's cells, of `cell` pixels each, at `samples` samples a cell."""
        step = cell / samples
        rows, columns = grid
        y = (torch.arange(rows * samples, device=self.device) + 0.5) * step - rows // 2 * cell
        x = (torch.arange(columns * samples, device=self.device) + 0.5) * step - columns // 2 * cell
        return self.sample(poses, y[:, None], x[None, :], step, mode)

    def covers(self, poses: Sequence[Pose], grid: Grid, cell: float) -> Tensor:
        """Return which of the original's cells lie in this copy: (poses, 1, rows, columns)."""
        y, x = offsets(grid, self.device)
        return self.holds(poses, y * cell, x * cell)[:, None]

    def holds(self, poses: Sequence[Pose], y: Tensor, x: Tensor) -> Tensor:
        return shows(self.size, poses, y, x)

    def restore(self, pose: Pose, whole: bool = True, longest: int = 4096) -> Tensor:
        """Return the copy with the pose undone, on black, and shrunk if a side would exceed `longest`.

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
        rows = round((bottom - top) / step)
        columns = round((right - left) / step)
        y = top + (torch.arange(rows, device=self.device)[:, None] + 0.5) * step
        x = left + (torch.arange(columns, device=self.device)[None, :] + 0.5) * step
        return self.sample([pose], y, x, step, "bicubic")[0].clamp_(0, 1) * self.holds([pose], y, x)
