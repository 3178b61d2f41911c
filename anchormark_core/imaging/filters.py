"""Blurring, resizing and brightness, for every stage that works on pixels."""

import math

from torch import Tensor
from torch.nn import functional as F

from .geometry import Size

LUMA_CHROMA = ((0.299, 0.587, 0.114), (-0.169, -0.331, 0.5), (0.5, -0.419, -0.081))


def blur(pictures: Tensor, sigma: float) -> Tensor:
    """Apply a Gaussian blur by shifted sums, which on three channels is several times faster than a convolution."""
    reach = math.ceil(2.5 * sigma)
    weights = [math.exp(-(offset**2) / (2 * sigma**2)) for offset in range(-reach, reach + 1)]
    total = sum(weights)
    result = F.pad(pictures, (reach,) * 4, "replicate")
    for axis in (2, 3):
        source = result
        length = pictures.shape[axis]
        result = source.narrow(axis, 0, length) * (weights[0] / total)
        for offset, weight in enumerate(weights[1:], 1):
            result.add_(source.narrow(axis, offset, length), alpha=weight / total)
    return result


def luma(pixels: Tensor) -> Tensor:
    """Return the brightness, from (3, height, width) to (1, height, width)."""
    weights = pixels.new_tensor(LUMA_CHROMA[:1])
    return (weights @ pixels.flatten(1)).view(1, *pixels.shape[1:])


def resize_to(pixels: Tensor, width: float, height: float) -> Tensor:
    rows = max(round(height), 1)
    columns = max(round(width), 1)
    return F.interpolate(pixels[None], (rows, columns), mode="bicubic", antialias=True)[0].clamp(0, 1)


def resize(pixels: Tensor, factor: float) -> Tensor:
    return resize_to(pixels, pixels.shape[2] * factor, pixels.shape[1] * factor)


def shrink_to_fit(pixels: Tensor, longest: float) -> Tensor:
    """Return the picture, shrunk if its longer side is above `longest`."""
    side = max(pixels.shape)
    return resize(pixels, longest / side) if side > longest else pixels


def size_of(pixels: Tensor) -> Size:
    return pixels.shape[2], pixels.shape[1]
