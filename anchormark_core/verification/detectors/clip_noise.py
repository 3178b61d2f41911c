"""Verdicts on one reel of a clip: from a video model's noise, from a mark that stands still, and from a single frame."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from ...common.progress import Progress, part
from ...keys.video import VideoKey
from ...media.filters import blur, sized
from ...media.geometry import Pose
from ...media.segments import Segment
from ...readers.clip import WIDEST_CLIP
from ...readers.pixel import PixelReader, covered
from ...registration.candidate import Candidate
from ...registration.clip_search import ClipAnchorSearch, lattice_of
from ...registration.refine import AFFINE, Matcher, simplest
from ..decision import judge
from ..verdict import Estimate
from .clip_paint import Moving, Sighting, Standing

if TYPE_CHECKING:
    from ..verifier import Verifier

ROUTES = 8  # the searches of one reel, which share its part of the false-positive rate
MEAN_OF = 48  # frames


def standing_part(segment: Segment) -> Tensor:
    """What the frames have in common, as one picture. Each counts for most where it has least detail of its own."""
    total, weights = torch.zeros(2, *segment.levels.shape[1:], device=segment.levels.device)
    for levels in segment.levels[:: math.ceil(len(segment) / MEAN_OF)]:
        high = (frame := levels[None, None] / 255) - blur(frame, 3.0)
        weight = blur(high.square(), 3.0).add_(0.007**2).pow_(-0.7)[0, 0]
        total.addcmul_(high[0, 0], weight)
        weights += weight
    return sized((total / weights + 0.5)[None], *segment.size).expand(3, -1, -1)


@dataclass(frozen=True)
class ByFrames:
    """`shares` counts the reels and parts of reels that the whole clip's search may try."""

    verifier: "Verifier"
    anchor_searches: Sequence[ClipAnchorSearch]
    embedding_filter: PixelReader
    segment: Segment
    shares: float

    @cached_property
    def standing(self) -> Tensor:
        return standing_part(self.segment)

    def in_picture(self, pixels: Tensor, readers: Sequence[PixelReader], search: str, progress: Progress) -> Iterator[Sighting]:
        if readers:
            shares = self.shares * ROUTES
            rate = self.verifier.false_positive_rate / shares
            verifier = replace(self.verifier, readers=readers, search=search, false_positive_rate=rate)
            verdict = verifier.verify(pixels.to(self.segment.levels.device), progress=progress)
            reader = next(each for each in readers if each.name == verdict.estimate.reader).to(self.segment.levels.device)
            yield Standing(replace(verdict, log_p=verdict.log_p + math.log(shares)), reader)

    def decode(self, anchor_search: ClipAnchorSearch, peak: Candidate) -> Moving:
        segment, reader, lattice, verifier = self.segment, anchor_search.reader, lattice_of(self.segment), self.verifier
        pose = lattice.snap(simplest(peak.pose))
        grid = covered(segment.picture.size, pose, reader.cell, WIDEST_CLIP)
        cells = reader.read(segment.picture, pose, peak.timing, grid)
        looks = lattice.count(pose) * anchor_search.timings_count(segment) * len(self.anchor_searches) * self.shares * ROUTES
        estimate = Estimate(cells, grid, looks, simplest(segment.to_clip.after(pose)), reader.name)
        key = VideoKey(anchor_search.key, reader.channels, reader.groups(peak.timing, len(segment))[0])
        verdict = judge(estimate, key, verifier.scheme, verifier.settings, verifier.false_positive_rate)
        return Moving(replace(verdict, key=anchor_search.key), reader, pose, peak.timing, cells)

    def in_noise(self, anchor_search: ClipAnchorSearch, peaks: Iterator[Candidate]) -> Iterator[Sighting]:
        """A mark that is found and not read gets a second try, aligned to what was decoded."""
        for peak in peaks:
            yield (found := self.decode(anchor_search, peak))
            if found.verdict.reading.log_p < 0:
                along = anchor_search.reader.along(anchor_search.reader.coarse, peak.timing, len(self.segment))
                matcher = Matcher(self.segment.picture, anchor_search.reader.cell, along, found.verdict.reading.pattern(), AFFINE)
                yield self.decode(anchor_search, replace(peak, pose=matcher.climb([found.pose], 3)[0].pose))

    def unedited(self, anchor_search: ClipAnchorSearch) -> Pose:
        grid = self.segment.size[1] // anchor_search.reader.cell, self.segment.size[0] // anchor_search.reader.cell
        return self.segment.to_clip.inverse().after(Pose.about_centre(grid, anchor_search.reader.cell))

    def sightings(self, search: str, progress: Progress) -> Iterator[Sighting]:
        """From cheap to dear. The caller stops at the first whose message is read."""
        readers = [each for each in self.verifier.readers if isinstance(each, PixelReader)]
        depths = {"none": (0, 0.05), "rotation" if search == "rotation" else "quick": (0.05, 0.35), "full": (0.35, 1)}
        for depth, (start, end) in depths.items():
            steps = [
                part(progress, start + (end - start) * step / 3, start + (end - start) * (step + 1) / 3) for step in range(3)
            ]
            for anchor_search in self.anchor_searches:
                stage = anchor_search.cropped if depth == "full" else anchor_search.resized
                peaks = (
                    anchor_search.at(self.segment, self.unedited(anchor_search))
                    if depth == "none"
                    else stage(self.segment, steps[0])
                )
                yield from self.in_noise(anchor_search, peaks)
            yield from self.in_picture(self.standing, [self.embedding_filter], depth, steps[1])
            yield from self.in_picture(self.segment.first.pixels(), readers, depth, steps[2])
            if depth == search:
                return

    def like(self, known: Sighting, progress: Progress) -> Iterator[Sighting]:
        """After a cut: the same key in the same way, from another time or another original."""
        if isinstance(known, Standing):
            yield from replace(self, verifier=replace(self.verifier, keys=[known.verdict.key])).in_picture(
                self.standing, [known.reader], "quick", progress
            )
        else:
            anchor_search = next(
                each for each in self.anchor_searches if (each.key, each.reader) == (known.verdict.key, known.reader)
            )
            yield from self.in_noise(anchor_search, anchor_search.at(self.segment, known.pose))
