"""One key's anchor: its cells, and how each reader sees them. Each is made once for all stages."""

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

EXTENTS = (48, 80)  # cells on each side of the origin, in which most stages' anchors fit, and all


class AnchorPatterns:
    def __init__(self, key: Key, readers: Sequence[PixelReader], device: torch.device) -> None:
        self.key = key
        self.readers = readers
        self.device = device
        self.lock = threading.Lock()
        self.keyed: dict[int, Tensor] = {}  # by the readers' `frame_channels`
        self.renderings: dict[tuple[PixelReader, int, bool], Tensor] = {}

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
        wide = next((usual for usual in EXTENTS if usual >= extent), extent)
        if (reader, wide, any_angle) not in self.renderings:
            cells = self.get_cells(reader, (2 * wide, 2 * wide))
            if isinstance(reader.fine, PaintFilter):  # Seal's shaping leaves paint most like the coarse filter's pattern
                whole = double_rate(reader.coarse.soften().render(cells))
            else:
                whole = reader.fine.of_luma().render(cells)
            wide_side = 2 * wide * FINE.samples
            limited = limit_band(recentre(whole, (wide_side, wide_side)), any_angle)
            self.renderings[reader, wide, any_angle] = limited / (limited.std() + TINY)
        side = 2 * extent * FINE.samples
        return recentre(self.renderings[reader, wide, any_angle], (side, side))

    def render_in_colour(self, reader: PixelReader, extent: int) -> Tensor:
        """Return all that the reader's fine filter matches: (3, side, side)."""
        cells = self.get_cells(reader, (2 * extent, 2 * extent))
        side = 2 * extent * FINE.samples
        return recentre(reader.fine.render(cells), (side, side))
