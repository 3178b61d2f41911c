"""Sharpening poses by Gauss-Newton steps against a known pattern: the anchor, or the whole decoded mark."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from ..common.cell_grid import grid_of, offsets
from ..common.p_values import TINY, score
from ..media.geometry import Pose
from ..media.pose_sampling import Picture
from ..readers.pixel import Filter
from .candidate import Candidate

RIGID, AFFINE, PROJECTIVE = 4, 6, 8
BATCH_SAMPLES = 2**17
DAMPING = 0.02
SLIGHT = 0.003
LONGEST_STEP = 0.5  # cells, as an RMS over the pattern: further than that the gradient means nothing


def derivative(values: Tensor, axis: int) -> Tensor:
    """The derivative, by a sixth-order difference: a plain one misjudges the finest detail, and the steps then overshoot."""
    first, second, third = (values.roll(-k, axis) - values.roll(k, axis) for k in (1, 2, 3))
    return 3 / 4 * first - 3 / 20 * second + third / 60


def where_present(pattern: Tensor, estimate: Tensor) -> Tensor:
    """`pattern` without the areas that show no trace of it. A border or a screenshot's surroundings would damp the steps."""
    local = (pattern * estimate).sum(0, keepdim=True)
    for kernel, padding in (((1, 13), (0, 6)), ((13, 1), (6, 0))):
        local = F.avg_pool2d(local, kernel, 1, padding)
    local = local.clamp(min=0)
    return pattern * (local >= 0.25 * local.square().sum() / (local.sum() + TINY)) * estimate.ne(0)


def cropped(pattern: Tensor, picture: Picture, pose: Pose, cell: int) -> tuple[Tensor, tuple[int, int]]:
    """The part of a pattern that the copy shows, on an even grid, and the address (x, y) of that part's middle."""
    left, top, right, bottom = (edge / cell for edge in pose.bounds(picture.size))
    middle = []
    for axis, (low, high) in enumerate(((top, bottom), (left, right)), 1):
        half = pattern.shape[axis] // 2
        first = min(max(math.floor(low), -half), half - 2)
        length = max((min(math.ceil(high), half) - first) // 2, 1) * 2
        pattern = pattern.narrow(axis, first + half, length)
        middle.append(first + length // 2)
    return pattern, (middle[1], middle[0])


class Matcher:
    """Refines poses against one pattern.

    `pattern` lies about the cell whose address is `middle`. `freedoms` is one of RIGID, AFFINE and PROJECTIVE.
    """

    def __init__(
        self,
        picture: Picture,
        cell: int,
        reader: Filter,
        pattern: Tensor,
        freedoms: int = RIGID,
        middle: tuple[int, int] = (0, 0),
    ) -> None:
        self.picture, self.cell, self.filter, self.pattern = picture, cell, reader, pattern
        self.middle, self.freedoms = (middle[0] * cell, middle[1] * cell), freedoms
        self.support = pattern.abs().amax(0) > 0
        self.grid = grid_of(pattern)
        samples = reader.band.samples
        template = reader.render(pattern)
        down, across = (derivative(template, axis) * samples for axis in (1, 2))
        y, x = (each / samples for each in offsets(grid_of(template), pattern.device))
        energy = template.square().sum() + TINY
        self.lever = float((((y**2 + x**2) * template.square()).sum() / energy).sqrt()) + TINY
        y, x = y / self.lever, x / self.lever
        # How the template changes as it moves, turns, grows, stretches, shears and tilts, each by about one cell.
        growth = x * across + y * down
        changes = [across, down, y * across - x * down, growth]
        changes += [x * across - y * down, y * across + x * down] if freedoms >= AFFINE else []
        changes += [-x * growth, -y * growth] if freedoms == PROJECTIVE else []
        self.basis = torch.stack([-template, *changes]).flatten(1).neg_()
        curvature = (self.basis[1:] @ self.basis[1:].T / energy).cpu()
        self.compliance = torch.linalg.inv(curvature + (DAMPING * curvature.trace() / freedoms + TINY) * torch.eye(freedoms))

    def moved(self, pose: Pose, move: list[float]) -> Pose:
        x, y, spin, growth, stretch, shear, tilt_x, tilt_y = (*move, *[0.0] * (PROJECTIVE - len(move)))
        if self.freedoms == RIGID:
            return pose.moved(x * self.cell, y * self.cell, math.degrees(spin / self.lever), math.exp(growth / self.lever))
        linear = np.array([[growth + stretch, shear + spin, 0], [shear - spin, growth - stretch, 0], [0, 0, 0]]) / self.lever
        linear[:2, 2], linear[2, :2] = (x * self.cell, y * self.cell), np.array([tilt_x, tilt_y]) / self.lever**2 / self.cell
        return Pose.of(pose.homography() @ (np.eye(3) + linear))

    def step(self, poses: list[Pose]) -> list[Candidate]:
        """Each pose's score as it stands, and the pose after one step uphill."""
        result, size = [], max(BATCH_SAMPLES // self.basis.shape[1], 1)
        for start in range(0, len(poses), size):
            batch = [pose.moved(*self.middle) if any(self.middle) else pose for pose in poses[start : start + size]]
            details = self.filter.look(self.picture, batch, self.grid, self.cell)
            seen = self.filter.apply(details).mul_(self.support & self.picture.covers(batch, self.grid, self.cell))
            products = (details.flatten(1) @ self.basis.T).cpu()
            height = products[:, :1]
            moves = (products[:, 1:] * height / (height.square() + TINY)) @ self.compliance * self.filter.step_size
            moves *= (LONGEST_STEP / (moves.norm(dim=1, keepdim=True) + TINY)).clamp(max=1)
            for pose, z, move in zip(batch, score(seen, self.pattern).abs().tolist(), moves.tolist(), strict=True):
                pose = self.moved(pose, move)
                result.append(Candidate(z, pose.moved(-self.middle[0], -self.middle[1]) if any(self.middle) else pose))
        return result

    def climb(self, poses: list[Pose], steps: int) -> list[Candidate]:
        """The poses after some steps, best first."""
        for _ in range(steps):
            found = self.step(poses)
            poses = [each.pose for each in found]
        return sorted(found, key=lambda each: -each.score)


def align(picture: Picture, reader: Filter, cell: int, pose: Pose, pattern: Tensor, freedoms: int, steps: int) -> Candidate:
    """Refine one pose, against as much of a wide pattern as the copy shows."""
    pattern, middle = cropped(pattern, picture, pose, cell)
    return Matcher(picture, cell, reader, pattern, freedoms, middle).climb([pose], steps)[0]


def simplest(pose: Pose, slight: float = SLIGHT) -> Pose:
    """The pose without the changes of shape that are too small to have been meant, or to matter to the reading."""
    plain = Pose(pose.angle, pose.scale, pose.shift_x, pose.shift_y, pose.mirror)
    if math.hypot(pose.perspective_x, pose.perspective_y) > slight / 500 or abs(pose.shear) > slight:
        return pose
    return replace(plain, stretch=pose.stretch) if abs(pose.stretch - 1) > slight else plain
