"""The ways in which cells may hold a finer or a coarser grid.

Noise turns with its picture only where each channel is one quantity at one place. A model without an autoencoder, or one that
packs its latent, has several places in a cell's channels, and those must be laid out side by side before they are turned.
Nothing says how a model does that. So each way that the count of channels allows is tried, and the mark shows which is right.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from torch import Tensor
from torch.nn import functional as F

from ..common.cell_grid import PACKED_CHANNELS, grid_of
from ..imaging.turn_profile import TurnProfile

WIDEST_RADIUS = 64  # positions. More adds time, and the angle is already exact to a few hundredths of a degree


class Folding(NamedTuple):
    places: float  # along a cell's side. A half stands for cells that were unpacked from a latent which was not packed
    places_first: bool = False  # whether the channels go place by place, and not quantity by quantity

    def unfold(self, cells: Tensor) -> Tensor:
        if self.places < 1:
            return F.pixel_unshuffle(cells, 2)
        side = int(self.places)
        if self.places_first:
            cells = cells.unflatten(0, (side**2, -1)).transpose(0, 1).flatten(0, 1)
        return F.pixel_shuffle(cells, side)


def list_foldings(cells: Tensor) -> Iterator[Folding]:
    channels = len(cells)
    rows, columns = grid_of(cells)
    yield Folding(1)
    for side in range(2, math.isqrt(channels) + 1):
        if channels % side**2 == 0:
            yield Folding(side)
        if channels % side**2 == 0 and channels > side**2:
            yield Folding(side, places_first=True)
    if 4 * channels == PACKED_CHANNELS and rows % 2 == columns % 2 == 0:
        yield Folding(0.5)


def compare_unfolded(seen: Tensor, reference: Tensor, radius: float = math.inf) -> dict[Folding, TurnProfile]:
    """Compare two sets of cells at every angle and in each folding, within so many cells of their centre."""
    radius = min(radius, min(grid_of(seen)) / 2)
    profiles = {}
    for folding in list_foldings(seen):
        unfolded_radius = min(radius * folding.places, WIDEST_RADIUS)
        profiles[folding] = TurnProfile.between(folding.unfold(seen), folding.unfold(reference), unfolded_radius)
    return profiles
