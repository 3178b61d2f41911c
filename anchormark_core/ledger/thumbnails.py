"""Thumbnails: a few hundred bytes of a picture or a frame, by which the like of it is found among many."""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor
from torch.nn import functional as F

from ..imaging.filters import luma
from ..imaging.geometry import Pose
from ..imaging.pose_sampling import Picture
from ..media.clips import Clip, Frame
from .small_copies import SIDE, fitted, shrunk

# samples a side, and pixels of the mark between them
SAMPLES = 24
STEP = 32
PLAIN = 1.5  # grey levels of detail, below which one frame is as like as another


def thumbnail_at(brightness: Tensor, pose: Pose) -> Tensor:
    """The rough brightness around the mark's origin, from 1 to 255, and 0 where the picture has none."""
    picture = Picture(brightness)
    grid = (SAMPLES, SAMPLES)
    fine = picture.view([pose], grid, STEP, 2)
    return ((1 + 254 * F.avg_pool2d(fine, 2).clamp(0, 1)) * picture.covers([pose], grid, STEP)).round().byte().flatten()


def thumbnail_of(pixels: Tensor, pose: Pose) -> bytes:
    small, small_pose = shrunk(pixels, pose, SIDE)
    return thumbnail_at(luma(small), small_pose).numpy().tobytes()


def with_thumbnails(clip: Clip, pose: Pose) -> Iterator[tuple[Frame, bytes]]:
    size, small_pose = fitted(clip.size, pose, SIDE)
    return ((frame, thumbnail_at(frame.brightness(size)[None] / 255, small_pose).numpy().tobytes()) for frame in clip.frames())


class Thumbnails:
    """A batch of thumbnails to compare.

    Only their detail is compared, since most pictures are alike in being brighter at the top.
    """

    def __init__(self, thumbnails: Sequence[bytes]) -> None:
        values = torch.frombuffer(bytearray(b"".join(thumbnails)), dtype=torch.uint8).view(-1, 1, SAMPLES, SAMPLES).float()
        shown = (values > 0).float()
        around = F.avg_pool2d(values, 5, 1, 2) / F.avg_pool2d(shown, 5, 1, 2).clamp(min=1e-3)
        self.shown = shown.flatten(1)
        self.detail = ((values - around) * shown).flatten(1)
        # Softly clipped, so that the edge of a black bar or a caption does not outweigh the picture.
        self.clipped = torch.tanh(self.detail / (2 * self.detail.abs().sum(1, True) / self.shown.sum(1, True).clamp(min=1) + 1))
        self.squares = self.clipped.square()
        self.plain = self.detail.square().sum(1) <= PLAIN**2 * self.shown.sum(1)

    def likeness(self, one: "Thumbnails") -> Tensor:
        """The correlation of each with `one`, over what both show."""
        norms = (self.squares @ one.shown[0]) * (self.shown @ one.squares[0])
        return self.clipped @ one.clipped[0] / (norms.sqrt() + 1e-6)
