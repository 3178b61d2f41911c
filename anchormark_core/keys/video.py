"""Keyed values for video. The cells of all latent frames are stacked as channels, so a clip is marked like one deep picture."""

import math

import torch
from torch import Tensor

from ..common.cell_grid import Grid
from .key import Key

PERIOD = 128  # latent frames after which the addresses start again, so that a search for any stretch has an end


def label_at(label: str, time: int) -> str:
    """Return the label for one latent frame. The first latent frame has a still picture's values."""
    phase = time % PERIOD
    return f"{label}/{phase}" if phase else label


class VideoKey(Key):
    """A key whose channels run through the latent frames from `first` on, `channels` to each."""

    __slots__ = ("channels", "first", "still")

    def __init__(self, still: Key, channels: int, first: int = 0) -> None:
        super().__init__(still.reveal())
        self.still = still
        self.channels = channels
        self.first = first

    def words(self, label: str, channels: int, grid: Grid, device: torch.device) -> Tensor:
        times = range(self.first, self.first + math.ceil(channels / self.channels))
        frames = [self.still.words(label_at(label, time), self.channels, grid, device) for time in times]
        return torch.cat(frames)[:channels]
