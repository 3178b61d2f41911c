"""A picture's detail as the scans match it: as a reader's fine filter sees it, cut down to the coarse band's samples.

That keeps about a tenth more of a mark than detail which is worked out at the coarse band, and a quarter more of paint.
It is worked out once at each scale, for all stages and readers.
"""

import math
import threading
from collections import defaultdict

import torch
from torch import Tensor

from ..common.cell_grid import Grid, recentre
from ..common.p_values import TINY
from ..imaging.filters import blur
from ..imaging.geometry import Pose
from ..imaging.pose_sampling import Picture
from ..readers.paint import PaintFilter
from ..readers.pixel import COARSE, FINE, PixelReader
from .resampling import transform_at_half_rate
from .stage import ZOOM_RANGE

MAX_SIDE_SAMPLES = 2048  # samples of a side. Only a strip has more
QUICK_LENGTH = 16  # samples, of which a side is a multiple
MIN_SHARP_SCALE = 0.5  # below which a copy has too little fine detail to be worth the paint reader's fine network


def round_up_length(samples: float) -> int:
    return QUICK_LENGTH * math.ceil(samples / QUICK_LENGTH)


def whiten(spectrum: Tensor) -> Tensor:
    """Flatten a spectrum's peaks. Long straight edges put their energy there, and would match some poses by chance."""
    power = blur((spectrum.real.square() + spectrum.imag.square())[None], 2.0)[0]
    return spectrum * (1 + power / (power.mean() + TINY)).rsqrt()


class Details:
    """The detail for all readers that see the same as this one. Paint gets the dear, fine network if `sharp`."""

    def __init__(self, picture: Picture, reader: PixelReader, sharp: bool) -> None:
        self.picture = picture
        self.reader = reader
        self.levels = dict[int, Tensor]()
        self.locks = defaultdict[int, threading.Lock](threading.Lock)
        self.step = reader.cell / COARSE.samples
        self.sharp = sharp

    def extract(self, pose: Pose, grid: Grid) -> Tensor:
        """Return the detail on a grid of samples about a pose's origin: (1, rows, columns). It is 0 outside the copy."""
        inside = self.picture.covers([pose], grid, self.step)[0]
        is_paint = isinstance(self.reader.fine, PaintFilter)
        if is_paint and (pose.scale < MIN_SHARP_SCALE or not self.sharp):
            return self.reader.coarse.detail(self.picture.view([pose], grid, self.step, 1))[0].mul_(inside)
        fine = self.reader.fine.detail(self.picture.view([pose], grid, self.step, FINE.samples // COARSE.samples))[0]
        spectrum = transform_at_half_rate(fine)
        # The paint reader's network has dealt with edges already.
        return torch.fft.irfft2(spectrum if is_paint else whiten(spectrum)).mul_(inside)

    def extract_fine_square(self, tile: Pose, side: int) -> Tensor:
        """Return all of the detail in a square about a tile's origin, at the fine band's samples: (colours, 2 side, 2 side)."""
        grid = (2 * side, 2 * side)
        step = self.step / 2
        inside = self.picture.covers([tile], grid, step)[0]
        return self.reader.fine.detail(self.picture.view([tile], grid, step, 1))[0].mul_(inside)

    def get_level(self, number: int, longest: int) -> Tensor:
        """Return the upright copy at one of the stages' scales, as far as `longest` samples about its centre or further."""
        scale = math.exp(number * ZOOM_RANGE)
        width, height = self.picture.size
        columns = round_up_length(min(width / scale / self.step, longest))
        rows = round_up_length(min(height / scale / self.step, longest))
        with self.locks[number]:
            known = self.levels.get(number)
            if known is None or known.shape[1] < rows or known.shape[2] < columns:
                self.levels[number] = self.extract(Pose(0, scale), (rows, columns))
            return self.levels[number]

    def extract_square(self, tile: Pose, side: int, alone: bool) -> Tensor:
        """Return the detail in a square about a tile's origin. Tiles that are not `alone` at their scale lie on whole samples."""
        number = round(math.log(tile.scale) / ZOOM_RANGE)
        x = round(tile.shift_x / tile.scale / self.step)
        y = round(tile.shift_y / tile.scale / self.step)
        is_far_along_strip = 2 * max(abs(x), abs(y)) + side > MAX_SIDE_SAMPLES
        if is_far_along_strip or (alone and tile != Pose(0, tile.scale)):
            return self.extract(tile, (side, side))
        level = self.get_level(number, side if alone else MAX_SIDE_SAMPLES)
        return recentre(level, (side, side), x, y)
