"""The pixel search: stage by stage, scan, then narrow the peaks down to the few poses that are worth decoding."""

import heapq
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from torch import Tensor

from ..common.progress import Progress
from ..common.settings import Settings
from ..keys.key import Key
from ..marking import anchor
from ..media.geometry import Picture, Pose
from ..readers.pixel import Filter, PixelReader
from .plan import CENTRE_REACH, Stage, plan
from .refine import Matcher
from .scan import Candidate, Scanner
from .space import Space

WORTH_DECODING = 6.0  # an anchor's score, which refinement rarely lifts a chance peak to
SCANNERS_AT_ONCE = 7  # each holds up to 100 MB of spectra


def best_first(candidates: Iterable[Candidate], count: int) -> list[Candidate]:
    return heapq.nlargest(count, candidates, key=lambda each: each.score)


def same_peak(a: Pose, b: Pose) -> bool:
    return (
        a.mirror == b.mirror
        and abs((a.angle - b.angle + 180) % 360 - 180) < 3
        and abs(math.log(a.scale / b.scale)) < 0.05
        and math.hypot(a.shift_x - b.shift_x, a.shift_y - b.shift_y) < 6 * a.scale
    )


def distinct(ranked: Iterable[Candidate], count: int) -> list[Candidate]:
    kept: list[Candidate] = []
    for new in ranked:
        if len(kept) < count and not any(same_peak(new.pose, old.pose) for old in kept):
            kept.append(new)
    return kept


class Seeker:
    """The search for one key's anchor with one reader."""

    def __init__(self, picture: Picture, key: Key, reader: PixelReader, settings: Settings) -> None:
        self.picture, self.key, self.reader, self.radii = picture, key, reader, anchor.search_radii(settings)

    def pattern(self, radius: float) -> Tensor:
        return anchor.keyed_disc(self.key, self.reader.channels, radius, self.picture.device)

    def scanner(self, stage: Stage) -> Scanner:
        return Scanner(self.reader.coarse, self.pattern(stage.radius), stage.radius, stage.angles(), stage.zooms())

    def climb(self, candidates: list[Candidate], reader: Filter, radius: float, steps: int) -> list[Candidate]:
        return Matcher(self.picture, self.reader.cell, reader, self.pattern(radius)).climb(
            [each.pose for each in candidates], steps
        )

    def narrow(self, peaks: list[Candidate], radius: float) -> Iterator[Pose]:
        """Successive halving: each round looks closer, or at a wider anchor, at fewer poses."""
        found = self.climb(peaks, self.reader.coarse.softened(), radius, 2)
        found = self.climb(distinct(found, max(len(peaks) // 8, 2)), self.reader.fine, radius, 2)
        best = radius, found
        for wider in (each for each in self.radii if each > radius):
            # An original with this anchor is five radii wide, and most of it is usually left.
            fitting = [each for each in found if max(self.picture.size) / each.pose.scale >= 3 * wider * self.reader.cell]
            if not fitting or (wider > 1.5 * radius and fitting[0].score < WORTH_DECODING):
                break
            found = self.climb(fitting[: max(len(found) // 2, 1)], self.reader.fine, wider, 2)
            if found[0].score > best[1][0].score:
                best = wider, found
        for finalist in distinct(best[1], 2):
            if finalist.score >= WORTH_DECODING:
                yield self.climb([finalist], self.reader.fine, best[0], 3)[0].pose


@dataclass(frozen=True)
class Lead:
    """A pose at which a key's anchor may lie, and the space of all the poses that it was chosen from."""

    key: Key
    reader: PixelReader
    pose: Pose
    space: Space


class PixelSearch:
    """Every key's anchor, sought in one picture with every reader."""

    def __init__(
        self, picture: Picture, keys: Sequence[Key], readers: Sequence[PixelReader], settings: Settings, search: str
    ) -> None:
        self.picture = picture
        self.seekers = [Seeker(picture, key, reader, settings) for reader in readers for key in keys]
        cells = sorted({reader.cell for reader in readers}) if search != "none" and settings.anchor_share else []
        self.stages = [stage for cell in cells for stage in plan(picture.size, cell, settings, search == "full")]
        self.spaces = {stage.cell: stage.space for stage in self.stages}
        self.done = 0.0

    def rounds(self, progress: Progress) -> Iterator[Iterator[Lead]]:
        """The leads of each stage. The work is done as they are asked for, so a caller that has enough just stops."""
        total = sum(stage.cost(side) for stage in self.stages for side, _ in stage.layout(self.picture.size))
        return (self.leads(stage, lambda done: progress(min(done / total, 1))) for stage in self.stages)

    def leads(self, stage: Stage, spent: Progress) -> Iterator[Lead]:
        """The most promising reader's come first."""
        seekers = [each for each in self.seekers if each.reader.cell == stage.cell]
        peaks: dict[Seeker, list[Candidate]] = {seeker: [] for seeker in seekers}
        for start in range(0, len(seekers), SCANNERS_AT_ONCE):
            scanners = {seeker: seeker.scanner(stage) for seeker in seekers[start : start + SCANNERS_AT_ONCE]}
            for tile in stage.tiles(self.picture):
                for seeker, scanner in scanners.items():
                    found = scanner.scan(tile, None if stage.reach else CENTRE_REACH)
                    peaks[seeker] = best_first(peaks[seeker] + found, stage.keep)
                    self.done += stage.cost(tile.side) / len(seekers)
                    spent(self.done)
        for seeker in sorted(seekers, key=lambda each: -peaks[each][0].score):
            for pose in seeker.narrow(peaks[seeker], stage.radius):
                yield Lead(seeker.key, seeker.reader, pose, stage.space)
            spent(self.done)
