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
TREE_RING_RADIUS = 10  # as published
RING_ID_RADII = (3, 14)  # inner and outer, as published


@dataclass(frozen=True)
class Rings:
    values: Tensor = field(repr=False)  # of the centred spectrum, as (channels, rows, columns)
    where: Tensor = field(repr=False)
    tested: Tensor = field(repr=False)
    centred: bool  # whether the pattern lies about the picture's centre, and not about its corners

    def roll_centre(self, cells: Tensor, sign: int) -> Tensor:
        if not self.centred:
            return cells
        shifts = [sign * (side // 2) for side in grid_of(cells)]
        return cells.roll(shifts, (-2, -1))

    def spectrum(self, cells: Tensor) -> Tensor:
        shifted = self.roll_centre(cells.float().cpu(), -1)
        return torch.fft.fftshift(torch.fft.fft2(shifted), (-2, -1))

    def embed(self, cells: Tensor) -> Tensor:
        spectrum = torch.where(self.where, self.values, self.spectrum(cells))
        marked = torch.fft.ifft2(torch.fft.ifftshift(spectrum, (-2, -1))).real
        return self.roll_centre(marked, 1).to(cells)

    def distance(self, cells: Tensor) -> float:
        return float((self.spectrum(cells) - self.values)[self.where].abs().mean())

    def judge(self, cells: Tensor) -> Finding:
        """Return Tree-Ring's two measures: its non-central chi-square test, for the better channel, and its mean distance."""
        from scipy.stats import ncx2

        spectrum = self.spectrum(cells)
        p_values = []
        for seen, values, tested in zip(spectrum, self.values, self.tested, strict=True):
            if tested.any():
                seen = torch.view_as_real(seen[tested])
                values = torch.view_as_real(values[tested])
                variance = seen.var() + TINY
                misfit = float((seen - values).square().sum() / variance)
                energy = float(values.square().sum() / variance)
                p_values.append(ncx2.cdf(misfit, seen.numel(), energy) if seen.any() else 1.0)
        corrected = float(min(p_values)) * len(p_values)
        return Finding(min(corrected, 1.0), distance=self.distance(cells))


def radii(grid: Grid, lift: int) -> Tensor:
    """Return each frequency's ring, about a point so many rows above the spectrum's centre."""
    rows, columns = grid
    y = torch.arange(rows) - rows // 2
    x = torch.arange(columns) - columns // 2
    return (y[:, None] + lift).float().hypot(x.float()).ceil().long()


def tree_ring(key: Key, channels: int, grid: Grid, channel: int) -> Rings:
    """Make ten rings of one complex value each. As published, they lie a row off centre, and only the real noise is kept."""
    ring = radii(grid, 1).clamp(1, TREE_RING_RADIUS + 1)
    parts = key.normals("baseline/tree-ring", 2, (1, TREE_RING_RADIUS + 2), CPU)[:, 0] * math.sqrt(math.prod(grid) / 2)
    where = (ring <= TREE_RING_RADIUS) & (torch.arange(channels) == channel)[:, None, None]
    return Rings(torch.complex(*parts)[ring].expand(channels, -1, -1), where, where, centred=False)


def ring_id(key: Key, channels: int, grid: Grid, channel: int) -> Rings:
    """Make eleven rings of two levels, and keyed noise in channel 0.

    A real noise's spectrum repeats itself, so half is tested.
    """
    ring = radii(grid, 0)
    inner, outer = RING_ID_RADII
    noise = key.normals("baseline/ring-id/noise", channels, grid, CPU)
    values = torch.fft.fftshift(torch.fft.fft2(noise), (1, 2))
    signs = key.normals("baseline/ring-id", 1, (1, outer + 1), CPU).flatten().sign()
    values[channel] = signs[ring.clamp(max=outer)] * math.sqrt(math.prod(grid))
    is_marked_channel = torch.isin(torch.arange(channels), torch.tensor([0, channel]))
    where = (ring > inner) & (ring <= outer) & is_marked_channel[:, None, None]
    right_half = torch.arange(grid[1]) > grid[1] // 2
    return Rings(values, where, where & right_half, centred=True)


SYSTEMS = {"Tree-Ring": tree_ring, "RingID": ring_id}


def rings_for(name: str, key: Key, like: Tensor, channel: int) -> Rings:
    channels = like.shape[-3]
    grid = grid_of(like)
    if channel >= channels:
        raise InputError(f"There is no channel {channel}: this latent has {channels}, counted from 0.")
    diameter = 2 * RING_ID_RADII[1]
    if min(grid) <= diameter:
        raise InputError(f"The rings need more than {diameter} cells a side, and this latent has {grid[1]}x{grid[0]}.")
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
        cells = self.reader.read(picture, Pose.about_centre(grid, cell), grid)
        return self.rings.judge(cells)
