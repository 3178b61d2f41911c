"""A pose at which a mark may lie."""

from dataclasses import dataclass
from typing import NamedTuple

from ..imaging.frame_alignment import Timing
from ..imaging.geometry import Pose
from ..keys.key import Key
from ..readers.pixel import PixelReader
from .window import Window


@dataclass(frozen=True)
class Candidate:
    score: float  # of the pattern that was matched there
    pose: Pose
    timing: Timing = Timing()  # in a clip
    window: Window | None = None  # the part of the anchor that matched, if the scan tried several
    is_rough: bool = False  # whether it is likely despite its score, though so weak an anchor leaves its pose unsure


class Offer(NamedTuple):
    """A candidate that is worth decoding, with the key and the reader that found it."""

    key: Key
    reader: PixelReader
    candidate: Candidate
