"""Fitting the smooth bend that is left after a pose: a print on a mug or a cloth, a lens, or a pose that is slightly off."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from ..common.p_values import TINY
from ..imaging.filters import blur, luma
from ..imaging.geometry import Pose
from ..imaging.pose_sampling import Picture
from ..ledger.small_copies import on_page
from .alignment import Level, extract_detail

# Degrees of the polynomials.
FLAT = 1  # only mends a pose that is slightly off
CURVED = 7  # follows a mug's sides and a cloth's folds, and cannot bend one picture into another
COARSE_LEVELS = ((36, 3), (64, 5))  # samples across and the degree, at which a curve is first sought
FINE_SIDE = 120
MAX_STEPS = 6  # at each level
FLAT_STEPS = 3
MIN_GAIN = 0.012  # in likeness, for which a curve is believed
MIN_LIKENESS = 0.5  # that it must reach. With less, it may only have bent one picture towards another
MIN_MENDED = 0.2  # of the share that seemed changed, that it must gain
MIN_MOVE = 0.25  # samples, by which it must also move
MIN_MOVED_SHARE = 0.3  # of the detail
SETTLED_SAMPLES = 0.04  # as an RMS
STIFFNESS = 2e-4  # of the detail's pull. It keeps the bend small where the copy shows nothing
FAINT = 0.002  # an energy of detail, below which nothing can disagree


def count_polynomials(degree: int) -> int:
    return (degree + 1) * (degree + 2) // 2


def list_polynomials(y: Tensor, x: Tensor, degree: int) -> Tensor:
    """Return products of Chebyshev's polynomials in a column of y and a row of x, each from -1 to 1. Low degrees come first."""
    orders = torch.arange(degree + 1).view(-1, 1, 1)
    down = (orders * y.clamp(-1, 1).acos()).cos()
    across = (orders * x.clamp(-1, 1).acos()).cos()
    return torch.cat([down[: total + 1] * across[: total + 1].flip(0) for total in range(degree + 1)])


@dataclass(frozen=True)
class Bend:
    """Moves a record's pixels, before its pose takes them to the copy."""

    centre: tuple[float, float]  # of the part that it was fitted on, as x and y in the record's pixels
    halves: tuple[float, float]  # of that part's sides
    degree: int
    weights: Tensor  # (2, polynomials), for x and y

    @property
    def is_curved(self) -> bool:
        return self.degree > FLAT

    def with_degree(self, degree: int) -> "Bend":
        return replace(self, degree=degree, weights=F.pad(self.weights, (0, count_polynomials(degree) - self.weights.shape[1])))

    def expand(self, y: Tensor, x: Tensor) -> Tensor:
        return list_polynomials((y - self.centre[1]) / self.halves[1], (x - self.centre[0]) / self.halves[0], self.degree)

    def move(self, y: Tensor, x: Tensor) -> tuple[Tensor, Tensor]:
        across, down = torch.tensordot(self.weights, self.expand(y, x), 1)
        return y + down, x + across


class Fitted(NamedTuple):
    likeness: float  # the share of all our detail that agrees, so that pushing some out of sight gains nothing
    bend: Bend


def climb(level: Level, pose: Pose, bend: Bend, most_steps: int = MAX_STEPS) -> Fitted:
    """Return the best bend nearby, by Gauss-Newton steps that heed only the places where the two pictures are alike."""
    y = level.y * level.step + level.frame.shift_y
    x = level.x * level.step + level.frame.shift_x
    polynomials = bend.expand(y, x).flatten(1)
    down, across = torch.gradient(level.template)
    basis = torch.cat([polynomials * across.flatten(), polynomials * down.flatten()])
    weights = bend.weights
    detail = float(level.template[2:-2, 2:-2].square().sum()) + TINY
    best = Fitted(-1.0, bend)
    for _ in range(most_steps):
        moves = (weights @ polynomials).view(2, *level.template.shape)
        seen = extract_detail(level.copy.sample([pose], y + moves[1], x + moves[0], level.step))
        outside = F.pad(1 - level.copy.holds([pose], y + moves[1], x + moves[0]).float(), (2, 2, 2, 2), value=1.0)
        inside = 1 - F.max_pool2d(outside, 5, 1)[0]
        products = torch.stack([seen * level.template, seen.square(), level.template.square()]) * inside
        local_shared, local_theirs, local_ours = blur(products[None], 3.0)[0]
        agreement = ((2 * local_shared + FAINT) / (local_theirs + local_ours + FAINT)).clamp_(min=0.05).square()
        likeness = float((agreement * products[2]).sum()) / detail
        if likeness <= best.likeness:
            break
        best = Fitted(likeness, replace(bend, weights=weights))
        trust = inside * agreement
        weighted = basis * trust.flatten()
        curvature = (weighted @ basis.T).double()
        stiffness = STIFFNESS * float(curvature.diagonal().max()) + TINY
        pull = (weighted @ (seen - level.template).flatten()).double() + stiffness * weights.flatten() / level.step
        step = torch.linalg.solve(curvature + stiffness * torch.eye(len(pull)), pull).float().view_as(weights)
        weights = weights - step * level.step
        if float(((step @ polynomials).square().sum(0) * trust.flatten()).sum() / (trust.sum() + TINY)) < SETTLED_SAMPLES**2:
            return best._replace(bend=replace(bend, weights=weights))
    return best


class BendFinder:
    """`pose` takes the record's pixels to the copy's. Both are on the CPU, and may have alpha."""

    def __init__(self, record: Tensor, copy: Tensor, pose: Pose) -> None:
        self.record, self.copy = (
            Picture(luma(on_page(pixels, 0.5) if len(pixels) == 4 else pixels)) for pixels in (record, copy)
        )
        self.pose = pose
        self.fine = Level(self.record, self.copy, pose, FINE_SIDE)

    @cached_property
    def flat(self) -> Fitted:
        rows, columns = self.fine.template.shape
        centre = self.fine.frame.shift_x, self.fine.frame.shift_y
        halves = columns * self.fine.step / 2, rows * self.fine.step / 2
        return climb(self.fine, self.pose, Bend(centre, halves, FLAT, torch.zeros(2, count_polynomials(FLAT))), FLAT_STEPS)

    def find_curve(self, changed: float) -> Bend | None:
        """Return a curve if it brings much of the share that seems `changed` into line.

        One is free to run wild where the copy lacks the work, and that must not hide a change.
        """
        enough = self.flat.likeness + MIN_GAIN
        if enough > 1:
            return None
        bend = self.flat.bend
        for side, degree in COARSE_LEVELS:
            bend = climb(Level(self.record, self.copy, self.pose, side), self.pose, bend.with_degree(degree)).bend
        fitted = climb(self.fine, self.pose, bend.with_degree(CURVED), 2)
        if fitted.likeness < enough:
            return None
        likeness, curve = climb(self.fine, self.pose, fitted.bend)
        least = max(MIN_LIKENESS, self.flat.likeness + MIN_MENDED * changed)
        return curve if likeness > least and self.moves_much(curve) else None

    def moves_much(self, curve: Bend) -> bool:
        """Tell a curve that moves much of the detail from one that only shoves a caption aside."""
        fine = self.fine
        y = fine.y * fine.step + fine.frame.shift_y
        x = fine.x * fine.step + fine.frame.shift_x
        apart = (torch.stack(curve.move(y, x)) - torch.stack(self.flat.bend.move(y, x))).norm(dim=0) / fine.step
        detail = fine.template.square()
        return bool(detail[apart > MIN_MOVE].sum() > MIN_MOVED_SHARE * detail.sum())
