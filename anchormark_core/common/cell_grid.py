"""The cell grid, on which everything keyed is laid out.

Cells are (..., channels, rows, columns). The origin is the top left corner of cell (rows // 2, columns // 2), and a
cell's address is its offset from that one. So grids of different sizes agree wherever they overlap.
"""

import torch
from torch import Tensor
from torch.nn import functional as F

from .errors import InputError

Grid = tuple[int, int]

MAX_READ_CELLS = 256  # cells; more of one picture adds time and little evidence
PACKED_CHANNELS = 128  # FLUX.2 packs 2x2 cells into one latent position
PIXEL_CHANNELS = 3  # a model without an autoencoder, whose pixels are gathered 8x8 into cells
PIXEL_FOLD = 8


def to_cells(latent: Tensor) -> Tensor:
    """Return a batch of ComfyUI latents, with or without a time axis of length 1, as (batch, channels, rows, columns)."""
    if latent.ndim == 5 and latent.shape[2] == 1:
        latent = latent[:, :, 0]
    if latent.ndim != 4:
        raise InputError(f"This works on still pictures, and a latent of shape {tuple(latent.shape)} is video or sound.")
    if latent.shape[1] == PACKED_CHANNELS:
        return F.pixel_shuffle(latent, 2)
    if latent.shape[1] == PIXEL_CHANNELS:
        if latent.shape[2] % PIXEL_FOLD or latent.shape[3] % PIXEL_FOLD:
            raise InputError(f"A pixel-space model needs sides divisible by 8, not {latent.shape[3]}x{latent.shape[2]}.")
        return F.pixel_unshuffle(latent, PIXEL_FOLD)
    return latent


def pack(cells: Tensor, channels: int) -> Tensor:
    """Undo `to_cells` for a latent of so many channels, without a time axis."""
    if channels == PACKED_CHANNELS:
        return F.pixel_unshuffle(cells, 2)
    if channels == PIXEL_CHANNELS:
        return F.pixel_shuffle(cells, PIXEL_FOLD)
    return cells


def unfold_pixels(cells: Tensor) -> Tensor:
    """Return a pixel-space model's cells as its pixels, and any others as they are. It is only for looking at them."""
    return pack(cells, PIXEL_CHANNELS) if cells.shape[-3] == PIXEL_CHANNELS * PIXEL_FOLD**2 else cells


def is_video(latent: Tensor) -> bool:
    return latent.ndim == 5 and latent.shape[2] > 1


def stack_cells(latent: Tensor) -> Tensor:
    """Return a latent's cells as `to_cells` does, or for video with its latent frames stacked as channels."""
    if is_video(latent):
        return latent.transpose(1, 2).flatten(1, 2)
    return to_cells(latent)


def unstack_cells(cells: Tensor, like: Tensor) -> Tensor:
    """Undo the stacking, and return the cells in the shape of a latent."""
    if is_video(like):
        channels, frames = like.shape[1:3]
        return cells.unflatten(1, (frames, channels)).transpose(1, 2).contiguous()
    return pack(cells, like.shape[1]).reshape(like.shape)


def grid_of(cells: Tensor) -> Grid:
    return cells.shape[-2], cells.shape[-1]


def cap_grid(grid: Grid, widest: int) -> Grid:
    return min(grid[0], widest), min(grid[1], widest)


def recentre(cells: Tensor, grid: Grid, x: int = 0, y: int = 0) -> Tensor:
    """Crop or zero-pad to `grid`, about the cell whose address is (x, y). By default every cell keeps its address."""
    rows, columns = grid_of(cells)
    top = grid[0] // 2 - rows // 2 - y
    left = grid[1] // 2 - columns // 2 - x
    if not (-rows < top < grid[0] and -columns < left < grid[1]):  # they have no cell in common
        return cells.new_zeros(*cells.shape[:-2], *grid)
    right = grid[1] - columns - left
    bottom = grid[0] - rows - top
    return F.pad(cells, (left, right, top, bottom))


def offsets(grid: Grid, device: torch.device | None = None) -> tuple[Tensor, Tensor]:
    """Return where the cells' centres lie from the origin: y as a column, x as a row."""
    rows, columns = grid
    y = torch.arange(rows, device=device) - rows // 2 + 0.5
    x = torch.arange(columns, device=device) - columns // 2 + 0.5
    return y[:, None], x[None, :]


def disc(grid: Grid, radius: float, device: torch.device | None = None) -> Tensor:
    y, x = offsets(grid, device)
    return y**2 + x**2 <= radius**2
