"""Gaussian Shading (Yang et al., 2024): 256 bits in the signs, in the official layout, read by soft votes."""

import math

import torch
from torch import Tensor

from ..common.cell_grid import Grid, grid_of, recentre
from ..common.errors import InputError
from ..common.p_values import TINY, log_p_energy
from ..keys.key import Key
from .base import Reading, Scheme, raw_payload, to_bits, to_bytes

LABEL = "gaussian-shading"
BITS = 256


def fits(channels: int, grid: Grid) -> bool:
    return channels >= 4 and min(grid) >= 8


def layout(channels: int, grid: Grid, device: torch.device) -> Tensor:
    """Return each cell's bit. Cell (c, y, x) holds bit (c mod 4, y mod 8, x mod 8), counted from the top left."""
    if not fits(channels, grid):
        raise InputError(f"Gaussian Shading needs at least 4 channels of 8x8 cells, not {channels} of {grid[1]}x{grid[0]}.")
    c = torch.arange(channels, device=device)[:, None, None]
    y = torch.arange(grid[0], device=device)[:, None]
    x = torch.arange(grid[1], device=device)
    return (c % 4) * 64 + (y % 8) * 8 + x % 8


def signs(data: bytes, device: torch.device) -> Tensor:
    return torch.from_numpy(to_bits(data)).to(device) * 2.0 - 1


def keystream_signs(key: Key, like: Tensor) -> Tensor:
    """Return -1 where the keystream flips the bit."""
    count = like.numel()
    stream = key.stream(LABEL, math.ceil(count / 8))
    return -signs(stream, like.device)[:count].view(like.shape)


def tiled_signs(payload: bytes, like: Tensor) -> Tensor:
    bit = layout(len(like), grid_of(like), like.device)
    return signs(payload, like.device)[bit]


class GaussianShading(Scheme):
    name = "gaussian_shading"
    needs_size = True

    def payload(self, message: str) -> bytes:
        return raw_payload(message)

    def needed_score(self, message: str) -> float:
        return 30.0

    def embed(self, key: Key, noise: Tensor, message: str, nonce: bytes) -> Tensor:
        return noise.abs() * tiled_signs(self.payload(message), noise) * keystream_signs(key, noise)

    def bit_places(self, key: Key, like: Tensor, message: str) -> Tensor:
        return layout(len(like), grid_of(like), like.device)

    def solve_key(self, key: Key, noise: Tensor, message: str, nonce: bytes) -> dict[str, Tensor | bytes]:
        flipped = noise * tiled_signs(self.payload(message), noise) < 0
        return {LABEL: to_bytes(flipped.cpu().numpy())}

    def decode(self, key: Key, estimate: Tensor, grid: Grid) -> Reading:
        if not fits(len(estimate), grid):  # nothing was marked on such a grid, but another reader's may be large enough
            return Reading(0.0, bytes(BITS // 8), lambda: torch.zeros_like(estimate))
        cells = recentre(estimate, grid)
        bit = layout(len(cells), grid, cells.device).flatten()
        flips = keystream_signs(key, cells)
        votes = cells.new_zeros(BITS).index_add_(0, bit, (cells * flips).flatten())
        variance = cells.new_zeros(BITS).index_add_(0, bit, cells.square().flatten())
        payload = to_bytes((votes > 0).cpu().numpy())
        energy = float((votes.square() / (variance + TINY)).sum())
        log_p = log_p_energy(energy, BITS)
        return Reading(log_p, payload, lambda: recentre(tiled_signs(payload, cells) * flips, grid_of(estimate)))
