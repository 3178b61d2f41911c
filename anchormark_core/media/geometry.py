"""Poses and warps.

A picture is (3, height, width), RGB in [0, 1]. x runs right and y down, in pixels, and pixel i has its centre at
i + 0.5. Angles are degrees counter-clockwise as seen, as in Pillow's `rotate`. A pose says what was done to the
original, about the origin of its cell grid (see `cells`): seen in perspective, mirrored left to right, sheared and
stretched, then rotated and scaled. The origin then lies at `shift` from the copy's centre. Sampling through a pose
undoes all of that in one warp.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from ..common.cells import Grid, offsets

Size = tuple[int, int]  # width, height

FURTHEST = 0.25  # the least that perspective divides by, so that nothing lies beyond the horizon


def wrap(angle: float) -> float:
    """Into (-180, 180]."""
    return 180 - (180 - angle) % 360


@dataclass(frozen=True)
class Pose:
    angle: float = 0.0
    scale: float = 1.0  # the geometric mean of the two sides' factors
    shift_x: float = 0.0
    shift_y: float = 0.0
    mirror: bool = False
    stretch: float = 1.0  # the width's factor over the height's
    shear: float = 0.0  # how far a point moves right for each pixel that it lies down
    perspective_x: float = 0.0  # a point (x, y) is divided by 1 + x * perspective_x + y * perspective_y
    perspective_y: float = 0.0

    @classmethod
    def about_centre(cls, grid: Grid, cell: int, angle: float = 0.0, scale: float = 1.0) -> "Pose":
        """For a copy turned about its centre, which on an odd grid is half a cell from the origin."""
        return cls(wrap(angle), scale).moved(-(grid[1] % 2) * cell / 2, -(grid[0] % 2) * cell / 2)

    @classmethod
    def of(cls, homography: np.ndarray) -> "Pose":
        (a, b, x), (c, d, y), (p, q, _) = (homography / homography[2, 2]).tolist()
        a, b, c, d = a - x * p, b - x * q, c - y * p, d - y * q
        mirror, area = a * d < b * c, abs(a * d - b * c)
        a, c = (-a, -c) if mirror else (a, c)
        # Rounded, so that a pose that was only turned and resized stays exactly so.
        stretch, shear = round((a * a + c * c) / area, 12), round((a * b + c * d) / area, 12) + 0.0
        return cls(wrap(math.degrees(math.atan2(-c, a))), math.sqrt(area), x, y, mirror, stretch, shear, p + 0.0, q + 0.0)

    def matrix(self) -> tuple[tuple[float, float, float], tuple[float, float, float]]:
        """From (x, y, 1) about the original's origin to (x, y) about the copy's centre, apart from the perspective."""
        cos, sin = (self.scale * function(math.radians(self.angle)) for function in (math.cos, math.sin))
        wide, tall = math.sqrt(self.stretch) * (-1 if self.mirror else 1), 1 / math.sqrt(self.stretch)
        return (
            (wide * cos, tall * (sin + self.shear * cos), self.shift_x),
            (-wide * sin, tall * (cos - self.shear * sin), self.shift_y),
        )

    def homography(self) -> np.ndarray:
        (a, b, x), (c, d, y), p, q = *self.matrix(), self.perspective_x, self.perspective_y
        return np.array([[a + x * p, b + x * q, x], [c + y * p, d + y * q, y], [p, q, 1]])

    @property
    def keeps_shape(self) -> bool:
        return (self.stretch, self.shear, self.perspective_x, self.perspective_y) == (1, 0, 0, 0)

    def after(self, first: "Pose") -> "Pose":
        """This pose, had the original first been through another."""
        return Pose.of(self.homography() @ first.homography())

    def moved(self, x: float, y: float, turn: float = 0.0, zoom: float = 1.0) -> "Pose":
        """This pose, had the original first been turned, zoomed and moved by (x, y) of its own pixels."""
        if not self.keeps_shape:
            return self.after(Pose(turn, zoom, x, y))
        shift_x, shift_y = (row[0] * x + row[1] * y + row[2] for row in self.matrix())
        return Pose(wrap(self.angle + (-turn if self.mirror else turn)), self.scale * zoom, shift_x, shift_y, self.mirror)

    def inverse(self) -> "Pose":
        return Pose.of(np.linalg.inv(self.homography()))

    def bounds(self, size: Size) -> tuple[float, float, float, float]:
        """Left, top, right and bottom of the copy, in the original's pixels from its origin."""
        corners = np.array([(x * size[0] / 2, y * size[1] / 2, 1) for x in (-1, 1) for y in (-1, 1)])
        xs, ys, depths = np.linalg.inv(self.homography()) @ corners.T
        xs, ys = xs / depths.clip(FURTHEST), ys / depths.clip(FURTHEST)
        return float(xs.min()), float(ys.min()), float(xs.max()), float(ys.max())

    def departures(self, other: "Pose") -> dict[str, bool]:
        """What differs from another pose by enough to have been meant."""
        tilt = math.hypot(self.perspective_x - other.perspective_x, self.perspective_y - other.perspective_y)
        return {
            "mirror": self.mirror != other.mirror,
            "angle": abs(wrap(self.angle - other.angle)) >= 0.15,
            "scale": abs(self.scale / other.scale - 1) >= 0.005,
            "shift": math.hypot(self.shift_x - other.shift_x, self.shift_y - other.shift_y) > 8 * self.scale,
            "stretch": abs(self.stretch / other.stretch - 1) >= 0.005,
            "shear": abs(self.shear - other.shear) >= 0.005,
            "perspective": tilt >= 1.5e-5,
        }

    def resembles(self, other: "Pose") -> bool:
        return not any(self.departures(other).values())

    def to_json(self) -> dict[str, float | str]:
        fields = list(asdict(self).items())
        return dict([*fields[:5], ("description", self.describe()), *fields[5:]])

    def describe(self) -> str:
        """In words, leaving out what is too small to have been meant."""
        changed = self.departures(Pose())
        width, height = self.scale * math.sqrt(self.stretch), self.scale / math.sqrt(self.stretch)
        across = f"{abs(self.shift_x):.0f} px {'right' if self.shift_x > 0 else 'left'}"
        down = f"{abs(self.shift_y):.0f} px {'down' if self.shift_y > 0 else 'up'}"
        words = {
            "mirror": "mirrored",
            "angle": f"rotated {abs(self.angle):.1f}° {'counter-clockwise' if self.angle > 0 else 'clockwise'}",
            "scale": "" if changed["stretch"] else f"resized to {self.scale:.0%}",
            "stretch": f"stretched to {width:.0%} of its width and {height:.0%} of its height",
            "shear": f"sheared by {abs(math.degrees(math.atan(self.shear))):.1f}°",
            "perspective": "seen in perspective",
            "shift": f"cropped or padded (the centre moved {across} and {down})",
        }
        return ", ".join(text for name, text in words.items() if text and changed[name]) or "not turned, resized or moved"


