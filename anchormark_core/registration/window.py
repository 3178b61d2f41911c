"""Which of the anchor's cells a match looks at, and how much each counts."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ..common.cell_grid import Grid, disc

# The verifier knows neither where the anchor's disc ends nor whether a field follows. With this weight beyond the smallest
# usual disc, a match loses 3% on a large original, and a quarter on a small one of version 1.
UNSURE_WEIGHT = 0.6


@dataclass(frozen=True)
class Window:
    """A disc about the origin: a core, and a ring around it. Radii are in cells."""

    radius: float
    core: float = math.inf
    ring_weight: float = UNSURE_WEIGHT
    core_weight: float = 1.0

    @property
    def grid(self) -> Grid:
        return 2 * math.ceil(self.radius), 2 * math.ceil(self.radius)

    def make_weights(self, grid: Grid, device: torch.device, samples: int = 1) -> Tensor:
        """Return the weights on a grid with so many samples a cell."""
        core = disc(grid, self.core * samples, device)
        whole = disc(grid, self.radius * samples, device)
        return torch.where(core, self.core_weight, self.ring_weight) * whole
