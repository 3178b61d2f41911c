"""Going through a clip segment by segment: search until a message is read, and then follow it to the end."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import torch

from ..common.p_values import log_p_score
from ..common.progress import Progress, part
from ..media.clips import Clip
from ..media.segments import Segment, split_into_segments
from . import budget
from .budget import Share
from .detection import Detection, Track, best_or_none
from .footage import Footage

Detect = Callable[[Segment, int, Progress], Detection | None]  # searches the segment of that number

SHORTEST_RUN = 8  # frames that are worth a search after a cut
# A search costs much the same however small the frames are. Below 144p, the least that video sites serve, a message is seldom
# left, so such a clip gets as many searches as its pixels would fill segments of this area.
SMALLEST_AREA = 256 * 144


class Tracked(NamedTuple):
    detection: Detection | None  # the best, with its footage
    note: str | None


def split_runs(numbers: Iterable[int]) -> Iterator[range]:
    """Yield each run of numbers that follow one another."""
    present = set(numbers)
    for start in sorted(present):
        if start - 1 in present:
            continue
        stop = start + 1
        while stop in present:
            stop += 1
        yield range(start, stop)


def find_marked_frames(track: Track, segment: Segment, share: Share, is_read_here: bool, continues: bool = False) -> set[int]:
    """Return the frames of the runs that pass a test of their own, or that continue a run which has.

    If the message `is_read_here` and no run passes by itself, they have passed together.
    """
    runs = track.find_runs(segment)
    count = budget.count_runs(share, len(segment))
    proven = []
    for run in runs:
        passes = log_p_score(run.score, count) <= math.log(share.rate)
        if passes or (continues and run.frames.start == 0):
            proven.append(run)
    if is_read_here and not proven:
        proven = runs
    return {frame for run in proven for frame in run.frames}


@dataclass
class Follower:
    """Follows a message from the segment in which it was read, and gathers the seconds that carry it."""

    first: Detection
    track: Track
    spans: list[tuple[float, float]] = field(default_factory=list)
    spans_of_others: list[tuple[float, float]] = field(default_factory=list)  # of other marks with the same message
    follows_another: bool = False
    is_read_here: bool = True

    def follow(self, segment: Segment, share: Share, progress: Progress) -> None:
        continues = bool(self.spans) and self.spans[-1][1] == segment.times[0]
        marked = find_marked_frames(self.track, segment, share, self.is_read_here, continues)
        next_track = self.track.advance(len(segment))
        searched = set(marked)
        of_others = set(marked) if self.follows_another else set()
        for _ in range(budget.CUTS):
            unexplained = set(range(len(segment))) - searched
            gap = max(split_runs(unexplained), key=len, default=range(0))
            if len(gap) < SHORTEST_RUN:
                break
            piece = segment.part(gap)
            found = self.find_after_cut(piece, share, progress)
            track = found.track if found else None
            is_another = found is not None and found.reading.nonce != self.first.reading.nonce
            in_piece = find_marked_frames(track, piece, share, is_read_here=True) if track else set()
            marked |= {gap.start + frame for frame in in_piece}
            of_others |= {gap.start + frame for frame in in_piece if is_another}
            searched |= marked if in_piece else set(gap)
            reaches_end = len(piece) - 1 in in_piece and gap.stop == len(segment)
            if track and reaches_end:
                next_track = track.advance(len(piece))
                self.follows_another = is_another
        add_spans(self.spans, segment, marked)
        add_spans(self.spans_of_others, segment, of_others)
        self.track = next_track
        self.is_read_here = False

    def find_after_cut(self, piece: Segment, share: Share, progress: Progress) -> Detection | None:
        detections = self.track.search_after_cut(piece, budget.share_with_cut(share), lambda _: progress(1))
        best = best_or_none(detections)
        return best if best and best.message == self.first.message else None


def add_spans(spans: list[tuple[float, float]], segment: Segment, frames: set[int]) -> None:
    for run in split_runs(frames):
        start = segment.times[run.start]
        if spans and spans[-1][1] == start:
            start = spans.pop()[0]
        spans.append((start, segment.times[run.stop]))


def track_clip(clip: Clip, device: torch.device, detect: Detect, share: Share, progress: Progress) -> Tracked:
    best = None
    follower = None
    timing = None
    frames = 0
    duration = 0.0
    stride = max(SMALLEST_AREA // math.prod(clip.size), 1)
    passed_over = 0
    for number, segment in enumerate(split_into_segments(clip, device), 1):
        length = max(clip.length, frames + len(segment))
        step = part(progress, frames / length, (frames + len(segment)) / length)
        if not follower and (number - 1) % stride:
            passed_over += 1
        elif not follower:
            best = best_or_none(filter(None, [detect(segment, number, step)]), best)
            if best and best.message is not None and best.track:
                follower = Follower(best, best.track)
                timing = best.track.timing and best.track.timing.later(-frames)
        if follower:
            follower.follow(segment, budget.share_with_segment(share, number), step)
        frames += len(segment)
        duration = segment.times[-1]
        step(1)
        del segment
    notes = sorted(clip.notes)
    if passed_over:
        notes.append(f"Its frames are so small that only one part in {stride} was searched.")
    footage = Footage(duration)
    if follower:
        footage = Footage(duration, tuple(follower.spans), by_other_marks=tuple(follower.spans_of_others))
    if timing:
        footage = replace(footage, first_frame=timing.start, pace=timing.pace)
    detection = replace(best, footage=footage, track=None) if best else None
    return Tracked(detection, " ".join(notes) or None)
