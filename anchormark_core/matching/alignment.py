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
MAX_STEPS = 5  # at each level
SETTLED_SAMPLES = 0.03  # samples, as an RMS
DETAIL_FLOOR = 0.01  # of brightness. Weaker detail is mostly compression, and counts for less
DAMPING = 1e-4
MIN_LIKENESS = 0.25  # a correlation below which it is no use to go on
MIN_SIDE_SAMPLES = 12  # samples of a side
# In the finest samples, as an RMS: within this a plainer pose is preferred, so that no edit is named falsely.
PLAIN_TOLERANCE = 0.2


class Aligned(NamedTuple):
    likeness: float  # the correlation of the two pictures' detail
    pose: Pose  # from the record's pixels to the copy's


def extract_detail(brightness: Tensor) -> Tensor:
    smooth = blur(brightness, 0.7)
    high = smooth - blur(smooth, 2.5)
    local_energy = blur(high.square(), 2.5) + DETAIL_FLOOR**2
    return (high * local_energy.rsqrt())[0, 0]


def subsample(values: Tensor) -> np.ndarray:
    return values[::3, ::3].flatten().double().numpy()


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
        size = max(int(width / self.step), MIN_SIDE_SAMPLES), max(int(height / self.step), MIN_SIDE_SAMPLES)
        self.y, self.x = centres(size, record.device)
        self.template = extract_detail(record.sample([self.frame], self.y, self.x, 1))
        self.lever = math.hypot(*size) / 4
        down, across = torch.gradient(self.template)
        y = self.y / self.lever
        x = self.x / self.lever
        growth = x * across + y * down
        changes = [x * across, y * across, across, x * down, y * down, down, -x * growth, -y * growth]
        self.basis = torch.stack(changes).flatten(1)

    def compare(self, pose: Pose) -> tuple[float, Tensor, Tensor]:
        """Return the likeness, the difference, and each sample's weight, which is low where the two are not alike."""
        placed = [pose.after(self.frame)]
        seen = extract_detail(self.copy.sample(placed, self.y, self.x, 1))
        outside = F.pad(1 - self.copy.holds(placed, self.y, self.x).float(), (2, 2, 2, 2), value=1.0)
        inside = 1 - F.max_pool2d(outside, 5, 1)[0]
        products = torch.stack([seen * self.template, seen.square(), self.template.square()]) * inside
        shared, theirs, ours = products.sum((1, 2)).tolist()
        local_shared, local_theirs, local_ours = blur(products[None], 3.0)[0]
        agreement = (2 * local_shared / (local_theirs + local_ours + 0.05)).clamp_(min=0.1)
        likeness = shared / math.sqrt(ours * theirs + TINY)
        return likeness, seen - self.template, inside * agreement.square()

    def climb(self, pose: Pose) -> tuple[Aligned, Tensor]:
        """Return the best pose nearby, and the samples' weights."""
        for _ in range(MAX_STEPS):
            likeness, difference, weights = self.compare(pose)
            weighted = self.basis * weights.flatten()
            curvature = (weighted @ self.basis.T).double().numpy()
            damped = curvature + (DAMPING * curvature.trace() + TINY) * np.eye(8)
            gradient = (weighted @ difference.flatten()).double().numpy()
            move = np.linalg.solve(damped, gradient)
            move /= max(np.linalg.norm(move) / 2, 1)
            change = np.eye(3) - np.append(move, 0).reshape(3, 3) / self.lever
            local = np.diag([self.lever, self.lever, 1]) @ change @ np.diag([1 / self.lever, 1 / self.lever, 1])
            pose = pose.after(self.frame).after(Pose.of(local)).after(self.frame.inverse())
            if np.linalg.norm(move) < SETTLED_SAMPLES:
                break
        return Aligned(likeness, pose), weights

    def simplify(self, pose: Pose, weights: Tensor) -> Pose:
        """Return the pose with the fewest kinds of edit that puts the detail in the same places."""
        placed = pose.after(self.frame)
        weight = subsample(weights * self.template.square()) + TINY
        y, x = torch.broadcast_tensors(self.y, self.x)
        v, u = locate([placed], self.y, self.x)
        points = subsample(x) + 1j * subsample(y)
        root = np.sqrt(weight / weight.sum())
        # In complex numbers, an affine map is a z + b z* + c. A similarity has only the first term, or if mirrored the second.
        design = np.array([points, points.conj(), np.ones_like(points)]).T * root[:, None]
        targets = (subsample(u[0]) + 1j * subsample(v[0])) * root
        for terms in ([int(pose.mirror), 2], [0, 1, 2]):
            factors = np.zeros(3, complex)
            factors[terms] = np.linalg.lstsq(design[:, terms], targets, rcond=None)[0]
            if np.linalg.norm(design @ factors - targets) < PLAIN_TOLERANCE * placed.scale:
                columns = np.array([factors[0] + factors[1], 1j * (factors[0] - factors[1]), factors[2]])
                affine = np.array([columns.real, columns.imag, [0, 0, 1]])
                return Pose.of(affine).after(self.frame.inverse())
        return pose


def align(record: Picture, copy: Picture, pose: Pose) -> Aligned | None:
    """Align a copy with a record, or return None if they are not alike near `pose`.

    Both are brightness on the CPU, and `pose` is within a few of the coarsest samples.
    """
    last_step = math.inf
    for side in SIDES:
        finer = Level(record, copy, pose, side)
        if finer.step < last_step:
            level = finer
            last_step = finer.step
            (likeness, pose), weights = level.climb(pose)
            if not likeness > MIN_LIKENESS:
                return None
    return Aligned(likeness, level.simplify(pose, weights))
