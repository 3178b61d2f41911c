"""One key's anchor: its cells, and how each reader sees them."""

import math
import threading
from collections.abc import Sequence

import torch
from torch import Tensor

from ..common.cell_grid import Grid, recentre
from ..common.p_values import TINY
from ..keys.key import Key
from ..marking import anchor
from ..readers.paint import PaintFilter
from ..readers.pixel import FINE, PixelReader
from .resampling import double_rate, limit_band
from .stage import FIELD_RADIUS
from .template_shelf import TemplateShelf

MARGIN = 2  # cells beyond a rendering, in which the ringing of its filters dies down
QUICK_EXTENT = 4  # cells, of which half a side is a multiple, for the FFT


class AnchorPatterns:
    def __init__(self, key: Key, readers: Sequence[PixelReader], device: torch.device, shelf: TemplateShelf) -> None:
        self.key = key
        self.readers = readers
        self.device = device
        self.lock = threading.Lock()
        self.keyed: dict[int, Tensor] = {}  # by the readers' `frame_channels`
        self.shelf = shelf

    def get_cells(self, reader: PixelReader, grid: Grid) -> Tensor:
        """Return the keyed values on a square grid."""
        kind = reader.frame_channels
        with self.lock:
            if kind not in self.keyed or self.keyed[kind].shape[1] < grid[0]:
                channels = max(other.channels for other in self.readers if other.frame_channels == kind)
                self.keyed[kind] = reader.adapt_key(self.key).normals(anchor.LABEL, channels, grid, self.device)
            return recentre(self.keyed[kind][: reader.channels], grid)

    def render(self, reader: PixelReader, extent: int, any_angle: bool) -> Tensor:
        """Return what the scans match, at the fine band's samples and an RMS of 1: (1, side, side)."""
        wide = min(QUICK_EXTENT * math.ceil((extent + MARGIN) / QUICK_EXTENT), max(extent, FIELD_RADIUS))
        cells = self.get_cells(reader, (2 * wide, 2 * wide))
        if isinstance(reader.fine, PaintFilter):  # Seal's shaping leaves paint most like the coarse filter's pattern
            whole = double_rate(reader.coarse.soften().render(cells))
        else:
            whole = reader.fine.of_luma().render(cells)
        wide_side = 2 * wide * FINE.samples
        limited = limit_band(recentre(whole, (wide_side, wide_side)), any_angle)
        side = 2 * extent * FINE.samples
        return recentre(limited, (side, side)) / (limited.std() + TINY)

    def render_in_colour(self, reader: PixelReader, extent: int) -> Tensor:
        """Return all that the reader's fine filter matches: (3, side, side)."""
        cells = self.get_cells(reader, (2 * extent, 2 * extent))
        side = 2 * extent * FINE.samples
        return recentre(reader.fine.render(cells), (side, side))
