"""The ways of finding a mark. At each depth of the search they take turns, in the order of these tables."""

from ...imaging.pose_sampling import Picture
from ...media.segments import Segment
from .base import Detector
from .clip_first_frame import FirstFrameDetector
from .clip_noise import ClipNoiseDetector
from .clip_paint import ClipPaintDetector
from .inversion import InversionDetector
from .pixels import PixelDetector
from .records import ClipRecordDetector, RecordDetector

FOR_PICTURES: list[type[Detector[Picture]]] = [
    PixelDetector,
    RecordDetector,
    InversionDetector,
]
FOR_CLIPS: list[type[Detector[Segment]]] = [
    ClipNoiseDetector,
    ClipPaintDetector,
    FirstFrameDetector,
    ClipRecordDetector,
]
