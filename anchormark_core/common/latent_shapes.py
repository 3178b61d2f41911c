"""The shapes in which programs hold a latent: as a batch, by itself, or packed into tokens."""

from collections.abc import Callable
from typing import NamedTuple

from torch import Tensor
from torch.nn import functional as F

from .cell_grid import Grid
from .errors import InputError

PATCH = 2  # positions along the side of a token, in diffusers' FLUX and Qwen-Image pipelines
FEWEST_CHANNELS = 3
MOST_ROWS_PER_COLUMN = 8  # of a picture. Tokens far outnumber their channels


class Batch(NamedTuple):
    latent: Tensor  # (batch, channels, rows, columns), with any time after the channels
    restore: Callable[[Tensor], Tensor]  # to the shape in which it was given


def unpack_tokens(packed: Tensor, tokens: Grid) -> Batch:
    rows, columns = tokens
    if packed.ndim not in (2, 3) or packed.shape[-2] != rows * columns or packed.shape[-1] % PATCH**2:
        raise InputError(f"{rows} rows of {columns} tokens are (batch, {rows * columns}, channels), not {tuple(packed.shape)}.")
    patches = packed.reshape(-1, rows, columns, packed.shape[-1]).movedim(-1, 1)

    def restore(latent: Tensor) -> Tensor:
        return F.pixel_unshuffle(latent, PATCH).movedim(1, -1).reshape(packed.shape)

    return Batch(F.pixel_shuffle(patches, PATCH), restore)


def as_batch(latent: object, tokens: Grid | None = None) -> Batch:
    """Return a latent as a batch. `tokens` are the rows and columns of a packed one, which its own shape does not tell."""
    if not isinstance(latent, Tensor):
        raise InputError(f"Noise is a tensor in a latent's shape, and not {type(latent).__name__}.")
    if tokens:
        return unpack_tokens(latent, tokens)
    if latent.ndim > 3:
        return Batch(latent, lambda batch: batch)
    if latent.ndim < 3 or len(latent) < FEWEST_CHANNELS or latent.shape[1] > MOST_ROWS_PER_COLUMN * latent.shape[2]:
        shape = tuple(latent.shape)
        raise InputError(
            f"A latent of shape {shape} is no picture's, and may be sound. If it is packed, give tokens=(rows, columns)."
        )
    return Batch(latent[None], lambda batch: batch[0])
