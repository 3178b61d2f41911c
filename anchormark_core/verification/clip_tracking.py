"""A whole clip's verdict, reel by reel: search until a message is read, and then follow it to the end."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from typing import TYPE_CHECKING

import torch

from ..common.progress import Progress, part
from ..common.threads import ThreadPool
from ..media.clips import Clip
from ..media.segments import Segment, segments
from ..readers.clip import ClipReader
from ..readers.store import embedding_filter
from ..registration.clip_search import ClipAnchorSearch
from .detectors.clip_noise import ByFrames
from .detectors.clip_paint import Moving, Sighting
from .verdict import Footage, Verdict

if TYPE_CHECKING:
    from .verifier import Verifier

CUTS = 3  # unexplained runs of a reel that are searched again
SHORTEST_RUN = 8  # frames


def best_sighting(sightings: Iterable[Sighting], best: Sighting | None = None) -> Sighting | None:
    for each in sightings:
        if each.verdict.message is not None:
            return each
        best = each if best is None or each.verdict.log_p < best.verdict.log_p else best
    return best


def runs(frames: Iterable[int]) -> Iterator[range]:
    for _, group in groupby(enumerate(sorted(frames)), lambda pair: pair[1] - pair[0]):
        run = [frame for _, frame in group]
        yield range(run[0], run[-1] + 1)


class ClipSearch:
    def __init__(self, verifier: "Verifier", threads: ThreadPool, device: torch.device) -> None:
        self.verifier, self.embedding_filter, self.device = verifier, embedding_filter().to(device), device
        readers = [each.to(device) for each in verifier.readers if isinstance(each, ClipReader)]
        self.anchor_searches = [ClipAnchorSearch(key, reader, threads) for reader in readers for key in verifier.keys]
        self.seconds: list[tuple[float, float]] = []

    def judge(self, segment: Segment, number: int) -> ByFrames:
        """The shares of reels 1, 2, 3 and so on are 1/2, 1/6, 1/12, which add up to 1 however long the clip is."""
        return ByFrames(self.verifier, self.anchor_searches, self.embedding_filter, segment, number * (number + 1))

    def follow(self, segment: Segment, number: int, known: Sighting, progress: Progress) -> Sighting:
        """Note the seconds that carry the message, and return how it lies at the reel's end."""
        marked, last = known.frames(segment), known.later(len(segment))
        searched = set(marked)
        for _ in range(CUTS):
            run = max(runs(set(range(len(segment))) - searched), key=len, default=range(0))
            if len(run) < SHORTEST_RUN:
                break
            found = best_sighting(self.judge(piece := segment.part(run), number).like(known, lambda _: progress(1)))
            more = found.frames(piece) if found and found.verdict.message == known.verdict.message else set()
            marked |= {run.start + frame for frame in more}
            searched |= marked if more else set(run)
            if found and len(piece) - 1 in more and run.stop == len(segment):
                last = found.later(len(piece))
        for run in runs(marked):
            joins = self.seconds and self.seconds[-1][1] == segment.times[run.start]
            self.seconds.append((self.seconds.pop()[0] if joins else segment.times[run.start], segment.times[run.stop]))
        return last

    def verdict(self, clip: Clip, progress: Progress) -> Verdict:
        best, known, frames, duration, timing = None, None, 0, 0.0, None
        for number, segment in enumerate(segments(clip, self.device), 1):
            length = max(clip.length, frames + len(segment))
            share = part(progress, frames / length, (frames + len(segment)) / length)
            if known is None:
                # Most marks show in the first seconds, and a long unmarked clip must not cost a full search for each reel.
                search = "quick" if number > 1 and self.verifier.search == "full" else self.verifier.search
                best = best_sighting(self.judge(segment, number).sightings(search, share), best)
                known = best if best and best.verdict.message is not None else None
                timing = known.timing.later(-frames) if isinstance(known, Moving) else None
            known = known and self.follow(segment, number, known, share)
            frames, duration = frames + len(segment), segment.times[-1]
            share(1)
            del segment
        assert best
        return replace(
            best.verdict, footage=Footage(duration, tuple(self.seconds), timing), note=" ".join(sorted(clip.notes)) or None
        )
