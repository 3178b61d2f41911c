"""Finding a mark in a video model's noise, which changes from one latent frame to the next."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import product

import torch
from torch import Tensor

from ...common.cell_grid import grid_of
from ...common.choices import depths_of
from ...common.p_values import MIN_PRESENT_SCORE, score, sign_score
from ...common.progress import Progress, part
from ...imaging.frame_alignment import Timing
from ...imaging.geometry import Pose
from ...keys.video import VideoKey
from ...media.segments import Segment
from ...readers.clip import ClipReader
from ...readers.pixel import covering_grid
from ...registration.candidate import Candidate
from ...registration.clip_search import ClipAnchorSearch, make_clip_lattice
from ...registration.refine import AFFINE, Matcher, simplify_pose
from .. import budget
from ..budget import Share
from ..clip_tracking import split_runs
from ..detection import Detection, Estimate, Run
from ..query import Query
from .base import Detector

FAINT = 1.0  # a latent frame's score that counts only between two clear ones


def make_searches(query: Query) -> list[ClipAnchorSearch]:
    """Return a search for each key and reader, with the families that a key is known to be used with first."""
    readers = [reader.to(query.device) for reader in query.readers_of(ClipReader)]
    searches = [ClipAnchorSearch(key, reader, query.threads) for reader, key in product(readers, query.keys)]
    return sorted(searches, key=lambda search: search.reader.name not in query.families.get(search.key.fingerprint, ()))


def read(reader: ClipReader, segment: Segment, pose: Pose, timing: Timing) -> Tensor:
    grid = covering_grid(segment.picture.size, pose, reader.cell, reader.widest)
    return reader.read(segment.picture, pose, timing, grid)


class ClipNoiseDetector(Detector[Segment]):
    @classmethod
    def applies(cls, query: Query) -> bool:
        return bool(query.readers_of(ClipReader))

    def detect(self, depth: str, best: Detection | None) -> Iterator[Detection]:
        segment = self.media
        depths = depths_of(self.query.search)
        done = depths.index(depth)
        progress = part(self.progress, done / len(depths), (done + 1) / len(depths))
        for search in self.query.make_once(make_searches):
            if depth == "none":
                candidates = search.scan_unedited(segment)
            elif depth == "full":
                candidates = search.scan_cropped(segment, progress)
            else:
                candidates = search.scan_resized(segment, progress)
            yield from self.decode_candidates(search, candidates)

    def decode_candidates(self, search: ClipAnchorSearch, candidates: Iterable[Candidate]) -> Iterator[Detection]:
        """Yield a detection for each. A mark that is found and not read gets a second, aligned to what was decoded."""
        segment = self.media
        reader = search.reader
        lattice = make_clip_lattice(segment)
        for candidate in candidates:
            pose = lattice.snap(simplify_pose(candidate.pose))
            detection = self.decode_at(search, pose, candidate.timing)
            yield detection
            if detection.reading.log_p < 0:
                along = reader.along(reader.coarse, candidate.timing, len(segment))
                matcher = Matcher(segment.picture, reader.cell, along, detection.reading.pattern(), AFFINE)
                (better,) = matcher.climb([pose], 3)
                yield self.decode_at(search, lattice.snap(simplify_pose(better.pose)), candidate.timing)

    def decode_at(self, search: ClipAnchorSearch, pose: Pose, timing: Timing) -> Detection:
        segment = self.media
        reader = search.reader
        readers = len(self.query.readers_of(ClipReader))
        count = budget.count_clip_noise(self.share, readers, make_clip_lattice(segment), pose, reader.period(), segment.rate)
        cells = read(reader, segment, pose, timing)
        estimate = Estimate(cells, grid_of(cells), count, simplify_pose(segment.to_clip.after(pose)), reader.name)
        first_group = reader.groups(timing, len(segment))[0]
        detection = self.decide(estimate, VideoKey(search.key, reader.channels, first_group))
        track = NoiseTrack(self.query, search, detection, pose, timing, cells)
        return replace(detection, key=search.key, track=track)


def find_present_groups(scores: Tensor) -> list[bool]:
    """Tell which latent frames carry the mark.

    A weak one still counts between two clear ones, and at a segment's ends, where only a part of it is seen.
    """
    clear = scores > MIN_PRESENT_SCORE
    end = clear.new_ones(1)
    padded = torch.cat([end, clear, end])
    is_between = padded[:-2] & padded[2:] & (scores > FAINT) & clear.any()
    return (clear | is_between).tolist()


@dataclass(frozen=True)
class NoiseTrack:
    query: Query
    search: ClipAnchorSearch
    detection: Detection
    pose: Pose  # in a segment's pixels
    timing: Timing
    cells: Tensor | None = field(repr=False)  # those that were read for the detection, while the segment is still theirs

    def find_runs(self, segment: Segment) -> list[Run]:
        reader = self.search.reader
        message = self.detection.message
        nonce = self.detection.reading.nonce
        if message is None or nonce is None:
            return []
        groups = reader.groups(self.timing, len(segment))
        cells = read(reader, segment, self.pose, self.timing) if self.cells is None else self.cells
        pattern = self.query.scheme.embed(VideoKey(self.search.key, reader.channels, groups[0]), cells, message, nonce)
        cells = cells.unflatten(0, (len(groups), -1))
        pattern = pattern.unflatten(0, (len(groups), -1))
        is_present = find_present_groups(score(cells, pattern))
        group_of_frame = {}
        for frame in range(len(segment)):
            original_frame = round(self.timing.later(frame).start)
            group = reader.frame_map.latent_frames(original_frame) - groups[0]
            nearest = min(max(group, 0), len(groups) - 1)
            if group <= len(groups) and is_present[nearest]:
                group_of_frame[frame] = nearest
        runs = []
        for frames in split_runs(group_of_frame):
            within = slice(group_of_frame[frames[0]], group_of_frame[frames[-1]] + 1)
            runs.append(Run(frames, sign_score(cells[within], pattern[within])))
        return runs

    def advance(self, frames: int) -> "NoiseTrack":
        return replace(self, timing=self.timing.later(frames), cells=None)

    def search_after_cut(self, segment: Segment, share: Share, progress: Progress) -> Iterator[Detection]:
        detector = ClipNoiseDetector(self.query, segment, share, progress)
        return detector.decode_candidates(self.search, self.search.scan_at(segment, self.pose))
