"""Which of a clip's frames each latent frame of a video model is decoded to."""

import math
from dataclasses import dataclass
from itertools import count


@dataclass(frozen=True)
class FrameMap:
    """The frames for each latent frame: those of `opening` once, and then those of `cycle` again and again."""

    opening: tuple[int, ...]
    cycle: tuple[int, ...]

    def __post_init__(self) -> None:
        if not self.cycle or not all(type(frames) is int and frames > 0 for frames in self.opening + self.cycle):
            raise ValueError(f"{self.opening} and {self.cycle} are not counts of frames")

    @classmethod
    def causal(cls, stride: int) -> "FrameMap":
        """Return the usual map, in which the first frame has a latent frame to itself."""
        return cls((1,), (stride,))

    @property
    def longest(self) -> int:
        return max(self.opening + self.cycle)

    def frames(self, latent_frames: int) -> int:
        """Return the length of a clip, which is also the first frame of the next latent frame."""
        after_opening = max(latent_frames - len(self.opening), 0)
        cycles, rest = divmod(after_opening, len(self.cycle))
        return sum(self.opening[:latent_frames]) + cycles * sum(self.cycle) + sum(self.cycle[:rest])

    def latent_frames(self, frames: float) -> int:
        """Return how many latent frames a clip holds whole, which is also the one that the next frame belongs to."""
        after_opening = max(frames - sum(self.opening), 0)
        cycles = math.floor(after_opening / sum(self.cycle))
        least = cycles * len(self.cycle)
        return next(whole for whole in count(least) if self.frames(whole + 1) > frames)

    def is_possible_length(self, frames: int) -> bool:
        """Tell whether a clip can have this length."""
        return self.frames(self.latent_frames(frames)) == frames

    def middle(self, latent_frame: int) -> float:
        return (self.frames(latent_frame) + self.frames(latent_frame + 1)) / 2

    def find_shown_latent_frames(self, start: float, stop: float) -> range:
        """Return the latent frames of which the frames from `start` up to `stop` show at least half. There is always one."""
        first = self.latent_frames(start)
        last = self.latent_frames(stop)
        if self.middle(first) < start:
            first += 1
        if self.middle(last) > stop:
            last -= 1
        return range(first, max(last, first) + 1)


CHUNKED = FrameMap((), (1, 4, 4, 4, 4))  # MiniMax H3 encodes each 17 frames apart


def map_between(latent_frames: int, frames: int) -> FrameMap | None:
    """Return the known kind of map that makes a clip of this length."""
    causal = (frames - 1) // max(latent_frames - 1, 1)
    even = frames // latent_frames
    maps = [FrameMap.causal(max(causal, 1)), CHUNKED, FrameMap((), (max(even, 1),))]
    for frame_map in maps:
        if frame_map.frames(latent_frames) == frames:
            return frame_map
    return None
