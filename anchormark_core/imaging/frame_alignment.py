"""How a copy's frames lie among the original's."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

USUAL_RATES = (16, 24)  # at which video models are played
FASTEST = 4.0
SLOWEST = 0.45


@dataclass(frozen=True)
class Timing:
    start: float = 0.0  # the original's frame that the copy's first one shows
    pace: float = 1.0  # the copy's frames for each of the original's

    def later(self, frames: int) -> "Timing":
        return Timing(self.start + frames / self.pace, self.pace)

    def position(self, original: float) -> float:
        return (original - self.start) * self.pace

    def mix(self, originals: Sequence[int], frames: int) -> Tensor:
        """The weights (originals, frames) by which a copy's frames give the original's. Its ends are continued."""
        positions = torch.tensor([self.position(each) for each in originals]).clamp(0, frames - 1)
        return (1 - (positions[:, None] - torch.arange(frames)).abs()).clamp(min=0)

    def pairs(self, frames: int) -> tuple[list[int], list[int]]:
        """The copy's frames that show one of the original's, and which."""
        if self.pace < 1:
            return list(range(frames)), [round(self.later(frame).start) for frame in range(frames)]
        originals = range(math.ceil(self.start), max(math.floor(self.later(frames - 1).start), math.ceil(self.start)) + 1)
        return [min(round(self.position(each)), frames - 1) for each in originals], list(originals)


def timings(rate: float) -> list[Timing]:
    """Every pace that is searched, at each start before the original's second frame."""
    paces = {1.0, 2.0, 0.5, 3.0, 4.0}
    for pace in (rate / usual for usual in USUAL_RATES):
        if SLOWEST <= pace <= FASTEST and all(abs(pace / other - 1) > 0.02 for other in paces):
            paces.add(pace)
    return [Timing(phase / math.ceil(pace), pace) for pace in sorted(paces) for phase in range(math.ceil(pace))]
