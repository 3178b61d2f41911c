"""A picture's own mark, and what is left of it in a copy whose true pose is known."""

from dataclasses import dataclass, field, replace

from torch import Tensor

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

MIN_KNOWN_SCORE = 5.3  # the score at which a mark whose pose and bits are known passes a test at one in a million


@dataclass(frozen=True)
class Left:
    estimate: Estimate = field(repr=False)
    anchor: float  # its score within the disc that a search sees best
    payload: float

    @property
    def main_score(self) -> float:
        """The payload's score, or the anchor's if there is no payload."""
        return self.payload or self.anchor


@dataclass(frozen=True)
class OwnMark:
    """The mark as it was read in the unedited picture."""

    verdict: Verdict
    reader: Reader
    settings: Settings

    def score_estimate(self, estimate: Estimate) -> Left:
        cells = estimate.cells
        grid = grid_of(estimate.cells)
        keyed = self.verdict.key.normals(anchor.LABEL, len(cells), grid, cells.device)
        discs = (disc(grid, radius, cells.device) for radius in anchor.search_radii(self.settings))
        anchor_score = max(abs(float(score(cells * inside, keyed))) for inside in discs)
        if self.verdict.payload is None:
            return Left(estimate, anchor_score, 0.0)
        payload_amplitude: Tensor | int = 1
        if self.settings.anchor_size:
            _, payload_amplitude = anchor.amplitudes(grid, self.settings, 1, cells.device)
        payload_score = float(score(cells * payload_amplitude, self.verdict.reading.pattern()))
        return Left(estimate, anchor_score, payload_score)

    def score_at(self, copy: Picture, pose: Pose) -> Left:
        """Score what is left of the mark in a copy. `pose` is the mark's own, in the copy."""
        original = self.verdict.estimate
        readers = [self.reader]
        if isinstance(self.reader, PixelReader):
            distinct = dict.fromkeys([self.reader, best_for_paint(self.reader)])
            readers = [reader.to(copy.device) for reader in distinct]
        positives = []
        both_signs = []
        for reader in readers:
            cells = reader.read(copy, pose, grid_of(original.cells))
            estimate = replace(original, cells=cells, pose=pose, hypotheses=1)
            positive = self.score_estimate(estimate)
            negative = self.score_estimate(estimate.negate())
            positives.append(positive)
            both_signs += [positive, negative]
        best = max(both_signs, key=lambda left: left.main_score)
        # A negative must show clearly, or the better of two signs would favour chance.
        if best.payload > 2 * MIN_KNOWN_SCORE:
            return best
        return max(positives, key=lambda left: left.main_score)

    def score_near(self, copy: Picture, pose: Pose) -> Left:
        """Score as `score_at` does, aligned by the mark itself if it shows.

        Two pictures can leave their pose a pixel in doubt.
        """
        unaligned = self.score_at(copy, pose)
        if unaligned.payload < MIN_KNOWN_SCORE or not isinstance(self.reader, PixelReader):
            return unaligned
        brightness = Picture(luma(copy.pixels))
        reader = self.reader.to(copy.device)
        mark = DecodedMark(brightness, reader, self.verdict.reading.pattern(), unaligned.estimate.cells)
        aligned = self.score_at(copy, mark.find_plainest_pose(pose, shapes=True))
        return max(unaligned, aligned, key=lambda left: left.payload)
