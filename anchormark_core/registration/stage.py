"""A stage of the search: one kind of copy, and the grid of poses on which it is scanned."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

from ..media.geometry import Pose, Size
from ..readers.pixel import COARSE
from ..readers.store import DEMO_FAMILY

ZOOM_RANGE = 0.16  # between the logs of the scales at which the picture is resampled; the anchor is zoomed for the rest
TILE_SIDES = (64, 96, 128, 160, 192, 256, 320)  # in samples; quick lengths for an FFT
CORE = 0.85  # of the anchor's radius; what lies further out may wrap round a tile, at little loss
FIELD_RADIUS = 80  # cells of the field against which a piece is matched
ANY_ANGLE = 45  # a tilt that reaches from each quarter turn to the next

Flips = tuple[tuple[int, bool], ...]  # quarter turns, and whether mirrored
UPRIGHT: Flips = ((0, False), (0, True))
UNFLIPPED: Flips = ((0, False),)
TURNS: Flips = tuple((quarters, False) for quarters in range(4))
FLIPS: Flips = tuple((quarters, mirrored) for mirrored in (False, True) for quarters in range(4))
SIDEWAYS: Flips = tuple(each for each in FLIPS if each not in UPRIGHT)


def spaced(reach: float, step: float) -> list[float]:
    """The middles of equal parts, at most about `step` long, of -reach to reach."""
    count = max(round(2 * reach / step), 1)
    return [reach * ((2 * index + 1) / count - 1) for index in range(count)]


def tiling(lengths: Sequence[float], radius: float) -> tuple[int, Iterator[tuple[float, float]]]:
    """The side and centres, in samples, of the cheapest tiles that hold an anchor's core wherever it lies in an area."""
    overlap = 2 * CORE * radius * COARSE.samples

    def counts(side: int) -> list[int]:
        return [max(math.ceil((length - overlap) / (side - overlap)), 1) for length in lengths]

    sides = [side for side in TILE_SIDES if side >= 2 * (1.1 * radius + 2) * COARSE.samples] or [64 * math.ceil(overlap / 32)]
    side = min(sides, key=lambda side: math.prod(counts(side)) * side * (2 * side - overlap))
    across, down = ([(index - (count - 1) / 2) * (side - overlap) for index in range(count)] for count in counts(side))
    return side, ((x, y) for y in down for x in across)


class Families(Enum):
    """When a stage runs, and with which readers."""

    ALL = auto()
    REAL = auto()  # without the demo model's reader beside real ones, since its marks are strong
    GIVEN = auto()  # only if there is one reader
    UNKNOWN = auto()  # only if there are several, and as REAL


@dataclass(frozen=True, kw_only=True)
class Stage:
    name: str
    copies: str  # which it is for
    across: tuple[float, float] | None  # the copy's plausible side in cells, which sets the scales. None is the scale 1
    radius: float  # in cells: of the anchor, or for a piece, of the middle of the copy
    slip: float  # cells by which that rim moves from one pose of the grid to the next
    keep: int  # candidates of each reader that go on to refinement
    paint_slip: float = math.inf  # a finer one for the paint reader, since paint lies in finer detail than a mark in the noise
    across_if_given: float = 0.0  # a further limit of `across`, which one reader can afford
    least_scale: float = 0.0
    flips: Flips = FLIPS
    reach: float = math.inf  # cells by which the origin may lie from the copy's centre. Up to 1, no FFT is needed
    tilt: float = 0.0  # degrees on either side of each flip
    stretch: float = 1.0  # the greatest ratio of the two sides' factors
    zoom: float = ZOOM_RANGE / 2  # on either side of each scale
    piece: bool = False  # the copy's middle is sought in the field, and not the anchor in the copy
    between: bool = False  # whether to look between the samples too, which costs a quarter more
    families: Families = Families.ALL
    brief: bool = False  # whether it is also in the brief search, by which Seal looks for a mark that is there already
    # A plan fills these in for one copy.
    cell: int = 0
    scales: Sequence[float] = ()

    def readers(self, names: Sequence[str]) -> set[str]:
        """Those of a verifier's readers that take part."""
        if self.families in (Families.REAL, Families.UNKNOWN):
            return set(names) - {DEMO_FAMILY} or set(names)
        return set(names)

    @property
    def centred(self) -> bool:
        return self.reach <= 1

    @property
    def extent(self) -> int:
        """Half the side, in cells, of the square that holds the anchor in each of its variants."""
        return FIELD_RADIUS if self.piece else math.ceil(self.radius * math.sqrt(self.stretch) * math.exp(self.zoom) + 0.5)

    @property
    def widest(self) -> float:
        """The radius on which its peaks are first refined."""
        return FIELD_RADIUS if self.piece else self.radius

    @cached_property
    def variants(self) -> list[Pose]:
        step = self.slip / self.radius
        angles = spaced(self.tilt, math.degrees(step))
        # An odd count, so that the plain shape is one of them. Each side moves by half of a stretch.
        count = round(math.log(self.stretch) / (2 * step))
        stretches = [self.stretch ** (index / max(count, 1)) for index in range(-count, count + 1)]
        if self.tilt == ANY_ANGLE:
            angles = [angle - angles[0] for angle in angles]
        zooms = [1.0] if self.centred else [math.exp(each) for each in spaced(self.zoom, step)]
        return [Pose(angle, zoom, stretch=stretch) for stretch in stretches for zoom in zooms for angle in angles]

    def layout(self, size: Size) -> list[tuple[int, Pose]]:
        """Each tile's side, in samples, and its place."""
        if self.centred:
            side = 2 * COARSE.samples * self.extent + 2 * round(self.reach * COARSE.samples)
            zooms = spaced(self.zoom, self.slip / self.radius)
            return [(side, Pose(0, scale * math.exp(zoom))) for scale in self.scales for zoom in zooms]
        if self.piece:
            return [(2 * COARSE.samples * FIELD_RADIUS, Pose(0, scale)) for scale in self.scales]
        tiles = []
        for scale in self.scales:
            step = scale * self.cell / COARSE.samples
            side, centres = tiling(
                [min(each / step, 2 * (CORE * self.radius + self.reach) * COARSE.samples) for each in size], self.radius
            )
            tiles += [(side, Pose(0, scale, x * step, y * step)) for x, y in centres]
        return tiles

    def cost(self, side: int) -> float:
        """The cost of one tile, in samples transformed."""
        return side**2 * (len(self.variants) * len(self.flips) / (8 if self.centred else 1) + 8)
