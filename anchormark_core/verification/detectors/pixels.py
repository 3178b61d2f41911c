"""Verdicts from pixel readers: on the picture as it stands, then on each lead that the search offers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

from torch import Tensor

from ...common.cells import WIDEST_READ, capped, grid_of, recentre
from ...common.progress import Progress
from ...keys.key import Key
from ...media.geometry import Pose
from ...readers.pixel import PixelReader, read_all
from ...registration.refine import PROJECTIVE, RIGID, align, simplest, where_present
from ...registration.search import PixelSearch
from ...registration.shortlist import Lead
from ..decision import Judge, anchor_log_p
from ..verdict import UNREADABLE, Verdict, best_of

WINDOWS = (128, 96, 64)  # cells: tried when the whole frame fails, as it does when the picture is a small part of a screenshot
LIKELY = 8.0  # a lead's score from which more than one decode is worth trying
GLANCE = 72  # cells at the centre, which are enough to tell which reader and key to try first
DOUBTFUL = 0.015  # of shear or stretch
POLISHES = 6
SECOND_CHANCES = 2


@dataclass(frozen=True)
class ByPixels:
    judge: Judge
    keys: Sequence[Key]
    readers: Sequence[PixelReader]
    search: PixelSearch

    def verdicts(self, progress: Progress) -> Iterator[Verdict]:
        yield from self.unedited(progress)
        detected = 0
        for leads in self.search.rounds(progress):
            best = None
            for lead in leads:
                yield (verdict := self.polish(lead))
                if verdict.detected and (best is None or verdict.log_p < best[0].log_p):
                    best = verdict, lead
            if best:
                verdict, lead = best
                # A neighbouring family's reader may have found the pose, and another may read better.
                others = (each for each in self.readers if each is not lead.reader)
                yield from (self.polish(replace(lead, reader=other, pose=verdict.estimate.pose)) for other in others)
                # An unreadable mark gets some more stages, in case this one only grazed its pose.
                if (detected := detected + 1) > SECOND_CHANCES or verdict.outcome != UNREADABLE:
                    return

    def read(self, reader: PixelReader, pose: Pose) -> Tensor:
        return reader.read(self.judge.picture, pose, reader.covered(self.judge.picture.size, pose))

    def unedited(self, progress: Progress) -> Iterator[Verdict]:
        """The picture as it stands, with the reader and key whose anchor fits best first."""
        judge, looks = self.judge, []
        for cell in {reader.cell for reader in self.readers}:
            readers = [reader for reader in self.readers if reader.cell == cell]
            pose = judge.upright(readers[0])
            for reader, cells in zip(readers, read_all(readers, judge.picture, pose), strict=True):
                looks += [(key, reader, cells, pose) for key in self.keys]
        if len(looks) > 1:
            looks.sort(
                key=lambda look: anchor_log_p(recentre(look[2], capped(grid_of(look[2]), GLANCE)), look[0], judge.settings)
            )
        # The first is nearly always the one, so the others are not begun beside it.
        verdicts = (self.search.threads.map(lambda look: judge(*look, 1), some, 1) for some in (looks[:1], looks[1:]))
        for (_, reader, *_), verdict in zip(looks, chain.from_iterable(verdicts), strict=True):
            yield verdict if verdict.reading.log_p >= 0 else self.settle(verdict, reader)
            progress(0)

    def decode(self, lead: Lead) -> Iterator[Verdict]:
        pose = lead.lattice.snap(lead.pose)
        cells, count = self.read(lead.reader, pose), lead.lattice.count(pose) * (1 + len(WINDOWS))
        whole = self.judge(lead.key, lead.reader, cells, pose, count)
        yield whole
        if whole.outcome == UNREADABLE or (lead.score > LIKELY and not whole.detected):
            for side in (side for side in WINDOWS if side < 0.8 * max(grid_of(cells))):
                yield self.judge(lead.key, lead.reader, recentre(cells, (side, side)), pose, count)

    def aligned(self, verdict: Verdict, reader: PixelReader, shapes: bool, steps: int, widest: int = WIDEST_READ) -> Pose:
        """Payload-guided refinement: the decoded mark is a far wider target than the anchor."""
        grid = capped(grid_of(verdict.estimate.cells), widest)
        mark = where_present(recentre(verdict.reading.pattern(), grid), recentre(verdict.estimate.cells, grid))
        freedoms = PROJECTIVE if shapes else RIGID
        return simplest(
            align(self.search.brightness, reader.fine.of_luma(), reader.cell, verdict.estimate.pose, mark, freedoms, steps).pose
        )

    def polish(self, lead: Lead) -> Verdict:
        """Decode, align to what was decoded, and decode again, for as long as the pose moves and that helps."""
        best = best_of(self.decode(lead))
        if best.reading.log_p >= 0 and lead.score > LIKELY:
            best = best_of(chain((next(self.decode(replace(lead, pose=pose))) for pose in lead.neighbours()), [best]))
        for _ in range(POLISHES):
            if best.reading.log_p >= 0:
                break
            pose = self.aligned(best, lead.reader, lead.lattice.shapes, 2)
            previous, best = best, best_of(chain(self.decode(replace(lead, pose=pose)), [best]))
            if best.reading.log_p > 1.03 * previous.reading.log_p or (
                best.message is not None and pose.resembles(previous.estimate.pose)
            ):
                break
        return self.plainest(best, lead)

    def plainest(self, verdict: Verdict, lead: Lead) -> Verdict:
        """A free shape also follows the noise, most of all in a piece. A slight one must earn its place in the correction."""
        pose = verdict.estimate.pose
        plain = simplest(pose, DOUBTFUL)
        if verdict.message is None or plain == pose:
            return verdict
        start = replace(verdict, estimate=replace(verdict.estimate, pose=plain))
        other = next(self.decode(replace(lead, pose=self.aligned(start, lead.reader, False, 3))))
        return other if other.message is not None and other.reading.log_p < 0.96 * verdict.reading.log_p else verdict

    def settle(self, verdict: Verdict, reader: PixelReader) -> Verdict:
        """A mark can be read in a copy that is a degree off, so check that one read as it stands is truly unedited."""
        lattice = self.search.plans[reader.cell].lattice if self.search.plans else None
        if not lattice or self.aligned(verdict, reader, lattice.shapes, 1, 80).resembles(verdict.estimate.pose):
            return verdict
        return best_of(
            [self.polish(Lead(verdict.key, reader, self.aligned(verdict, reader, lattice.shapes, 4, 64), lattice)), verdict]
        )
