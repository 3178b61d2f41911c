"""Painting a mark into a picture's brightness, at the least strength that survives the rehearsal.

Colour is left alone: JPEG keeps too little fine chroma for it to pay, and a grey picture stays grey.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from ..common.p_values import TINY, score
from ..common.progress import Progress
from ..imaging.filters import luma
from ..imaging.geometry import Pose, Size
from ..imaging.pose_sampling import Picture, warp_to_copy
from ..readers.pixel import COARSE, FINE
from .patterns import Mark
from .perceptual_mask import Coverage, allowance, ground
from .rehearsal import Margins, rehearse
from .shaping import Directions, Mask, Patterns, rms

ROUNDS = 5
# The first round's amounts are these over the mark's side in cells. They are about what real pictures take.
FIRST_MESSAGE_AMOUNT = 130.0
FIRST_DISC_AMOUNT = 200.0
SMALL_MARK = 84  # cells a side. Below it the best places cannot hold enough, so the payload is spread more evenly
# Times the most change, that may be asked of the limiter. More would only fill the smooth areas.
OVERDRIVE = 2.0
MAX_FACTOR = 2.5  # by which an amount grows from one round to the next, before `GAIN_EXPONENT`
GAIN_EXPONENT = 1.15  # above 1, since the gain from paint is a little less than proportional to its amount
LIMITER_EXPONENT = 1.4  # above 1, since the limiter gives less than is asked of it
HOPELESS_MARGIN = 0.2  # no further round would save a margin below this
CRITICAL_RATIO = 1.25  # times the least margin: copies with more are not rehearsed again
MIN_GOAL_RATIO = 0.89  # of the goal, which is near enough
MAX_GOAL_RATIO = 1.12  # times the goal, above which a margin is worth another round
BISECTIONS = 5
RIM = 2  # samples along the edge of the patterns, which are not painted
STRIP_PIXELS = 2**20  # that are worked on at once

# A mark's two parts, as indices into `Margins`.
MESSAGE_PART = 0
ANCHOR_PART = 1


class Amounts(NamedTuple):
    """How much paint the message and the anchor's disc get, as RMS grey levels before the limiter."""

    message: float
    disc: float


@dataclass(frozen=True)
class Goal:
    copies: Sequence[str]
    margin: float
    min_change: float  # as an RMS in 8-bit grey levels
    max_change: float
    boldness: float = 1.0
    min_disc: float = 0.0  # the amount in the anchor's disc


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


def add_grey_levels(pixels: Tensor, steps: Tensor) -> Tensor:
    """Return the pixels with so many grey levels more. Values beyond black and white, as HDR has, are left whole."""
    untouched = (steps == 0) | (pixels < 0) | (pixels > 1)
    changed = ((pixels * 255 + steps) / 255).clamp_(0, 1)
    return torch.where(untouched, pixels, changed)


