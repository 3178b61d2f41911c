"""Segments: a few seconds of a clip's brightness, small enough to search whole."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import torch
from torch import Tensor

from ..imaging.geometry import Pose, Size
from ..imaging.pose_sampling import Picture
from .clips import Clip, Frame

AREA = 640 * 360  # pixels of a frame that are kept: what the readers see of a 720p original
SECONDS = 5.2  # the usual generated clip, whole
SEGMENT_FRAME_LIMITS = (83, 168)  # the bounds on the length of a full segment


@dataclass(frozen=True, eq=False)
class Segment:
    levels: Tensor = field(repr=False)  # (frames, height, width) in 8 bits
    times: Sequence[float] = field(repr=False)  # each frame's start, and the last one's end
    size: Size  # the clip's
    rate: float
    first: Frame

    def __len__(self) -> int:
        return len(self.levels)

    def part(self, frames: range) -> "Segment":
        times = self.times[frames.start : frames.stop + 1]
        return Segment(self.levels[frames.start : frames.stop], times, self.size, self.rate, self.first)

    @cached_property
    def picture(self) -> Picture:
        """The frames as one picture, with a channel for each frame."""
        return Picture(self.levels / 255)

    @property
    def to_clip(self) -> Pose:
        """The pose from the segment's pixels to the clip's."""
        height, width = self.levels.shape[1:]
        return Pose.resizing((width, height), self.size)


def split_into_segments(clip: Clip, device: torch.device) -> Iterator[Segment]:
    factor = min(math.sqrt(AREA / math.prod(clip.size)), 1)
    clip_width, clip_height = clip.size
    width = max(round(clip_width * factor), 2)
    height = max(round(clip_height * factor), 2)
    min_frames, max_frames = SEGMENT_FRAME_LIMITS
    longest = min(max(round(SECONDS * clip.rate), min_frames), max_frames)
    frames = clip.frames()
    upcoming = next(frames, None)
    while first := upcoming:
        levels = torch.empty(longest, height, width, dtype=torch.uint8)
        times = list[float]()
        while upcoming and len(times) < longest:
            levels[len(times)] = upcoming.brightness((width, height))
            times.append(upcoming.time)
            upcoming = next(frames, None)
        end = upcoming.time if upcoming else times[-1] + 1 / clip.rate
        yield Segment(levels[: len(times)].to(device), [*times, end], clip.size, clip.rate, first)
