"""How much change each place in a picture can hide. Values are in 8-bit grey levels, at the fine band's samples."""

from enum import IntEnum
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from ..common.p_values import TINY
from ..imaging.filters import blur

FLAT_TEXTURE = 0.06  # texture below this is no texture: it is what rounding leaves of a plain colour
SMOOTH_TEXTURE = 0.3  # texture below this is that of a sky or a gradient, which takes only the faintest paint
MIN_LIMIT = 1.0  # the RMS of that paint
LIMIT_PER_TEXTURE = 2.5  # the RMS that each further grey level of texture allows
ORDERLY_SHARE = 0.4  # what detail that runs one way hides, as a share of what the same amount of other detail does
PLAIN_REACH = 9  # samples from a plain colour within which activity is taken for its outline


class Coverage(IntEnum):
    """What may be touched. Each step is taken only if the one before leaves the mark too weak."""

    TEXTURE = 0
    FLAT_COLOUR = 1
    PAPER = 2  # plain white and black too


class Allowance(NamedTuple):
    """What each place of a picture takes."""

    textured: Tensor  # how far it takes shaped paint
    plain: Tensor  # how far it takes even paint
    limit: Tensor  # its greatest local RMS


def erode(values: Tensor, side: int) -> Tensor:
    """Return the least value in a square about each place."""
    values = -F.max_pool2d(-values, (1, side), 1, (0, side // 2))
    return -F.max_pool2d(-values, (side, 1), 1, (side // 2, 0))


def is_paper(luma: Tensor) -> Tensor:
    """Tell where the picture is white or black."""
    return (luma - 0.5).abs() > 0.49


def measure_texture(luma: Tensor) -> Tensor:
    """Measure fine activity with thin lines and edges eroded away, since those hide nothing in the plain areas beside them."""
    activity = blur((luma - blur(luma, 1.0)).abs_(), 0.8) * 255
    beside_flat = erode(activity, 2 * PLAIN_REACH + 1) < FLAT_TEXTURE / 3
    beside_paper = erode(1 - is_paper(luma).float(), 5) == 0
    eroded = erode(activity, 5).masked_fill_(beside_flat | beside_paper, 0)
    return blur(eroded, 1.5)


def measure_disorder(luma: Tensor) -> Tensor:
    """Return 1 where detail runs every way, as in leaves, and 0 where it runs one way, as in hair, which hides no blotches."""
    high = luma - blur(luma, 2.0)
    down = high.roll(-1, 2) - high.roll(1, 2)
    across = high.roll(-1, 3) - high.roll(1, 3)
    structure_tensor = blur(torch.cat([down * down, down * across, across * across], 1), 2.0)
    yy, xy, xx = structure_tensor.split(1, 1)
    coherence = ((yy - xx).square() + 4 * xy.square()).sqrt() / (yy + xx + TINY)
    return (2.2 * (1 - coherence)).clamp(0, 1)


def allowance(luma: Tensor, coverage: Coverage) -> Allowance:
    """Measure what each place can hide, in a brightness of the shape (1, 1, rows, columns)."""
    busy = measure_texture(luma)
    textured = (busy - FLAT_TEXTURE).clamp(min=0) / (busy + FLAT_TEXTURE)
    plain = torch.zeros_like(busy)
    if coverage == Coverage.PAPER:
        plain = 1 - textured
    elif coverage > Coverage.TEXTURE:
        plain = (1 - textured) * ~is_paper(luma)
    hidden = busy * torch.lerp(measure_disorder(luma), torch.ones_like(busy), ORDERLY_SHARE)
    limit = MIN_LIMIT + LIMIT_PER_TEXTURE * (hidden - SMOOTH_TEXTURE).clamp(min=0)
    return Allowance(textured, plain, limit)


def ground(luma: Tensor, coverage: Coverage) -> Tensor | float:
    """Return what to add to plain white and black, so that paint has room on both sides."""
    if coverage < Coverage.PAPER:
        return 0.0
    on_black = (1 - 255 * luma).clamp(0, 1)
    on_white = (255 * luma - 254).clamp(0, 1)
    return on_black - on_white