def apply(pixels: Tensor, levels: Tensor, mark: Mark) -> Tensor:
    """Add a residual in place, in whole grey levels, so that no rounding afterwards can add to the change."""
    height, width = pixels.shape[1:]
    size: Size = width, height
    strip_height = max(STRIP_PIXELS // width, 1)
    for top in range(0, height, strip_height):
        rows = slice(top, top + strip_height)
        steps = warp_to_copy(levels[0], mark.pose, mark.reader.cell / FINE.samples, size, rows).round_()
        pixels[:, rows] = add_grey_levels(pixels[:, rows], steps)
    return pixels


def sample_for_paint(picture: Picture, pose: Pose, mark: Mark) -> tuple[Tensor, Tensor]:
    """Return a picture at the samples of the mark's patterns, and which of those may be painted."""
    grid = (mark.grid[0] + 2 * COARSE.margin, mark.grid[1] + 2 * COARSE.margin)
    cell = mark.reader.cell
    # The rim stays bare, since a residual's edge is continued over whatever lies beyond the widest grid.
    without_rim = (grid[0] * FINE.samples - 2 * RIM, grid[1] * FINE.samples - 2 * RIM)
    inside = picture.covers([pose], without_rim, cell / FINE.samples)
    return picture.view([pose], grid, cell, FINE.samples), F.pad(inside.float(), (RIM,) * 4)


def least_margins(margins: dict[str, Margins]) -> Margins:
    messages, anchors = zip(*margins.values(), strict=True)
    return Margins(min(messages), min(anchors))


def find_critical_copies(margins: dict[str, Margins], goal: Goal, may_fall: bool) -> list[str]:
    """Return the copies that are worth rehearsing again. The repost always is, since it decides about plain areas."""
    least = least_margins(margins) if may_fall else Margins(goal.margin, goal.margin)
    names = ["repost"]
    for name, in_copy in margins.items():
        is_critical = in_copy.message <= CRITICAL_RATIO * least.message or in_copy.anchor <= CRITICAL_RATIO * least.anchor
        if is_critical and name not in names:
            names.append(name)
    return names


def rate_margins(margins: dict[str, Margins], enough: float) -> float:
    """Rate how near the goal is. This is a sum, so that the repost and each part get what they need even if another cannot."""
    deciding = (*least_margins(margins), *margins["repost"])
    return sum(min(margin, enough) for margin in deciding)


def is_settled(new: Amounts, old: Amounts) -> bool:
    return math.isclose(new.message, old.message, rel_tol=0.04) and math.isclose(new.disc, old.disc, rel_tol=0.04)


class Painter:
    """A painter of one mark on `pixels`, the picture as it is seen.

    `bare` has the mark's margins before, if it is there already.
    """

    def __init__(self, pixels: Tensor, opacity: Tensor | None, mark: Mark, bare: dict[str, Margins] | None) -> None:
        self.pixels = pixels
        self.opacity = opacity
        self.mark = mark
        self.bare = bare
        self.patterns = Patterns(mark)
        self.side = math.sqrt(math.prod(mark.grid))
        self.brightness, self.shown = sample_for_paint(Picture(luma(pixels)), mark.pose, mark)
        if opacity is not None:
            sampled_opacity, _ = sample_for_paint(Picture(opacity), mark.pose, mark)
            self.shown *= sampled_opacity

    def plain_share(self, coverage: Coverage) -> float:
        """Return the share of the picture that takes even paint."""
        plain = allowance(self.brightness, coverage).plain
        return float((plain * self.shown).sum() / (self.shown.sum() + TINY))

    def bare_margin(self, name: str, part: int) -> float:
        return self.bare[name][part] if self.bare else 0.0

    def measure_unused_share(self, goal: Goal) -> float:
        """Return the share of the goal's most change that is left, after the paint that is there already.

        That paint is measured as the amount that must be taken away to leave no score.
        """
        mask = Mask.of(self.brightness, Coverage.TEXTURE, goal.boldness)
        reader = self.mark.best_reader.fine
        direction = self.patterns.shape(mask, self.shown).message
        inset = (COARSE.margin - FINE.margin) * FINE.samples

        def score_without(amount: float) -> float:
            brightness = self.brightness - mask.apply_limit(amount * direction) / 255
            brightness = F.pad(brightness, (-inset,) * 4)
            cells = reader.apply(reader.detail(brightness))[0]
            return float(score(cells, self.mark.payload))

        low = 0.0
        high = OVERDRIVE * goal.max_change
        reachable = rms(mask.apply_limit(high * direction))
        allowed = min(reachable, goal.max_change * rms(self.shown))
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            if score_without(middle) > 0:
                low = middle
            else:
                high = middle
        used = rms(mask.apply_limit((low + high) / 2 * direction))
        return 1 - used / (allowed + TINY)

    def try_levels(self, levels: Tensor, copies: Sequence[str], coverage: Coverage) -> Residual:
        painted = apply(self.pixels.clone(), levels, self.mark)
        if self.opacity is not None:
            painted = torch.lerp(self.pixels, painted, self.opacity)
        margins = rehearse(painted, self.mark, copies)
        change = 255 * rms(painted - self.pixels)
        return Residual(levels, painted, margins, change, coverage)

    def shortfall(self, part: int, goal: Goal) -> float:
        """Return the margin that one part lacks in its weakest copy, before it is painted."""
        weakest = min(self.bare_margin(name, part) for name in goal.copies)
        return max(goal.margin - weakest, 0)

    def needed_factor(self, residual: Residual, part: int, goal: Goal) -> float:
        """Return the factor by which one part's amount must change."""
        ratios = []
        for name, margins in residual.margins.items():
            before = self.bare_margin(name, part)
            needed_gain = max(goal.margin - before, 0)
            gain = max(margins[part] - before, 0.02)
            ratios.append(needed_gain / gain)
        return min(max(ratios), MAX_FACTOR) ** GAIN_EXPONENT

    def fit_amounts(self, amounts: Amounts, directions: Directions, mask: Mask, goal: Goal) -> tuple[Amounts, Tensor]:
        """Return the nearest amounts whose change is within the goal's bounds, and that change."""
        message, disc = amounts
        max_amount = OVERDRIVE * goal.max_change
        for _ in range(4):
            message = min(message, max_amount)
            disc = min(max(disc, goal.min_disc), max_amount)
            levels = mask.apply_limit(message * directions.message + disc * directions.disc)
            amounts = Amounts(message, disc)
            change = rms(levels) / rms(self.shown) + TINY
            if 0.98 * goal.min_change < change < 1.01 * goal.max_change:
                break
            wanted_change = min(max(change, goal.min_change), goal.max_change)
            factor = min(wanted_change / change, 2) ** LIMITER_EXPONENT
            message = message * factor
            disc = disc if factor > 1 else disc * factor
        return amounts, levels

    def paint(self, goal: Goal, coverage: Coverage, progress: Progress) -> Residual:
        """Paint, rehearse and adjust both amounts, until the goal is met with little to spare or is out of reach."""
        mask = Mask.of(self.brightness, coverage, goal.boldness)
        directions = self.patterns.shape(mask, self.shown, evenly=self.side < SMALL_MARK)
        base = ground(self.brightness, coverage) * self.shown
        wanted = Amounts(
            message=self.shortfall(MESSAGE_PART, goal) * FIRST_MESSAGE_AMOUNT / self.side,
            disc=self.shortfall(ANCHOR_PART, goal) * FIRST_DISC_AMOUNT / self.side,
        )
        enough = MIN_GOAL_RATIO * goal.margin
        copies = ["repost"]
        residuals = list[Residual]()
        tried = list[Amounts]()
        is_complete = False
        for done in range(ROUNDS):
            progress(done / ROUNDS)
            amounts, levels = self.fit_amounts(wanted, directions, mask, goal)
            if is_complete and is_settled(amounts, tried[-1]):
                break
            tried.append(amounts)
            residual = self.try_levels(base + levels, copies, coverage)
            # The repost is tried alone first, since it usually decides the disc, and the others cost four times as much.
            if not is_complete and (residual.margin >= enough or done):
                untried = [name for name in goal.copies if name not in copies]
                others = rehearse(residual.painted, self.mark, untried)
                residual = replace(residual, margins=residual.margins | others)
                residuals = []
                is_complete = True
            residuals.append(residual)
            message_factor = self.needed_factor(residual, MESSAGE_PART, goal)
            disc_factor = self.needed_factor(residual, ANCHOR_PART, goal)
            if self.bare and not is_complete:  # the other copies may lack a part that the repost has enough of
                message_factor = max(message_factor, 1)
                disc_factor = max(disc_factor, 1)
            near_min_change = 1.1 * goal.min_change
            is_frugal = min(message_factor, disc_factor) > 1 / MAX_GOAL_RATIO or residual.change < near_min_change
            is_hopeless = not self.bare and residual.margins["repost"].message < HOPELESS_MARGIN
            if is_hopeless or (residual.margin >= enough and is_frugal):
                break
            wanted = Amounts(amounts.message * message_factor, amounts.disc * disc_factor)
            copies = find_critical_copies(residual.margins, goal, may_fall=residual.change >= near_min_change)
        return max(residuals, key=lambda candidate: (rate_margins(candidate.margins, enough), -candidate.change))
