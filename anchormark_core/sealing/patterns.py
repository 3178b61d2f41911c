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
from ..verification.budget import NONCES
from ..verification.verdict import Verdict

SCHEME = AnchorMarkScheme()
PAYLOAD_IN_DISC = 0.35  # the payload's amplitude there. The disc can hide only so much, and the anchor needs it more
CROP = 0.75  # of each side, that is left in a repost
# The scans look for the anchor within these radii.
SMALL_RADIUS = 13  # cells
LARGE_RADIUS = 22  # cells
FIELD_RADIUS = 52  # cells
MAX_PAINTED_CELL = 16  # pixels
MIN_CELLS_FOR_LARGE = 67  # cells across, from which a copy shows the large anchor


def can_be_painted(reader: PixelReader) -> bool:
    """Tell whether more of this reader's mark can be painted. Through larger cells, that would be blotches and not grain."""
    return reader.cell <= MAX_PAINTED_CELL


def scanned_radius(across: float) -> int:
    """Return the part of the anchor by which a turned and cropped copy of so many cells across is found."""
    return LARGE_RADIUS if across > MIN_CELLS_FOR_LARGE else SMALL_RADIUS


def centred_radii(across: float) -> list[int]:
    """Return the parts of the anchor by which a copy that has kept its centre is found."""
    return [SMALL_RADIUS, LARGE_RADIUS, FIELD_RADIUS] if across > MIN_CELLS_FOR_LARGE else [SMALL_RADIUS]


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
        key = reader.adapt_key(key)
        grid = reader.covering_grid(size, pose)
        device = reader.fine.weights.device
        blank = torch.zeros(reader.channels, *grid, device=device)
        payload = SCHEME.embed(key, blank, message, variant.nonce)
        keyed = variant.polarity * key.normals(anchor.LABEL, reader.channels, grid, device)
        if level:
            ruler = cell_size_ruler.pattern(key, variant.nonce, level, grid, device)
            blank[: cell_size_ruler.CHANNELS] = cell_size_ruler.AMPLITUDE * ruler[: len(blank)]
        width, height = size
        original_size = (round(width / pose.scale), round(height / pose.scale))
        radius = max(anchor.radius(reader.grid(original_size), DEFAULT), SMALL_RADIUS)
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
        """Return the payload's score in a copy, where `pose` is the mark's in it."""
        shown = self.reader.covering_grid(copy.size, pose)
        grid = min(self.grid[0], shown[0]), min(self.grid[1], shown[1])
        cells = self.best_reader.read(copy, pose, grid)
        return float(score(cells, recentre(self.payload, grid)))

    def payload_cells(self) -> Tensor:
        """Return the cells to paint for the payload and the ruler."""
        in_disc = disc(self.grid, self.radius, self.payload.device)
        return self.payload * torch.where(in_disc, PAYLOAD_IN_DISC, 1.0) + self.ruler


def polarity_of(verdict: Verdict) -> int:
    cells = verdict.estimate.cells
    keyed_disc = anchor.keyed_disc(verdict.key, len(cells), anchor.SEARCH_RADII[1], cells.device)
    keyed_field = verdict.key.normals(anchor.LABEL, len(cells), grid_of(cells), cells.device)
    field_score = score(cells, keyed_field)
    disc_score = score(recentre(cells, grid_of(keyed_disc)), keyed_disc)
    return 1 if disc_score + field_score > 0 else -1


def choose_fresh_variant(key: Key, message: str, digest: bytes, copy: Picture, pose: Pose) -> Variant:
    """Of many variants that follow from a picture's `digest`, choose the one whose mark the picture already resembles most."""
    reader = paint_reader().to(copy.device)
    estimate = reader.read(copy, pose, reader.covering_grid(copy.size, pose))
    first = int.from_bytes(key.digest("v2/seal", digest)[:NONCE_BYTES], "little")
    numbers = [(first + index) % 256**NONCE_BYTES for index in range(NONCES)]
    nonces = [number.to_bytes(NONCE_BYTES, "little") for number in numbers]
    across = CROP * math.sqrt(estimate[0].numel())
    keyed = anchor.keyed_disc(key, reader.channels, scanned_radius(across), copy.device)
    coarse = reader.coarse.soften()
    view = coarse.look(Picture(luma(copy.pixels)), [pose], grid_of(keyed), reader.cell)
    seen = coarse.apply(view)[0]
    nonce = SCHEME.find_likeliest_nonce(key, estimate, message, nonces)
    polarity = 1 if (seen * keyed).sum() > 0 else -1
    return Variant(nonce, polarity)
