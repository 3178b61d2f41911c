"""A picture's own mark, and what is left of it in a copy whose true pose is known."""

from dataclasses import dataclass, field, replace

from ..common.cell_grid import disc, grid_of
from ..common.p_values import score
from ..common.settings import Settings
from ..imaging.filters import luma
from ..imaging.geometry import Pose
from ..imaging.pose_sampling import Picture
from ..marking import anchor
from ..readers import Reader
from ..readers.paint import best_for_paint
from ..readers.pixel import PixelReader
from ..registration.exact_pose import DecodedMark
from ..verification.detection import Estimate
from ..verification.verdict import Verdict

TRACE = 5.3  # the score at which a mark whose pose and bits are known passes a test at one in a million


@dataclass(frozen=True)
class Left:
    estimate: Estimate = field(repr=False)
    anchor: float  # its score within the disc that a search sees best
    payload: float


@dataclass(frozen=True)
class OwnMark:
    """The mark as it was read in the unedited picture."""

    verdict: Verdict
    reader: Reader
    settings: Settings

    def scored(self, estimate: Estimate) -> Left:
        cells = estimate.cells
        grid = grid_of(estimate.cells)
        keyed = self.verdict.key.normals(anchor.LABEL, len(cells), grid, cells.device)
        discs = (disc(grid, radius, cells.device) for radius in anchor.search_radii(self.settings))
        of_anchor = max(abs(float(score(cells * inside, keyed))) for inside in discs)
        if self.verdict.payload is None:
            return Left(estimate, of_anchor, 0.0)
        beside = anchor.amplitudes(grid, self.settings, 1, cells.device)[1] if self.settings.anchor_size else 1
        return Left(estimate, of_anchor, float(score(cells * beside, self.verdict.reading.pattern())))

    def at(self, copy: Picture, pose: Pose) -> Left:
        """`pose` is the mark's own, in the copy."""
        own = self.verdict.estimate
        readers = [self.reader]
        if isinstance(self.reader, PixelReader):
            readers = [each.to(copy.device) for each in dict.fromkeys([self.reader, best_for_paint(self.reader)])]
        estimates = (replace(own, cells=each.read(copy, pose, grid_of(own.cells)), pose=pose, hypotheses=1) for each in readers)
        scored = (self.scored(each) for estimate in estimates for each in (estimate, estimate.negated()))
        best = max(found := list(scored), key=lambda each: each.payload or each.anchor)
        # A negative must show clearly, or the better of two signs would favour chance.
        return best if best.payload > 2 * TRACE else max(found[::2], key=lambda each: each.payload or each.anchor)

    def near(self, copy: Picture, pose: Pose) -> Left:
        """The same, aligned by the mark itself if it shows. Two pictures can leave their pose a pixel in doubt."""
        left = self.at(copy, pose)
        if left.payload < TRACE or not isinstance(self.reader, PixelReader):
            return left
        mark = DecodedMark(
            Picture(luma(copy.pixels)), self.reader.to(copy.device), self.verdict.reading.pattern(), left.estimate.cells
        )
        return max(left, self.at(copy, mark.plainest(pose, shapes=True)), key=lambda each: each.payload)
