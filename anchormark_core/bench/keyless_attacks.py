"""What someone with the shipped readers and no key can do to a mark: lift it onto another picture, or take it out."""

import torch
from torch import Tensor
from torch.nn import functional as F

from ..common.p_values import score
from ..media.filters import LUMA_CHROMA
from ..media.geometry import Pose
from ..media.resampling import Picture, carried
from ..readers.pixel import FINE, PixelReader
from ..sealing.painter import rms, uphill

STEPS = 8


def read(reader: PixelReader, pixels: Tensor, pose: Pose) -> Tensor:
    picture = Picture(pixels)
    return reader.read(picture, pose, reader.covered(picture.size, pose))


def ascent(reader: PixelReader, pixels: Tensor, pose: Pose, cells: Tensor, cancelling: bool = True) -> Tensor:
    """The change of colours, at an RMS of 1, that makes the picture read most like `cells`."""
    picture, colours = Picture(pixels), pixels.new_tensor(LUMA_CHROMA)
    grid = cells.shape[1] + 2 * FINE.margin, cells.shape[2] + 2 * FINE.margin
    seen = F.conv2d(picture.view([pose], grid, reader.cell, FINE.samples), colours[..., None, None])
    gradient = F.conv2d(uphill(seen, reader.fine, cells, cancelling), colours.T[..., None, None])[0]
    change = carried(gradient, pose, reader.cell / FINE.samples, picture.size)
    return change / rms(change)


def in_eight_bits(pixels: Tensor) -> Tensor:
    return (pixels.clamp(0, 1) * 255).round() / 255


def lifted(marked: Tensor, host: Tensor, reader: PixelReader, pose: Pose, psnr: float) -> Tensor:
    """`host`, painted to read as `marked` does. Both have one size."""
    wanted, change = read(reader, marked, pose), torch.zeros_like(host)
    for _ in range(STEPS):
        change += ascent(reader, host + change, pose, wanted) * 10 ** (-psnr / 20) / STEPS
    return in_eight_bits(host + change * 10 ** (-psnr / 20) / rms(change))


def scrubbed(marked: Tensor, reader: PixelReader, pose: Pose, left: float) -> Tensor:
    """The picture, changed until the reader sees only the share `left` of what it saw. The mark is somewhere in that."""
    first, pixels, probe = read(reader, marked, pose), marked, 0.002

    def likeness(candidate: Tensor) -> float:
        return float(score(read(reader, candidate, pose), first) / score(first, first))

    for _ in range(4 * STEPS):
        if (now := likeness(pixels)) < left + 0.01:
            break
        down = -ascent(reader, pixels, pose, first, cancelling=False)
        slope = max(now - likeness(pixels + probe * down), 1e-4) / probe
        pixels = (pixels + min((now - left) / slope, 0.003) * down).clamp(0, 1)
    return in_eight_bits(pixels)
