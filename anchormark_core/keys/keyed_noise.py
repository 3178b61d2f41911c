"""From a key's streams to a value for each cell."""

from collections.abc import Callable
from functools import cache

import numpy as np
import torch
from torch import Tensor

from ..common.cell_grid import Grid

WORD_VALUES = 2**16


def address_words(stream: Callable[[int, int], bytes], channels: int, grid: Grid, device: torch.device) -> Tensor:
    """Return a word of the stream for each cell, by its address. `stream` takes a length and a channel."""
    rows, columns = grid
    y = np.arange(rows) - rows // 2
    x = np.arange(columns) - columns // 2
    u = np.where(y < 0, -2 * y - 1, 2 * y)[:, None]
    v = np.where(x < 0, -2 * x - 1, 2 * x)[None, :]
    position = np.where(u < v, v * v + u, u * u + u + v)  # square shells around the origin
    length = 2 * (int(position.max()) + 1)
    words = [np.frombuffer(stream(length, channel), "<u2").take(position) for channel in range(channels)]
    return torch.from_numpy(np.stack(words).astype(np.int64)).to(device)


@cache
def normal_table(device: torch.device) -> Tensor:
    quantiles = (torch.arange(WORD_VALUES, dtype=torch.float64) + 0.5) / WORD_VALUES
    return torch.special.ndtri(quantiles).float().to(device)


def words_for(normals: Tensor) -> Tensor:
    """Return the words that `Key.normals` turns into these values."""
    return (torch.special.ndtr(normals) * WORD_VALUES).long().clamp(0, WORD_VALUES - 1)
