"""Carrying a mark through a sampler that keeps drawing fresh noise.

The result follows one weighted sum of all the draws. Marking that sum, and passing the change back to each draw in
proportion to its covariance with the sum, leaves the draws' joint distribution exactly as it was.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from ..common.cell_grid import Grid

# Standard deviations of detail, in latent units, from fine to coarse. Each is settled at another point of the schedule.
DETAIL_LEVELS = (0.25, 0.5, 1.0)
MIDDLE = 1  # the index of the middle detail
SCORE_PER_SIDE = 0.85  # a whole-frame score for each cell of the side: about what real pictures reach
SAFETY_FACTOR = 1.25


@dataclass(frozen=True)
class Influence:
    """How a sampler's result depends on its inputs, when the data is Gaussian with each of DETAIL_LEVELS."""

    draws: Tensor  # (levels, draws), the initial noise first
    source: Tensor  # (levels,): the latent that the pass starts from
    stray: Tensor  # (levels,): randomness that does not come through the draws
    intervals: Sequence[tuple[float, float]] | None = None  # of the later draws, where they are steps of one Brownian path

    def covariance_times(self, weights: Tensor) -> Tensor:
        if not self.intervals:
            return weights
        low, high = torch.tensor(self.intervals).sort(1).values.T
        ends = torch.minimum(high[:, None], high)
        starts = torch.maximum(low[:, None], low)
        overlap = (ends - starts).clamp(min=0)
        deviations = (high - low).sqrt().clamp(min=1e-12)
        covariance = overlap / deviations[:, None] / deviations
        return torch.cat([weights[:1], covariance @ weights[1:]])

    def spread(self, weights: Tensor) -> float:
        return float((weights @ self.covariance_times(weights)).sqrt())

    def weights(self) -> Tensor:
        """Return each draw's weight in the sum to mark, which has unit variance."""
        unit_rows = [row / max(self.spread(row), 1e-12) for row in self.draws]
        total = torch.stack(unit_rows).sum(0)
        return total / max(self.spread(total), 1e-12)

    def strength(self) -> float:
        """Return the share of the middle detail's amplitude that the draws decide: 1 for a picture made from nothing."""
        # Stray noise also lands on the draws' own weights, so only what stands clear of it counts.
        clear_variance = self.spread(self.draws[MIDDLE]) ** 2 - 9 * float(self.stray[MIDDLE]) ** 2
        drawn = math.sqrt(max(clear_variance, 0))
        total = math.hypot(drawn, self.source[MIDDLE], self.stray[MIDDLE])
        return drawn / max(total, 1e-12)

    def source_share(self) -> float:
        """Return the share of the middle detail's amplitude that is left from the latent that the pass starts from."""
        total = math.hypot(self.spread(self.draws[MIDDLE]), self.source[MIDDLE], self.stray[MIDDLE])
        return abs(float(self.source[MIDDLE])) / max(total, 1e-12)

    @property
    def mostly_stray(self) -> bool:
        return bool(4 * self.stray[MIDDLE] > self.source[MIDDLE].abs())


def weighted_sum(draws: Iterable[Tensor], weights: Tensor) -> Tensor:
    pairs = zip(draws, weights.tolist(), strict=True)
    first, weight = next(pairs)
    total = first * weight
    for draw, weight in pairs:
        total.add_(draw, alpha=weight)
    return total


def can_carry(grid: Grid, strength: float, needed_score: float) -> bool:
    """Tell whether a pass that decides this share of the picture can be expected to leave a readable message."""
    expected_score = SCORE_PER_SIDE * math.sqrt(grid[0] * grid[1]) * strength
    return expected_score >= SAFETY_FACTOR * needed_score
