"""The reader for video: a linear filter on the brightness of a group of frames.

A latent frame is read from a window that ends with the last of its own frames, and is one longer than any latent frame's.
The earliest frame lets the filter cancel what stands still.
"""

import math
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from ..common.cell_grid import Grid
from ..imaging.frame_alignment import Timing
from ..imaging.geometry import Pose
from ..imaging.pose_sampling import Picture
from ..keys.video import PERIOD
from .frame_map import FrameMap
from .pixel import Band, Filter, PixelReader, detail, views_of

MAX_GROUPS = 48  # latent frames read at once: fewer than the keys' period, since a p-value may count no address twice
MAX_READ_SIDE = 176  # cells that are read across a usual latent. A deeper one has as many values in fewer cells
USUAL_CHANNELS = 16  # of a latent frame
BATCH_SAMPLES = 2**18  # samples worked on at once, which stay in a core's cache


def look_at_frames(picture: Picture, pose: Pose, grid: Grid, cell: int, band: Band) -> Tensor:
    """Return the detail (frames, rows, columns) under `grid` and its margin, of a picture that has a channel for each frame."""
    views = views_of(picture, [pose], grid, cell, band).transpose(0, 1)
    batch_size = max(BATCH_SAMPLES // views[0].numel(), 1)
    for batch in views.split(batch_size):
        batch.copy_(detail(batch, band))
    return views[:, 0]


@dataclass(frozen=True, eq=False)
class GroupFilter(Filter):
    """A filter along some latent frames, whose cells are stacked. `mix` gives their windows, end to end, from a copy's frames."""

    mix: Tensor = field(repr=False)

    def look(self, picture: Picture, poses: list[Pose], grid: Grid, cell: int) -> Tensor:
        return torch.stack([look_at_frames(picture, pose, grid, cell, self.band) for pose in poses])

    def apply(self, details: Tensor) -> Tensor:
        frames = (self.mix @ details.flatten(2)).unflatten(2, details.shape[2:])
        window_length = self.weights.shape[1]
        windows_by_pose = frames.unflatten(1, (-1, window_length))
        return torch.stack([Filter.apply(self, windows).flatten(0, 1) for windows in windows_by_pose])

    def render(self, cells: Tensor) -> Tensor:
        latent_frames = cells.unflatten(0, (-1, len(self.weights)))
        windows = Filter.render(self, latent_frames).flatten(0, 1)
        return (self.mix.T @ windows.flatten(1)).unflatten(1, windows.shape[1:])


def windows_of(frame_map: FrameMap, groups: range) -> list[int]:
    """Return the original's frames that these latent frames are read from, end to end. The first lie before the clip's start."""
    window_length = frame_map.longest + 1
    frames: list[int] = []
    for group in groups:
        stop = frame_map.frames(group + 1)
        frames.extend(range(stop - window_length, stop))
    return frames


@dataclass(frozen=True, eq=False)
class ClipReader:
    name: str
    cell: int
    fine: Filter  # with an input for each frame of a window
    coarse: Filter
    frame_map: FrameMap
    latent_space: str = ""  # ComfyUI's name for it, if the reader knows

    @property
    def channels(self) -> int:
        return len(self.fine.weights)

    @property
    def widest(self) -> int:
        """The cells across that are read."""
        area_share = min(USUAL_CHANNELS / self.channels, 1)
        return 2 * round(MAX_READ_SIDE * math.sqrt(area_share) / 2)

    def period(self, groups: int = PERIOD) -> int:
        """Return the frames from the end of the first latent frame to the end of the one so many later."""
        return self.frame_map.frames(groups + 1) - self.frame_map.frames(1)

    def to(self, device: torch.device) -> "ClipReader":
        return replace(self, fine=self.fine.to(device), coarse=self.coarse.to(device))

    def groups(self, timing: Timing, frames: int) -> range:
        """Return the latent frames that are read from a copy."""
        stop = timing.later(frames - 1).start + 1
        return self.frame_map.find_shown_latent_frames(timing.start, stop)[:MAX_GROUPS]

    def along(self, band: Filter, timing: Timing, frames: int) -> GroupFilter:
        originals = windows_of(self.frame_map, self.groups(timing, frames))
        # Nothing comes before the first frame, and a copy of it would cancel its noise.
        mix = timing.mix(originals, frames) * (torch.tensor(originals) >= 0)[:, None]
        return GroupFilter(band.band, band.weights, mix.to(band.weights.device))

    def read(self, picture: Picture, pose: Pose, timing: Timing, grid: Grid) -> Tensor:
        """Return the stacked cells of `groups`."""
        along = self.along(self.fine, timing, len(picture.pixels))
        cells = along.apply(along.look(picture, [pose], grid, self.cell))
        return (cells * picture.covers([pose], grid, self.cell))[0]


AnyReader = PixelReader | ClipReader
