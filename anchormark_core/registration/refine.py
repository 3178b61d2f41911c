"""Sharpening poses by Gauss-Newton steps against a known pattern: the anchor, or the whole decoded mark."""

import math

import torch
from torch import Tensor
from torch.nn import functional as F

from ..common.cells import capped, grid_of, offsets, recentre
from ..common.evidence import TINY, score
from ..media.geometry import Picture, Pose
from ..readers.pixel import Filter, PixelReader, look
from .scan import Candidate

BATCH_SAMPLES = 2**19
LONGEST_STEP = 0.5  # cells, as an RMS over the pattern: further than that the gradient means nothing


def derivative(values: Tensor, axis: int) -> Tensor:
    """By a sixth-order difference: a plain one misjudges the finest detail, and the steps then overshoot."""
    first, second, third = (values.roll(-k, axis) - values.roll(k, axis) for k in (1, 2, 3))
    return 3 / 4 * first - 3 / 20 * second + third / 60


def where_present(pattern: Tensor, estimate: Tensor) -> Tensor:
    """`pattern` without the areas that show no trace of it. A border or a screenshot's surroundings would damp the steps."""
    local = (pattern * estimate).sum(0, keepdim=True)
    for kernel, padding in (((1, 13), (0, 6)), ((13, 1), (6, 0))):
        local = F.avg_pool2d(local, kernel, 1, padding)
    local = local.clamp(min=0)
    return pattern * (local >= 0.25 * local.square().sum() / (local.sum() + TINY)) * estimate.ne(0)


class Matcher:
    def __init__(self, picture: Picture, cell: int, reader: Filter, pattern: Tensor) -> None:
        self.picture, self.cell, self.filter, self.pattern = picture, cell, reader, pattern
        self.support = pattern.ne(0).any(0)
        self.grid = grid_of(pattern)
        samples = reader.band.samples
        template = reader.render(pattern)
        down, across = (derivative(template, axis) * samples for axis in (1, 2))
        y, x = (each / samples for each in offsets(grid_of(template), pattern.device))
        self.lever = float((((y**2 + x**2) * template.square()).sum() / (template.square().sum() + TINY)).sqrt()) + TINY
        y, x = y / self.lever, x / self.lever
        # How the template changes as it moves across, moves down, turns and grows, each by one cell.
        changes = -torch.stack([across, down, y * across - x * down, x * across + y * down]).flatten(1)
        self.basis = torch.cat([template.view(1, -1), changes])
        self.curvature = changes.square().sum(1) / (template.square().sum() + TINY) + TINY

    def batches(self, poses: list[Pose]) -> list[list[Pose]]:
        size = max(3 * BATCH_SAMPLES // self.basis.shape[1], 1)
        return [poses[start : start + size] for start in range(0, len(poses), size)]

    def step(self, poses: list[Pose]) -> list[Candidate]:
        """Each pose's score as it stands, and the pose after one step uphill."""
        result = []
        for batch in self.batches(poses):
            details = look(self.picture, batch, self.grid, self.cell, self.filter.band)
            seen = self.filter.apply(details) * (self.support & self.picture.covers(batch, self.grid, self.cell))
            products = details.flatten(1) @ self.basis.T
            height = products[:, :1]
            moves = products[:, 1:] * height / (height.square() + TINY) / self.curvature
            moves *= (LONGEST_STEP / (moves.norm(dim=1, keepdim=True) + TINY)).clamp(max=1)
            for pose, z, (x, y, spin, growth) in zip(
                batch, score(seen, self.pattern).abs().tolist(), moves.tolist(), strict=True
            ):
                turn, zoom = math.degrees(spin / self.lever), math.exp(growth / self.lever)
                result.append(Candidate(z, pose.moved(x * self.cell, y * self.cell, turn, zoom)))
        return result

    def climb(self, poses: list[Pose], steps: int) -> list[Candidate]:
        """The poses after some steps, best first."""
        for _ in range(steps):
            found = self.step(poses)
            poses = [each.pose for each in found]
        return sorted(found, key=lambda each: -each.score)


def align(picture: Picture, reader: PixelReader, pose: Pose, mark: Tensor, steps: int, widest: int) -> Pose:
    """Payload-guided refinement: a decoded mark is a far wider target than the anchor."""
    return Matcher(picture, reader.cell, reader.fine, recentre(mark, capped(grid_of(mark), widest))).climb([pose], steps)[0].pose
