"""What several buyers can make of their copies. Each takes (copies, 3, height, width) in [0, 1], and gives one picture."""

from collections.abc import Callable

import torch
from torch import Tensor

TILE = 64  # pixels


def join_strips(copies: Tensor) -> Tensor:
    strips = [copy.tensor_split(len(copies), 2)[index] for index, copy in enumerate(copies)]
    return torch.cat(strips, 2)


def join_tiles(copies: Tensor) -> Tensor:
    """Take the tiles from the copies in turn."""
    rows = torch.arange(copies.shape[2], device=copies.device)[:, None] // TILE
    columns = torch.arange(copies.shape[3], device=copies.device) // TILE
    owners = (3 * rows + columns) % len(copies)
    return copies.gather(0, owners.expand(1, *copies.shape[1:]))[0]


COLLUSIONS: dict[str, Callable[[Tensor], Tensor]] = {
    "mean": lambda copies: copies.mean(0),
    "median": lambda copies: copies.median(0).values,
    "midpoint": lambda copies: (copies.amin(0) + copies.amax(0)) / 2,
    "strips": join_strips,
    "tiles": join_tiles,
}


def collude(copies: Tensor, way: str) -> Tensor:
    """Return the picture as it would be saved, in 8 bits."""
    return (255 * COLLUSIONS[way](copies)).round() / 255
