"""Painting a mark into a picture's brightness, at the least strength that survives the rehearsal.

Colour is left alone: JPEG keeps too little fine chroma for it to pay, and a grey picture stays grey.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn import functional as F

from ..common.p_values import TINY, score
from ..common.progress import Progress
from ..imaging.filters import luma
from ..imaging.geometry import Pose, Size
from ..imaging.pose_sampling import Picture, carried
from ..readers.pixel import COARSE, FINE
from .patterns import Mark
from .perceptual_mask import Coverage, allowance, ground
from .rehearsal import Margins, rehearse
from .shaping import Mask, Patterns, rms

Amounts = tuple[float, float]  # of the message and of the anchor's disc, as RMS grey levels before the limiter

ROUNDS = 5
FIRST_AMOUNTS = (130.0, 200.0)  # over the mark's side in cells: about what real pictures take for the message and the disc
SMALL_MARK = 84  # cells a side. Below it the best places cannot hold enough, so the payload is spread more evenly
# Times the most change, that may be asked of the limiter. More would only fill the smooth areas.
OVERDRIVE = 2.0
MOST_FACTOR = 2.5  # from one round to the next
HOPELESS = 0.2  # a margin that no further round would save
CRITICAL = 1.25  # times the least margin: copies with more are not rehearsed again
NEAR = 0.89  # of the goal, which is near enough
SPARE = 1.12  # times the goal, above which a margin is worth another round
BISECTIONS = 5
STRIP = 2**20  # pixels worked on at once


@dataclass(frozen=True)
class Goal:
    copies: Sequence[str]
    margin: float
    least: float  # the change, as an RMS in 8-bit grey levels
    most: float
    boldness: float = 1.0
    least_disc: float = 0.0  # the amount in the anchor's disc


@dataclass(frozen=True)
class Residual:
    """A change in grey levels, on the mark's own grid, so that it can be applied to the picture at any size."""

    levels: Tensor
    painted: Tensor  # the working copy with it, as it was rehearsed
    margins: dict[str, Margins]
    change: float
    coverage: Coverage

    @property
    def margin(self) -> float:
        return min(least_margins(self.margins))


def stepped(pixels: Tensor, steps: Tensor) -> Tensor:
    """The pixels with so many grey levels more. Values beyond black and white, as HDR has, are left whole."""
    return torch.where((steps == 0) | (pixels < 0) | (pixels > 1), pixels, ((pixels * 255 + steps) / 255).clamp_(0, 1))


