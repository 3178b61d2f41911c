"""Following a mark that has been read through a clip, to see which frames carry it."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ...common.cells import grid_of
from ...common.p_values import score
from ...keys.key import Key
from ...keys.video import VideoKey
from ...media.frame_timing import Timing
from ...media.geometry import Pose
from ...media.segments import Segment
from ...media.warps import Picture
from ...readers.clip import WIDEST_CLIP, ClipReader
from ...readers.pixel import FINE, PixelReader, covered, look
from ...schemes import DEFAULT_SCHEME, SCHEMES
from ..verdict import Verdict

PRESENT = 3.7  # a known mark's score in a few frames, which chance reaches once in 10,000
FAINT = 1.0
CHUNK = 4  # frames judged together, for a mark that stands still


@dataclass(frozen=True)
class Standing:
    """A picture's mark, painted on every frame or in a picture that is shown. Its pose is in the clip's pixels."""

    verdict: Verdict
    reader: PixelReader

    def frames(self, segment: Segment) -> set[int]:
        pattern, pose = self.verdict.reading.pattern(), segment.to_clip.inverse().after(self.verdict.estimate.pose)
        band, grid, cell, found = self.reader.fine.of_luma(), grid_of(pattern), self.reader.cell, set[int]()
        for start in range(0, len(segment), CHUNK):
            first = max(min(start, len(segment) - CHUNK), 0)
            mean = Picture(segment.levels[first : start + CHUNK].float().mean(0, keepdim=True) / 255)
            seen = band.apply(look(mean, [pose], grid, cell, FINE)) * mean.covers([pose], grid, cell)
            found |= set(range(start, min(start + CHUNK, len(segment))) if score(seen[0], pattern) > PRESENT else ())
        return found

    def later(self, frames: int) -> "Standing":
        return self


@dataclass(frozen=True)
class Moving:
    """A mark in a video model's noise. `pose` is in a reel's pixels."""

    verdict: Verdict
    reader: ClipReader
    pose: Pose
    timing: Timing
    seen: Tensor | None = None  # the cells that were read for the verdict, while the reel is still theirs

    def frames(self, segment: Segment) -> set[int]:
        reader, verdict, groups = self.reader, self.verdict, self.reader.groups(self.timing, len(segment))
        if verdict.message is None or verdict.reading.nonce is None:
            return set()
        if (cells := self.seen) is None:
            cells = reader.read(
                segment.picture, self.pose, self.timing, covered(segment.picture.size, self.pose, reader.cell, WIDEST_CLIP)
            )
        key: Key = VideoKey(verdict.key, reader.channels, groups[0])
        pattern = SCHEMES[DEFAULT_SCHEME].embed(key, cells, verdict.message, verdict.reading.nonce)
        scores = score(*(each.unflatten(0, (len(groups), -1)) for each in (cells, pattern)))
        # A weak group still counts between two clear ones, and at a reel's ends, where only part of it is seen.
        clear = torch.cat([scores.new_ones(1), scores > PRESENT, scores.new_ones(1)]) > 0
        present = (clear[1:-1] | (clear[:-2] & clear[2:] & (scores > FAINT) & clear[1:-1].any())).tolist()
        places = (round(self.timing.later(frame).start) for frame in range(len(segment)))
        which = (-(-place // reader.stride) - groups[0] for place in places)
        return {
            frame for frame, group in enumerate(which) if group <= len(groups) and present[min(max(group, 0), len(groups) - 1)]
        }

    def later(self, frames: int) -> "Moving":
        return replace(self, timing=self.timing.later(frames), seen=None)


Sighting = Standing | Moving
