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
from .resampling import band_limited, doubled

EXTENTS = (48, 80)  # cells on each side of the origin, in which most stages' anchors fit, and all


class AnchorPatterns:
    def __init__(self, key: Key, readers: Sequence[PixelReader], device: torch.device) -> None:
        self.key = key
        self.readers = readers
        self.device = device
        self.lock = threading.Lock()
        self.keyed: dict[int, Tensor] = {}  # by the readers' `frame_channels`
        self.renderings: dict[tuple[PixelReader, int, bool], Tensor] = {}

    def cells(self, reader: PixelReader, grid: Grid) -> Tensor:
        """The keyed values on a square grid."""
        kind = reader.frame_channels
        with self.lock:
            if kind not in self.keyed or self.keyed[kind].shape[1] < grid[0]:
                channels = max(each.channels for each in self.readers if each.frame_channels == kind)
                self.keyed[kind] = reader.keyed(self.key).normals(anchor.LABEL, channels, grid, self.device)
            return recentre(self.keyed[kind][: reader.channels], grid)

    def rendered(self, reader: PixelReader, extent: int, any_angle: bool) -> Tensor:
        """What the scans match, at the fine band's samples and an RMS of 1: (1, side, side)."""
        wide = next((each for each in EXTENTS if each >= extent), extent)
        if (reader, wide, any_angle) not in self.renderings:
            cells = self.cells(reader, (2 * wide, 2 * wide))
            if isinstance(reader.fine, PaintFilter):  # Seal's shaping leaves paint most like the coarse filter's pattern
                whole = doubled(reader.coarse.softened().render(cells))
            else:
                whole = reader.fine.of_luma().render(cells)
            limited = band_limited(recentre(whole, (2 * wide * FINE.samples,) * 2), any_angle)
            self.renderings[reader, wide, any_angle] = limited / (limited.std() + TINY)
        return recentre(self.renderings[reader, wide, any_angle], (2 * extent * FINE.samples,) * 2)

    def in_colour(self, reader: PixelReader, extent: int) -> Tensor:
        """All that the reader's fine filter matches: (3, side, side)."""
        return recentre(reader.fine.render(self.cells(reader, (2 * extent,) * 2)), (2 * extent * FINE.samples,) * 2)
