"""A mark as Seal needs it: its patterns, the reader that sees them, and where they lie."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import torch
from torch import Tensor

from ..common.cell_grid import Grid, disc, grid_of, recentre
from ..common.p_values import score
from ..common.settings import DEFAULT
from ..imaging.filters import luma
from ..imaging.geometry import Pose, Size
from ..imaging.pose_sampling import Picture
from ..keys.key import Key
from ..marking import anchor, cell_size_ruler
from ..marking.marker import Variant
from ..readers.paint import best_for_paint, paint_reader
from ..readers.pixel import PixelReader
from ..schemes.anchormark import NONCE_BYTES, AnchorMarkScheme
from ..verification.hypothesis_count import NONCES
from ..verification.verdict import Verdict

SCHEME = AnchorMarkScheme()
IN_DISC = 0.35  # the payload's amplitude there. The disc can hide only so much, and the anchor needs it more
CROP = 0.75  # of each side, that is left in a repost
# radii in cells, within which the scans look for the anchor
SMALL = 13
LARGE = 22
FIELD = 52
COARSEST_CELL = 16  # pixels
ROOMY = 67  # cells across, from which a copy shows the large anchor


def can_be_painted(reader: PixelReader) -> bool:
    """Whether more of this reader's mark can be painted. Through larger cells, that would be blotches and not grain."""
    return reader.cell <= COARSEST_CELL


def scanned_radius(across: float) -> int:
    """The part of the anchor by which a turned and cropped copy of so many cells across is found."""
    return LARGE if across > ROOMY else SMALL


def centred_radii(across: float) -> list[int]:
    """The parts of the anchor by which a copy that has kept its centre is found."""
    return [SMALL, LARGE, FIELD] if across > ROOMY else [SMALL]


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
        key = reader.keyed(key)
        grid = reader.covered(size, pose)
        device = reader.fine.weights.device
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

    @cached_property
    def best_reader(self) -> PixelReader:
        return best_for_paint(self.reader)

    def score_in(self, copy: Picture, pose: Pose) -> float:
        """The payload's score in a copy, where `pose` is the mark's in it."""
        grid = min(self.grid[0], (shown := self.reader.covered(copy.size, pose))[0]), min(self.grid[1], shown[1])
        return float(score(self.best_reader.read(copy, pose, grid), recentre(self.payload, grid)))

    def payload_cells(self) -> Tensor:
        """The cells to paint for the payload and the ruler."""
        return self.payload * torch.where(disc(self.grid, self.radius, self.payload.device), IN_DISC, 1.0) + self.ruler


def polarity_of(verdict: Verdict) -> int:
    cells = verdict.estimate.cells
    keyed = anchor.keyed_disc(verdict.key, len(cells), anchor.SEARCH_RADII[1], cells.device)
    field = score(cells, verdict.key.normals(anchor.LABEL, len(cells), grid_of(cells), cells.device))
    return 1 if score(recentre(cells, grid_of(keyed)), keyed) + field > 0 else -1


def fresh_variant(key: Key, message: str, digest: bytes, copy: Picture, pose: Pose) -> Variant:
    """Of many variants that follow from a picture's `digest`, the one whose mark the picture already resembles most."""
    reader = paint_reader().to(copy.device)
    estimate = reader.read(copy, pose, reader.covered(copy.size, pose))
    first = int.from_bytes(key.digest("v2/seal", digest)[:NONCE_BYTES], "little")
    nonces = [((first + index) % 256**NONCE_BYTES).to_bytes(NONCE_BYTES, "little") for index in range(NONCES)]
    keyed = anchor.keyed_disc(key, reader.channels, scanned_radius(CROP * math.sqrt(estimate[0].numel())), copy.device)
    coarse = reader.coarse.softened()
    seen = coarse.apply(coarse.look(Picture(luma(copy.pixels)), [pose], grid_of(keyed), reader.cell))[0]
    return Variant(SCHEME.likeliest_nonce(key, estimate, message, nonces), 1 if (seen * keyed).sum() > 0 else -1)
