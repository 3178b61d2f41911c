"""Decoding one key's mark with one reader near a pose, and refining the pose on what was decoded."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain

from ..common.cell_grid import WIDEST_READ, Grid, grid_of, recentre
from ..imaging.geometry import Pose
from ..readers.pixel import PixelReader
from ..registration.candidate import Candidate
from ..registration.exact_pose import DecodedMark
from ..registration.pose_lattice import PoseLattice
from ..registration.refine import simplest
from ..registration.search import PixelSearch
from ..registration.shortlist import WORTH_DECODING, neighbours
from .detection import UNREADABLE, Detection, Estimate, best_of

WINDOWS = (128, 96, 64)  # cells: tried when the whole frame fails, as it does when the picture is a small part of a screenshot
LIKELY = 7.5  # a candidate's score from which more than one decode is worth trying
SMALL_COPY = 68  # cells across, below which the anchor is too small to give a sure pose or a high score
POLISHES = 6
LEAST_GAIN = 1.03  # in the payload's log p-value, for which polishing goes on
MOST_LOSS = 0.8  # of it, beyond which a pose that should be more exact has gone astray
CONFIRMED_WITHIN = 80  # cells, which are enough to see that a copy was not turned or resized

Decide = Callable[[Estimate], Detection]


@dataclass(frozen=True)
class PoseDecoder:
    search: PixelSearch
    reader: PixelReader
    grid: Grid  # the original's, as far as it is known
    decide: Decide
    count: Callable[[PoseLattice, Pose], float]  # of hypotheses
    reads_negatives: bool

    @property
    def lattice(self) -> PoseLattice:
        return self.search.lattice(self.reader.cell)

    def estimate(self, pose: Pose, negative: bool) -> Estimate:
        picture = self.search.picture
        pose = self.lattice.snap(pose)
        cells = self.reader.read(picture, pose, self.reader.covered(picture.size, pose))
        estimate = Estimate(cells, self.grid, self.count(self.lattice, pose), pose, self.reader.name)
        return estimate.negated() if negative else estimate

    def at(self, pose: Pose, score: float = 0.0, negative: bool = False) -> Iterator[Detection]:
        return self.readings(self.estimate(pose, negative), score)

    def readings(self, estimate: Estimate, score: float) -> Iterator[Detection]:
        """The whole frame, and then windows about the origin if the anchor's `score` or the result gives hope."""
        yield (whole := self.decide(estimate))
        if whole.outcome == UNREADABLE or (score > LIKELY and not whole.detected):
            sides = (side for side in WINDOWS if side < 0.8 * max(grid_of(estimate.cells)))
            yield from (self.decide(replace(estimate, cells=recentre(estimate.cells, (side, side)))) for side in sides)

    def mark(self, found: Detection, widest: int = WIDEST_READ) -> DecodedMark:
        return DecodedMark(self.search.brightness, self.reader, found.reading.pattern(), found.estimate.cells, widest)

    def first_reading(self, candidate: Candidate) -> Detection:
        """The first payload that is better than chance: at the pose, in a negative, or at the poses around it."""
        estimate = self.estimate(candidate.pose, negative=False)
        best = best_of(self.readings(estimate, candidate.score))
        if best.message is None and self.reads_negatives and (best.detected or candidate.score > LIKELY):
            best = best_of(chain(self.readings(estimate.negated(), candidate.score), [best]))
        across = math.sqrt(math.prod(self.search.picture.size)) / candidate.pose.scale / self.reader.cell
        is_small = across < SMALL_COPY and self.search.search in ("full", "deep")  # chance peaks would slow the quick one
        if best.reading.log_p >= 0 and (candidate.score > (WORTH_DECODING if is_small else LIKELY) or candidate.is_rough):
            best = best_of(chain((next(self.at(pose)) for pose in neighbours(candidate, is_small)), [best]))
        return best

    def polish(self, candidate: Candidate) -> Detection:
        """Decode, align to what was decoded, and decode again, until the message is read or that no longer helps."""
        best = self.first_reading(candidate)
        for _ in range(POLISHES):
            if best.reading.log_p >= 0 or best.message is not None:
                break
            pose = simplest(self.mark(best).aligned(best.estimate.pose, self.lattice.shapes, 3).pose)
            previous = best
            best = best_of(chain(self.at(pose, candidate.score, best.estimate.negative), [best]))
            if best.reading.log_p > LEAST_GAIN * previous.reading.log_p:
                break
        return self.exact(best) if best.reading.log_p < 0 else best

    def exact(self, found: Detection) -> Detection:
        """The same mark at its exact pose. More of it shows as the pose improves, so this goes on until the pose stays."""
        for _ in range(POLISHES):
            before = found.estimate.pose
            other = best_of(self.at(self.mark(found).plainest(before, self.lattice.shapes), negative=found.estimate.negative))
            if (found.message is not None and other.message is None) or other.reading.log_p > MOST_LOSS * found.reading.log_p:
                break
            found = other
            if found.estimate.pose.resembles(before):
                break
        return found

    def confirm(self, found: Detection) -> Detection:
        """Check that a copy which was read as it stands is unedited. A mark can be read even if it is a degree off."""
        pose = found.estimate.pose
        if self.mark(found, CONFIRMED_WITHIN).aligned(pose, self.lattice.shapes, 1).pose.resembles(pose):
            return found
        start = self.mark(found, 64).aligned(pose, self.lattice.shapes, 4).pose
        moved = best_of(self.at(simplest(start), negative=found.estimate.negative))
        return best_of([self.exact(moved), found]) if moved.reading.log_p < 0 else found
