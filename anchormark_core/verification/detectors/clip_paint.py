"""Finding a mark that stands still in a clip, as Seal's does, by the picture search on a mean of the frames."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import torch

from ...common.cell_grid import grid_of
from ...common.choices import depths_of
from ...common.p_values import PRESENT, score
from ...common.progress import Progress
from ...imaging.filters import blur, sized
from ...imaging.pose_sampling import Picture
from ...media.segments import Segment
from ...readers.paint import best_for_paint
from ...readers.pixel import PixelReader
from ...readers.store import embedding_filter
from ..detection import Detection
from ..hypothesis_count import Share
from ..query import Query
from .base import Detector
from .pixels import PixelDetector

MEAN_OF = 48  # frames
CHUNK = 4  # frames that are scored together when the mark is followed


def static_part(segment: Segment) -> Picture:
    """What the frames have in common. Each counts for most where it has least detail of its own."""
    total, weights = torch.zeros(2, *segment.levels.shape[1:], device=segment.levels.device)
    for levels in segment.levels[:: math.ceil(len(segment) / MEAN_OF)]:
        high = (frame := levels[None, None] / 255) - blur(frame, 3.0)
        weight = blur(high.square(), 3.0).add_(0.007**2).pow_(-0.7)[0, 0]
        total.addcmul_(high[0, 0], weight)
        weights += weight
    return Picture(sized((total / weights + 0.5)[None], *segment.size).expand(3, -1, -1))


def tracked(detector: PixelDetector, depth: str) -> Iterator[Detection]:
    """A picture's detections, as those of a mark that stands still."""
    readers = {each.name: each for each in detector.query.readers_of(PixelReader)}
    for found in detector.detections(depth, None):
        yield replace(found, track=StaticTrack(detector.query, detector.share, readers[found.family], found))


class ClipPaintDetector(Detector[Segment]):
    @classmethod
    def applies(cls, query: Query) -> bool:
        return True

    @cached_property
    def pixels(self) -> PixelDetector:
        return PixelDetector(
            replace(self.query, readers=[embedding_filter()]), static_part(self.media), self.share, self.progress
        )

    def detections(self, depth: str, best: Detection | None) -> Iterator[Detection]:
        return tracked(self.pixels, depth)


@dataclass(frozen=True)
class StaticTrack:
    query: Query
    share: Share
    reader: PixelReader
    found: Detection  # its pose is in the clip's pixels
    timing: None = None

    def frames(self, segment: Segment) -> set[int]:
        pattern = self.found.reading.pattern()
        pose = segment.to_clip.inverse().after(self.found.estimate.pose)
        band = best_for_paint(self.reader.to(self.query.device)).fine.of_luma()
        grid = grid_of(pattern)
        cell = self.reader.cell
        marked = set[int]()
        for start in range(0, len(segment), CHUNK):
            first = max(min(start, len(segment) - CHUNK), 0)
            mean = Picture(segment.levels[first : start + CHUNK].float().mean(0, keepdim=True) / 255)
            seen = band.apply(band.look(mean, [pose], grid, cell)) * mean.covers([pose], grid, cell)
            if score(seen[0], pattern) > PRESENT:
                marked.update(range(start, min(start + CHUNK, len(segment))))
        return marked

    def later(self, frames: int) -> "StaticTrack":
        return self

    def after_cut(self, segment: Segment, progress: Progress) -> Iterator[Detection]:
        query = replace(self.query, keys=[self.found.key], readers=[self.reader], search="quick")
        detector = PixelDetector(query, static_part(segment), self.share, progress)
        for depth in depths_of(query.search):
            yield from tracked(detector, depth)
