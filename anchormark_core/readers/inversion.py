"""The paper's reader: run the model's sampling backwards."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise

import torch
from torch import Tensor

from ..common.cell_grid import Grid, to_cells
from ..common.errors import InputError
from ..common.latent_shapes import as_batch
from ..imaging.geometry import Pose, Size
from ..imaging.pose_sampling import Picture

CACHED_INVERSIONS = 16  # so that registration need not repeat the first
PROBE_SIDE = 64  # pixels of the blank picture by which an encoder's scale is found

Denoise = Callable[[Tensor, Tensor], Tensor]  # from noisy latents and their sigmas to clean ones, as in k-diffusion
Invert = Callable[[Tensor], Tensor]  # from a picture to its initial noise, as a latent batch of one


def integrate(denoise: Denoise, latent: Tensor, sigmas: Tensor, on_step: Callable[[], None] = lambda: None) -> Tensor:
    """Follow Euler's method, which is DDIM, through these noise levels: down them to sample, or up them to invert."""
    for sigma, following in pairwise(sigmas):
        step = following / sigma - 1
        latent = latent + (latent - denoise(latent, sigma.expand(len(latent)))) * step
        on_step()
    return latent


def remember_recent(invert: Invert) -> Invert:
    recent: dict[bytes, Tensor] = {}

    def invert_once(pixels: Tensor) -> Tensor:
        digest = hashlib.sha256(pixels.cpu().numpy().tobytes() + str(pixels.shape).encode()).digest()
        if digest not in recent:
            for old in list(recent)[:-CACHED_INVERSIONS]:
                del recent[old]
            recent[digest] = invert(pixels)
        return recent[digest]

    return invert_once


@dataclass(frozen=True)
class InversionReader:
    invert: Invert = field(repr=False)
    factor: int  # pixels a latent position
    cell: int
    name: str = "inversion"

    @classmethod
    def for_latent(cls, invert: Invert, channels: int, factor: int) -> "InversionReader":
        side = 8  # positions, which every latent's cells divide
        cells = to_cells(torch.empty(1, channels, side, side))
        return cls(remember_recent(invert), factor, factor * side // cells.shape[-1])

    def grid(self, size: Size) -> Grid:
        width, height = size
        rows = height // self.factor * self.factor // self.cell
        columns = width // self.factor * self.factor // self.cell
        return rows, columns

    def read_latent(self, picture: Picture, pose: Pose, grid: Grid) -> Tensor:
        pixels = picture.view([pose], grid, self.cell, self.cell, "bicubic")[0].clamp(0, 1)
        return self.invert(pixels)

    def read(self, picture: Picture, pose: Pose, grid: Grid) -> Tensor:
        cells = to_cells(self.read_latent(picture, pose, grid))[0].to(picture.device).float()
        return cells * picture.covers([pose], grid, self.cell)[0]


def to_signed_pixels(pictures: Tensor) -> Tensor:
    return 2 * pictures - 1


def unpack_like(latent: Tensor, pixels: Tensor) -> Tensor:
    """Return the latent of a picture as a batch of one. If it is packed, its tokens lie in the picture's own proportions."""
    if latent.ndim != 3:
        return latent
    height, width = pixels.shape[-2:]
    rows = round(math.sqrt(latent.shape[1] * height / width))
    return as_batch(latent, (rows, latent.shape[1] // rows)).latent


def make_inverter(denoise: Denoise, sigmas: Tensor, encode: Callable[[Tensor], Tensor] = to_signed_pixels) -> InversionReader:
    """Return the paper's reader for any model.

    `sigmas` are the noise levels of its steps, in either order. `encode` takes (1, 3, height, width) in [0, 1] to the model's
    latent, which may be packed. By default the model works on pixels from -1 to 1.
    """
    levels = torch.as_tensor(sigmas).float().flatten()
    rising = levels[levels > 0].unique()  # no step can start from 0
    if len(rising) < 2:
        raise InputError("Inversion needs at least two noise levels above 0.")

    def invert(pixels: Tensor) -> Tensor:
        with torch.no_grad():
            latent = encode(pixels[None])
            noise = unpack_like(integrate(denoise, latent, rising.to(latent.device)), pixels).float()
        return noise / noise.std()

    blank = torch.zeros(1, 3, PROBE_SIDE, PROBE_SIDE)
    with torch.no_grad():
        probe = unpack_like(encode(blank), blank)
    return InversionReader.for_latent(invert, probe.shape[1], PROBE_SIDE // probe.shape[-1])
