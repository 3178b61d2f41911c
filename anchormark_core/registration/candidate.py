"""A pose at which a mark may lie."""

from dataclasses import dataclass

from ..media.frame_alignment import Timing
from ..media.geometry import Pose


@dataclass(frozen=True)
class Candidate:
    score: float  # of the pattern that was matched there
    pose: Pose
    timing: Timing = Timing()  # in a clip
