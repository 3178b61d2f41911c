"""Going through a clip segment by segment: search until a message is read, and then follow it to the end."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import groupby

import torch

from ..common.progress import Progress, part
from ..media.clips import Clip
from ..media.segments import Segment, segments
from .detection import Detection, Track, best_of, best_or_none
from .verdict import Footage, Verdict

Detect = Callable[[Segment, int, Progress], Detection]  # searches the segment of that number
Spans = list[tuple[float, float]]  # seconds

CUTS = 3  # unexplained runs of a segment that are searched again
SHORTEST_RUN = 8  # frames
# A search costs much the same however small the frames are. Below 144p, the least that video sites serve, a message is seldom
# left, so such a clip gets as many searches as its pixels would fill segments of this area.
SMALLEST_AREA = 256 * 144


def runs(frames: Iterable[int]) -> Iterator[range]:
    for _, group in groupby(enumerate(sorted(frames)), lambda pair: pair[1] - pair[0]):
        run = [frame for _, frame in group]
        yield range(run[0], run[-1] + 1)


def follow(track: Track, message: str | None, segment: Segment, progress: Progress) -> tuple[set[int], Track]:
    """The frames that carry the message, and its track for the next segment."""
    marked = track.frames(segment)
    last = track.later(len(segment))
    searched = set(marked)
    for _ in range(CUTS):
        run = max(runs(set(range(len(segment))) - searched), key=len, default=range(0))
        if len(run) < SHORTEST_RUN:
            break
        found = best_or_none(track.after_cut(piece := segment.part(run), lambda _: progress(1)))
        more = found.track.frames(piece) if found and found.track and found.message == message else set()
        marked |= {run.start + frame for frame in more}
        searched |= marked if more else set(run)
        if found and found.track and len(piece) - 1 in more and run.stop == len(segment):
            last = found.track.later(len(piece))
    return marked, last


def add_spans(spans: Spans, segment: Segment, frames: set[int]) -> None:
    for run in runs(frames):
        start = spans.pop()[0] if spans and spans[-1][1] == segment.times[run.start] else segment.times[run.start]
        spans.append((start, segment.times[run.stop]))


def clip_verdict(clip: Clip, device: torch.device, detect: Detect, progress: Progress) -> Verdict:
    best = None
    track = None
    timing = None
    spans = Spans()
    frames = 0
    duration = 0.0
    stride = max(SMALLEST_AREA // math.prod(clip.size), 1)
    passed_over = 0
    for number, segment in enumerate(segments(clip, device), 1):
        length = max(clip.length, frames + len(segment))
        step = part(progress, frames / length, (frames + len(segment)) / length)
        if best and best.message is None and (number - 1) % stride:
            passed_over += 1
        elif best is None or best.message is None:
            best = best_of(filter(None, [best, detect(segment, number, step)]))
            if best.message is not None and (track := best.track) and track.timing:
                timing = track.timing.later(-frames)
        if best and track:
            marked, track = follow(track, best.message, segment, step)
            add_spans(spans, segment, marked)
        frames = frames + len(segment)
        duration = segment.times[-1]
        step(1)
        del segment
    assert best
    notes = sorted(clip.notes)
    if passed_over:
        notes.append(f"Its frames are so small that only one part in {stride} was searched.")
    return replace(Verdict.of(best), footage=Footage(duration, tuple(spans), timing), note=" ".join(notes) or None)
