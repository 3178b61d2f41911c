"""The model-free reader: a linear filter on the picture's locally normalised detail."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor
from torch.nn import functional as F

from ..common.cell_grid import MAX_READ_CELLS, Grid, cap_grid
from ..imaging.filters import LUMA_CHROMA, blur
from ..imaging.geometry import Pose, Size
from ..imaging.pose_sampling import Picture
from ..keys.key import Key
from ..keys.video import VideoKey

# Detail weaker than this is mostly rounding. It is scaled down and not up, so flat, clipped and filled-in areas weigh little.
FLOOR = 0.003


@dataclass(frozen=True)
class Band:
    """A resolution to look at. Stored readers were fitted to these numbers, so they never change."""

    samples: int  # a cell
    margin: int  # cells that the filter reaches past its own
    blur: float  # what is coarser than this is not detail
    window: float  # over which detail is normalised

    @property
    def kernel(self) -> int:
        return self.samples * (1 + 2 * self.margin)


FINE = Band(samples=4, margin=1, blur=2.0, window=1.5)  # for reading
COARSE = Band(samples=2, margin=2, blur=1.0, window=1.2)  # for searching
FINEST = Band(samples=8, margin=1, blur=2.0, window=1.5)  # for reading a deep latent
DEEP_CHANNELS = 33  # channels from which a cell holds much more than the fine band's samples
DEEP_CELL = 16  # pixels a side from which a cell has the pixels to show that much


def is_deep(channels: int, cell: int) -> bool:
    return channels >= DEEP_CHANNELS and cell >= DEEP_CELL


def detail(pictures: Tensor, band: Band) -> Tensor:
    """Return the luma and chroma of (n, 3, height, width), or luma alone, high-passed and divided by their local RMS.

    It commutes with rotation.
    """
    if pictures.shape[1] == 1:
        colours = pictures
    else:
        colours = (pictures.new_tensor(LUMA_CHROMA) @ pictures.flatten(2)).view(pictures.shape)
    high = colours - blur(colours, band.blur)
    local_power = blur(high.square(), band.window).add_(FLOOR**2)
    return high.mul_(local_power.rsqrt_())


@dataclass(frozen=True, eq=False)
class Filter:
    band: Band
    weights: Tensor = field(repr=False)  # (channels, 3, kernel, kernel)
    # Scales the steps that refine a pose, which assume that the detail has the template's spectrum.
    step_size: float = field(default=1.0, kw_only=True)

    def detail(self, views: Tensor) -> Tensor:
        """Return what the filter is applied to, from (n, channels, rows, columns) at its band's samples."""
        return detail(views, self.band)

    def look(self, picture: Picture, poses: list[Pose], grid: Grid, cell: int) -> Tensor:
        """Return the detail under `grid` and a margin around it."""
        return self.detail(views_of(picture, poses, grid, cell, self.band))

    def apply(self, details: Tensor) -> Tensor:
        """Filter from detail to cells. The cells of the margin are lost."""
        return F.conv2d(details, self.weights, stride=self.band.samples)

    def render(self, cells: Tensor) -> Tensor:
        """Apply the transpose of `apply`, giving the detail that these cells are matched against."""
        # As a plain convolution with a channel for each place in a cell, which is several times faster.
        phases = F.pixel_unshuffle(self.weights, self.band.samples).flip(2, 3).transpose(0, 1)
        return F.pixel_shuffle(F.conv2d(cells, phases, padding=2 * self.band.margin), self.band.samples)

    def to(self, device: torch.device) -> "Filter":
        return replace(self, weights=self.weights.to(device))

    def of_luma(self) -> "Filter":
        """Return the filter for luma alone, which is a third of the work.

        On real pictures it keeps about 97% of the score, since JPEG leaves little fine chroma.
        """
        return replace(self, weights=self.weights[:, :1].contiguous())

    def soften(self) -> "Filter":
        """Return the filter without its finest detail, which is the first to be lost when a pose is a little off."""
        return replace(self, weights=blur(self.weights, 0.5))


def covering_grid(size: Size, pose: Pose, cell: int, widest: int = MAX_READ_CELLS) -> Grid:
    """Return the least grid that holds all of a copy."""
    left, top, right, bottom = pose.bounds(size)
    half_rows = round(max(abs(top) / cell, abs(bottom) / cell, 1))
    half_columns = round(max(abs(left) / cell, abs(right) / cell, 1))
    return cap_grid((2 * half_rows, 2 * half_columns), widest)


def views_of(picture: Picture, poses: list[Pose], grid: Grid, cell: int, band: Band) -> Tensor:
    """Return the picture under `grid` and a margin around it, at a band's samples."""
    with_margin = (grid[0] + 2 * band.margin, grid[1] + 2 * band.margin)
    return picture.view(poses, with_margin, cell, band.samples)


@dataclass(frozen=True, eq=False)
class PixelReader:
    name: str
    cell: int
    fine: Filter
    coarse: Filter
    frame_channels: int = 0  # of each latent frame, if it reads several from a video model's still
    latent_space: str = ""  # ComfyUI's name for it, if the reader knows
    finest: Filter | None = None  # for a deep latent. The search has no use for it

    @property
    def channels(self) -> int:
        return len(self.fine.weights)

    def adapt_key(self, key: Key) -> Key:
        """Return the key whose channels are this reader's."""
        still = key.still if isinstance(key, VideoKey) else key
        return VideoKey(still, self.frame_channels) if self.frame_channels else still

    def to(self, device: torch.device) -> "PixelReader":
        finest = self.finest.to(device) if self.finest else None
        return replace(self, fine=self.fine.to(device), coarse=self.coarse.to(device), finest=finest)

    def grid(self, size: Size) -> Grid:
        return size[1] // self.cell, size[0] // self.cell

    def covering_grid(self, size: Size, pose: Pose) -> Grid:
        return covering_grid(size, pose, self.cell)

    def read(self, picture: Picture, pose: Pose, grid: Grid) -> Tensor:
        best = self.finest or self.fine
        cells = best.apply(best.look(picture, [pose], grid, self.cell))
        return (cells * picture.covers([pose], grid, self.cell))[0]


def read_all(readers: Sequence[PixelReader], picture: Picture, pose: Pose, grid: Grid) -> list[Tensor]:
    """Read with several readers' fine filters of one kind, on the first one's cells. They share the work on the detail."""
    cell = readers[0].cell
    together = Filter(FINE, torch.cat([reader.fine.weights for reader in readers]))
    cells = together.apply(readers[0].fine.look(picture, [pose], grid, cell))
    cells.mul_(picture.covers([pose], grid, cell))
    return list(cells[0].split([reader.channels for reader in readers]))
