"""The spectrum of noise: its fine part, and how far it is from white."""

import torch
from torch import Tensor

from ..common.cell_grid import Grid, grid_of

BANDS = 24  # to a cycle a cell
CHANCE = 5.0  # standard deviations of a measured power; white noise stays within them
FAINTEST = 1e-3


def frequencies(grid: Grid) -> Tensor:
    """The square of each coefficient's, in cycles a cell, laid out as by `rfft2`."""
    return torch.fft.fftfreq(grid[0])[:, None] ** 2 + torch.fft.rfftfreq(grid[1]) ** 2


def filtered(cells: Tensor, gain: Tensor) -> Tensor:
    return torch.fft.irfft2(torch.fft.rfft2(cells) * gain.to(cells.device), s=grid_of(cells))


def fine_part(cells: Tensor, seed_band: float) -> Tensor:
    """The orthogonal projection that removes everything coarser than `seed_band` cycles a cell."""
    return filtered(cells, frequencies(grid_of(cells)) >= seed_band**2) if seed_band else cells


def beyond_chance(power: Tensor, count: Tensor) -> Tensor:
    """A mean of `count` coefficients' powers, but 1 where that could be chance. It has no jump, so nor has the noise."""
    power = power.clamp(min=FAINTEST**2)
    deviations = 3 * count.sqrt() * (power ** (1 / 3) - 1).abs()  # the cube root of a chi-square is close to normal
    return power ** (deviations / CHANCE - 1).clamp(0, 1)


def colour(cells: Tensor, seed_band: float) -> Tensor | None:
    """The gain that gives white noise the strength of these cells, by frequency and by channel. None if it is 1."""
    squares = frequencies(grid_of(cells))
    band = (squares.sqrt() * BANDS).long()
    fine = (squares >= seed_band**2) & (squares > 0)
    power = torch.fft.rfft2(cells.cpu(), norm="ortho").abs().square()
    count = fine.sum().clamp(min=1)
    overall = beyond_chance((power * fine).mean(0).sum() / count, count * len(cells))
    counts = torch.bincount(band.flatten()) * len(cells)
    sums = torch.bincount(band.flatten(), power.sum(0).flatten())
    by_band = overall * beyond_chance(sums / counts.clamp(min=1) / overall, counts)[band]
    gain = (by_band * beyond_chance((power * fine / by_band).sum((1, 2), keepdim=True) / count, count)).sqrt()
    return None if gain.eq(1).all() else gain.clamp(min=FAINTEST)


def fine_strength(cells: Tensor, seed_band: float) -> float:
    """The fine part's typical amplitude, which is 1 for white noise."""
    gain = colour(cells, seed_band)
    return 1.0 if gain is None else float(gain[:, frequencies(grid_of(cells)) >= seed_band**2].mean())
