"""The layer of version 1: keyed noise for one buyer and one picture. docs/format.md specifies it."""

from functools import cache, lru_cache

import numpy as np
import torch
from torch import Tensor

from ..common.cell_grid import Grid
from ..keys.key import Key, chacha20
from .reference import BLOCKS

LABEL = "copy-layer/1"
BYTE_VALUES = 256
BYTE_MEAN = (BYTE_VALUES - 1) / 2
BYTE_VARIANCE = (BYTE_VALUES**2 - 1) / 12
# In cycles a cell. Most power lies below the knee, where it outlasts a thumbnail and compression.
# Below the cut, the layer would show as blotches, and be lost in a change of light.
KNEE = 0.12
CUT = 0.025


def draw_code(key: Key, picture: str, buyer: str, grid: Grid) -> np.ndarray:
    """Return a random byte for each cell, as (blocks, cells of a block). It is new for each picture and each buyer."""
    secret = key.digest(LABEL, f"{picture}\0{buyer}".encode())
    return np.frombuffer(chacha20(secret, bytes(12), grid[0] * grid[1]), np.uint8).reshape(BLOCKS**2, -1)


def split_blocks(cells: Tensor) -> Tensor:
    rows, columns = cells.shape
    return cells.reshape(BLOCKS, rows // BLOCKS, BLOCKS, columns // BLOCKS).transpose(1, 2).reshape(BLOCKS**2, -1)


def join_blocks(blocks: Tensor, grid: Grid) -> Tensor:
    rows, columns = grid
    return blocks.reshape(BLOCKS, BLOCKS, rows // BLOCKS, columns // BLOCKS).transpose(1, 2).reshape(grid)


@cache
def list_normals() -> np.ndarray:
    """Return each byte's value. With only two values, a few buyers could tell the master from their copies."""
    return torch.special.ndtri((torch.arange(BYTE_VALUES, dtype=torch.float64) + 0.5) / BYTE_VALUES).float().numpy()


def measure_frequencies(grid: Grid) -> Tensor:
    """Return the cycles a cell at each place of a real FFT."""
    return torch.fft.fftfreq(grid[0])[:, None].hypot(torch.fft.rfftfreq(grid[1]))


@lru_cache(4)
def make_shaping(grid: Grid) -> Tensor:
    """Return the gain at each frequency, which leaves white noise its variance."""
    frequencies = measure_frequencies(grid)
    gains = frequencies / (frequencies.square() + CUT**2).sqrt() / (frequencies.square() + KNEE**2)
    return gains / gains.square().mean().sqrt()


def shape_noise(cells: Tensor) -> Tensor:
    """Filter (rows, columns). The filter is symmetric, so it is its own transpose too."""
    rows, columns = cells.shape
    return torch.fft.irfft2(torch.fft.rfft2(cells) * make_shaping((rows, columns)), (rows, columns))


def make_layer(code: np.ndarray, amplitude: Tensor) -> Tensor:
    rows, columns = amplitude.shape
    return amplitude * shape_noise(join_blocks(torch.from_numpy(list_normals()[code]), (rows, columns)))