def apply(pixels: Tensor, levels: Tensor, mark: Mark) -> Tensor:
    """Add a residual in place, in whole grey levels, so that no rounding afterwards can add to the change."""
    size: Size = pixels.shape[2], pixels.shape[1]
    height = max(STRIP // size[0], 1)
    for rows in (slice(top, top + height) for top in range(0, size[1], height)):
        steps = carried(levels[0], mark.pose, mark.reader.cell / FINE.samples, size, rows).round_()
        pixels[:, rows] = stepped(pixels[:, rows], steps)
    return pixels


def sampled(picture: Picture, pose: Pose, mark: Mark) -> tuple[Tensor, Tensor]:
    """A picture at the samples of the mark's patterns, and which of those may be painted."""
    grid = (mark.grid[0] + 2 * COARSE.margin, mark.grid[1] + 2 * COARSE.margin)
    cell = mark.reader.cell
    # The rim stays bare, since a residual's edge is continued over whatever lies beyond the widest grid.
    inside = picture.covers([pose], (grid[0] * FINE.samples - 4, grid[1] * FINE.samples - 4), cell / FINE.samples)
    return picture.view([pose], grid, cell, FINE.samples), F.pad(inside.float(), (2,) * 4)


def least_margins(margins: dict[str, Margins]) -> Margins:
    return Margins(*map(min, zip(*margins.values(), strict=True)))


def critical(margins: dict[str, Margins], goal: Goal, may_fall: bool) -> list[str]:
    """The copies that are worth rehearsing again. The repost always is, since it decides about plain areas."""
    least = least_margins(margins) if may_fall else Margins(goal.margin, goal.margin)
    near = (
        name for name, own in margins.items() if own.message <= CRITICAL * least.message or own.anchor <= CRITICAL * least.anchor
    )
    return list(dict.fromkeys(["repost", *near]))


def merit(margins: dict[str, Margins], enough: float) -> float:
    """How near the goal is. It is a sum, so that the repost and each part get what they need even if another cannot."""
    return sum(min(each, enough) for each in (*least_margins(margins), *margins["repost"]))


class Painter:
    """Paints one mark on `pixels`, the picture as it is seen. `bare` has the mark's margins before, if it is there already."""

    def __init__(self, pixels: Tensor, opacity: Tensor | None, mark: Mark, bare: dict[str, Margins] | None) -> None:
        self.pixels = pixels
        self.opacity = opacity
        self.mark = mark
        self.bare = bare
        self.patterns = Patterns(mark)
        self.side = math.sqrt(math.prod(mark.grid))
        self.brightness, self.shown = sampled(Picture(luma(pixels)), mark.pose, mark)
        if opacity is not None:
            self.shown *= sampled(Picture(opacity), mark.pose, mark)[0]

    def plain_share(self, coverage: Coverage) -> float:
        """The share of the picture that takes even paint."""
        return float((allowance(self.brightness, coverage)[1] * self.shown).sum() / (self.shown.sum() + TINY))

    def bare_margin(self, name: str, part: int) -> float:
        return self.bare[name][part] if self.bare else 0.0

    def unused_share(self, goal: Goal) -> float:
        """The share of the goal's most change that is left, after the paint that is there already.

        That paint is measured as the amount that must be taken away to leave no score.
        """
        mask = Mask.of(self.brightness, Coverage.TEXTURE, goal.boldness)
        reader = self.mark.best_reader.fine
        direction = self.patterns.directions(mask, self.shown)[0]
        inset = (COARSE.margin - FINE.margin) * FINE.samples

        def left(amount: float) -> float:
            brightness = F.pad(self.brightness - mask.limited(amount * direction) / 255, (-inset,) * 4)
            return float(score(reader.apply(reader.detail(brightness))[0], self.mark.payload))

        low = 0.0
        high = OVERDRIVE * goal.most
        most = min(rms(mask.limited(high * direction)), goal.most * rms(self.shown))
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if left(middle) > 0 else (low, middle)
        return 1 - rms(mask.limited((low + high) / 2 * direction)) / (most + TINY)

    def tried(self, levels: Tensor, copies: Sequence[str], coverage: Coverage) -> Residual:
        painted = apply(self.pixels.clone(), levels, self.mark)
        if self.opacity is not None:
            painted = torch.lerp(self.pixels, painted, self.opacity)
        return Residual(levels, painted, rehearse(painted, self.mark, copies), 255 * rms(painted - self.pixels), coverage)

    def needed_factor(self, residual: Residual, part: int, goal: Goal) -> float:
        """By how much one part's amount must change. The gain from paint is a little less than proportional to it."""
        lacks = [
            max(goal.margin - self.bare_margin(name, part), 0) / max(margins[part] - self.bare_margin(name, part), 0.02)
            for name, margins in residual.margins.items()
        ]
        return min(max(lacks), MOST_FACTOR) ** 1.15

    def fitted(self, amounts: Amounts, directions: Sequence[Tensor], mask: Mask, goal: Goal) -> tuple[Amounts, Tensor]:
        """The nearest amounts whose change is within the goal's bounds, and that change."""
        message, disc = amounts
        for _ in range(4):
            message = min(message, OVERDRIVE * goal.most)
            disc = min(max(disc, goal.least_disc), OVERDRIVE * goal.most)
            levels = mask.limited(message * directions[0] + disc * directions[1])
            amounts = (message, disc)
            change = rms(levels) / rms(self.shown) + TINY
            if 0.98 * goal.least < change < 1.01 * goal.most:
                break
            # The limiter gives less than is asked of it.
            factor = min(min(max(change, goal.least), goal.most) / change, 2) ** 1.4
            message = message * factor
            disc = disc if factor > 1 else disc * factor
        return amounts, levels

    def paint(self, goal: Goal, coverage: Coverage, progress: Progress) -> Residual:
        """Paint, rehearse and adjust both amounts, until the goal is met with little to spare or is out of reach."""
        mask = Mask.of(self.brightness, coverage, goal.boldness)
        directions = self.patterns.directions(mask, self.shown, self.side < SMALL_MARK)
        base = ground(self.brightness, coverage) * self.shown
        message, disc = (
            max(goal.margin - min(self.bare_margin(name, part) for name in goal.copies), 0) * first / self.side
            for part, first in enumerate(FIRST_AMOUNTS)
        )
        copies = ["repost"]
        residuals = list[Residual]()
        tried = list[Amounts]()
        is_complete = False
        for done in range(ROUNDS):
            progress(done / ROUNDS)
            amounts, levels = self.fitted((message, disc), directions, mask, goal)
            if is_complete and all(math.isclose(new, old, rel_tol=0.04) for new, old in zip(amounts, tried[-1], strict=True)):
                break
            tried.append(amounts)
            residual = self.tried(base + levels, copies, coverage)
            # The repost is tried alone first, since it usually decides the disc, and the others cost four times as much.
            if not is_complete and (residual.margin >= NEAR * goal.margin or done):
                others = rehearse(residual.painted, self.mark, (name for name in goal.copies if name not in copies))
                residual = replace(residual, margins=residual.margins | others)
                residuals = []
                is_complete = True
            residuals.append(residual)
            factors = [self.needed_factor(residual, part, goal) for part in range(2)]
            if self.bare and not is_complete:  # the other copies may lack a part that the repost has enough of
                factors = [max(factor, 1) for factor in factors]
            is_frugal = min(factors) > 1 / SPARE or residual.change < 1.1 * goal.least
            is_hopeless = not self.bare and residual.margins["repost"].message < HOPELESS
            if is_hopeless or (residual.margin >= NEAR * goal.margin and is_frugal):
                break
            message = amounts[0] * factors[0]
            disc = amounts[1] * factors[1]
            copies = critical(residual.margins, goal, residual.change >= 1.1 * goal.least)
        return max(residuals, key=lambda each: (merit(each.margins, NEAR * goal.margin), -each.change))
