"""How a copy's frames lie among the original's."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

USUAL_RATES = (16, 24)  # frames a second, at which video models are played
MAX_PACE = 4.0
MIN_PACE = 0.45
PACE_TOLERANCE = 0.02  # the relative difference within which two paces count as one


@dataclass(frozen=True)
class Timing:
    start: float = 0.0  # the original's frame that the copy's first one shows
    pace: float = 1.0  # the copy's frames for each of the original's

    def later(self, frames: int) -> "Timing":
        return Timing(self.start + frames / self.pace, self.pace)

    def position(self, original: float) -> float:
        return (original - self.start) * self.pace

    def mix(self, originals: Sequence[int], frames: int) -> Tensor:
        """Return the weights (originals, frames) by which a copy's frames give the original's. Its ends are continued."""
        positions = torch.tensor([self.position(original) for original in originals]).clamp(0, frames - 1)
        distances = (positions[:, None] - torch.arange(frames)).abs()
        return (1 - distances).clamp(min=0)

    def pairs(self, frames: int) -> tuple[list[int], list[int]]:
        """Return the copy's frames that show one of the original's, and which."""
        if self.pace < 1:
            copies = list(range(frames))
            return copies, [round(self.later(frame).start) for frame in copies]
        first = math.ceil(self.start)
        last = max(math.floor(self.later(frames - 1).start), first)
        originals = list(range(first, last + 1))
        copies = [min(round(self.position(original)), frames - 1) for original in originals]
        return copies, originals


def list_timings(rate: float) -> list[Timing]:
    """Return every pace that is searched, at each start before the original's second frame."""
    paces = {1.0, 2.0, 0.5, 3.0, 4.0}
    for usual in USUAL_RATES:
        pace = rate / usual
        is_new = all(abs(pace / other - 1) > PACE_TOLERANCE for other in paces)
        if MIN_PACE <= pace <= MAX_PACE and is_new:
            paces.add(pace)
    candidates: list[Timing] = []
    for pace in sorted(paces):
        phases = math.ceil(pace)
        candidates.extend(Timing(phase / phases, pace) for phase in range(phases))
    return candidates
