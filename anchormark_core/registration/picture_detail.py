"""A picture's detail at the coarse band's samples, as the scan matches it: plain, or as the paint reader's network sees it."""

import math
import threading
from collections import defaultdict
from collections.abc import Sequence

import torch
from torch import Tensor

from ..common.p_values import TINY
from ..media.filters import blur
from ..media.geometry import Pose
from ..media.pose_sampling import Picture, centres, lookup
from ..readers.pixel import COARSE, Filter, detail
from .stage import ZOOM_RANGE

LONGEST = 2048  # samples of a side that the network sees. Only a strip has more


class PlainDetails:
    def __init__(self, picture: Picture) -> None:
        self.picture = picture

    def squares(self, poses: Sequence[Pose], side: int, step: float) -> Tensor:
        """The detail in a square of `side` samples, `step` pixels apart, about each pose's origin."""
        return detail(self.picture.view(poses, (side, side), step, 1), COARSE)

    def whitened(self, details: Tensor) -> Tensor:
        """Flatten the spectrum's peaks. Long straight edges put their energy there, and would match some poses by chance."""
        spectrum = torch.fft.rfft2(details)
        power = blur(torch.view_as_real(spectrum).square().sum(-1), 2.0)
        return torch.fft.irfft2(spectrum * (1 + power / (power.mean() + TINY)).rsqrt(), s=details.shape[2:])


class PaintDetails(PlainDetails):
    """The network is too dear to run on every square, so it runs once at each scale, and squares are cut from that."""

    def __init__(self, picture: Picture, reader: Filter) -> None:
        super().__init__(picture)
        self.reader, self.levels, self.locks = reader, dict[int, Tensor](), defaultdict[int, threading.Lock](threading.Lock)

    def level(self, number: int, step: float) -> Tensor:
        with self.locks[number]:
            if number not in self.levels:
                scale = math.exp(number * ZOOM_RANGE)
                columns, rows = (min(2 * math.ceil(side / scale / step / 2), LONGEST) for side in self.picture.size)
                self.levels[number] = self.reader.detail(self.picture.view([Pose(0, scale)], (rows, columns), step, 1))[0]
        return self.levels[number]

    def squares(self, poses: Sequence[Pose], side: int, step: float) -> Tensor:
        y, x = (each * step for each in centres((side, side), self.picture.device))

        def square(pose: Pose) -> Tensor:
            number = round(math.log(pose.scale) / ZOOM_RANGE)
            return lookup(self.level(number, step), [pose], y, x, step * math.exp(number * ZOOM_RANGE), "bicubic")

        return torch.cat([square(pose) for pose in poses])

    def whitened(self, details: Tensor) -> Tensor:
        """The same detail, since the network has dealt with edges already."""
        return details
