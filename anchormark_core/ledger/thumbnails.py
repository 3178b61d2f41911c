"""Thumbnails: a few hundred bytes of a picture or a frame, by which the like of it is found among many."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional as F

from ..imaging.filters import luma
from ..imaging.geometry import Pose, Size
from ..imaging.pose_sampling import Picture
from ..media.clips import Frame
from .small_copies import SIDE, fit_within, shrink

SAMPLES = 24  # along each side
STEP = 32  # pixels of the mark between them
PLAIN = 1.5  # grey levels of detail, below which one frame is as like as another


def sample_thumbnail(brightness: Tensor, pose: Pose) -> bytes:
    """Return the rough brightness around the mark's origin, from 1 to 255, and 0 where the picture has none."""
    picture = Picture(brightness)
    grid = (SAMPLES, SAMPLES)
    levels = 1 + 254 * F.avg_pool2d(picture.view([pose], grid, STEP, 2), 2).clamp(0, 1)
    covered = levels * picture.covers([pose], grid, STEP)
    return covered.round().byte().flatten().numpy().tobytes()


def make_thumbnail(pixels: Tensor, pose: Pose) -> bytes:
    small, small_pose = shrink(pixels, pose, SIDE)
    return sample_thumbnail(luma(small), small_pose)


def make_frame_thumbnail(frame: Frame, clip_size: Size, pose: Pose) -> bytes:
    size, small_pose = fit_within(clip_size, pose, SIDE)
    return sample_thumbnail(frame.brightness(size)[None] / 255, small_pose)


class Thumbnails:
    """A batch of thumbnails to compare.

    Only their detail is compared, since most pictures are alike in being brighter at the top.
    """

    def __init__(self, thumbnails: Sequence[bytes]) -> None:
        data = bytearray(b"".join(thumbnails))
        values = torch.frombuffer(data, dtype=torch.uint8).view(-1, 1, SAMPLES, SAMPLES).float()
        shown = (values > 0).float()
        around = F.avg_pool2d(values, 5, 1, 2) / F.avg_pool2d(shown, 5, 1, 2).clamp(min=1e-3)
        self.shown = shown.flatten(1)
        self.detail = ((values - around) * shown).flatten(1)
        # Softly clipped, so that the edge of a black bar or a caption does not outweigh the picture.
        knee = 2 * self.detail.abs().sum(1, True) / self.shown.sum(1, True).clamp(min=1) + 1
        self.clipped = torch.tanh(self.detail / knee)
        self.squares = self.clipped.square()
        self.plain = self.detail.square().sum(1) <= PLAIN**2 * self.shown.sum(1)

    def correlate(self, one: "Thumbnails") -> Tensor:
        """Return the correlation of each with `one`, over what both show."""
        norms = (self.squares @ one.shown[0]) * (self.shown @ one.squares[0])
        return self.clipped @ one.clipped[0] / (norms.sqrt() + 1e-6)