def locate(poses: Sequence[Pose], y: Tensor, x: Tensor) -> tuple[Tensor, Tensor]:
    """Where a column of y and a row of x of the original lie from the copy's centre, as (poses, rows, columns) each."""
    m = torch.from_numpy(np.array([pose.homography() for pose in poses], np.float32)).to(y.device)[..., None, None]
    down, across = m[:, 1, 0] * x + (m[:, 1, 1] * y + m[:, 1, 2]), m[:, 0, 0] * x + (m[:, 0, 1] * y + m[:, 0, 2])
    if not any(pose.perspective_x or pose.perspective_y for pose in poses):
        return down, across
    depth = (m[:, 2, 0] * x + (m[:, 2, 1] * y + 1)).clamp_(min=FURTHEST)
    return down.div_(depth), across.div_(depth)


def lookup(source: Tensor, y: Tensor, x: Tensor, mode: str = "bilinear") -> Tensor:
    """`source` (channels, height, width) at fractional indices (n, rows, columns), with its edges continued."""
    height, width = source.shape[1:]
    where = torch.stack([x * (2 / max(width - 1, 1)) - 1, y * (2 / max(height - 1, 1)) - 1], -1).clamp_(-1, 1)
    return F.grid_sample(source.expand(len(where), -1, -1, -1), where, mode, align_corners=True)


def carried(source: Tensor, pose: Pose, step: float, size: Size, rows: slice = slice(None)) -> Tensor:
    """Values (channels, rows, columns) that lie `step` pixels apart about the original's origin, at a copy's pixels."""
    x, y = (torch.arange(side, device=source.device) + (1 - side) / 2 for side in size)
    down, across = locate([pose.inverse()], y[rows, None], x[None, :])
    return lookup(source, down / step + (source.shape[1] - 1) / 2, across / step + (source.shape[2] - 1) / 2, "bicubic")[0]


