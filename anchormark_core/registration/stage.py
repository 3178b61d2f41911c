"""A stage of the search: one kind of copy, and the grid of poses on which it is scanned."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

from ..imaging.geometry import Pose
from .window import Window

CELL = 8  # pixels. The scans take every reader's cells for this size, so a larger one is only a larger scale to them
ZOOM_RANGE = 0.16  # between the logs of the scales at which the picture is resampled; the anchor is zoomed for the rest
FIELD_RADIUS = 80  # cells of the field against which a piece is matched
SMALLEST_DISC = 13  # cells: the anchor's radius in an original of 512 px
ANY_ANGLE = 45  # a tilt that reaches from each quarter turn to the next

Flips = tuple[tuple[int, bool], ...]  # quarter turns, and whether mirrored
UPRIGHT: Flips = ((0, False), (0, True))
UNFLIPPED: Flips = ((0, False),)
TURNS: Flips = tuple((quarters, False) for quarters in range(4))
FLIPS: Flips = tuple((quarters, mirrored) for mirrored in (False, True) for quarters in range(4))
SIDEWAYS: Flips = tuple(each for each in FLIPS if each not in UPRIGHT)


def spaced(reach: float, step: float) -> list[float]:
    """The middles of equal parts, at most about `step` long, of -reach to reach. They are moved so that one is 0."""
    count = max(round(2 * reach / step), 1)
    return [2 * reach / count * (index - count // 2) for index in range(count)]


class Effort(Enum):
    THOROUGH = auto()  # for a family that is named, or that the key is known to be used with, and for all in the deep search
    USUAL = auto()  # for each family, if the key is not known to be used with any
    SLIGHT = auto()  # for the families that the key is not known to be used with


class Paint(Enum):
    """How a stage scans for paint."""

    PLAIN = auto()  # only with the plain embedding filter, which sees half as much of it
    COARSE = auto()  # with the paint reader too
    SHARP = auto()  # with its fine network, which sees a quarter more and takes four times as long


class Scan(Enum):
    """What is unknown of a copy, which decides how it is scanned."""

    TURNED = auto()  # its centre is the original's, and its angle and scale are free
    STRETCHED = auto()  # its centre is the original's, and the scale of each side is free
    SHIFTED = auto()  # the anchor lies somewhere in it
    PIECE = auto()  # its middle lies somewhere in the anchor's field


@dataclass(frozen=True, kw_only=True)
class Stage:
    name: str
    copies: str  # which it is for
    scan: Scan
    across: tuple[float, float] | None  # the copy's plausible side in cells, which sets the scales. None is the scale 1
    radius: float  # in cells: of the anchor, or for a piece, of the middle of the copy
    slip: float  # cells by which that rim moves from one pose of the grid to the next
    keep: int  # candidates of each scan that go on to refinement
    core: float = math.inf  # the radius beyond which cells count less, where the anchor's disc may well end
    least_scale: float = 0.0
    flips: Flips = FLIPS
    reach: float = math.inf  # cells by which the origin may lie from the copy's centre
    tilt: float = 0.0  # degrees on either side of each flip
    stretch: float = 1.0  # the greatest ratio of the two sides' factors
    zoom: float = ZOOM_RANGE / 2  # on either side of each scale
    faintest: float = 4.5  # the score below which a peak is one of too many
    paint: Paint = Paint.COARSE
    colour: bool = False  # whether it scans the fine band in colour, which only a small anchor can afford
    overhang: bool = False  # whether the copy's edge may cut through the anchor
    outlined: bool = False  # whether it scans what lies within each outline that the copy shows, and not the copy itself
    along_edges: bool = False  # whether it scans at the angle of the copy's tilted edges, and only if it shows some
    efforts: tuple[Effort, ...] = (Effort.THOROUGH, Effort.USUAL)  # for which it runs
    strong: bool = False  # whether it is for strong marks, for which more readers can share a scan
    brief: bool = False  # whether it is also in the brief search, by which Seal looks for a mark that is there already
    # A plan fills these in for one copy.
    scales: Sequence[float] = ()
    outline: Pose = Pose()
    angle: float = 0.0  # about which it tilts
    has_field: bool = True

    @property
    def centred(self) -> bool:
        return self.scan in (Scan.TURNED, Scan.STRETCHED)

    @property
    def is_turned(self) -> bool:
        """Whether its anchor lies at other angles than the pixels' own."""
        return self.tilt == ANY_ANGLE or self.along_edges

    @property
    def is_upright(self) -> bool:
        """Whether it is for copies that were turned by quarters at most."""
        return self.scan != Scan.TURNED and not (self.tilt or self.along_edges or self.outlined)

    @property
    def step(self) -> float:
        """From one pose of the grid to the next, in radians and in the log of the scale."""
        return self.slip / self.radius

    @property
    def window(self) -> Window:
        if self.scan == Scan.PIECE:
            return Window(math.sqrt(2) * FIELD_RADIUS, 1.5 * SMALLEST_DISC)
        return Window(self.radius, self.core if self.has_field else math.inf)

    @property
    def extent(self) -> int:
        """Half the side, in cells, of the square that holds the anchor in each of its variants."""
        if self.scan == Scan.PIECE:
            return FIELD_RADIUS
        return math.ceil(self.radius * math.sqrt(self.stretch) * math.exp(self.zoom) + 0.5)

    @property
    def angles(self) -> list[float]:
        return [self.angle + tilt for tilt in spaced(self.tilt, math.degrees(self.step))]

    @property
    def zooms(self) -> list[float]:
        """The logs of their factors."""
        return spaced(self.zoom, self.step)

    @property
    def stretches(self) -> list[float]:
        """An odd count, so that the plain shape is one of them. Each side moves by half of a stretch."""
        count = round(math.log(self.stretch) / (2 * self.step))
        return [self.stretch ** (index / max(count, 1)) for index in range(-count, count + 1)]
