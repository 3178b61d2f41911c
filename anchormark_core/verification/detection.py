"""What a detector yields: a pose, a reading and a p-value."""

import math
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Protocol

from torch import Tensor

from ..common.cell_grid import Grid
from ..common.progress import Progress
from ..imaging.frame_alignment import Timing
from ..imaging.geometry import Pose
from ..keys.key import Key
from ..marking import cell_size_ruler
from ..media.segments import Segment
from ..readers.carriers import Carrier, find_family, list_carriers
from ..schemes import Reading
from .budget import Share
from .footage import Footage
from .known_marks import BY_SEARCH

READ = "message read"
UNREADABLE = "mark found but message unreadable"
UNMARKED = "no mark found"
UNRECOGNISED = "not among your recorded works"  # so the mark was not looked for
FOUND = "mark found"  # by a scheme that has bits and no message


@dataclass(frozen=True)
class Estimate:
    """The noise that was read at one pose, and the count of hypotheses that it was chosen from."""

    cells: Tensor = field(repr=False)
    grid: Grid  # the original's, as far as it is known
    hypotheses: float = 1
    pose: Pose = field(default_factory=Pose)
    reader: str = ""
    negative: bool = False  # whether the copy's tones are inverted. `cells` are the original's, so their sign is put right

    def negate(self) -> "Estimate":
        return replace(self, cells=-self.cells, negative=not self.negative)

    def keep_first_frame(self, frame_channels: int) -> "Estimate":
        """Return the estimate for a video model's still that had one latent frame, where the reader expects two."""
        cells = self.cells.clone()
        cells[frame_channels:] = 0
        return replace(self, cells=cells)


class Run(NamedTuple):
    """Frames of a segment that seem to carry a known mark."""

    frames: range
    score: float  # of them all together, as `sign_score` gives it


class Track(Protocol):
    """A mark that was read in a clip, and how to follow it through the frames."""

    @property
    def timing(self) -> Timing | None:
        """Where the segment starts in the original, for a mark that changes from frame to frame."""

    def find_runs(self, segment: Segment) -> list[Run]: ...

    def advance(self, frames: int) -> "Track":
        """Return the same mark, for a segment that starts so many frames later."""

    def search_after_cut(self, segment: Segment, share: Share, progress: Progress) -> Iterator["Detection"]:
        """Search for the same key in the same way, from another time or another original."""


@dataclass(frozen=True)
class Detection:
    detected: bool
    log_p: float
    has_bits: bool  # raw bits, which are themselves evidence of the mark: behind a bare anchor they would be chance
    key: Key
    estimate: Estimate
    reading: Reading = field(repr=False)
    track: Track | None = field(default=None, repr=False, kw_only=True)  # in a clip
    footage: Footage | None = field(default=None, kw_only=True)  # once that was followed to its end
    depth: str = field(default="none", kw_only=True)  # of the search, at which its message was read
    found_by: str = field(default=BY_SEARCH, kw_only=True)
    known_level: int | None = field(default=None, kw_only=True)  # of the ruler, which a weak copy does not show
    known_turn: Pose = field(default=Pose(), kw_only=True)  # of the mark in its original, which may be shown turned or mirrored

    @property
    def p_value(self) -> float:
        """At most this share of random keys would match an unmarked picture as well. It is never rounded down to 0."""
        return max(math.exp(min(self.log_p, 0)), sys.float_info.min)

    @property
    def message(self) -> str | None:
        return self.reading.message if self.detected else None

    @property
    def payload(self) -> str | None:
        """The message, or from a scheme that cannot prove one its bits in hexadecimal."""
        return self.reading.payload.hex() if self.outcome == FOUND else self.message

    @property
    def carriers(self) -> tuple[Carrier, ...]:
        """The carriers that may hold the mark."""
        return list_carriers(self.estimate.reader)

    @property
    def family(self) -> str:
        return find_family(self.estimate.reader)

    @cached_property
    def ruler_level(self) -> int:
        if self.known_level is not None:
            return self.known_level
        if self.reading.nonce is None:
            return 0
        return cell_size_ruler.read_level(self.key, self.reading.nonce, self.estimate.cells)

    @property
    def pose(self) -> Pose | None:
        """What was done to the picture, if a mark was found. The estimate's pose also holds a seal's own enlargement."""
        if not self.detected:
            return None
        pose = self.estimate.pose.moved(0, 0, zoom=1 / cell_size_ruler.enlargement(self.ruler_level))
        return pose if self.known_turn == Pose() else pose.after(self.known_turn.inverse())

    @property
    def edits(self) -> str:
        """What was done to the picture, in words."""
        if self.pose is None:
            return ""
        return f"made a negative, and {self.pose.describe()}" if self.estimate.negative else self.pose.describe()

    @property
    def outcome(self) -> str:
        if not self.detected:
            return UNMARKED
        if self.message is not None:
            return READ
        return FOUND if self.has_bits else UNREADABLE


def best_or_none(detections: Iterable[Detection], best: Detection | None = None) -> Detection | None:
    """Return the first whose message is read, leaving the rest undone, or else the one with the most evidence."""
    for detection in detections:
        if detection.message is not None:
            return detection
        if best is None or detection.log_p < best.log_p:
            best = detection
    return best


def best_of(detections: Iterable[Detection]) -> Detection:
    """Do as `best_or_none` does, with one or more."""
    best = best_or_none(detections)
    assert best
    return best