def turn(patch: Tensor, angles: Sequence[float], zoom: float = 1.0) -> Tensor:
    """A copy of `patch` for each angle, turned and zoomed about the middle: (angles, channels, rows, columns)."""
    rows, columns = patch.shape[1:]
    y, x = (torch.arange(side, device=patch.device) - (side - 1) / 2 for side in (rows, columns))
    y, x = locate([Pose(-angle, 1 / zoom) for angle in angles], y[:, None], x[None, :])
    return lookup(patch, y + (rows - 1) / 2, x + (columns - 1) / 2, "bicubic")


class Picture:
    """A picture that can be sampled through any pose without aliasing. It keeps the pyramid that this takes."""

    def __init__(self, pixels: Tensor) -> None:
        self.pixels = pixels.float()
        self.size: Size = pixels.shape[2], pixels.shape[1]
        self.device = pixels.device
        self.levels = [self.pixels]

    def level(self, depth: int) -> Tensor:
        """Means over squares of 2^depth pixels, which from depth 1 on overlap by half."""
        while len(self.levels) <= depth:
            finer = self.levels[-1][:, ::2, ::2] if len(self.levels) > 1 else self.pixels
            rows = finer[:, 1:] + finer[:, :-1]
            self.levels.append((rows[:, :, 1:] + rows[:, :, :-1]).mul_(0.25))
        return self.levels[depth]

    def sample(self, poses: Sequence[Pose], y: Tensor, x: Tensor, step: float, mode: str = "bilinear") -> Tensor:
        """The original at a column of y and a row of x, which are `step` pixels apart: (poses, channels, rows, columns)."""
        deepest = max(int(math.log2(min(self.size))) - 1, 0)
        depths = [min(max(round(math.log2(step * pose.scale)), 0), deepest) for pose in poses]
        result = self.pixels.new_empty(len(poses), len(self.pixels), len(y), x.shape[1])
        for depth in set(depths):
            chosen = [index for index, value in enumerate(depths) if value == depth]
            down, across = locate([poses[index] for index in chosen], y, x)
            first, spacing = 2**depth / 2, max(2**depth / 2, 1)
            down, across = (down + (self.size[1] / 2 - first)) / spacing, (across + (self.size[0] / 2 - first)) / spacing
            result[chosen] = lookup(self.level(depth), down, across, mode)
        return result

    def view(self, poses: Sequence[Pose], grid: Grid, cell: int, samples: int, mode: str = "bilinear") -> Tensor:
        """The original's cells, of `cell` pixels each, at `samples` samples a cell."""
        step = cell / samples
        y, x = ((torch.arange(side * samples, device=self.device) + 0.5) * step - side // 2 * cell for side in grid)
        return self.sample(poses, y[:, None], x[None, :], step, mode)

    def covers(self, poses: Sequence[Pose], grid: Grid, cell: float) -> Tensor:
        """Which of the original's cells lie in this copy: (poses, 1, rows, columns)."""
        y, x = offsets(grid, self.device)
        down, across = locate(poses, y * cell, x * cell)
        return ((down.abs() < self.size[1] / 2) & (across.abs() < self.size[0] / 2))[:, None]

    def restore(self, pose: Pose, whole: bool = True, longest: int = 4096) -> Tensor:
        """The copy with the pose undone, on black, and shrunk if a side would exceed `longest`.

        The canvas holds all of the copy, or if not `whole` is the copy's own at the original's scale.
        """
        if pose.resembles(Pose()):
            return self.pixels
        left, top, right, bottom = pose.bounds(self.size)
        if not whole:
            x0, y0, width, height = (left + right) / 2, (top + bottom) / 2, self.size[0] / pose.scale, self.size[1] / pose.scale
            left, top, right, bottom = x0 - width / 2, y0 - height / 2, x0 + width / 2, y0 + height / 2
        step = max(1, (right - left) / longest, (bottom - top) / longest)
        y = top + (torch.arange(round((bottom - top) / step), device=self.device)[:, None] + 0.5) * step
        x = left + (torch.arange(round((right - left) / step), device=self.device)[None, :] + 0.5) * step
        down, across = locate([pose], y, x)
        inside = (down.abs() < self.size[1] / 2) & (across.abs() < self.size[0] / 2)
        return self.sample([pose], y, x, step, "bicubic")[0].clamp_(0, 1) * inside
