"""Painting a mark into brightness, by gradient steps through the reader, at the least strength that survives a repost.

Colour is left alone: JPEG keeps too little fine chroma for it to pay, and a grey picture stays grey.
"""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn import functional as F

from ..common.p_values import TINY, score
from ..common.progress import Progress
from ..media.filters import blur, luma
from ..media.geometry import Size
from ..media.resampling import Picture, carried
from ..readers.pixel import COARSE, FINE, Filter
from .patterns import Mark
from .perceptual_mask import Coverage, allowance, ground
from .rehearsal import Margins, rehearse

ROUNDS = 5
SOFTENING = 0.7  # samples of blur, for what a repost takes
ANCHOR_SOFTENING = 1.1  # and for the scan, which is never quite at the right pose
NOISE_FLOOR = 0.005  # above the reader's own, for what a repost adds
ANCHOR_RATIOS = (0.45, 1.6)  # of a fresh anchor's amplitude to the message's
STRIP = 2**20  # pixels worked on at once


@dataclass(frozen=True)
class Goal:
    margin: float
    least: float  # the change, as an RMS in 8-bit grey levels
    most: float
    boldness: float = 1.0


@dataclass(frozen=True)
class Residual:
    """A change in grey levels, on the mark's own grid, so that it can be laid on the picture at any size."""

    levels: Tensor
    margins: Margins
    change: float
    coverage: Coverage

    @property
    def margin(self) -> float:
        return min(self.margins)


def rms(values: Tensor) -> float:
    return float(values.square().mean().sqrt())


def uphill(brightness: Tensor, reader: Filter, cells: Tensor, cancelling: bool = True) -> Tensor:
    """The gradient of a mark's score. It avoids edges, which drown a mark, and can cancel the picture's own interference."""
    band = reader.band
    high = brightness - blur(brightness, band.blur)
    gain = (blur(high.square(), band.window) + NOISE_FLOOR**2).rsqrt()
    seen = reader.apply(high * gain)
    wanted = reader.render(cells - seen * score(seen, cells) / (seen.norm() + TINY) if cancelling else cells)
    back = wanted * gain - high * blur(wanted * high * gain**3, band.window)
    return back - blur(back, band.blur)


