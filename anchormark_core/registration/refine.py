"""Sharpening poses by Gauss-Newton steps against a known pattern: the anchor, or the whole decoded mark."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from ..common.cell_grid import grid_of, offsets
from ..common.p_values import TINY, score
from ..imaging.geometry import Pose
from ..imaging.pose_sampling import Picture
from ..readers.pixel import Filter
from .candidate import Candidate

RIGID = 4
AFFINE = 6
PROJECTIVE = 8
BATCH_SAMPLES = 2**17
DAMPING = 0.02
SLIGHT_DISTORTION = 0.003  # a stretch or a shear that is too small to have been meant
STEP_SIZES = 0.25, 2.5  # the least and the most, against a plain step
MAX_STEP_CELLS = 0.35  # cells, as an RMS over the pattern: further than that the gradient means nothing


def differentiate(values: Tensor, axis: int) -> Tensor:
    """Differentiate by a sixth-order difference: a plain one misjudges the finest detail, and the steps then overshoot."""
    first = values.roll(-1, axis) - values.roll(1, axis)
    second = values.roll(-2, axis) - values.roll(2, axis)
    third = values.roll(-3, axis) - values.roll(3, axis)
    return 3 / 4 * first - 3 / 20 * second + third / 60


def keep_where_present(pattern: Tensor, estimate: Tensor) -> Tensor:
    """Drop the areas of `pattern` that show no trace of it. A border or a screenshot's surroundings would damp the steps."""
    local = (pattern * estimate).sum(0, keepdim=True)
    for kernel, padding in (((1, 13), (0, 6)), ((13, 1), (6, 0))):
        local = F.avg_pool2d(local, kernel, 1, padding)
    local = local.clamp(min=0)
    threshold = 0.25 * local.square().sum() / (local.sum() + TINY)
    return pattern * (local >= threshold) * estimate.ne(0)


