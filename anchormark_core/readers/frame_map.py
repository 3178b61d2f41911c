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
        if not self.cycle or not all(type(each) is int and each > 0 for each in self.opening + self.cycle):
            raise ValueError(f"{self.opening} and {self.cycle} are not counts of frames")

    @classmethod
    def causal(cls, stride: int) -> "FrameMap":
        """The usual map, in which the first frame has a latent frame to itself."""
        return cls((1,), (stride,))

    @property
    def longest(self) -> int:
        return max(self.opening + self.cycle)

    def frames(self, latent_frames: int) -> int:
        """The length of a clip, which is also the first frame of the next latent frame."""
        cycles, rest = divmod(max(latent_frames - len(self.opening), 0), len(self.cycle))
        return sum(self.opening[:latent_frames]) + cycles * sum(self.cycle) + sum(self.cycle[:rest])

    def latent_frames(self, frames: float) -> int:
        """How many a clip holds whole, which is also the one that the next frame belongs to."""
        least = math.floor(max(frames - sum(self.opening), 0) / sum(self.cycle)) * len(self.cycle)
        return next(each for each in count(least) if self.frames(each + 1) > frames)

    def makes(self, frames: int) -> bool:
        """Whether a clip can have this length."""
        return self.frames(self.latent_frames(frames)) == frames

    def middle(self, latent_frame: int) -> float:
        return (self.frames(latent_frame) + self.frames(latent_frame + 1)) / 2

    def shown(self, start: float, stop: float) -> range:
        """The latent frames of which the frames from `start` up to `stop` show at least half. There is always one."""
        first = self.latent_frames(start)
        last = self.latent_frames(stop)
        first = first + (self.middle(first) < start)
        last = last - (self.middle(last) > stop)
        return range(first, max(last, first) + 1)


CHUNKED = FrameMap((), (1, 4, 4, 4, 4))  # MiniMax H3 encodes each 17 frames apart


def map_between(latent_frames: int, frames: int) -> FrameMap | None:
    """The known kind of map that makes a clip of this length."""
    causal = (frames - 1) // max(latent_frames - 1, 1)
    even = frames // latent_frames
    maps = [FrameMap.causal(max(causal, 1)), CHUNKED, FrameMap((), (max(even, 1),))]
    return next((each for each in maps if each.frames(latent_frames) == frames), None)
