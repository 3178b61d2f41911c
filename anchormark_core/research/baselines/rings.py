"""Tree-Ring (Wen et al., 2023) and RingID (Ci et al., 2024): keyed rings in the spectrum of the initial noise."""

import math
from dataclasses import dataclass, field

import torch
from torch import Tensor

from ...common.cell_grid import Grid, grid_of
from ...common.errors import InputError
from ...common.p_values import TINY
from ...imaging.filters import resize_to
from ...imaging.geometry import Pose
from ...imaging.pose_sampling import Picture
from ...keys.key import Key
from ...readers.inversion import InversionReader
from . import Finding

CPU = torch.device("cpu")
# as published
TREE_RING_RADIUS = 10
RING_ID_RADII = (3, 14)


@dataclass(frozen=True)
class Rings:
    values: Tensor = field(repr=False)  # of the centred spectrum, as (channels, rows, columns)
    where: Tensor = field(repr=False)
    tested: Tensor = field(repr=False)
    centred: bool  # whether the pattern lies about the picture's centre, and not about its corners

    def rolled(self, cells: Tensor, sign: int) -> Tensor:
        return cells.roll([sign * (side // 2) for side in grid_of(cells)], (-2, -1)) if self.centred else cells

    def spectrum(self, cells: Tensor) -> Tensor:
        return torch.fft.fftshift(torch.fft.fft2(self.rolled(cells.float().cpu(), -1)), (-2, -1))

    def embed(self, cells: Tensor) -> Tensor:
        spectrum = torch.where(self.where, self.values, self.spectrum(cells))
        return self.rolled(torch.fft.ifft2(torch.fft.ifftshift(spectrum, (-2, -1))).real, 1).to(cells)

    def distance(self, cells: Tensor) -> float:
        return float((self.spectrum(cells) - self.values)[self.where].abs().mean())

    def judge(self, cells: Tensor) -> Finding:
        """Tree-Ring's two measures: its non-central chi-square test, for the better channel, and its mean distance."""
        from scipy.stats import ncx2

        spectrum = self.spectrum(cells)
        p_values = []
        for seen, values, tested in zip(spectrum, self.values, self.tested, strict=True):
            if tested.any():
                seen = torch.view_as_real(seen[tested])
                values = torch.view_as_real(values[tested])
                misfit, energy = (float(each.square().sum() / (seen.var() + TINY)) for each in (seen - values, values))
                p_values.append(ncx2.cdf(misfit, seen.numel(), energy) if seen.any() else 1.0)
        return Finding(min(float(min(p_values)) * len(p_values), 1.0), distance=self.distance(cells))


def radii(grid: Grid, lift: int) -> Tensor:
    """Each frequency's ring, about a point so many rows above the spectrum's centre."""
    y, x = (torch.arange(side) - side // 2 for side in grid)
    return (y[:, None] + lift).float().hypot(x.float()).ceil().long()


def tree_ring(key: Key, channels: int, grid: Grid, channel: int) -> Rings:
    """Ten rings of one complex value each. As published, they lie a row off centre, and only the real noise is kept."""
    ring = radii(grid, 1).clamp(1, TREE_RING_RADIUS + 1)
    parts = key.normals("baseline/tree-ring", 2, (1, TREE_RING_RADIUS + 2), CPU)[:, 0] * math.sqrt(math.prod(grid) / 2)
    where = (ring <= TREE_RING_RADIUS) & (torch.arange(channels) == channel)[:, None, None]
    return Rings(torch.complex(*parts)[ring].expand(channels, -1, -1), where, where, centred=False)


def ring_id(key: Key, channels: int, grid: Grid, channel: int) -> Rings:
    """Eleven rings of two levels, and keyed noise in channel 0. A real noise's spectrum repeats itself, so half is tested."""
    ring = radii(grid, 0)
    inner, outer = RING_ID_RADII
    values = torch.fft.fftshift(torch.fft.fft2(key.normals("baseline/ring-id/noise", channels, grid, CPU)), (1, 2))
    signs = key.normals("baseline/ring-id", 1, (1, outer + 1), CPU).flatten().sign()
    values[channel] = signs[ring.clamp(max=outer)] * math.sqrt(math.prod(grid))
    where = (ring > inner) & (ring <= outer) & torch.isin(torch.arange(channels), torch.tensor([0, channel]))[:, None, None]
    return Rings(values, where, where & (torch.arange(grid[1]) > grid[1] // 2), centred=True)


SYSTEMS = {"Tree-Ring": tree_ring, "RingID": ring_id}


def rings_for(name: str, key: Key, like: Tensor, channel: int) -> Rings:
    channels = like.shape[-3]
    grid = grid_of(like)
    if channel >= channels:
        raise InputError(f"There is no channel {channel}: this latent has {channels}, counted from 0.")
    if min(grid) <= 2 * RING_ID_RADII[1]:
        raise InputError(
            f"The rings need more than {2 * RING_ID_RADII[1]} cells a side, and this latent has {grid[1]}x{grid[0]}."
        )
    return SYSTEMS[name](key, channels, grid, channel)


@dataclass(frozen=True)
class RingBaseline:
    """As in both papers, a copy is resized to the original's size and inverted, with no search for its pose."""

    name: str
    rings: Rings
    reader: InversionReader

    def check(self, copy: Tensor) -> Finding:
        grid = grid_of(self.rings.values)
        cell = self.reader.cell
        picture = Picture(resize_to(copy, grid[1] * cell, grid[0] * cell))
        return self.rings.judge(self.reader.read(picture, Pose.about_centre(grid, cell), grid))
