"""Finding a mark that stands still in a clip, as Seal's does, by the picture search on a mean of the frames."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import torch
from torch import Tensor

from ...common.cell_grid import Grid, grid_of
from ...common.choices import depths_of
from ...common.p_values import MIN_PRESENT_SCORE, score, sign_score
from ...common.progress import Progress
from ...imaging.filters import blur, resize_to
from ...imaging.pose_sampling import Picture
from ...media.segments import Segment
from ...readers.paint import best_for_paint
from ...readers.pixel import PixelReader
from ...readers.store import embedding_filter
from ..budget import Share
from ..detection import Detection, Run
from ..query import Query
from .base import Detector
from .pixels import PixelDetector

MEAN_OF = 48  # frames
CHUNK = 4  # frames that are scored together when the mark is followed
DETAIL_BLUR = 3.0  # pixels: what is coarser is not detail, and a place's detail is measured over as much
DETAIL_FLOOR = 0.007  # keeps a flat place's weight finite
WEIGHT_POWER = -0.7  # of the detail's energy


class Chunk(NamedTuple):
    frames: range
    cells: Tensor  # that were read from their mean


def average_frames(segment: Segment) -> Picture:
    """Return what the frames have in common. Each counts for most where it has least detail of its own."""
    total, weights = torch.zeros(2, *segment.levels.shape[1:], device=segment.levels.device)
    for levels in segment.levels[:: math.ceil(len(segment) / MEAN_OF)]:
        frame = levels[None, None] / 255
        detail = frame - blur(frame, DETAIL_BLUR)
        weight = blur(detail.square(), DETAIL_BLUR).add_(DETAIL_FLOOR**2).pow_(WEIGHT_POWER)[0, 0]
        total.addcmul_(detail[0, 0], weight)
        weights += weight
    mean = total / weights + 0.5
    return Picture(resize_to(mean[None], *segment.size).expand(3, -1, -1))


def add_tracks(detector: PixelDetector, depth: str) -> Iterator[Detection]:
    """Yield a picture's detections, as those of a mark that stands still."""
    readers = {reader.name: reader for reader in detector.query.readers_of(PixelReader)}
    for detection in detector.detect(depth, None):
        yield replace(detection, track=StaticTrack(detector.query, readers[detection.family], detection))


class ClipPaintDetector(Detector[Segment]):
    @classmethod
    def applies(cls, query: Query) -> bool:
        return True

    @cached_property
    def pixels(self) -> PixelDetector:
        query = replace(self.query, readers=[embedding_filter()])
        return PixelDetector(query, average_frames(self.media), self.share, self.progress)

    def detect(self, depth: str, best: Detection | None) -> Iterator[Detection]:
        return add_tracks(self.pixels, depth)


@dataclass(frozen=True)
class StaticTrack:
    query: Query
    reader: PixelReader
    detection: Detection  # its pose is in the clip's pixels
    timing: None = None

    def find_runs(self, segment: Segment) -> list[Run]:
        pattern = self.detection.reading.pattern()
        runs = []
        chunks = self.read_chunks(segment, grid_of(pattern))
        for is_present, neighbours in groupby(chunks, lambda chunk: bool(score(chunk.cells, pattern) > MIN_PRESENT_SCORE)):
            if not is_present:
                continue
            frames = list[int]()
            total = torch.zeros_like(pattern)
            for chunk in neighbours:
                frames += chunk.frames
                total += chunk.cells
            runs.append(Run(range(frames[0], frames[-1] + 1), sign_score(total, pattern)))
        return runs

    def read_chunks(self, segment: Segment, grid: Grid) -> Iterator[Chunk]:
        pose = segment.to_clip.inverse().after(self.detection.estimate.pose)
        band = best_for_paint(self.reader.to(self.query.device)).fine.of_luma()
        cell = self.reader.cell
        for start in range(0, len(segment), CHUNK):
            first = max(min(start, len(segment) - CHUNK), 0)  # a short last chunk borrows frames from the one before
            mean = Picture(segment.levels[first : start + CHUNK].float().mean(0, keepdim=True) / 255)
            cells = band.apply(band.look(mean, [pose], grid, cell)) * mean.covers([pose], grid, cell)
            yield Chunk(range(start, min(start + CHUNK, len(segment))), cells[0])

    def advance(self, frames: int) -> "StaticTrack":
        return self

    def search_after_cut(self, segment: Segment, share: Share, progress: Progress) -> Iterator[Detection]:
        query = replace(self.query, keys=[self.detection.key], readers=[self.reader], search="quick")
        detector = PixelDetector(query, average_frames(segment), share, progress)
        for depth in depths_of(query.search):
            yield from add_tracks(detector, depth)
