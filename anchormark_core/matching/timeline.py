"""Laying a copy's frames along a recorded clip's time, in as few straight stretches as will do, and naming the edits."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

# Recorded seconds for each of the copy's, in steps of 2% from a sixth to six times, either way. The plainest come first.
SPEEDS = sorted(1.02 ** np.arange(-90, 91), key=lambda speed: abs(np.log(speed)))
PACES = np.array([*SPEEDS, 0.0, *np.negative(SPEEDS)])
# A frame may be any recorded one whose loss, which is one less the thumbnails' correlation, is this near to the least.
LOSS_FACTOR = 1.4
LOSS_MARGIN = 0.002
MOST_STARTS = 200  # recorded frames from which a stretch is tried. More fit only where nothing moves
SHORTEST_STRETCH = 3  # frames. Fewer are put down to a frame that was misjudged
MOST_STRAY = 0.4  # of the frames, that may be in no stretch
JUMP = 0.25  # seconds, from which a break is an edit
TELLING = 0.5  # seconds, from which a stretch's pace is believed
OTHER_PACE = 1.1  # beyond a change between 24 and 25 frames a second
MOST_TRIMMED = 0.05  # of the duration, of which nothing is said


class Stretch(NamedTuple):
    start: float  # these two are seconds of the copy
    end: float
    first: float  # the recorded second at its start
    pace: float
    slack: float  # seconds by which `first` may be off, since frames are alike

    @property
    def last(self) -> float:
        return self.first + self.pace * (self.end - self.start)


@dataclass(eq=False)
class Timeline:
    """Keeps each straight line through the recorded frames that still fits all of a stretch. When none does, another begins."""

    times: np.ndarray  # of the recorded frames
    stretches: list[Stretch] = field(default_factory=list)
    frames: int = 0
    strays: int = 0
    # Of the stretch that is being laid.
    spans: list[tuple[float, float]] = field(default_factory=list)
    firsts: np.ndarray = field(default_factory=lambda: np.zeros(0))
    paces: np.ndarray = field(default_factory=lambda: np.zeros(0))

    def add(self, start: float, end: float, correlations: np.ndarray) -> None:
        losses = 1 - correlations
        fits = losses <= LOSS_FACTOR * losses.min() + LOSS_MARGIN
        self.frames += 1
        if self.spans:
            nearly_fits = np.convolve(fits, np.ones(3))[1:-1] > 0  # a change of rate shows a frame early or late
            seconds = self.firsts + self.paces * (start - self.spans[0][0])
            indices = np.interp(seconds, self.times, np.arange(len(self.times))).round().astype(int)
            lasts = nearly_fits[indices] & (seconds > -JUMP) & (seconds < self.times[-1] + JUMP)
            if lasts.any():
                self.firsts = self.firsts[lasts]
                self.paces = self.paces[lasts]
                self.spans.append((start, end))
                return
        self.end_stretch()
        starts = self.times[fits]
        starts = starts[:: len(starts) // MOST_STARTS + 1]
        self.firsts = np.tile(starts, len(PACES))
        self.paces = np.repeat(PACES, len(starts))
        self.spans = [(start, end)]

    def end_stretch(self) -> None:
        if len(self.spans) < SHORTEST_STRETCH:
            self.strays += len(self.spans)
        else:
            firsts = self.firsts[self.paces == self.paces[0]]
            first = float(firsts.max() + firsts.min()) / 2
            slack = float(firsts.max()) - first
            self.stretches.append(Stretch(self.spans[0][0], self.spans[-1][1], first, float(self.paces[0]), slack))
        self.spans = []

    def list_edits(self, duration: float) -> tuple[str, ...]:
        self.end_stretch()
        if self.frames < SHORTEST_STRETCH:
            return ()
        if self.strays > max(MOST_STRAY * self.frames, SHORTEST_STRETCH) or not self.stretches:
            return ("reordered",)
        edits = [*name_paces(self.stretches), *name_jumps(self.stretches, duration)]
        earliest = min(min(stretch.first, stretch.last) - stretch.slack for stretch in self.stretches)
        latest = max(max(stretch.first, stretch.last) + stretch.slack for stretch in self.stretches)
        if max(earliest, duration - latest) > max(JUMP, MOST_TRIMMED * duration):
            edits.append("trimmed")
        return tuple(dict.fromkeys(edits))


def name_paces(stretches: Sequence[Stretch]) -> list[str]:
    telling = min(TELLING, (stretches[-1].end - stretches[0].start) / 2)
    edits = []
    for stretch in stretches:
        if stretch.end - stretch.start < telling:
            continue
        if stretch.pace < 0:
            edits.append("reversed")
        if abs(stretch.pace) > OTHER_PACE:
            edits.append("sped up")
        elif abs(stretch.pace) < 1 / OTHER_PACE:
            edits.append("slowed down")
    return edits


def name_jumps(stretches: Sequence[Stretch], duration: float) -> list[str]:
    edits = []
    for before, after in pairwise(stretches):
        jump = after.first - before.last
        allowed = JUMP + before.slack + after.slack
        unjudged = after.start - before.end  # foreign frames, which may have been slipped in or laid over
        if -allowed <= jump <= allowed + abs(before.pace) * unjudged:
            continue
        if jump > 0:
            edits.append("reordered" if before.pace < 0 else "cut")
        else:
            edits.append("looped" if -jump > duration - 2 * allowed else "reordered")
    return [edit for edit in edits if edit != "cut" or "reordered" not in edits]
