"""The spectrum of noise: its fine part, and how far it is from white."""

import torch
from torch import Tensor

from ..common.cell_grid import Grid, grid_of

BANDS = 24  # to a cycle a cell
CHANCE_DEVIATIONS = 5.0  # standard deviations of a measured power; white noise stays within them
MIN_GAIN = 1e-3


def frequencies(grid: Grid) -> Tensor:
    """Return the square of each coefficient's frequency, in cycles a cell, laid out as by `rfft2`."""
    return torch.fft.fftfreq(grid[0])[:, None] ** 2 + torch.fft.rfftfreq(grid[1]) ** 2


def apply_gain(cells: Tensor, gain: Tensor) -> Tensor:
    return torch.fft.irfft2(torch.fft.rfft2(cells) * gain.to(cells.device), s=grid_of(cells))


def fine_part(cells: Tensor, seed_band: float) -> Tensor:
    """Apply the orthogonal projection that removes everything coarser than `seed_band` cycles a cell."""
    if not seed_band:
        return cells
    fine = frequencies(grid_of(cells)) >= seed_band**2
    return apply_gain(cells, fine)


def discount_chance(power: Tensor, count: Tensor) -> Tensor:
    """Return a mean of `count` coefficients' powers, but 1 where that could be chance. It has no jump, so nor has the noise."""
    power = power.clamp(min=MIN_GAIN**2)
    deviations = 3 * count.sqrt() * (power ** (1 / 3) - 1).abs()  # the cube root of a chi-square is close to normal
    exponent = (deviations / CHANCE_DEVIATIONS - 1).clamp(0, 1)
    return power**exponent


def colour(cells: Tensor, seed_band: float) -> Tensor | None:
    """Return the gain that gives white noise the strength of these cells, by frequency and by channel, or None if it is 1."""
    squares = frequencies(grid_of(cells))
    band = (squares.sqrt() * BANDS).long()
    fine = (squares >= seed_band**2) & (squares > 0)
    power = torch.fft.rfft2(cells.cpu(), norm="ortho").abs().square()
    count = fine.sum().clamp(min=1)
    fine_power = (power * fine).mean(0).sum() / count
    overall = discount_chance(fine_power, count * len(cells))
    counts = torch.bincount(band.flatten()) * len(cells)
    sums = torch.bincount(band.flatten(), power.sum(0).flatten())
    band_power = sums / counts.clamp(min=1) / overall
    by_band = overall * discount_chance(band_power, counts)[band]
    channel_power = (power * fine / by_band).sum((1, 2), keepdim=True) / count
    by_channel = discount_chance(channel_power, count)
    gain = (by_band * by_channel).sqrt()
    return None if gain.eq(1).all() else gain.clamp(min=MIN_GAIN)


def fine_strength(cells: Tensor, seed_band: float) -> float:
    """Return the fine part's typical amplitude, which is 1 for white noise."""
    gain = colour(cells, seed_band)
    if gain is None:
        return 1.0
    fine = frequencies(grid_of(cells)) >= seed_band**2
    return float(gain[:, fine].mean())
