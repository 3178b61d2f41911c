"""A master's brightness, which the ledger keeps. The layer's grid and its amplitude follow from it alone."""

import io
import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import torch
from PIL import Image
from torch import Tensor
from torch.nn import functional as F

from ..common.cell_grid import Grid
from ..imaging.filters import blur, luma, resize_to, size_of
from ..imaging.geometry import Size
from ..ledger.errors import LedgerError
from ..ledger.small_copies import DAMAGED

HEADER = b"master 1\n"
AREA = 1024 * 1024  # pixels, at most. Finer detail would not outlast a site's resizing
CELL = 2  # pixels
BLOCKS = 8  # across and down, each of which is scored by itself
PAPER = 2.5  # levels from white or black, within which a place has no room for the layer
MIN_ROOM = 0.25  # of the picture. With less, as in line art, its white and black take the layer too
FLAT_DETAIL = 0.25  # levels that are added to the detail, so that a sky still takes a little
MAX_DETAIL = 8.0  # levels, beyond which more detail takes no more


def erode(values: Tensor, side: int) -> Tensor:
    return -F.max_pool2d(-values, side, 1, side // 2)


@dataclass(frozen=True)
class Reference:
    brightness: Tensor = field(repr=False)  # (1, height, width), in whole levels of 255
    is_opaque: Tensor = field(repr=False)  # of the same shape

    @classmethod
    def of(cls, pixels: Tensor, alpha: Tensor | None) -> "Reference":
        width, height = size_of(pixels)
        factor = min(math.sqrt(AREA / (width * height)), 1)
        unit = CELL * BLOCKS
        size = max(round(width * factor / unit), 1) * unit, max(round(height * factor / unit), 1) * unit
        brightness = (255 * resize_to(luma(pixels.float()), *size)).round().cpu()
        opacity = torch.ones_like(brightness) if alpha is None else resize_to(alpha[None].float(), *size).cpu()
        return cls(brightness, opacity > 0.98)

    @classmethod
    def decode(cls, data: bytes) -> "Reference":
        if not data.startswith(HEADER):
            raise LedgerError("A master in the ledger is damaged, or from a newer AnchorMark.")
        try:
            image = Image.open(io.BytesIO(data.removeprefix(HEADER)), formats=["PNG"]).convert("LA")
        except (OSError, SyntaxError):
            raise LedgerError(DAMAGED) from None
        brightness, alpha = torch.from_numpy(np.array(image)).permute(2, 0, 1)[:, None]
        return cls(brightness.float(), alpha > 0)

    def encode(self) -> bytes:
        image = Image.fromarray(self.brightness[0].byte().numpy())
        if not self.is_opaque.all():
            image.putalpha(Image.fromarray(self.is_opaque[0].byte().numpy() * 255))
        buffer = io.BytesIO()
        image.save(buffer, "PNG")
        return HEADER + buffer.getvalue()

    @property
    def size(self) -> Size:
        return size_of(self.brightness)

    @property
    def grid(self) -> Grid:
        width, height = self.size
        return height // CELL, width // CELL

    @cached_property
    def amplitude(self) -> Tensor:
        """The layer's strength in each cell, up to one factor. Lines and edges are eroded away, since they hide nothing."""
        brightness = self.brightness[None]
        activity = F.avg_pool2d((brightness - blur(brightness, 2.0)).abs(), CELL)
        detail = blur(erode(blur(activity, 1.0), 5), 1.5).clamp(max=MAX_DETAIL)
        has_room = self.is_opaque & ((blur(brightness, 1.0) - 127.5).abs() < 127.5 - PAPER)
        if has_room.sum() < MIN_ROOM * self.is_opaque.sum():
            has_room = self.is_opaque[None]
        return ((detail + FLAT_DETAIL).sqrt() * erode(F.avg_pool2d(has_room.float(), CELL), 3))[0, 0]
