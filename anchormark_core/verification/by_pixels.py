"""Verdicts from pixel readers: on the picture as it stands, then on each lead that the search offers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from torch import Tensor

from ..common.cells import WIDEST_READ, grid_of, recentre
from ..common.progress import Progress
from ..keys.key import Key
from ..media.geometry import Pose
from ..readers.pixel import PixelReader
from ..registration.refine import align, where_present
from ..registration.search import Lead, PixelSearch
from .judging import Judge, anchor_log_p
from .verdict import UNREADABLE, Verdict, best_of

WINDOWS = (128, 64)  # cells: tried when the whole frame fails, as it does when the picture is a small part of a screenshot
POLISHES = 4


@dataclass(frozen=True)
class ByPixels:
    judge: Judge
    keys: Sequence[Key]
    readers: Sequence[PixelReader]
    search: PixelSearch

    def verdicts(self, progress: Progress) -> Iterator[Verdict]:
        yield from self.unedited(progress)
        unreadable = False
        for leads in self.search.rounds(progress):
            for lead in leads:
                verdict = self.polish(lead)
                yield verdict
                if verdict.detected:
                    # A neighbouring family's reader may have found the pose, and another may read better.
                    others = (each for each in self.readers if each is not lead.reader)
                    yield from (self.polish(replace(lead, reader=other, pose=verdict.estimate.pose)) for other in others)
                    # An unreadable mark gets one more stage, in case this one only grazed its pose.
                    if unreadable or verdict.outcome != UNREADABLE:
                        return
                    unreadable = True
                    break

    def read(self, reader: PixelReader, pose: Pose) -> Tensor:
        return reader.read(self.judge.picture, pose, reader.covered(self.judge.picture.size, pose))

    def unedited(self, progress: Progress) -> Iterator[Verdict]:
        """The picture as it stands, with the reader and key whose anchor fits best first."""
        looks = []
        for reader in self.readers:
            cells = self.read(reader, self.judge.upright(reader))
            looks += [(anchor_log_p(cells, key, self.judge.settings), key, reader, cells) for key in self.keys]
        for of_anchor, key, reader, cells in sorted(looks, key=lambda look: look[0]):
            verdict = self.judge(key, reader, cells, self.judge.upright(reader), 1, of_anchor)
            yield verdict if verdict.message is None else self.settle(verdict, reader)
            progress(0)

    def decode(self, lead: Lead) -> Iterator[Verdict]:
        pose = lead.space.snap(lead.pose)
        cells, count = self.read(lead.reader, pose), lead.space.count * (1 + len(WINDOWS))
        whole = self.judge(lead.key, lead.reader, cells, pose, count)
        yield whole
        if whole.outcome == UNREADABLE:
            for side in (side for side in WINDOWS if side < 0.8 * max(grid_of(cells))):
                yield self.judge(lead.key, lead.reader, recentre(cells, (side, side)), pose, count)

    def aligned(self, verdict: Verdict, reader: PixelReader, steps: int, widest: int = WIDEST_READ) -> Pose:
        mark = where_present(verdict.reading.pattern(), verdict.estimate.cells)
        return align(self.judge.picture, reader, verdict.estimate.pose, mark, steps, widest)

    def polish(self, lead: Lead) -> Verdict:
        """Decode, align to what was decoded, and decode again, for as long as that helps."""
        best = best_of(self.decode(lead))
        for _ in range(POLISHES):
            if best.reading.log_p >= 0:
                break
            previous, best = best, best_of([*self.decode(replace(lead, pose=self.aligned(best, lead.reader, 2))), best])
            if best.message is not None or best.log_p > 1.03 * previous.log_p:
                break
        return best

    def settle(self, verdict: Verdict, reader: PixelReader) -> Verdict:
        """A mark can be read in a copy that is a degree off, so check that one read as it stands is truly unedited."""
        space = self.search.spaces.get(reader.cell)
        if not space or self.aligned(verdict, reader, 1, 96).resembles(verdict.estimate.pose):
            return verdict
        return best_of([self.polish(Lead(verdict.key, reader, self.aligned(verdict, reader, 4, 64), space)), verdict])
