"""Aligning a copy with a recorded picture by their detail: Lucas and Kanade's method, from coarse to fine.

It needs no key, and ends within a fraction of the record's pixel, which is near enough to read the mark.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from ..common.p_values import TINY
from ..imaging.filters import blur
from ..imaging.geometry import Pose
from ..imaging.pose_sampling import Picture, centres, locate

SIDES = (48, 110, 260)  # samples across the part that both show, at each level
STEPS = 5  # at most, at each level
SETTLED = 0.03  # samples, as an RMS
FLOOR = 0.01  # of brightness. Weaker detail is mostly compression, and counts for less
DAMPING = 1e-4
UNRELATED = 0.25  # a correlation below which it is no use to go on
SMALLEST = 12  # samples of a side
CLOSE = 0.2  # of the finest samples, as an RMS: within this a plainer pose is preferred, so that no edit is named falsely


class Aligned(NamedTuple):
    likeness: float  # the correlation of the two pictures' detail
    pose: Pose  # from the record's pixels to the copy's


def detail(brightness: Tensor) -> Tensor:
    smooth = blur(brightness, 0.7)
    high = smooth - blur(smooth, 2.5)
    return (high * (blur(high.square(), 2.5) + FLOOR**2).rsqrt())[0, 0]


class Level:
    """The part of a record that a copy shows at a pose, at about so many samples across."""

    def __init__(self, record: Picture, copy: Picture, pose: Pose, side: int) -> None:
        halves = np.tile(record.size, 2) / 2
        left, top, right, bottom = np.clip(pose.bounds(copy.size), -halves, halves).tolist()
        width = max(right - left, 1)
        height = max(bottom - top, 1)
        self.copy = copy
        self.step = max(math.sqrt(width * height) / side, 1 / pose.scale, 1)
        self.frame = Pose(0, self.step, (left + right) / 2, (top + bottom) / 2)  # from samples to the record's pixels
        size = max(int(width / self.step), SMALLEST), max(int(height / self.step), SMALLEST)
        self.y, self.x = centres(size, record.device)
        self.template = detail(record.sample([self.frame], self.y, self.x, 1))
        self.lever = math.hypot(*size) / 4
        down, across = torch.gradient(self.template)
        y = self.y / self.lever
        x = self.x / self.lever
        growth = x * across + y * down
        self.basis = torch.stack([x * across, y * across, across, x * down, y * down, down, -x * growth, -y * growth]).flatten(1)

    def compared(self, pose: Pose) -> tuple[float, Tensor, Tensor]:
        """The likeness, the difference, and each sample's weight, which is low where the two are not alike."""
        placed = [pose.after(self.frame)]
        seen = detail(self.copy.sample(placed, self.y, self.x, 1))
        outside = F.pad(1 - self.copy.holds(placed, self.y, self.x).float(), (2, 2, 2, 2), value=1.0)
        inside = 1 - F.max_pool2d(outside, 5, 1)[0]
        products = torch.stack([seen * self.template, seen.square(), self.template.square()]) * inside
        shared, theirs, ours = products.sum((1, 2)).tolist()
        local = blur(products[None], 3.0)[0]
        agreement = (2 * local[0] / (local[1] + local[2] + 0.05)).clamp_(min=0.1)
        return shared / math.sqrt(ours * theirs + TINY), seen - self.template, inside * agreement.square()

    def climbed(self, pose: Pose) -> tuple[Aligned, Tensor]:
        """The best pose nearby, and the samples' weights."""
        for _ in range(STEPS):
            likeness, difference, weights = self.compared(pose)
            weighted = self.basis * weights.flatten()
            curvature = (weighted @ self.basis.T).double().numpy()
            damped = curvature + (DAMPING * curvature.trace() + TINY) * np.eye(8)
            move = np.linalg.solve(damped, (weighted @ difference.flatten()).double().numpy())
            move /= max(np.linalg.norm(move) / 2, 1)
            change = np.eye(3) - np.append(move, 0).reshape(3, 3) / self.lever
            local = np.diag([self.lever, self.lever, 1]) @ change @ np.diag([1 / self.lever, 1 / self.lever, 1])
            pose = pose.after(self.frame).after(Pose.of(local)).after(self.frame.inverse())
            if np.linalg.norm(move) < SETTLED:
                break
        return Aligned(likeness, pose), weights

    def plainest(self, pose: Pose, weights: Tensor) -> Pose:
        """The pose with the fewest kinds of edit that puts the detail in the same places."""
        placed = pose.after(self.frame)
        weight = (weights * self.template.square())[::3, ::3].flatten().double().numpy() + TINY
        y, x = (each[::3, ::3].flatten().double().numpy() for each in torch.broadcast_tensors(self.y, self.x))
        v, u = (each[0, ::3, ::3].flatten().double().numpy() for each in locate([placed], self.y, self.x))
        points = x + 1j * y
        root = np.sqrt(weight / weight.sum())
        # In complex numbers, an affine map is a z + b z* + c. A similarity has only the first term, or if mirrored the second.
        design = np.array([points, points.conj(), np.ones_like(points)]).T * root[:, None]
        targets = (u + 1j * v) * root
        for terms in ([int(pose.mirror), 2], [0, 1, 2]):
            factors = np.zeros(3, complex)
            factors[terms] = np.linalg.lstsq(design[:, terms], targets, rcond=None)[0]
            if np.linalg.norm(design @ factors - targets) < CLOSE * placed.scale:
                columns = np.array([factors[0] + factors[1], 1j * (factors[0] - factors[1]), factors[2]])
                return Pose.of(np.array([columns.real, columns.imag, [0, 0, 1]])).after(self.frame.inverse())
        return pose


def align(record: Picture, copy: Picture, pose: Pose) -> Aligned | None:
    """Both are brightness on the CPU, and `pose` is within a few of the coarsest samples. None if they are not alike there."""
    last = math.inf
    for side in SIDES:
        if (finer := Level(record, copy, pose, side)).step < last:
            level = finer
            last = finer.step
            (likeness, pose), weights = level.climbed(pose)
            if not likeness > UNRELATED:
                return None
    return Aligned(likeness, level.plainest(pose, weights))
