"""A mark as Seal needs it: its patterns, the reader that sees them, and where they lie."""

import math
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from ..common.cell_grid import Grid, disc, grid_of, recentre
from ..common.p_values import score
from ..common.settings import DEFAULT
from ..keys.key import Key
from ..marking import anchor, cell_size_ruler
from ..marking.marker import Variant
from ..media.geometry import Pose, Size
from ..readers.pixel import PixelReader
from ..registration.stage_table import SMALL
from ..schemes import DEFAULT_SCHEME, SCHEMES
from ..verification.verdict import Verdict

SCHEME = SCHEMES[DEFAULT_SCHEME]
FIELD_AMPLITUDE = 0.35  # against the disc's, which gives the two about the same energy


@dataclass(frozen=True)
class Mark:
    reader: PixelReader
    pose: Pose
    payload: Tensor = field(repr=False)
    anchor: Tensor = field(repr=False)  # with its sign, at full amplitude everywhere
    radius: float
    needed: float  # the payload's score at which the message is read
    ruler: Tensor | float = field(default=0.0, repr=False)

    @classmethod
    def of(cls, key: Key, message: str, variant: Variant, reader: PixelReader, pose: Pose, size: Size, level: int = 0) -> "Mark":
        grid, device = reader.covered(size, pose), reader.fine.weights.device
        blank = torch.zeros(reader.channels, *grid, device=device)
        payload = SCHEME.embed(key, blank, message, variant.nonce)
        keyed = variant.polarity * key.normals(anchor.LABEL, reader.channels, grid, device)
        if level:
            blank[: cell_size_ruler.CHANNELS] = (
                cell_size_ruler.AMPLITUDE * cell_size_ruler.pattern(key, variant.nonce, level, grid, device)[: len(blank)]
            )
        original = reader.grid((round(size[0] / pose.scale), round(size[1] / pose.scale)))
        radius = max(anchor.radius(original, DEFAULT), SMALL)
        return cls(reader, pose, payload, keyed, radius, SCHEME.needed_score(message), blank)

    @property
    def grid(self) -> Grid:
        return grid_of(self.payload)

    def resized(self, factor: float) -> "Mark":
        return replace(self, pose=Pose(scale=factor).after(self.pose))

    def patterns(self) -> tuple[Tensor, Tensor]:
        """The cells to paint: those that carry the message, and those by which it is found."""
        inside = disc(self.grid, self.radius, self.payload.device)
        # A piece of a small picture is too small to read, so there the field only steadies the pose.
        field = FIELD_AMPLITUDE * min(max(math.sqrt(math.prod(self.grid)) / 128, 0.55), 1)
        return self.payload * torch.where(inside, 0.7, 1.0) + self.ruler, self.anchor * torch.where(inside, 1.0, field)


def polarity_of(verdict: Verdict) -> int:
    cells = verdict.estimate.cells
    keyed = anchor.keyed_disc(verdict.key, len(cells), anchor.SEARCH_RADII[1], cells.device)
    field = score(cells, verdict.key.normals(anchor.LABEL, len(cells), grid_of(cells), cells.device))
    return 1 if score(recentre(cells, grid_of(keyed)), keyed) + field > 0 else -1