def lay(pixels: Tensor, levels: Tensor, mark: Mark) -> Tensor:
    """The picture with a residual on it, in whole grey levels, so that no rounding afterwards can add to the change."""
    size: Size = pixels.shape[2], pixels.shape[1]
    result, height = torch.empty_like(pixels), max(STRIP // size[0], 1)
    for rows in (slice(top, top + height) for top in range(0, size[1], height)):
        steps = carried(levels[0], mark.pose, mark.reader.cell / FINE.samples, size, rows).round_()
        result[:, rows] = torch.where(steps == 0, pixels[:, rows], ((pixels[:, rows] * 255 + steps) / 255).clamp_(0, 1))
    return result


class Painter:
    """`pixels` is the picture as it is seen, and `opacity` how much of a change shows at each pixel."""

    def __init__(self, pixels: Tensor, opacity: Tensor | None, mark: Mark) -> None:
        self.pixels, self.opacity, self.mark = pixels, opacity, mark
        self.bare = rehearse(pixels, mark)
        grid, cell = (mark.grid[0] + 2 * COARSE.margin, mark.grid[1] + 2 * COARSE.margin), mark.reader.cell
        picture = Picture(luma(pixels))
        self.brightness = picture.view([mark.pose], grid, cell, FINE.samples)
        # The rim stays bare, since a residual's edge is continued over whatever lies beyond the widest grid.
        inside = picture.covers([mark.pose], (grid[0] * FINE.samples - 4, grid[1] * FINE.samples - 4), cell / FINE.samples)
        self.shown = F.pad(inside.float(), (2,) * 4)
        if opacity is not None:
            self.shown *= Picture(opacity).view([mark.pose], grid, cell, FINE.samples)

    def directions(self, levels: Tensor, readiness: Tensor) -> list[Tensor]:
        """For the message and for the anchor, each at an RMS of 1. The anchor's is in the band that the search scans."""
        reader, (message, anchor) = self.mark.reader, self.mark.patterns()
        soft, inset = blur((self.brightness + levels / 255).clamp(0, 1), SOFTENING), (COARSE.margin - FINE.margin) * FINE.samples
        fine = F.pad(uphill(F.pad(soft, (-inset,) * 4), reader.fine.of_luma(), message), (inset,) * 4)
        coarse = F.interpolate(uphill(F.avg_pool2d(soft, 2), reader.coarse.of_luma(), anchor), scale_factor=2, mode="bilinear")
        return [self.unit(blur(fine, SOFTENING) * readiness), self.unit(blur(coarse, ANCHOR_SOFTENING) * readiness)]

    def unit(self, levels: Tensor) -> Tensor:
        return levels * (self.shown.mean().sqrt() / (rms(levels) + TINY))

    def tried(self, levels: Tensor, coverage: Coverage) -> Residual:
        painted = lay(self.pixels, levels, self.mark)
        if self.opacity is not None:
            painted = torch.lerp(self.pixels, painted, self.opacity)
        return Residual(levels, rehearse(painted, self.mark), 255 * rms(painted - self.pixels), coverage)

    def next_amounts(self, amounts: list[float], residual: Residual, goal: Goal) -> list[float]:
        """The gain from paint is a little less than proportional to its amount."""
        factors = [
            min(max(goal.margin - bare, 0) / max(now - bare, 0.02), 2.5) ** 1.2
            for bare, now in zip(self.bare, residual.margins, strict=True)
        ]
        message, anchor = (amount * factor for amount, factor in zip(amounts, factors, strict=True))
        if goal.least:
            anchor = min(max(anchor, ANCHOR_RATIOS[0] * message), ANCHOR_RATIOS[1] * message)
        expected = residual.change * math.hypot(message, anchor) / (math.hypot(*amounts) + TINY) + TINY
        fit = min(max(expected, goal.least), 0.98 * goal.most) / expected
        return [message * fit, anchor * fit]

    def paint(self, goal: Goal, coverage: Coverage, progress: Progress) -> Residual:
        goal = replace(goal, least=0.7 * goal.least) if coverage else goal  # plain areas take little more than they must
        readiness, limit = allowance(self.brightness, coverage, goal.boldness)
        readiness, levels = readiness * self.shown, torch.zeros_like(self.brightness)
        # A first guess, from what real pictures take.
        needs = [max(goal.margin - bare, 0) * 100 / math.sqrt(math.prod(self.mark.grid)) for bare in self.bare]
        amounts = [min(max(need, goal.least), 0.8 * goal.most) * share for need, share in zip(needs, (0.9, 0.45), strict=True)]
        residuals, directions, base = [], self.directions(levels, readiness), ground(self.brightness, coverage) * self.shown
        for done in range(ROUNDS):
            progress(done / ROUNDS)
            levels = base + limit * torch.tanh((amounts[0] * directions[0] + amounts[1] * directions[1]) / limit)
            residuals.append(residual := self.tried(levels, coverage))
            spare = residual.margin > 1.06 * goal.margin and residual.change > 1.05 * goal.least
            if done and residual.margin >= 0.98 * goal.margin and 0.95 * goal.least <= residual.change <= goal.most and not spare:
                return residual
            amounts = self.next_amounts(amounts, residual, goal)
            if done < 2:
                newer = self.directions(levels, readiness)
                directions = [self.unit(old + new) for old, new in zip(directions, newer, strict=True)]
        allowed = [each for each in residuals if each.change <= goal.most] or [min(residuals, key=lambda each: each.change)]
        return max(allowed, key=lambda each: (min(each.margin, 0.98 * goal.margin), -abs(each.change - goal.least)))