def crop_pattern(pattern: Tensor, picture: Picture, pose: Pose, cell: int) -> tuple[Tensor, tuple[int, int]]:
    """Return the part of a pattern that the copy shows, on an even grid, and the address (x, y) of that part's middle."""
    left, top, right, bottom = pose.bounds(picture.size)
    middle = []
    for axis, low, high in ((1, top, bottom), (2, left, right)):
        half = pattern.shape[axis] // 2
        first = min(max(math.floor(low / cell), -half), half - 2)
        end = min(math.ceil(high / cell), half)
        length = max((end - first) // 2, 1) * 2
        pattern = pattern.narrow(axis, first + half, length)
        middle.append(first + length // 2)
    return pattern, (middle[1], middle[0])


class Matcher:
    """Refines poses against one pattern.

    `pattern` lies about the cell whose address is `middle`. `freedoms` is one of RIGID, AFFINE and PROJECTIVE.
    `weights` (1, rows, columns) say how much each cell counts. Without them, all that the pattern touches count alike.
    """

    def __init__(
        self,
        picture: Picture,
        cell: int,
        reader: Filter,
        pattern: Tensor,
        freedoms: int = RIGID,
        middle: tuple[int, int] = (0, 0),
        weights: Tensor | None = None,
    ) -> None:
        self.picture = picture
        self.cell = cell
        self.filter = reader
        self.pattern = pattern
        self.middle = (middle[0] * cell, middle[1] * cell)
        self.freedoms = freedoms
        self.weights = pattern.abs().amax(0).ne(0).float() if weights is None else weights
        self.grid = grid_of(pattern)
        samples = reader.band.samples
        template = reader.render(pattern * self.weights)
        down = differentiate(template, 1) * samples
        across = differentiate(template, 2) * samples
        y, x = offsets(grid_of(template), pattern.device)
        y = y / samples
        x = x / samples
        energy = template.square().sum() + TINY
        mean_square_radius = ((y**2 + x**2) * template.square()).sum() / energy
        self.lever = float(mean_square_radius.sqrt()) + TINY
        y = y / self.lever
        x = x / self.lever
        # How the template changes as it moves, turns, grows, stretches, shears and tilts, each by about one cell.
        growth = x * across + y * down
        changes = [across, down, y * across - x * down, growth]
        if freedoms >= AFFINE:
            changes += [x * across - y * down, y * across + x * down]
        if freedoms == PROJECTIVE:
            changes += [-x * growth, -y * growth]
        self.basis = torch.stack([-template, *changes]).flatten(1).neg_()
        curvature = (self.basis[1:] @ self.basis[1:].T / energy).cpu()
        damping = DAMPING * curvature.trace() / freedoms + TINY
        self.compliance = torch.linalg.inv(curvature + damping * torch.eye(freedoms))

    def apply_move(self, pose: Pose, move: list[float]) -> Pose:
        padding = [0.0] * (PROJECTIVE - len(move))
        x, y, spin, growth, stretch, shear, tilt_x, tilt_y = move + padding
        if self.freedoms == RIGID:
            return pose.moved(x * self.cell, y * self.cell, math.degrees(spin / self.lever), math.exp(growth / self.lever))
        linear = np.array([[growth + stretch, shear + spin, 0], [shear - spin, growth - stretch, 0], [0, 0, 0]]) / self.lever
        linear[:2, 2] = (x * self.cell, y * self.cell)
        linear[2, :2] = np.array([tilt_x, tilt_y]) / self.lever**2 / self.cell
        return Pose.of(pose.homography() @ (np.eye(3) + linear))

    def evaluate(self, poses: Sequence[Pose]) -> tuple[list[float], Tensor]:
        """Return the scores of poses about the pattern's middle, and for each the move that would reach the peak."""
        scores = []
        products = []
        size = max(BATCH_SAMPLES // self.basis.shape[1], 1)
        for start in range(0, len(poses), size):
            batch = list(poses[start : start + size])
            details = self.filter.look(self.picture, batch, self.grid, self.cell)
            seen = self.filter.apply(details).mul_(self.weights * self.picture.covers(batch, self.grid, self.cell))
            scores += score(seen, self.pattern).abs().tolist()
            products.append((details.flatten(1) @ self.basis.T).cpu())
        height, slopes = torch.cat(products).tensor_split([1], 1)
        return scores, (slopes * height / (height.square() + TINY)) @ self.compliance

    def move_to_middle(self, poses: Sequence[Pose], sign: int = 1) -> list[Pose]:
        if not any(self.middle):
            return list(poses)
        return [pose.moved(sign * self.middle[0], sign * self.middle[1]) for pose in poses]

    def score_poses(self, poses: Sequence[Pose]) -> list[float]:
        scores, _ = self.evaluate(self.move_to_middle(poses))
        return scores

    def climb(self, poses: Sequence[Pose], steps: int, settled: float = 0.0) -> list[Candidate]:
        """Return the poses after some steps, or once none moves by `settled` cells, best first. A score is the best on the way.

        A peak is sharper or blunter than the template's own, as the copy's spectrum differs. So from the second step on,
        the length follows from how the last step changed the slope (Barzilai and Borwein's method).
        """
        poses = self.move_to_middle(poses)
        best = [0.0] * len(poses)
        taken = last = torch.zeros(len(poses), self.freedoms)
        length = torch.full((len(poses), 1), self.filter.step_size)
        for step in range(steps):
            scores, moves = self.evaluate(poses)
            if step:
                bend = ((last - moves) * taken).sum(1, keepdim=True)
                length = (taken.square().sum(1, keepdim=True) / bend.clamp(min=TINY)).clamp(*STEP_SIZES)
            last = moves
            taken = moves * length
            distances = taken.norm(dim=1, keepdim=True)
            taken = taken * (MAX_STEP_CELLS / (distances + TINY)).clamp(max=1)
            poses = list(map(self.apply_move, poses, taken.tolist()))
            best = list(map(max, best, scores))
            if distances.max() < settled:
                break
        candidates = map(Candidate, best, self.move_to_middle(poses, -1))
        return sorted(candidates, key=lambda candidate: -candidate.score)


def make_matcher_near(
    picture: Picture, reader: Filter, cell: int, pose: Pose, pattern: Tensor, freedoms: int, weights: Tensor | None = None
) -> Matcher:
    """Return the matcher for as much of a wide pattern as the copy shows at this pose."""
    pattern, middle = crop_pattern(pattern, picture, pose, cell)
    if weights is not None:
        weights, _ = crop_pattern(weights, picture, pose, cell)
    return Matcher(picture, cell, reader, pattern, freedoms, middle, weights)


def simplify_pose(pose: Pose, slight: float = SLIGHT_DISTORTION) -> Pose:
    """Return the pose without the changes of shape that are too small to have been meant, or to matter to the reading."""
    plain = Pose(pose.angle, pose.scale, pose.shift_x, pose.shift_y, pose.mirror)
    if math.hypot(pose.perspective_x, pose.perspective_y) > slight / 500 or abs(pose.shear) > slight:
        return pose
    return replace(plain, stretch=pose.stretch) if abs(pose.stretch - 1) > slight else plain
