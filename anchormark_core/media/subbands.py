"""A picture's local frequencies: the cosine transform of overlapping blocks. It is a tight frame, so `merged` undoes `split`."""

import math

import torch
from torch import Tensor
from torch.nn import functional as F

BLOCK, STRIDE = 6, 2  # samples
SUBBANDS = BLOCK**2
PADDING = BLOCK - STRIDE  # so that as many blocks cover the edge as any other sample


def basis() -> Tensor:
    """The blocks' patterns, as (subbands, 1, block, block). The first is their mean."""
    waves = torch.cos(math.pi / BLOCK * torch.arange(BLOCK)[:, None] * (torch.arange(BLOCK) + 0.5))
    waves = F.normalize(waves, dim=1)
    return torch.einsum("ay,bx->abyx", waves, waves).reshape(SUBBANDS, 1, BLOCK, BLOCK)


def split(values: Tensor, patterns: Tensor) -> Tensor:
    """From (n, 1, rows, columns), both even, to (n, subbands, rows / 2 + 2, columns / 2 + 2)."""
    phases = F.pixel_unshuffle(F.pad(values, (PADDING,) * 4, "replicate"), STRIDE)
    return F.conv2d(phases.contiguous(memory_format=torch.channels_last), F.pixel_unshuffle(patterns, STRIDE))


def merged(subbands: Tensor, patterns: Tensor) -> Tensor:
    # As a plain convolution with a channel for each phase, which is several times faster than a transposed one.
    phases = F.pixel_unshuffle(patterns, STRIDE).flip(2, 3).transpose(0, 1) * (STRIDE / BLOCK) ** 2
    return F.pixel_shuffle(F.conv2d(subbands, phases), STRIDE).contiguous()
