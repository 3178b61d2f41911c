"""How much change each place in a picture can hide. Values are in 8-bit grey levels, at the fine band's samples."""

from enum import IntEnum

import torch
from torch import Tensor
from torch.nn import functional as F

from ..common.p_values import TINY
from ..imaging.filters import blur

FLAT = 0.06  # texture below this is no texture: it is what rounding leaves of a plain colour
SMOOTH = 0.3  # texture below this is that of a sky or a gradient, which takes only the faintest paint
FAINTEST = 1.0  # the RMS of that paint
PER_TEXTURE = 2.5
ORDERLY = 0.4  # what detail that runs one way hides, as a share of what the same amount of other detail does
PLAIN_REACH = 9  # samples from a plain colour within which activity is taken for its outline


class Coverage(IntEnum):
    """What may be touched. Each step is taken only if the one before leaves the mark too weak."""

    TEXTURE = 0
    FLAT_COLOUR = 1
    PAPER = 2  # plain white and black too


def least_nearby(values: Tensor, side: int) -> Tensor:
    for kernel, padding in (((1, side), (0, side // 2)), ((side, 1), (side // 2, 0))):
        values = -F.max_pool2d(-values, kernel, 1, padding)
    return values


def is_paper(luma: Tensor) -> Tensor:
    """Where it is white or black."""
    return (luma - 0.5).abs() > 0.49


def texture(luma: Tensor) -> Tensor:
    """Fine activity with thin lines and edges eroded away, since those hide nothing in the plain areas beside them."""
    activity = blur((luma - blur(luma, 1.0)).abs_(), 0.8) * 255
    beside_plain = (least_nearby(activity, 2 * PLAIN_REACH + 1) < FLAT / 3) | (least_nearby(1 - is_paper(luma).float(), 5) == 0)
    return blur(least_nearby(activity, 5).masked_fill_(beside_plain, 0), 1.5)


def disorder(luma: Tensor) -> Tensor:
    """1 where detail runs every way, as in leaves, and 0 where it runs one way, as in hair, which hides no blotches."""
    high = luma - blur(luma, 2.0)
    down, across = (high.roll(-1, axis) - high.roll(1, axis) for axis in (2, 3))
    a, b, c = blur(torch.cat([down * down, down * across, across * across], 1), 2.0).split(1, 1)
    coherence = ((a - c).square() + 4 * b.square()).sqrt() / (a + c + TINY)
    return (2.2 * (1 - coherence)).clamp(0, 1)


def allowance(luma: Tensor, coverage: Coverage) -> tuple[Tensor, Tensor, Tensor]:
    """For each place of (1, 1, rows, columns): how far it takes shaped paint, how far even paint, and its greatest local RMS."""
    busy = texture(luma)
    textured = (busy - FLAT).clamp(min=0) / (busy + FLAT)
    plain = torch.zeros_like(busy)
    if coverage > Coverage.TEXTURE:
        plain = (1 - textured) if coverage == Coverage.PAPER else (1 - textured) * ~is_paper(luma)
    hidden = busy * torch.lerp(disorder(luma), torch.ones_like(busy), ORDERLY)
    return textured, plain, FAINTEST + PER_TEXTURE * (hidden - SMOOTH).clamp(min=0)


def ground(luma: Tensor, coverage: Coverage) -> Tensor | float:
    """What to add to plain white and black, so that paint has room on both sides."""
    return 0.0 if coverage < Coverage.PAPER else (1 - 255 * luma).clamp(0, 1) - (255 * luma - 254).clamp(0, 1)
