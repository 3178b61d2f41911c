"""The reader for video: a linear filter on the brightness of a group of frames.

A video autoencoder makes `stride` frames from each latent frame, and the very first frame from one alone. Latent frame t is
read from the frames stride * (t - 1) to stride * t. The earliest of them lets the filter cancel what stands still.
"""

import math
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from ..common.cell_grid import Grid
from ..media.frame_alignment import Timing
from ..media.geometry import Pose
from ..media.pose_sampling import Picture
from .pixel import Band, Filter, PixelReader, detail

MOST_GROUPS = 48  # latent frames read at once: fewer than the keys' period, since a p-value may count no address twice
WIDEST_CLIP = 176  # cells
STRIP = 2**18  # samples worked on at once, which stay in a core's cache


def look_at_frames(picture: Picture, pose: Pose, grid: Grid, cell: int, band: Band) -> Tensor:
    """The detail (frames, rows, columns) under `grid` and its margin, of a picture that has a channel for each frame."""
    views = picture.view([pose], (grid[0] + 2 * band.margin, grid[1] + 2 * band.margin), cell, band.samples).transpose(0, 1)
    for some in views.split(max(STRIP // views[0].numel(), 1)):
        some.copy_(detail(some, band))
    return views[:, 0]


@dataclass(frozen=True, eq=False)
class GroupFilter(Filter):
    """A filter along some latent frames, whose cells are stacked. `mix` gives their frames from the copy's."""

    mix: Tensor | None = field(default=None, repr=False)

    @property
    def stride(self) -> int:
        return self.weights.shape[1] - 1

    def look(self, picture: Picture, poses: list[Pose], grid: Grid, cell: int) -> Tensor:
        return torch.stack([look_at_frames(picture, pose, grid, cell, self.band) for pose in poses])

    def apply(self, details: Tensor) -> Tensor:
        assert self.mix is not None
        frames = (self.mix @ details.flatten(2)).unflatten(2, details.shape[2:])
        groups = frames.unfold(1, self.stride + 1, self.stride).movedim(-1, 2)
        return torch.stack([Filter.apply(self, each).flatten(0, 1) for each in groups])

    def render(self, cells: Tensor) -> Tensor:
        """The transpose of `apply`. Without a `mix`, the original's frames, from the one before the first group's own."""
        groups = Filter.render(self, cells.unflatten(0, (-1, len(self.weights))))
        frames = torch.cat([torch.zeros_like(groups[0, :1]), groups[:, 1:].flatten(0, 1)])
        frames[: -1 : self.stride] += groups[:, 0]
        return frames if self.mix is None else (self.mix.T @ frames.flatten(1)).unflatten(1, frames.shape[1:])


@dataclass(frozen=True, eq=False)
class ClipReader:
    name: str
    cell: int
    fine: Filter  # with an input for each frame of a group
    coarse: Filter

    @property
    def channels(self) -> int:
        return len(self.fine.weights)

    @property
    def stride(self) -> int:
        return self.fine.weights.shape[1] - 1

    def to(self, device: torch.device) -> "ClipReader":
        return replace(self, fine=self.fine.to(device), coarse=self.coarse.to(device))

    def groups(self, timing: Timing, frames: int) -> range:
        """The latent frames of which a copy shows at least half."""
        first = math.ceil(timing.start / self.stride + 0.25) if timing.start else 0
        last = math.floor(timing.later(frames - 1).start / self.stride + 0.5)
        return range(first, min(max(last, first) + 1, first + MOST_GROUPS))

    def along(self, band: Filter, timing: Timing, frames: int) -> GroupFilter:
        groups = self.groups(timing, frames)
        mix = timing.mix(range(self.stride * (groups[0] - 1), self.stride * groups[-1] + 1), frames)
        if not groups[0]:
            mix[: self.stride] = 0  # nothing comes before the first frame, and a copy of it would cancel its noise
        return GroupFilter(band.band, band.weights, mix.to(band.weights.device))

    def read(self, picture: Picture, pose: Pose, timing: Timing, grid: Grid) -> Tensor:
        """The stacked cells of `groups`."""
        along = self.along(self.fine, timing, len(picture.pixels))
        return (along.apply(along.look(picture, [pose], grid, self.cell)) * picture.covers([pose], grid, self.cell))[0]


AnyReader = PixelReader | ClipReader
