"""Finding a marked picture that a clip shows or starts from, by the picture search on a segment's first frame."""

from collections.abc import Iterator
from functools import cached_property

from ...imaging.pose_sampling import Picture
from ...media.segments import Segment
from ..detection import Detection
from ..query import Query
from .base import Detector
from .clip_paint import add_tracks
from .pixels import PixelDetector


class FirstFrameDetector(Detector[Segment]):
    @classmethod
    def applies(cls, query: Query) -> bool:
        return PixelDetector.applies(query)

    @cached_property
    def pixels(self) -> PixelDetector:
        first_frame = Picture(self.media.first.pixels().to(self.query.device))
        return PixelDetector(self.query, first_frame, self.share, self.progress)

    def detect(self, depth: str, best: Detection | None) -> Iterator[Detection]:
        return add_tracks(self.pixels, depth)
