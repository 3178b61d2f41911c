"""Decoding one key's mark with one reader near a pose, and refining the pose on what was decoded."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain

from ..common.cell_grid import MAX_READ_CELLS, Grid, grid_of, recentre
from ..imaging.geometry import Pose
from ..readers.pixel import PixelReader
from ..registration.candidate import Candidate
from ..registration.exact_pose import DecodedMark
from ..registration.pose_lattice import PoseLattice
from ..registration.refine import simplify_pose
from ..registration.search import PixelSearch
from ..registration.shortlist import WORTH_DECODING, list_neighbours
from .detection import UNREADABLE, Detection, Estimate, best_of

WINDOWS = (128, 96, 64)  # cells: tried when the whole frame fails, as it does when the picture is a small part of a screenshot
LARGEST_WINDOW = 0.8  # of the frame. A larger one would be much the same test
LIKELY = 7.5  # a candidate's score from which more than one decode is worth trying
SMALL_COPY = 68  # cells across, below which the anchor is too small to give a sure pose or a high score
POLISHES = 6
LEAST_GAIN = 1.03  # in the payload's log p-value, for which polishing goes on
MOST_LOSS = 0.8  # of it, beyond which a pose that should be more exact has gone astray
CONFIRMED_WITHIN = 80  # cells, which are enough to see that a copy was not turned or resized
CORRECTED_WITHIN = 64  # cells, from which the pose of one that was is corrected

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

    def read(self, pose: Pose, negative: bool) -> Estimate:
        picture = self.search.picture
        pose = self.lattice.snap(pose)
        cells = self.reader.read(picture, pose, self.reader.covering_grid(picture.size, pose))
        estimate = Estimate(cells, self.grid, self.count(self.lattice, pose), pose, self.reader.name)
        return estimate.negate() if negative else estimate

    def decode_at(self, pose: Pose, score: float = 0.0, negative: bool = False) -> Iterator[Detection]:
        return self.decode_windows(self.read(pose, negative), score)

    def decode_windows(self, estimate: Estimate, score: float) -> Iterator[Detection]:
        """Decode the whole frame, and then windows about the origin if the anchor's `score` or the result gives hope."""
        whole = self.decide(estimate)
        yield whole
        has_hope = whole.outcome == UNREADABLE or (score > LIKELY and not whole.detected)
        if self.reader.frame_channels and whole.message is None and (has_hope or whole.reading.log_p < 0):
            yield self.decide(estimate.keep_first_frame(self.reader.frame_channels))
        for side in WINDOWS if has_hope else ():
            if side < LARGEST_WINDOW * max(grid_of(estimate.cells)):
                yield self.decide(replace(estimate, cells=recentre(estimate.cells, (side, side))))

    def make_template(self, detection: Detection, widest: int = MAX_READ_CELLS) -> DecodedMark:
        return DecodedMark(self.search.brightness, self.reader, detection.reading.pattern(), detection.estimate.cells, widest)

    def find_first_reading(self, candidate: Candidate) -> Detection:
        """Return the first payload that is better than chance: at the pose, in a negative, or at the poses around it."""
        estimate = self.read(candidate.pose, negative=False)
        best = best_of(self.decode_windows(estimate, candidate.score))
        if best.message is None and self.reads_negatives and (best.detected or candidate.score > LIKELY):
            best = best_of(chain(self.decode_windows(estimate.negate(), candidate.score), [best]))
        across = math.sqrt(math.prod(self.search.picture.size)) / candidate.pose.scale / self.reader.cell
        is_small = across < SMALL_COPY and self.search.search in ("full", "deep")  # chance peaks would slow the quick one
        least_score = WORTH_DECODING if is_small else LIKELY
        if best.reading.log_p >= 0 and (candidate.score > least_score or candidate.is_rough):
            nearby = (next(self.decode_at(pose)) for pose in list_neighbours(candidate, is_small))
            best = best_of(chain(nearby, [best]))
        return best

    def polish(self, candidate: Candidate) -> Detection:
        """Decode, align to what was decoded, and decode again, until the message is read or that no longer helps."""
        best = self.find_first_reading(candidate)
        for _ in range(POLISHES):
            if best.reading.log_p >= 0 or best.message is not None:
                break
            previous = best
            aligned = self.make_template(previous).align_from(previous.estimate.pose, self.lattice.shapes, 3)
            detections = self.decode_at(simplify_pose(aligned.pose), candidate.score, previous.estimate.negative)
            best = best_of(chain(detections, [previous]))
            if best.reading.log_p > LEAST_GAIN * previous.reading.log_p:
                break
        return self.doubt_negative(self.make_exact(best)) if best.reading.log_p < 0 else best

    def doubt_negative(self, detection: Detection) -> Detection:
        """Half a cell beside its true pose, a strong mark reads as a faint negative of itself. So look there for a positive."""
        if not detection.estimate.negative:
            return detection
        half = self.reader.cell / 2
        shifts = [Pose(shift_x=x, shift_y=y) for x, y in ((half, 0), (-half, 0), (0, half), (0, -half))]
        beside = best_of(next(self.decode_at(detection.estimate.pose.after(shift))) for shift in shifts)
        is_better = beside.reading.log_p < detection.reading.log_p and beside.message == detection.message
        return self.make_exact(beside) if is_better else detection

    def make_exact(self, best: Detection) -> Detection:
        """Return the same mark at its exact pose. More of it shows as the pose improves, so this goes on until the pose stays."""
        for _ in range(POLISHES):
            before = best.estimate.pose
            pose = self.make_template(best).find_plainest_pose(before, self.lattice.shapes)
            moved = best_of(self.decode_at(pose, negative=best.estimate.negative))
            loses_message = best.message is not None and moved.message is None
            if loses_message or moved.reading.log_p > MOST_LOSS * best.reading.log_p:
                break
            best = moved
            if best.estimate.pose.resembles(before):
                break
        return best

    def confirm(self, detection: Detection) -> Detection:
        """Check that a copy which was read as it stands is unedited. A mark can be read even if it is a degree off."""
        pose = detection.estimate.pose
        nudged = self.make_template(detection, CONFIRMED_WITHIN).align_from(pose, self.lattice.shapes, 1)
        if nudged.pose.resembles(pose):
            return detection
        aligned = self.make_template(detection, CORRECTED_WITHIN).align_from(pose, self.lattice.shapes, 4)
        moved = best_of(self.decode_at(simplify_pose(aligned.pose), negative=detection.estimate.negative))
        return best_of([self.make_exact(moved), detection]) if moved.reading.log_p < 0 else detection
