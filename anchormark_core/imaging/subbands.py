"""A picture's local frequencies: the cosine transform of overlapping blocks. It is a tight frame, so merging undoes `split`."""

import math

import torch
from torch import Tensor
from torch.nn import functional as F

BLOCK = 6  # samples a side
STRIDE = 2  # samples from one block to the next
SUBBANDS = BLOCK**2
OVERLAP = BLOCK // STRIDE  # blocks that cover a sample, along each side
PADDING = BLOCK - STRIDE  # so that as many blocks cover the edge as any other sample


def basis() -> Tensor:
    """Return the blocks' patterns, as (subbands, 1, block, block). The first is their mean."""
    steps = torch.arange(BLOCK, device="cpu")  # also under the meta device, where this would load torch's compiler
    waves = torch.cos(math.pi / BLOCK * steps[:, None] * (steps + 0.5))
    waves = F.normalize(waves, dim=1)
    return torch.einsum("ay,bx->abyx", waves, waves).reshape(SUBBANDS, 1, BLOCK, BLOCK)


def split(values: Tensor, patterns: Tensor) -> Tensor:
    """Transform (n, 1, rows, columns), both even, to (n, subbands, rows / 2 + 2, columns / 2 + 2)."""
    phases = F.pixel_unshuffle(F.pad(values, (PADDING,) * 4, "replicate"), STRIDE)
    return F.conv2d(phases.contiguous(memory_format=torch.channels_last), F.pixel_unshuffle(patterns, STRIDE))


def merge_subbands(subbands: Tensor, patterns: Tensor) -> Tensor:
    # As a matrix product and shifted sums, which is several times faster than a transposed convolution.
    count, _, rows, columns = subbands.shape
    blocks = (patterns.flatten(1).T * (STRIDE / BLOCK) ** 2) @ subbands.flatten(2)
    parts = blocks.view(count, OVERLAP, STRIDE, OVERLAP, STRIDE, rows, columns)
    for part_axis, axis in ((1, -2), (2, -1)):
        length = parts.shape[axis] - OVERLAP + 1
        shifted = [part.narrow(axis, OVERLAP - 1 - index, length) for index, part in enumerate(parts.unbind(part_axis))]
        parts = sum(shifted[1:], shifted[0])
    return F.pixel_shuffle(parts.flatten(1, 2), STRIDE)
