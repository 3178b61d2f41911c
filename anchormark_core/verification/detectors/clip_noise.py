"""Finding a mark in a video model's noise, which changes from one latent frame to the next."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from ...common.choices import depths_of
from ...common.p_values import PRESENT, score
from ...common.progress import Progress, part
from ...imaging.frame_alignment import Timing
from ...imaging.geometry import Pose
from ...keys.video import VideoKey
from ...media.segments import Segment
from ...readers.clip import ClipReader
from ...readers.pixel import covered
from ...registration.candidate import Candidate
from ...registration.clip_search import ClipAnchorSearch, lattice_of
from ...registration.refine import AFFINE, Matcher, simplest
from .. import hypothesis_count
from ..detection import Detection, Estimate
from ..hypothesis_count import Share
from ..query import Query
from .base import Detector

FAINT = 1.0  # a latent frame's score that counts only between two clear ones


def anchor_searches(query: Query) -> list[ClipAnchorSearch]:
    """One for each key and reader, with the families that a key is known to be used with first."""
    readers = [each.to(query.device) for each in query.readers_of(ClipReader)]
    searches = [ClipAnchorSearch(key, reader, query.threads) for reader in readers for key in query.keys]
    return sorted(searches, key=lambda each: each.reader.name not in query.families.get(each.key.fingerprint, ()))


def read(reader: ClipReader, segment: Segment, pose: Pose, timing: Timing) -> Tensor:
    return reader.read(segment.picture, pose, timing, covered(segment.picture.size, pose, reader.cell, reader.widest))


class ClipNoiseDetector(Detector[Segment]):
    @classmethod
    def applies(cls, query: Query) -> bool:
        return bool(query.readers_of(ClipReader))

    def detections(self, depth: str, best: Detection | None) -> Iterator[Detection]:
        segment = self.media
        depths = depths_of(self.query.search)
        progress = part(self.progress, depths.index(depth) / len(depths), (depths.index(depth) + 1) / len(depths))
        for search in self.query.once(anchor_searches):
            if depth == "none":
                candidates = search.unedited(segment)
            elif depth == "full":
                candidates = search.cropped(segment, progress)
            else:
                candidates = search.resized(segment, progress)
            yield from self.decoded(search, candidates)

    def decoded(self, search: ClipAnchorSearch, candidates: Iterable[Candidate]) -> Iterator[Detection]:
        """A detection for each candidate. A mark that is found and not read gets a second, aligned to what was decoded."""
        segment = self.media
        reader = search.reader
        for candidate in candidates:
            pose = lattice_of(segment).snap(simplest(candidate.pose))
            yield (found := self.at(search, pose, candidate.timing))
            if found.reading.log_p < 0:
                along = reader.along(reader.coarse, candidate.timing, len(segment))
                (better,) = Matcher(segment.picture, reader.cell, along, found.reading.pattern(), AFFINE).climb([pose], 3)
                yield self.at(search, lattice_of(segment).snap(simplest(better.pose)), candidate.timing)

    def at(self, search: ClipAnchorSearch, pose: Pose, timing: Timing) -> Detection:
        segment = self.media
        reader = search.reader
        query = self.query
        keys = len(query.keys)
        readers = len(query.readers_of(ClipReader))
        count = hypothesis_count.clip_noise(self.share, keys, readers, lattice_of(segment), pose, reader.period(), segment.rate)
        cells = read(reader, segment, pose, timing)
        estimate = Estimate(cells, (cells.shape[1], cells.shape[2]), count, simplest(segment.to_clip.after(pose)), reader.name)
        found = self.decide(estimate, VideoKey(search.key, reader.channels, reader.groups(timing, len(segment))[0]))
        return replace(found, key=search.key, track=NoiseTrack(query, self.share, search, found, pose, timing, cells))


@dataclass(frozen=True)
class NoiseTrack:
    query: Query
    share: Share
    search: ClipAnchorSearch
    found: Detection
    pose: Pose  # in a segment's pixels
    timing: Timing
    cells: Tensor | None = field(repr=False)  # those that were read for the detection, while the segment is still theirs

    def frames(self, segment: Segment) -> set[int]:
        reader = self.search.reader
        message = self.found.message
        nonce = self.found.reading.nonce
        if message is None or nonce is None:
            return set()
        groups = reader.groups(self.timing, len(segment))
        cells = read(reader, segment, self.pose, self.timing) if self.cells is None else self.cells
        pattern = self.query.scheme.embed(VideoKey(self.search.key, reader.channels, groups[0]), cells, message, nonce)
        scores = score(*(each.unflatten(0, (len(groups), -1)) for each in (cells, pattern)))
        # A weak group still counts between two clear ones, and at a segment's ends, where only part of it is seen.
        clear = torch.cat([scores.new_ones(1), scores > PRESENT, scores.new_ones(1)]) > 0
        present = (clear[1:-1] | (clear[:-2] & clear[2:] & (scores > FAINT) & clear[1:-1].any())).tolist()
        places = (round(self.timing.later(frame).start) for frame in range(len(segment)))
        which = (reader.frame_map.latent_frames(place) - groups[0] for place in places)
        return {
            frame for frame, group in enumerate(which) if group <= len(groups) and present[min(max(group, 0), len(groups) - 1)]
        }

    def later(self, frames: int) -> "NoiseTrack":
        return replace(self, timing=self.timing.later(frames), cells=None)

    def after_cut(self, segment: Segment, progress: Progress) -> Iterator[Detection]:
        detector = ClipNoiseDetector(self.query, segment, self.share, progress)
        return detector.decoded(self.search, self.search.at(segment, self.pose))
