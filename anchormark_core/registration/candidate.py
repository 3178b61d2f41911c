"""A pose at which a mark may lie."""

from dataclasses import dataclass

from ..media.frame_alignment import Timing
from ..media.geometry import Pose
from .window import Window


@dataclass(frozen=True)
class Candidate:
    score: float  # of the pattern that was matched there
    pose: Pose
    timing: Timing = Timing()  # in a clip
    window: Window | None = None  # the part of the anchor that matched, if the scan tried several
    is_rough: bool = False  # whether it is likely despite its score, though so weak an anchor leaves its pose unsure
