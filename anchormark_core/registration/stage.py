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
MIRRORED_TURNS: Flips = tuple((quarters, True) for quarters in range(4))
FLIPS: Flips = TURNS + MIRRORED_TURNS
SIDEWAYS: Flips = tuple(flip for flip in FLIPS if flip not in UPRIGHT)


def space_evenly(reach: float, step: float) -> list[float]:
    """Return the middles of equal parts, at most about `step` long, of -reach to reach. They are moved so that one is 0."""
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
    """One row of the table in `stage_table.py`, whose docstring explains the fields."""

    name: str
    copies: str
    scan: Scan
    copy_side_cells: tuple[float, float] | None
    radius_cells: float
    max_error_cells: float
    peaks_kept: int
    core_radius_cells: float = math.inf
    min_scale: float = 0.0
    flips: Flips = FLIPS
    max_shift_cells: float = math.inf
    max_tilt_degrees: float = 0.0
    max_stretch: float = 1.0
    max_log_zoom: float = ZOOM_RANGE / 2
    min_score: float = 4.5
    paint: Paint = Paint.COARSE
    in_colour: bool = False
    allows_overhang: bool = False
    outlined: bool = False
    along_edges: bool = False
    efforts: tuple[Effort, ...] = (Effort.THOROUGH, Effort.USUAL)
    for_strong_marks: bool = False
    in_brief_search: bool = False
    # A plan fills these in for one copy.
    scales: Sequence[float] = ()
    outline: Pose = Pose()
    base_angle_degrees: float = 0.0  # about which it tilts
    has_field: bool = True

    @property
    def centred(self) -> bool:
        return self.scan in (Scan.TURNED, Scan.STRETCHED)

    @property
    def is_turned(self) -> bool:
        """Whether its anchor lies at other angles than the pixels' own."""
        return self.max_tilt_degrees == ANY_ANGLE or self.along_edges

    @property
    def is_upright(self) -> bool:
        """Whether it is for copies that were turned by quarters at most."""
        return self.scan != Scan.TURNED and not (self.max_tilt_degrees or self.along_edges or self.outlined)

    @property
    def step(self) -> float:
        """The distance from one pose of the grid to the next, in radians and in the log of the scale."""
        return self.max_error_cells / self.radius_cells

    @property
    def window(self) -> Window:
        if self.scan == Scan.PIECE:
            return Window(math.sqrt(2) * FIELD_RADIUS, 1.5 * SMALLEST_DISC)
        return Window(self.radius_cells, self.core_radius_cells if self.has_field else math.inf)

    @property
    def extent(self) -> int:
        """Half the side, in cells, of the square that holds the anchor in each of its variants."""
        if self.scan == Scan.PIECE:
            return FIELD_RADIUS
        return math.ceil(self.radius_cells * math.sqrt(self.max_stretch) * math.exp(self.max_log_zoom) + 0.5)

    @property
    def angles(self) -> list[float]:
        tilts = space_evenly(self.max_tilt_degrees, math.degrees(self.step))
        return [self.base_angle_degrees + tilt for tilt in tilts]

    @property
    def zooms(self) -> list[float]:
        """The logs of the factors by which the anchor is zoomed."""
        return space_evenly(self.max_log_zoom, self.step)

    @property
    def stretches(self) -> list[float]:
        """The anchor's stretches. An odd count keeps the plain shape among them. Each side moves by half of a stretch."""
        count = round(math.log(self.max_stretch) / (2 * self.step))
        return [self.max_stretch ** (index / max(count, 1)) for index in range(-count, count + 1)]
